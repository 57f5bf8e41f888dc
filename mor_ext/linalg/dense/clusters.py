"""A model as a sum of terms, one for each pole, complex pair, or cluster that cannot be parted.

The method is Bavely and Stewart's: Sylvester equations decouple the blocks of the real Schur form,
and a block takes in its nearest neighbour wherever the solution would be too large.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..maps import StateMaps
from ..products import frobenius, product
from ..realization import Array, Realization
from .resolvent import schur_poles
from .schur import Schur
from .slicot import block_diagonal_form

# Each decoupling is limited on its own, so their product may pass the limit on the whole. They are
# then limited more tightly; under the last share, hardly anything but orthogonal modes is parted.
_SHARES_OF_THE_LIMIT = (1.0, 1e-1, 1e-2, 1e-4, 0.0)
_MOST_NEIGHBOURS = 24  # of a block that are tried, at the cost of an SVD each


@dataclass(frozen=True, eq=False)
class Cluster:
    """One term of the sum, and the maps from the model's states to its own."""

    term: Schur
    maps: StateMaps

    @cached_property
    def condition(self) -> float:
        """About the factor by which parting it from the rest amplifies rounding."""
        return frobenius(self.maps.V) * frobenius(self.maps.W) / self.term.order


def clusters(model: Schur, limit: float, noise: float, resolution: float = 0.0) -> list[Cluster]:
    """The terms of G − D, none with a condition number above `limit`.

    Poles also share a term if a change of size `noise` in A can make them meet, or if they differ
    by less than `resolution` times their distance from zero frequency.
    """
    if model.order == 0:
        return []
    for share in _SHARES_OF_THE_LIMIT:
        T, V, sizes = block_diagonal_form(model.A, max(share * limit, 1.0), noise)
        W = np.linalg.inv(V).T
        starts = np.cumsum(sizes) - sizes
        energies = [np.add.reduceat((M**2).sum(axis=0), starts) for M in (V, W)]
        conditions = np.sqrt(energies[0] * energies[1]) / sizes
        if conditions.max() <= limit:
            break
    blocks, poles = np.repeat(np.arange(len(sizes)), sizes), schur_poles(T)
    reach = np.maximum(noise * conditions[blocks], resolution * abs(poles - model.dc_point))
    # The lesser reach counts: a pole that is sensitive to one neighbour does not go far.
    linked = abs(poles - poles[:, None]) <= np.minimum(reach, reach[:, None])
    for start, size, condition in zip(starts, sizes, conditions, strict=True):
        if size > 1:
            own = slice(start, start + size)
            linked[start, _within_reach(T[own, own], poles, own, noise * condition)] = True
    count, labels = connected_components(linked | (blocks == blocks[:, None]), directed=False)

    B, C, zero = product(W.T, model.B), product(model.C, V), np.zeros(model.D.shape)
    return [
        Cluster(
            Schur(T[np.ix_(k, k)], B[k], C[:, k], zero, model.discrete), StateMaps(W[:, k], V[:, k])
        )
        for k in (np.flatnonzero(labels == label) for label in range(count))
    ]


def _within_reach(T: Array, poles: Array, own: slice, noise: float) -> list[int]:
    """The other poles that noise can give a block: it scatters a multiple pole far."""
    gaps = abs(poles[:, None] - poles[own]).min(axis=1)
    gaps[own] = np.inf
    reached = []
    for i in np.argsort(gaps)[: min(len(poles) - len(T), _MOST_NEIGHBOURS)]:
        if np.linalg.norm(T - poles[i] * np.eye(len(T)), -2) > noise:
            break
        reached.append(int(i))
    return reached


def parallel(terms: Sequence[Realization], D: Array, discrete: bool) -> Realization:
    """D plus terms that have none, with a block of A for each."""
    n, (p, m), start = sum(term.order for term in terms), D.shape, 0
    A, B, C = np.zeros((n, n)), np.zeros((n, m)), np.zeros((p, n))
    for term in terms:
        k = slice(start, start + term.order)
        A[k, k], B[k], C[:, k], start = term.A, term.B, term.C, k.stop
    return Realization(A, B, C, D, discrete)
