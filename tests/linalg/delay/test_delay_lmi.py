"""The solver of the delay inequality, against a general SDP solver and a closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.delay_models import least_trace, seeded_model
from mor_ext.linalg.delay.lmi import Infeasible, least_gramian, satisfies


@pytest.mark.parametrize("seed", range(25))
def test_against_a_general_solver(seed):
    A, Ad, B = seeded_model(seed)
    reference = least_trace(A, Ad, B)
    try:
        W, X = least_gramian(A, Ad, B)
    except Infeasible:
        assert reference == np.inf
        return
    M = np.block([[A @ W @ A.T + Ad @ X @ Ad.T + B @ B.T - W, A @ W], [W @ A.T, W - X]])
    assert np.linalg.eigvalsh(M)[-1] < 0 < np.linalg.eigvalsh(W)[0]
    assert W.trace() <= 1.01 * reference


@pytest.mark.parametrize(("a", "ad"), [(0.5, 0.3), (-0.9, 0.0999), (0, 0.9), (0.7, 0), (0, 0)])
def test_one_state(a, ad):
    W, _ = least_gramian(np.array([[a]], float), np.array([[ad]], float), np.array([[1e-3]]))
    assert_allclose(W, 1e-6 / (1 - (abs(a) + abs(ad)) ** 2), rtol=1e-3)


def test_beyond_the_edge():
    with pytest.raises(Infeasible):
        least_gramian(0.5 * np.eye(1), 0.501 * np.eye(1), np.eye(1))


def test_verification_rejects_a_near_miss():
    A, Ad, B = seeded_model(0)
    W, X = least_gramian(A, Ad, B)
    assert satisfies(A, Ad, B, W, X)
    assert not satisfies(A, Ad, B, (1 - 1e-6) * W, (1 - 1e-6) * X)
