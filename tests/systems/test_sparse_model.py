"""SparseStateSpace: its matrices, its responses and its signals."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from support import relative_distance

import mor_ext as mor

A3, E3 = np.array([[-4, 1, 0], [2, -5, 1], [0, 1, -3]]), np.array([[2, 1, 0], [0, 1, 0], [0, 0, 4]])


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
def test_any_sparse_format(layout, kind):
    make = getattr(sp, f"{layout}_{kind}")
    B, C = np.array([[1, 0], [0, 0], [2, 1]], np.uint8), np.array([[0, 3, 1]])
    sys = mor.SparseStateSpace(make(A3), make(B), make(C), [[1, 2]], make(E3))
    assert sys(2j) == pytest.approx(C @ np.linalg.solve(2j * E3 - A3, B) + [[1, 2]], rel=1e-13)


@pytest.mark.parametrize("dt", [0, 0.1, True])
def test_frequency_response(dt):
    B, C, omega = [[1, 0], [0, 0], [2, 1]], [[0, 3, 1]], [0, 0.3, 3]
    sys = mor.SparseStateSpace(A3, B, C, [[1, 2]], E3, dt)
    dense = ct.ss(np.linalg.solve(E3, A3), np.linalg.solve(E3, B), C, [[1, 2]], dt)
    ours, theirs = sys.frequency_response(omega), dense.frequency_response(omega)
    assert isinstance(ours, ct.FrequencyResponseData)
    assert ours.complex == pytest.approx(theirs.complex, rel=1e-10)
    assert sys.dcgain() == pytest.approx(dense.dcgain(), rel=1e-10)
    assert relative_distance(dense, sys.to_statespace()) < 1e-12


def test_response_with_a_singular_E_and_at_a_pole():
    sys = mor.SparseStateSpace(-np.eye(2), [1, 1], [1, 3], E=np.diag([1, 0]))
    assert sys(1j) == pytest.approx(1 / (1j + 1) + 3)
    with pytest.raises(ValueError, match="pole at -1"):
        sys(-1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"A": sp.eye_array(3, 2)}, "A has shape .* square"),
        ({"A": sp.csr_array(A3 * 1j)}, "A has complex entries"),
        ({"E": sp.diags_array([1, np.nan, 1])}, "E has NaN"),
        ({"E": sp.eye_array(2)}, "E has shape"),
        ({"B": [1, 1]}, "B has shape .* 3 rows"),
        ({"C": np.ones((3, 2))}, "C has shape .* 3 columns"),
        ({"D": np.ones((2, 2))}, "D has shape"),
        ({"dt": -1}, "dt must be"),
    ],
)
def test_bad_matrices(change, cause):
    with pytest.raises(ValueError, match=cause):
        mor.SparseStateSpace(**{"A": A3, "B": [1, 1, 1], "C": [1, 0, 0]} | change)


def test_the_callers_matrices_are_not_shared():
    A, B = sp.csc_array(-np.eye(2)), np.ones(2)
    sys = mor.SparseStateSpace(A, B, B)
    A.data[:], B[:] = 7, 7
    assert sys.dcgain() == pytest.approx(2)
