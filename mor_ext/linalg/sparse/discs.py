"""All modes of a sparse model whose poles lie in a disc, from one factorisation at its centre."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..dense.mode import Mode
from ..dense.schur import Schur, schur_form_with_maps
from ..maps import StateMaps
from ..realization import Array, Realization
from .kinds import classified
from .realization import SparseRealization
from .shift_invert import ShiftInvert, Subspace, nearest_poles, ordered_schur

_AGREED = 1e-2  # of its distance from the shift: a pole from the model and from its transpose
_PURE = 1e-8  # an error of the modes' terms beyond which it pays to purify their shapes
_LONGEST_CHAIN = 3  # of infinite poles, as constraints on positions have; each F removes one
_FAINT = 1e-10  # of ‖C‖ ‖X‖: a gain that may be all rounding
_OFF_THE_AXIS = 0.95  # of the way to the real axis: a complex disc holds no pole with its conjugate
RIM = 0.95  # the outer share of a disc in which its edge is moved clear of the poles


@dataclass(frozen=True, eq=False)
class Disc:
    """It holds every pole within `radius` of `centre`; `modes` are those of no earlier disc."""

    centre: complex
    radius: float
    modes: list[Mode]
    crowded: bool  # whether the poles just beyond are too many, or too sensitive, to be found
    scatter: float  # how far rounding can move a pole from zero frequency
    error: float = 0.0  # of the modes' terms at the centre, relative to the gain there

    def holds(self, points: Array) -> Array:
        """Whether each point, or its conjugate, is inside."""
        return abs(points.real + 1j * abs(points.imag) - self.centre) < self.radius


def disc_at(
    model: SparseRealization, centre: complex, reach: float, count: int, earlier: Sequence[Disc]
) -> Disc:
    """Of radius `reach`, or with `count` poles, if they converge. Raises `SingularMatrix`."""
    centre = centre if centre.imag else centre.real
    F = ShiftInvert(model, model.factorizer.at(centre), centre, abs(centre - model.discrete))
    return disc_of(F, reach, count, earlier, earlier[0].scatter)


def disc_of(
    F: ShiftInvert, reach: float, count: int, earlier: Sequence[Disc], scatter: float
) -> Disc:
    """Poles within `scatter` of zero frequency are taken to be there."""
    model, limit = F.model, _OFF_THE_AXIS * F.shift.imag or np.inf
    F = F.balanced()
    right = left = nearest_poles(F, min(reach, limit), count)
    dual = F
    if len(right.H) and not model.factorizer.symmetric:
        dual = replace(F, transposed=True).balanced()
        left = nearest_poles(dual, min(right.radius, reach, limit), count)
    radius, agreed = min(right.radius, left.radius, limit), _agreement(right.offsets, left.offsets)
    crowded = right.crowded or left.crowded or agreed < RIM * radius
    radius = _clear_of(abs(right.offsets), min(radius, agreed))
    disc = Disc(F.shift, radius, [], crowded, scatter)

    def new_part(operator: ShiftInvert, found: Subspace) -> tuple[Array, Array]:
        offsets = found.offsets
        new = disc.holds(F.shift + offsets)
        for other in earlier:
            new &= ~other.holds(F.shift + offsets)
        H, Z = ordered_schur(found.H, 1 / offsets, new & (abs(offsets) < radius))
        return H, operator.states(found.V @ Z)

    (H, V), (G, U) = new_part(F, right), new_part(dual, left)
    if U.shape != V.shape:
        return replace(disc, radius=0.0, crowded=True)
    if not len(H):
        return disc
    part, maps = _projected(dual, H, V, U)
    if (error := _error(F, part, maps)) > _PURE:
        # In the units of the search, algebraic states may have been too small to come out right.
        for _ in range(_LONGEST_CHAIN):
            V, U = F.on_states(V) @ np.linalg.inv(H), dual.on_states(U) @ np.linalg.inv(G)
        W = dual.left_vectors(U)
        purer = _projected(dual, np.linalg.solve(W.T @ V, W.T @ F.on_states(V)), V, U)
        if (smaller := _error(F, *purer)) < error:
            (part, maps), error = purer, smaller
    return replace(disc, modes=classified(model, part, maps, scatter), error=error)


def _agreement(right: Array, left: Array) -> float:
    """The distance of the nearest pole that one side found and the other did not confirm."""
    gaps = abs(right[:, None] - left)
    misses = [
        abs(offsets)[gaps.min(axis=axis, initial=np.inf) > _AGREED * abs(offsets)]
        for offsets, axis in ((right, 1), (left, 0))
    ]
    return float(np.concatenate(misses).min(initial=np.inf))


def _error(F: ShiftInvert, part: Schur, maps: StateMaps) -> float:
    """How far its response at the shift is from what true solves make of its two maps."""
    C, X = F.model.C, F.driven_states()
    values = part.at(F.shift)
    by_left, by_right = part.C @ (maps.W.T @ X), -C @ F.on_states(maps.V @ part.B)
    gain = max(abs(values).max(), abs(C @ X).max(), _FAINT * abs(C).max() * abs(X).max())
    return float(abs(np.array([by_left, by_right]) - values).max() / (gain or 1.0))


def _clear_of(distances: Array, radius: float) -> float:
    """A slightly smaller radius, in the widest gap, so that no pole is in or out by rounding."""
    if np.isinf(radius):
        return radius
    stops = np.sort(np.append(distances, [RIM * radius, radius]).clip(RIM * radius, radius))
    widest = np.diff(stops).argmax()
    return float(stops[widest : widest + 2].mean())


def _projected(dual: ShiftInvert, H: Array, V: Array, U: Array) -> tuple[Schur, StateMaps]:
    """The real part of the model on which FV = VH, where U is the same for its transpose."""
    A = dual.shift * np.eye(len(H)) + np.linalg.inv(H)
    if dual.shift.imag:
        A = np.block([[A.real, A.imag], [-A.imag, A.real]])
        V, U = np.hstack([V.real, V.imag]), np.hstack([U.real, U.imag])
    model, first, W = dual.model, U[: dual.model.size], dual.left_vectors(U)
    pairing = np.linalg.inv(W.T @ V)
    part = Realization(A, pairing @ (first.T @ model.B), model.C @ V, 0 * model.D, model.discrete)
    schur, turn = schur_form_with_maps(part)
    return schur, StateMaps(W @ (pairing.T @ turn.W), V @ turn.V)
