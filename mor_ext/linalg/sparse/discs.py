"""All modes of a sparse model whose poles lie in a disc, from one factorisation at its centre."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..dense.clusters import clusters
from ..dense.modal_form import WORST_CONDITION, modes_of_cluster
from ..dense.mode import Kind, Mode, s_plane
from ..dense.schur import Schur, schur_form_with_maps
from ..maps import StateMaps
from ..products import frobenius
from ..realization import EPS, Array, Realization
from .realization import SparseRealization
from .shift_invert import ShiftInvert, Subspace, nearest_poles, ordered_schur

_UNDAMPED = 1e-7  # a damping ratio that the solves with a stiff structure cannot tell from none
_SAME_POLE = 1e-10  # relative: how closely the copies of a repeated pole come out
_OFF_THE_AXIS = 0.95  # of the way to the real axis: a complex disc holds no pole with its conjugate
RIM = 0.95  # the outer share of a disc in which its edge is moved clear of the poles
_RIGID_GAP = 100  # poles are not a rigid body's unless the next is this much faster


@dataclass(frozen=True, eq=False)
class Disc:
    """It holds every pole within `radius` of `centre`; `modes` are those of no earlier disc."""

    centre: complex
    radius: float
    modes: list[Mode]
    crowded: bool

    def holds(self, points: Array, margin: float = 0.0) -> Array:
        """Whether each point, or its conjugate, is inside by that margin."""
        return abs(points.real + 1j * abs(points.imag) - self.centre) + margin < self.radius


def disc_at(
    model: SparseRealization, centre: complex, reach: float, count: int, earlier: Sequence[Disc]
) -> Disc:
    """Of radius `reach`, or with `count` poles, if they converge. Raises `SingularMatrix`."""
    centre = centre if centre.imag else centre.real
    F = ShiftInvert(model, model.factorizer.at(centre), centre, abs(centre - model.discrete))
    return disc_of(F, reach, count, earlier, 0.0)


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
    radius = _clear_of(abs(right.offsets), min(right.radius, left.radius, limit))
    disc = Disc(F.shift, radius, [], right.crowded or left.crowded)

    def new_part(operator: ShiftInvert, found: Subspace) -> tuple[Array, Array]:
        offsets = found.offsets
        new = disc.holds(F.shift + offsets)
        for other in earlier:
            new &= ~other.holds(F.shift + offsets)
        H, Z = ordered_schur(found.H, 1 / offsets, new & (abs(offsets) < radius))
        return F.shift * np.eye(len(H)) + np.linalg.inv(H), operator.states(found.V @ Z)

    (A, V), (_, U) = new_part(F, right), new_part(dual, left)
    if U.shape != V.shape:
        raise np.linalg.LinAlgError("the left and right mode shapes belong to different poles")
    if not len(A):
        return disc
    if F.shift.imag:
        A = np.block([[A.real, A.imag], [-A.imag, A.real]])
        V, U = np.hstack([V.real, V.imag]), np.hstack([U.real, U.imag])
    return replace(disc, modes=_modes(model, *_projected(dual, A, V, U), scatter))


def _clear_of(distances: Array, radius: float) -> float:
    """A slightly smaller radius, in the widest gap, so that no pole is in or out by rounding."""
    if np.isinf(radius):
        return radius
    stops = np.sort(np.append(distances, [RIM * radius, radius]).clip(RIM * radius, radius))
    widest = np.diff(stops).argmax()
    return float(stops[widest : widest + 2].mean())


def _projected(dual: ShiftInvert, A: Array, V: Array, U: Array) -> tuple[Schur, StateMaps]:
    """The part of the model on the invariant subspace V, where U is that of its transpose."""
    model, first, W = dual.model, U[: dual.model.size], dual.left_vectors(U)
    pairing = np.linalg.inv(W.T @ V)
    part = Realization(A, pairing @ (first.T @ model.B), model.C @ V, 0 * model.D, model.discrete)
    schur, turn = schur_form_with_maps(part)
    return schur, StateMaps(W @ (pairing.T @ turn.W), V @ turn.V)


def _modes(model: SparseRealization, part: Schur, maps: StateMaps, scatter: float) -> list[Mode]:
    rates, modes = abs(part.poles - part.dc_point), []
    rigid = rates <= scatter
    if rigid.any() and _RIGID_GAP * rates[rigid].max() <= rates[~rigid].min(initial=np.inf):
        parting, k = part.separating_maps(rigid), np.count_nonzero(rigid)
        integrators, part, _ = part.separate(rigid)
        modes = [_exact_integrators(integrators, scatter).after(parting[:k]).after(maps)]
        maps = maps.then(parting[k:])
    # Where the matrices say that there is no damping, no threshold need be trusted.
    lossless = (
        model.degree == 2
        and model.factorizer.symmetric
        and not (model.discrete or model.P[1].count_nonzero())
    )
    for cluster in clusters(part, WORST_CONDITION, EPS * frobenius(part.A), _SAME_POLE):
        damping = -np.cos(np.angle(s_plane(cluster.term.poles, model.discrete)))
        least = np.sqrt(0.5) if lossless else _UNDAMPED
        kind = (
            Kind.DAMPED
            if damping.min() > least
            else Kind.UNSTABLE
            if damping.min() < -least
            else Kind.UNDAMPED
        )
        doubt = _SAME_POLE * abs(cluster.term.poles - part.dc_point).max()
        modes += [mode.after(maps) for mode in modes_of_cluster(cluster, kind, doubt)]
    return modes


def _exact_integrators(part: Schur, scatter: float) -> Mode:
    """The mode whose poles are exactly at zero frequency: null spaces are moved to the front."""
    n, done = part.order, 0
    N, Z = part.A - part.dc_point * np.eye(n), np.eye(n)
    while done < n:
        _, values, Vt = np.linalg.svd(N[done:, done:])
        turn, null = Vt[::-1].T, max(int(np.count_nonzero(values <= scatter)), 1)
        N[:, done:], Z[:, done:] = N[:, done:] @ turn, Z[:, done:] @ turn
        N[done:] = turn.T @ N[done:]
        N[done:, done : done + null] = 0
        done += null
    term = Schur(N + part.dc_point * np.eye(n), Z.T @ part.B, part.C @ Z, part.D, part.discrete)
    return Mode(term, StateMaps(Z, Z), Kind.RIGID, simple=n == 1)
