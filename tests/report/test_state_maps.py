"""to_reduced and to_full, in the user's own coordinates."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from support import benchmark, in_units, random_delay_model, random_model, rotated

import mor_ext as mor

pytestmark = pytest.mark.filterwarnings("ignore:the reduction to order .* is not stable")

ALWAYS = {
    "truncate": {},
    "impulse_gramian": {},
    "aggregation": {},
    "frequency_limited": {"band": (0.2, 2)},
    "weighted": {"input_weight": [1, 10]},
}
CONTINUOUS = {"bilinear": {}, "stochastic": {}}
PROJECTIONS = [(m, o, dt) for m, o in ALWAYS.items() for dt in (0, 0.1)]
PROJECTIONS += [(m, o, 0) for m, o in CONTINUOUS.items()]


def assert_projects(sys, result, tolerance=1e-9):
    W, V, small = result.to_reduced, result.to_full, result.sys
    assert W.shape == V.T.shape == (result.order, sys.nstates)
    pairs = (W @ V, np.eye(len(W))), (W @ sys.A @ V, small.A), (W @ sys.B, small.B)
    for ours, theirs in (*pairs, (sys.C @ V, small.C)):
        assert_allclose(ours, theirs, atol=tolerance * np.abs(theirs).max(initial=0), rtol=0)


@pytest.mark.parametrize(("method", "options", "dt"), PROJECTIONS)
@pytest.mark.parametrize("unstable", [0, 2])
@pytest.mark.parametrize("normalize", [False, True])
def test_a_projection_gives_its_own_matrices(method, options, dt, unstable, normalize):
    sys = random_model(0, 9, 2, 3, dt, unstable)
    if method != "aggregation":
        sys = in_units(sys, np.geomspace(1e-6, 1e6, 9))
    assert_projects(sys, mor.analyze(sys, method, normalize=normalize, **options).reduce(5))


@pytest.mark.parametrize(
    "build",
    [
        lambda: random_model(0, 70, 2, 2, unstable=3),
        lambda: rotated(mor.examples.heat_rod(60)),
        lambda: rotated(random_model(1, 6) * ct.ss(ct.tf(1, [1, 0, 0]))),
        lambda: ct.ss(np.diag([1.0, 2, 3, 4, 5]), np.ones(5), np.ones(5), 0),
        lambda: benchmark("ac10"),
    ],
    ids=["no Schur vectors", "symmetric", "integrators", "all kept", "ac10"],
)
@pytest.mark.parametrize("method", ["truncate", "bilinear"])
def test_every_route_to_the_schur_form(build, method):
    sys = build()
    assert_projects(sys, mor.analyze(sys, method).reduce(5), 1e-7)


@pytest.mark.parametrize("form", ["companion", "pseudoinverse"])
def test_the_aggregation_matrix(form):
    sys = mor.examples.aggregation_example(2)
    result = mor.analyze(sys, "aggregation", form=form).reduce(4)
    Q = ct.ctrb(sys.A, sys.B)[:, :4]
    assert_allclose(result.to_full, Q, atol=1e-10)
    assert_allclose(result.to_reduced, np.linalg.pinv(Q), atol=1e-10)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize(("shape", "unstable"), [((1, 1), 0), ((2, 3), 1)])
def test_an_h2_optimum_is_a_projection(shape, unstable, dt):
    sys = random_model(2, 9, *shape, dt, unstable)
    assert_projects(sys, mor.analyze(sys, "h2").reduce(4), 1e-6)


@pytest.mark.parametrize("method", ["matchdc", "hankel_norm", "coprime"])
def test_least_squares_maps(method):
    """The residual of a least-squares fit is orthogonal to what was fitted."""
    sys = random_model(3, 8, 2, 2)
    result = mor.analyze(sys, method).reduce(4)
    both = sys - result.sys
    P = scipy.linalg.solve_continuous_lyapunov(both.A, -both.B @ both.B.T)
    Q = scipy.linalg.solve_continuous_lyapunov(both.A.T, -both.C.T @ both.C)
    assert_allclose(np.c_[np.eye(8), -result.to_full] @ P[:, 8:], 0, atol=1e-10 * abs(P).max())
    assert_allclose(Q[8:] @ np.r_[np.eye(8), result.to_reduced], 0, atol=1e-10 * abs(Q).max())


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("method", ["matchdc", "hankel_norm", "coprime", "bilinear", "stochastic"])
def test_at_full_order_a_state_is_carried_over_exactly(method, dt):
    sys = rotated(
        random_model(4, 5, 2, 2, dt, unstable=1) + ct.ss(bool(dt), [[1, 2]], [[1], [3]], 0, dt)
    )
    assert_projects(sys, mor.analyze(sys, method).reduce(6), 1e-6)


@pytest.mark.parametrize("options", [{"epsilon": np.inf}, {"gramians": "exact"}, {"epsilon": 1}])
def test_delay_models(options):
    sys, units = random_delay_model(0), np.geomspace(1e-4, 1e4, 5)
    A, Ad = (M * units / units[:, None] for M in (sys.A, sys.Ad))
    sys = mor.DelayStateSpace(A, Ad, sys.B / units[:, None], sys.C * units, 0, 4)
    result = mor.analyze(sys, "delay", **options).reduce(3)
    W, V = result.to_reduced, result.to_full
    for ours, theirs in (W @ V, np.eye(3)), (W @ A @ V, result.sys.A), (W @ Ad @ V, result.sys.Ad):
        assert_allclose(ours, theirs, atol=1e-10)


def test_a_large_model():
    plate = mor.examples.heat_plate(33)
    assert_projects(plate, mor.analyze(plate).reduce(6), 1e-7)


def test_order_zero_and_a_transfer_function():
    for method in "truncate", "matchdc", "aggregation", "coprime":
        assert mor.analyze(random_model(0), method).reduce(0).to_full.shape == (8, 0)
    with pytest.raises(ValueError, match=r"no states.*control\.ss"):
        _ = mor.analyze(mor.examples.jet_inlet()).reduce(3).to_reduced
    inlet = ct.ss(mor.examples.jet_inlet())
    assert_projects(inlet, mor.analyze(inlet).reduce(3))
