import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import (
    benchmark,
    grid,
    is_stable,
    peak,
    random_model,
    response,
    slicot_example,
    sweep_error,
)

import mor_ext as mor


def relative_error(sys, reduced, beta=0.0):
    points = grid(sys, 100)
    G = response(sys, points)
    E = G - response(reduced, points)
    if beta:
        G = np.concatenate([G, beta * np.eye(sys.noutputs) * np.ones((len(G), 1, 1))], axis=2)
    return peak(E @ np.linalg.pinv(G) if G.shape[1] > G.shape[2] else np.linalg.pinv(G) @ E)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (1, 2), (3, 2)])
@pytest.mark.parametrize("seed", range(4))
def test_the_relative_bound_holds(seed, shape, dt):
    unstable = seed % 2 if shape[0] == shape[1] else 0
    sys = random_model(seed, 10, *shape, dt, unstable)
    analysis = mor.analyze(sys, "stochastic")
    for order in np.flatnonzero(np.isfinite(analysis.error_bounds[:9])):
        result = analysis.reduce(order)
        assert is_stable(result.sys) or unstable
        assert relative_error(sys, result.sys) <= result.error_bound
    assert relative_error(sys, mor.stochastic_reduction(sys, tol=0.1)) <= 0.1


def test_zeros_in_the_right_half_plane_have_sigma_one_and_are_kept():
    sys = ct.zpk([2, -3, -7, -20], [-1, -4, -6, -25], 1)
    analysis = mor.analyze(sys, "stochastic")
    assert_allclose(analysis.singular_values[0], 1)
    assert analysis.error_bounds[0] == np.inf
    assert np.isclose(analysis.reduce(2).sys.zeros(), 2).any()


@pytest.mark.parametrize("dt", [0, 1])
def test_regularization(dt):
    sys = random_model(0, 10, 2, 2, dt, feedthrough=False)
    with pytest.raises(ValueError, match=r"full rank.*regularization"):
        mor.stochastic_reduction(sys, 4)
    reduced = mor.stochastic_reduction(sys, tol=0.5, regularization=0.1)
    assert reduced.nstates < 10
    assert relative_error(sys, reduced, 0.1) <= 0.5


@pytest.mark.parametrize(
    "sys",
    [
        ct.zpk([0, -3], [-1, -2], 1),
        ct.zpk([2j, -2j], [-1, -3], 1),
        ct.zpk([-1, 0.1], [0.5, 0.2], 1, dt=1),
    ],
)
def test_zeros_on_the_boundary_are_refused(sys):
    with pytest.raises(ValueError, match="regularization"):
        mor.stochastic_reduction(sys, 1)


@pytest.mark.parametrize("beta", [1e-7, 1e-9, 1e-10, 1e-11, 1e-12])
def test_a_bound_is_never_lost_to_rounding_in_silence(beta):
    """Whether a β this small warns or is refused depends on the BLAS. Warnings raise here."""
    sys = benchmark("heat-cont")
    try:
        error = relative_error(
            sys, mor.stochastic_reduction(sys, tol=0.1, regularization=beta), beta
        )
    except (ValueError, mor.ReductionWarning) as complaint:
        assert beta < 1e-8
        assert "regularization" in str(complaint)
    else:
        assert error <= 0.1


def test_slicot_ab09hd():
    sys, printed, record = slicot_example("AB09HD")
    analysis = mor.analyze(sys, "stochastic", regularization=record["parameters"]["BETA"])
    assert_allclose(analysis.singular_values, record["expected"]["hsv"], atol=5e-5)
    assert sweep_error(printed, analysis.reduce(5).sys) < 1e-3


@pytest.mark.parametrize(("name", "beta"), [("iss", 1e-3), ("CDplayer", 1.0), ("heat-cont", 1e-6)])
def test_public_models(name, beta):
    sys = benchmark(name)
    assert (
        relative_error(sys, mor.stochastic_reduction(sys, tol=0.5, regularization=beta), beta)
        <= 0.5
    )
