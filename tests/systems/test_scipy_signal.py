"""The models of scipy.signal serve wherever those of python-control do."""

import control as ct
import numpy as np
import pytest
import scipy.signal as signal
from support import random_model, relative_distance, response

import mor_ext as mor
from mor_ext.systems.scipy_signal import from_scipy


def in_scipy(sys, form):
    timebase = {"dt": sys.dt} if sys.dt else {}
    return getattr(signal.StateSpace(sys.A, sys.B, sys.C, sys.D, **timebase), f"to_{form}")()


@pytest.mark.parametrize("dt", [0, 0.1, True])
@pytest.mark.parametrize("form", ["ss", "tf", "zpk"])
def test_every_form_reduces_as_in_python_control(form, dt):
    full = random_model(0, n=7, dt=dt)
    reduced = mor.balred(in_scipy(full, form), 3)
    assert isinstance(reduced, ct.TransferFunction if form == "tf" else ct.StateSpace)
    assert repr(reduced.dt) == repr(dt)
    assert relative_distance(mor.balred(full, 3), reduced) < 1e-8


def test_a_transfer_function_with_two_outputs():
    full = random_model(1, n=5, outputs=2)
    assert relative_distance(ct.balred(full, 3), mor.balred(in_scipy(full, "tf"), 3)) < 1e-8


def test_zeros_and_poles_that_are_integers():
    assert mor.hsvd(signal.lti([-1], [-1, -2], 8)) == pytest.approx([2, 0])


def test_weights_and_starting_points():
    full, weight = random_model(2), signal.lti([1], [1, 2])
    expected = mor.weighted_reduction(full, 3, input_weight=ct.tf(1, [1, 2]))
    assert relative_distance(expected, mor.weighted_reduction(full, 3, input_weight=weight)) < 1e-9
    best = mor.h2_optimal_reduction(full, 2)
    again = mor.h2_optimal_reduction(full, 2, initial=in_scipy(best, "ss"))
    assert relative_distance(best, again) < 1e-5
    with pytest.raises(ValueError, match="timebase"):
        mor.weighted_reduction(random_model(2, dt=0.1), 3, input_weight=weight)


def test_a_narrow_filter_keeps_its_poles():
    zpk, omega = signal.butter(16, 0.02, output="zpk"), np.linspace(0, 0.2, 50)
    assert abs(np.roots(np.poly(zpk[1]))).max() > 1
    reduced = mor.balred(signal.dlti(*zpk), 15)
    expected = signal.freqz_zpk(*zpk, omega)[1]
    assert response(reduced, np.exp(1j * omega)).ravel() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_real_and_complex_roots(seed):
    rng = np.random.default_rng(seed)

    def roots(count):
        pairs = rng.standard_normal((rng.integers(count // 2 + 1), 2)) @ [1, 1j]
        return np.r_[pairs, pairs.conj(), rng.integers(-3, 3, count - 2 * len(pairs))]

    poles, gain, s = roots(seed % 8), rng.standard_normal(), 0.3 + 0.7j
    zeros = roots(rng.integers(len(poles) + 1))
    model = from_scipy(signal.ZerosPolesGain(zeros, poles, gain))
    assert model.nstates == len(poles)
    assert model(s) == pytest.approx(gain * np.prod(s - zeros) / np.prod(s - poles))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (signal.lti([1, 2], [-1], 1), "improper"),
        (signal.lti([1, 2, 3], [1, 1]), "improper"),
        (signal.lti([], [-1 + 1j, -2], 1), "without its conjugate"),
        (signal.lti([], [np.nan], 1), "NaN"),
        (signal.lti([[1j]], [[1]], [[1]], [[0]]), "complex entries"),
    ],
)
def test_refusals(model, cause):
    with pytest.raises(ValueError, match=cause):
        mor.balred(model, 1)
