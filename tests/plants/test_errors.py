"""The measured errors, against closed forms, python-control and dense sweeps."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import benchmark, grid, h2_norm, random_model, response, rotated, sweep_error

import mor_ext as mor

METHODS = ["truncate", "matchdc", "h2", "impulse_gramian", "hankel_norm", "bilinear", "stochastic"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_agree_with_other_libraries(seed, dt, method):
    sys = random_model(seed, 10, 1 + seed, 2, dt)
    result = mor.analyze(sys, method).reduce(4)
    error = sys - result.sys
    # Level sets stop 7 % low on one of these; there the sweep is the reference.
    level_sets, swept = ct.linfnorm(error)[0], sweep_error(sys, result.sys, grid(sys, 3000))
    assert 1 - 1e-9 <= result.hinf_error / max(level_sets, swept) <= 1 + 1e-5
    assert_allclose(result.dc_error, np.linalg.norm(error.dcgain(), 2), atol=1e-11)
    if dt or not error.D.any():
        assert_allclose(result.h2_error, h2_norm(error), rtol=1e-7)
    else:
        assert result.h2_error == np.inf


def test_discrete_h2_norm_counts_the_feedthrough():
    sys = ct.tf([1, -1.45, 0.475], [1, -1, 0.25], 1)
    result = mor.analyze(sys).reduce(0)
    assert_allclose(np.hypot(result.h2_error, result.sys.dcgain()), 1.12694277, atol=5e-9)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_an_error_of_1e_minus_10(dt):
    strong = random_model(0, 6, dt=dt)
    weak = ct.ss(ct.tf(1, [1, 0.02, 25]))
    weak = weak.sample(dt) if dt else weak
    sys = rotated(strong + ct.ss(weak.A, 1e-5 * weak.B, 1e-5 * weak.C, 0, dt))
    result = mor.analyze(sys).reduce(6)
    assert_allclose(result.hinf_error, 1e-10 * ct.linfnorm(weak)[0], rtol=0.03)
    assert_allclose(result.h2_error, 1e-10 * h2_norm(weak), rtol=0.03)
    frequencies = np.linspace(4.9, 5.1, 2001)
    points = np.exp(1j * dt * frequencies) if dt else 1j * frequencies
    assert_allclose(result.hinf_error, sweep_error(sys, result.sys, points), rtol=1e-4)


@pytest.mark.parametrize("method", ["truncate", "matchdc", "h2", "hankel_norm"])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_shared_unstable_poles_and_integrators_cancel(dt, method):
    stable = random_model(1, 8, dt=dt)
    kept = ct.ss([[bool(dt), 1, 0], [0, bool(dt), 0], [0, 0, 1.5]], [0, 1, 1], [1, 0, 1], 0, dt)
    alone = mor.analyze(stable, method).reduce(3)
    result = mor.analyze(rotated(stable + kept), method).reduce(6)
    assert not result.stable
    assert "kept exactly" in str(result)
    for norm in ("hinf_error", "h2_error", "dc_error"):
        assert_allclose(getattr(result, norm), getattr(alone, norm), rtol=1e-6, atol=1e-11)


@pytest.mark.parametrize("method", ["aggregation", "coprime"])
def test_methods_that_move_poles(method):
    sys = rotated(random_model(1, 5) + ct.ss(0, 1, 1, 0))
    analysis = mor.analyze(sys, method)
    assert analysis.reduce(6).hinf_error < 1e-9
    moved = analysis.reduce(3)
    assert moved.hinf_error == moved.h2_error == moved.dc_error == np.inf
    assert "infinite" in str(moved)


def test_an_unstable_result_of_a_stable_model_has_infinite_error():
    sys = ct.ss([[1, -4], [4, -3]], [1, 0], [1, 1], 0)
    with pytest.warns(mor.ReductionWarning, match="not stable"):
        result = mor.analyze(sys, "aggregation").reduce(1)
    assert not result.stable
    assert result.hinf_error == result.h2_error == np.inf
    assert_allclose(result.dc_error, abs(sys.dcgain() - result.sys.dcgain()))


def test_alpha_keeps_stable_poles_and_the_result_is_stable():
    result = mor.analyze(random_model(0, 8), alpha=-0.7).reduce(6)
    assert result.stable
    assert_allclose(result.hinf_error, ct.linfnorm(random_model(0, 8) - result.sys)[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "order"), [("iss", 30), ("CDplayer", 20), ("build", 10), ("pde", 6)]
)
def test_never_below_a_sweep_on_public_models(name, order):
    sys = benchmark(name)
    result = mor.analyze(sys).reduce(order)
    points = np.append(grid(sys), 1j * np.unique(np.abs(sys.poles().imag)))
    assert sweep_error(sys, result.sys, points) <= 1.00001 * result.hinf_error
    assert mor.hsvd(sys)[order] <= result.hinf_error <= result.error_bound


@pytest.mark.parametrize("delay", [0, 5, 60, 300])
def test_errors_of_a_delay_model_are_labelled_estimates(delay):
    given = mor.examples.delay_example()
    sys = mor.DelayStateSpace(given.A, given.Ad, given.B, given.C, given.D, delay)
    result = mor.analyze(sys, "delay", epsilon=np.inf).reduce(2)
    points = np.exp(1j * np.linspace(0, np.pi, 60_001))
    gains = np.abs(response(sys, points) - response(result.sys, points)).ravel()
    assert gains.max() <= result.hinf_error * (1 + 1e-9) <= 1.01 * gains.max()
    assert_allclose(result.h2_error, np.sqrt(np.mean(gains**2)), rtol=0.03)
    assert_allclose(result.dc_error, gains[0])
    assert "estimate" in str(result)


def test_errors_of_a_large_sparse_model():
    plate = mor.examples.heat_plate(33)
    result = mor.analyze(plate).reduce(5)
    dense = mor.analyze(plate.to_statespace()).reduce(5)
    assert "estimate" in result.bound_on
    assert "estimate" not in str(dense)
    for key in ("error_bound", "hinf_error", "h2_error", "dc_error"):
        assert_allclose(getattr(result, key), getattr(dense, key), rtol=1e-4)
