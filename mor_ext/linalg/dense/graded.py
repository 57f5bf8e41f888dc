"""A Schur form in which every pole is as accurate as the entries of A make it.

LAPACK's form errs by eps ‖A‖ everywhere. That ruins the slow poles of a stiff model, and any pole
of a long cascade. Here the diagonal blocks of a block-triangular A are never mixed, and within
each block the time scales are peeled off one by one, in long arithmetic, from the fastest down.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from ..realization import Array, Realization
from .extended import similar
from .resolvent import schur_poles
from .schur import Schur, real_schur

# A block is cut at the widest gap among the poles between these shares of its fastest one. So the
# poles above the cut lose at most four digits, and each pass gains at least two for the rest.
_DEEPEST_CUT, _SHALLOWEST_CUT = 1e-4, 1e-2
_PASSES = 12  # enough for more decades than a sum of floating-point numbers can hold
_NEWTON_STEPS = 2  # on a coupling that is mere rounding to begin with


def graded_schur(model: Realization) -> tuple[Schur, Array]:
    """The form, and V with x = V × its states. Give the model good units first."""
    order, blocks = _irreducible_blocks(model.A)
    identity = np.eye(model.order)
    V, shift = identity[:, order], model.dc_point * identity  # slow means near z = 1
    model = replace(model, A=(model.A - shift)[order][:, order], B=V.T @ model.B, C=model.C @ V)
    for passes_left in reversed(range(_PASSES)):
        if not blocks:
            break
        Z, forms, settled = identity.copy(), [], np.ones(model.order, bool)
        for block in blocks:
            T, Z[block, block] = real_schur(model.A[block, block])
            T, Z[block, block], slow = _slow_first(T, Z[block, block], passes_left > 0)
            forms.append((block, T, slow))
            settled[block] = False
        before, model, V = model.A, similar(model, Z), V @ Z
        model.A[np.ix_(settled, settled)] = before[np.ix_(settled, settled)]
        for form in forms:
            _settle_fast_poles(model, V, *form)
        blocks = [slice(block.start, block.start + slow) for block, _, slow in forms if slow]
    return Schur.of(replace(model, A=np.asfortranarray(model.A + shift))), V


def _irreducible_blocks(A: Array) -> tuple[Array, list[slice]]:
    """An order of the states that makes A block upper triangular, and its diagonal blocks."""
    depends = (A != 0) | np.eye(len(A), dtype=bool)
    for _ in range(len(A).bit_length()):  # each squaring doubles the length of the paths
        paths = depends.astype(np.float32)
        depends, before = paths @ paths > 0, depends
        if (depends == before).all():
            break
    labels = np.where(depends & depends.T, np.arange(len(A)), 0).max(axis=1, initial=0)
    order = np.lexsort((labels, -depends.sum(axis=1)))
    edges = np.flatnonzero(np.diff(labels[order], prepend=-1, append=-1))
    return order, [slice(*ends) for ends in pairwise(edges)]


def _slow_first(T: Array, Z: Array, may_cut: bool) -> tuple[Array, Array, int]:
    """The form with the poles below the cut leading, and how many they are."""
    sizes = np.abs(schur_poles(T))
    rising, top = np.sort(sizes), sizes.max()
    if not (may_cut and rising[0] < _SHALLOWEST_CUT * top):
        return T, Z, 0
    gaps = np.diff(np.log(rising.clip(_DEEPEST_CUT * top)))
    slow = 1 + int(np.where(rising[:-1] < _SHALLOWEST_CUT * top, gaps, 0).argmax())
    ordered, turned, *_, failed = lapack.dtrsen(sizes <= rising[slow - 1], T, Z, job="N")
    return (T, Z, 0) if failed else (ordered, turned, slow)


def _settle_fast_poles(model: Realization, V: Array, block: slice, T: Array, count: int) -> None:
    """Give a block's fast poles their form in T, and part them from its `count` slow ones.

    What lies below the slow block is rounding, but of the size of the fast poles. Dropping it
    would move the slow ones as far, so it is eliminated. The arrays are changed in place.
    """
    A, B, C = model.A, model.B, model.C
    slow, fast = slice(block.start, block.start + count), slice(block.start + count, block.stop)
    for _ in range(_NEWTON_STEPS if count else 0):
        L, scale, _ = lapack.dtrsyl(T[count:, count:], T[:count, :count], -A[fast, slow], isgn=-1)
        for M in (A, C, V):
            M[:, slow] += M[:, fast] @ L / scale
        for M in (A, B):
            M[fast] -= L @ M[slow] / scale
    A[fast, slow], A[fast, fast] = 0, T[count:, count:]
