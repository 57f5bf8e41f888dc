import control as ct
import numpy as np
import pytest
import scipy.integrate
from numpy.testing import assert_allclose
from support import (
    benchmark,
    gramians,
    is_stable,
    peak,
    random_model,
    relative_distance,
    response,
    slicot_example,
    sweep_error,
)

import mor_ext as mor

may_be_unstable = pytest.mark.filterwarnings("ignore:the reduction to order .* is not stable")


def hankel_values(P, Q):
    return np.sqrt(np.sort(np.abs(np.linalg.eigvals(P @ Q)))[::-1])


def band_gramian_by_quadrature(A, B, dt, low, high):
    def integrand(w):
        X = np.linalg.solve((np.exp(1j * w * dt) if dt else 1j * w) * np.eye(len(A)) - A, B)
        return (X @ X.conj().T).real * (dt or 1) / np.pi

    return scipy.integrate.quad_vec(integrand, low, min(high, np.pi / dt) if dt else high)[0]


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("band", [(0, 1), (0.5, 2), (1, np.inf), (3, 100)])
@pytest.mark.parametrize("seed", range(2))
def test_band_gramians_agree_with_quadrature(seed, band, dt):
    sys = random_model(seed, 6, 2, 3, dt)
    P = band_gramian_by_quadrature(sys.A, sys.B, dt, *band)
    Q = band_gramian_by_quadrature(sys.A.T, sys.C.T, dt, *band)
    values = mor.analyze(sys, "frequency_limited", band=band).singular_values
    assert_allclose(values, hankel_values(P, Q), atol=1e-7 * values[0])


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("seed", range(4))
def test_the_full_band_and_identity_weights_give_balred(seed, dt):
    sys = random_model(seed, 9, 2, 3, dt, unstable=seed % 2)
    identity = {
        "input_weight": ct.ss([], [], [], np.eye(2)),
        "output_weight": ct.tf(ct.ss([], [], [], np.eye(3))),
    }
    for reduced in (
        mor.frequency_limited_reduction(sys, 4, (0, np.inf)),
        mor.frequency_limited_reduction(sys, 4, (1e-12, np.pi / dt if dt else 1e12)),
        mor.weighted_reduction(sys, 4),
        mor.weighted_reduction(sys, 4, **identity),
    ):
        assert relative_distance(mor.balred(sys, 4), reduced) < 1e-9


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("seed", range(4))
def test_weighted_gramians_and_one_sided_stability(seed, dt):
    sys = random_model(seed, 6, 2, 3, dt)
    before, after = random_model(10 + seed, 3, 1, 2, dt), random_model(20 + seed, 2, 3, 2, dt)
    P, Q = gramians(sys * before)[0][3:, 3:], gramians(after * sys)[1][:6, :6]
    values = mor.analyze(sys, "weighted", input_weight=before, output_weight=after).singular_values
    assert_allclose(values, hankel_values(P, Q), atol=1e-7 * values[0])
    assert is_stable(mor.weighted_reduction(sys, 3, input_weight=before))
    assert is_stable(mor.weighted_reduction(sys, 3, output_weight=after))


def test_slicot_ab09id():
    sys, printed, record = slicot_example("AB09ID")
    weight = ct.ss(*(record["input"][key] for key in ("AV", "BV", "CV", "DV")))
    analysis = mor.analyze(sys, "weighted", output_weight=weight)
    assert_allclose(analysis.singular_values, [np.inf, *record["expected"]["hsv"]], atol=5e-5)
    assert sweep_error(printed, analysis.reduce(2).sys) < 1e-3


@may_be_unstable
@pytest.mark.parametrize(("name", "low", "high"), [("iss", 15, 25), ("CDplayer", 2e3, 6e3)])
def test_a_band_and_a_weight_cut_the_error_they_aim_at(name, low, high):
    sys, order = benchmark(name), 12
    plain = mor.balred(sys, order)
    points = 1j * np.linspace(low, high, 200)
    banded = mor.frequency_limited_reduction(sys, order, (low, high))
    assert sweep_error(sys, banded, points) < 0.3 * sweep_error(sys, plain, points)

    bandpass = ct.ss(ct.tf([high - low, 0], [1, high - low, low * high])) ** 3
    weighted = mor.weighted_reduction(sys, order, input_weight=ct.append(*[bandpass] * sys.ninputs))
    points = 1j * np.geomspace(low / 30, high * 30, 400)
    full, weight = response(sys, points), response(bandpass, points)
    ours, theirs = (peak((full - response(g, points)) * weight) for g in (weighted, plain))
    assert ours < 0.5 * theirs


def test_unstable_results_warn():
    sys = ct.ss(ct.tf([8, 6, 2], [1, 4, 5, 2]))  # with these weights, a known counterexample
    weights = {"input_weight": ct.tf(1, [1, 3]), "output_weight": ct.tf(1, [1, 4])}
    with pytest.warns(mor.ReductionWarning, match="not stable"):
        assert not is_stable(mor.weighted_reduction(sys, 1, **weights))
    with pytest.warns(mor.ReductionWarning, match="not stable"):
        assert not is_stable(mor.frequency_limited_reduction(ct.tf(1, [1, 3, 3, 1]), 1, (1, 2)))


@pytest.mark.parametrize("band", [(2, 1), (-1, 1), (1, 1), (0, np.nan), 3, (1, 2, 3), (40, 50)])
def test_bad_bands(band):
    with pytest.raises(ValueError, match="band"):
        mor.frequency_limited_reduction(random_model(0, dt=0.1), 2, band)


@pytest.mark.parametrize("role", ["input_weight", "output_weight"])
@pytest.mark.parametrize(
    ("weight", "cause"),
    [
        (random_model(0, 2, 2, 2, 0.1), "needs one for each"),
        (random_model(0, 2), "timebase"),
        (random_model(0, 2, dt=0.2), "timebase"),
        (ct.tf(1, [1, -1], 0.1), "not stable"),
        (ct.tf([1, 0], [1], 0.1), "improper"),
    ],
)
def test_bad_weights(role, weight, cause):
    with pytest.raises(ValueError, match=f"{role}.*{cause}"):
        mor.weighted_reduction(random_model(0, dt=0.1), 2, **{role: weight})
