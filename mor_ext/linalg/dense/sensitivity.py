"""Which states can affect the transfer function at all, and how far rounding can move it."""

from dataclasses import replace

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from ..maps import StateMaps
from ..products import frobenius
from ..realization import EPS, Array, Realization
from .resolvent import Resolvent
from .schur import Schur

_BATCH = 2**21  # entries of the resolvents that are held at once


def connected(model: Realization) -> Realization:
    """The states that lie on a path from an input to an output."""
    keep = _reached(model.A, model.B) & _reached(model.A.T, model.C.T)
    return replace(model, A=model.A[np.ix_(keep, keep)], B=model.B[keep], C=model.C[:, keep])


def entrywise_doubts(model: Realization, schur: Schur, maps: StateMaps, points: Array) -> Array:
    """How far one rounding of each entry of the matrices moves G, indexed [point, output, input].

    `schur` is the model after the `maps`. An entry of G that no path leads to gets inf.
    """
    A, B, C = abs(model.A), abs(model.B), abs(model.C)
    dual, doubts = _dual(schur), []
    batches = min(len(points), 1 + len(points) * (B.size + C.size) // _BATCH)
    for some in np.array_split(points, batches):
        X = abs(np.tensordot(maps.V, schur.resolvent.solve_each(some, schur.B), 1))
        Y = abs(np.tensordot(maps.W[:, ::-1], dual.solve_each(some, schur.C.T[::-1]), 1))
        pushed = np.tensordot(A, X, 1) + B[:, None]
        doubts.append(Y.transpose(1, 2, 0) @ pushed.swapaxes(0, 1) + C @ X.swapaxes(0, 1))
    paths = np.array([C @ _reached(A, column[:, None]) > 0 for column in B.T]).T
    return np.where(paths, EPS * (np.concatenate(doubts) + abs(model.D)), np.inf)


def normwise_doubts(model: Schur, points: Array) -> Array:
    """The same for one orthogonal change of its coordinates, which rounds zero entries too."""
    X, Y = (
        model.resolvent.solve_each(points, model.B),
        _dual(model).solve_each(points, model.C.T[::-1]),
    )
    sight = np.linalg.norm(model.C, axis=1) + frobenius(model.A) * np.linalg.norm(Y, axis=0)
    return EPS * sight[:, :, None] * np.linalg.norm(X, axis=0)[:, None]


def _dual(model: Schur) -> Resolvent:
    """That of Aᵀ with the states in reverse order, which is a Schur form again."""
    return Resolvent(model.A.T[::-1, ::-1])


def _reached(A: Array, B: Array) -> Array:
    n = len(A)
    graph, reached = np.zeros((n + 1, n + 1), bool), np.zeros(n + 1, bool)
    graph[:n, :n], graph[n, :n] = A.T != 0, B.any(axis=1)
    reached[breadth_first_order(scipy.sparse.csr_array(graph), n, return_predecessors=False)] = True
    return reached[:n]
