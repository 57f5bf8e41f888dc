"""Models whose exact structure generic random ones never have."""

import control as ct
import numpy as np
import pytest
import scipy.signal
from support import in_units, relative_distance, rotated

import mor_ext as mor

s = ct.tf("s")
POINTS = 1j * np.array([0.3, 1, 2, 10])


@pytest.mark.parametrize("reduce", [mor.balred, mor.coprime_reduction])
@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize("count", [2, 3])
def test_integrators_with_rounding_errors_for_zeros(reduce, dt, count):
    """control.ss leaves such entries in the realization of a transfer function."""
    n = count + 1
    A = np.eye(n, k=-1) + 5e-16 * np.triu(np.cos(np.arange(n * n)).reshape(n, n))
    A[0, 0] = -5
    sys = ct.ss(A, np.eye(n, 1), np.eye(n)[-2:].sum(axis=0), 0)
    sys, points = (sys.sample(dt), np.exp(dt * POINTS)) if dt else (sys, POINTS)
    assert relative_distance(sys, reduce(sys, n), points) < 1e-10


@pytest.mark.parametrize("reduce", [mor.balred, mor.bilinear_reduction, mor.hankel_norm_reduction])
@pytest.mark.parametrize("count", [3, 4, 5])
def test_bare_integrators_in_mixed_coordinates_can_be_reduced_again(reduce, count):
    sys = rotated(ct.ss(1 / s**count), count)
    assert reduce(reduce(sys, count), count)(POINTS) == pytest.approx(POINTS**-count, 1e-9, 0)


@pytest.mark.parametrize("reduce", [mor.balred, mor.coprime_reduction])
@pytest.mark.parametrize("dt", [0, 1])
def test_model_without_a_stable_pole_comes_back_in_good_units(reduce, dt):
    rng = np.random.default_rng(0)
    A, (B, C) = rng.standard_normal((6, 6)) + 5 * np.eye(6), rng.standard_normal((2, 6, 2))
    sys = ct.ss(A, B, C.T, 0, dt)
    awkward = in_units(sys, rng.permutation(np.logspace(-8, 8, 6)))
    assert reduce(awkward, 6)(POINTS) == pytest.approx(sys(POINTS), 1e-9)


@pytest.mark.parametrize(
    "reduce, sys",
    [
        (mor.coprime_reduction, 1 / s**2),
        (mor.coprime_reduction, (s + 1) / s**3 / (s + 5)),
        (mor.balred, (1 / s**2 / (s**2 + 0.1 * s + 4)).sample(0.1)),
    ],
)
def test_transfer_function_with_a_multiple_integrator_keeps_its_gain(reduce, sys):
    points = np.exp(sys.dt * POINTS) if sys.dt else POINTS
    assert relative_distance(sys, reduce(sys, len(sys.poles())), points) < 1e-8


@pytest.mark.parametrize("sys", [s / (s + 1), ct.tf([1, -1], [1, 0], True)])
def test_relative_error_of_a_washout_is_refused_in_words(sys):
    with pytest.raises(ValueError, match="regularization"):
        mor.stochastic_reduction(sys, 0)


@pytest.mark.parametrize("kind, edge", [("lowpass", 0.1), ("highpass", 0.9)])
def test_narrow_digital_filter_keeps_its_weak_states(kind, edge):
    """The bilinear map keeps the Hankel singular values of the analogue prototype."""
    sys = ct.tf(*scipy.signal.butter(12, edge, kind), True)
    exact = mor.hsvd(ct.tf(*scipy.signal.butter(12, 1, analog=True)))
    np.testing.assert_allclose(mor.hsvd(sys), exact, rtol=1e-5)
    assert len(mor.balreal(sys).A) == 12


def companion_filter():
    return ct.ss(*scipy.signal.tf2ss(*scipy.signal.butter(12, 0.1)), True)


def test_companion_form_of_a_narrow_filter_keeps_its_weak_states():
    exact = mor.hsvd(ct.tf(*scipy.signal.butter(12, 1, analog=True)))
    np.testing.assert_allclose(mor.hsvd(companion_filter()), exact, rtol=1e-5)
    assert mor.stochastic_reduction(companion_filter(), tol=1e-6, regularization=1e-3).nstates == 12


def test_hankel_norm_bound_covers_the_truncated_states():
    """At the highest order the result is a truncation, whose error is twice the dropped value."""
    rod = mor.examples.heat_rod(50)
    bounds = [mor.analyze(rod, m).error_bounds for m in ("hankel_norm", "truncate")]
    order = mor.balreal(rod).nstates
    assert bounds[0][order] == bounds[1][order] > 0


@pytest.mark.parametrize("order", [8, 16])
def test_poles_by_minus_one_are_as_easy_as_poles_by_one(order):
    low = ct.ss([], [], [], 1, True)
    for section in scipy.signal.cheby1(order, 1, 0.02, output="sos"):
        low = ct.ss(*scipy.signal.tf2ss(section[:3], section[3:]), True) * low
    high = ct.ss(-low.A, low.B, -low.C, low.D, True)
    np.testing.assert_allclose(mor.hsvd(high), mor.hsvd(low), rtol=1e-8)


@pytest.mark.parametrize("order, band", [(6, [0.49, 0.51]), (8, [0.495, 0.505]), (16, [0.2, 0.22])])
def test_cascade_of_close_resonances(order, band):
    sections = scipy.signal.cheby1(order, 1, band, "bandpass", output="sos")
    sys = ct.ss([], [], [], 1, True)
    for b, a in sections.reshape(-1, 2, 3):
        sys = ct.ss([-a[1:], [1, 0]], [1, 0], b[1:] - b[0] * a[1:], b[0], True) * sys
    angles, exact = scipy.signal.sosfreqz(sections, np.pi * np.linspace(*band, 50))
    assert np.isfinite(mor.hsvd(sys)).all()
    assert np.abs(mor.balred(sys, 2 * order)(np.exp(1j * angles)) - exact).max() < 1e-8
