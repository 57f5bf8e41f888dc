"""From clusters of poles to modes in real form, with each copy of a repeated pole on its own."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ..frequencies import scattered_integrators
from ..maps import StateMaps
from ..realization import EPS, Array, stability_margins
from .clusters import Cluster, clusters
from .mode import Kind, Mode, s_plane
from .schur import Schur
from .split import Split

# The condition number beyond which poles stay together; their terms cancel to as many digits.
WORST_CONDITION = 1e6
_ROUNDING = 20 * EPS  # of ‖A‖: the change in A that is put down to rounding
_RESOLUTION = 1e-12  # relative: poles this close are copies of one, in any form
_SAME_POLE = 1e-8  # of its distance from the boundary: no copy of a repeated pole moves further


def modes_of_split(split: Split) -> list[Mode]:
    """All modes of kept + stable, with maps from the states of that sum."""
    noise, (boundary, unstable) = _ROUNDING * split.size, split.boundary_and_antistable()
    of_kept = split.kept.separating_maps(split.on_boundary)
    k, n = split.kept.order, split.kept.order + split.stable.order
    modes = []
    for part, kind, maps in (
        (boundary, Kind.UNDAMPED, of_kept[: boundary.order]),
        (unstable, Kind.UNSTABLE, of_kept[boundary.order :]),
    ):
        ring = part.poles[scattered_integrators(part.poles, part.discrete, split.size, _ROUNDING)]
        for cluster in clusters(part, WORST_CONDITION, noise * split.growth):
            rigid = kind is Kind.UNDAMPED and _is_rigid(cluster, noise * split.growth, ring)
            found = modes_of_cluster(cluster, Kind.RIGID if rigid else kind, noise * split.growth)
            modes += [_placed(mode.after(maps), 0, n) for mode in found]
    # A graded form has its slow poles to their own precision, not to that of the fastest.
    apart = noise if split.form is None else 0.0
    for cluster in clusters(split.stable, WORST_CONDITION, apart, _RESOLUTION):
        modes += [_placed(mode, k, n) for mode in modes_of_cluster(cluster, Kind.DAMPED, noise)]
    return modes


def _placed(mode: Mode, start: int, of: int) -> Mode:
    """The mode of a part whose states begin at `start` among those of a whole."""
    padding = (start, of - start - len(mode.maps.V)), (0, 0)
    if not any(padding[0]):
        return mode
    return replace(mode, maps=StateMaps(np.pad(mode.maps.W, padding), np.pad(mode.maps.V, padding)))


def _is_rigid(cluster: Cluster, noise: float, ring: Array) -> bool:
    """Whether poles on the boundary are at zero frequency, but for rounding."""
    term = cluster.term
    s = s_plane(term.poles, term.discrete)
    offsets = term.A - term.dc_point * np.eye(term.order)
    return bool(
        (abs(s.imag) <= abs(s.real)).any()
        or np.linalg.norm(offsets, -2) <= noise * cluster.condition
        or abs(s).min() <= 2 * abs(ring - term.dc_point).max(initial=0)
    )


def modes_of_cluster(cluster: Cluster, kind: Kind, noise: float) -> list[Mode]:
    """A mode for each copy of a pole with a full set of eigenvectors; else the cluster whole."""
    term, k = cluster.term, cluster.term.order
    whole = [Mode(term, cluster.maps, kind, simple=k == 1)]
    if k == 1 or kind is Kind.RIGID:
        return whole
    pole = complex(term.poles.real.mean(), abs(term.poles.imag).mean())
    margin = abs(stability_margins(np.array(pole), term.discrete))
    scale = abs(pole - term.dc_point) if kind is Kind.UNDAMPED else margin
    doubt = max(noise * cluster.condition, _RESOLUTION * abs(pole - term.dc_point))
    slack = max(min(doubt, _SAME_POLE * scale), _ROUNDING * abs(pole))
    right: Array
    left: Array
    if abs(term.A - pole.real * np.eye(k)).max() <= slack:
        pole, right, left = complex(pole.real), np.eye(k), np.eye(k)
    elif term.poles.imag.all():
        # The projector on the eigenvectors of the pole, along those of its conjugate
        projector = (term.A - pole.conjugate() * np.eye(k)) / (2j * pole.imag)
        U, sizes, _ = np.linalg.svd(projector)
        if sizes[0] * cluster.condition > WORST_CONDITION:
            return whole
        right = U[:, : k // 2]
        left = np.linalg.inv(np.hstack([right, right.conj()]))[: k // 2]
        if k > 2 and abs(left @ term.A @ right - pole * np.eye(k // 2)).max() > slack * sizes[0]:
            return whole
    else:
        return whole
    if kind is Kind.UNDAMPED:
        pole = pole / abs(pole) if term.discrete else complex(0, pole.imag)
    if len(left) > 1:
        turn = _ranking_basis(left @ term.B, term.C @ right)
        right, left = right @ turn, np.linalg.solve(turn, left)
    return [_real_mode(cluster, kind, pole, x, y) for x, y in zip(right.T, left, strict=True)]


def _ranking_basis(B: Array, C: Array) -> Array:
    """The basis in which each copy of a repeated pole has one singular value of the residue CB.

    The copies left over have orthogonal outputs, so their terms vanish one by one.
    """
    U, values, Vh = np.linalg.svd(C @ B, full_matrices=False)
    rank = np.count_nonzero(values * WORST_CONDITION > np.linalg.norm(C) * np.linalg.norm(B))
    strong = B @ Vh[:rank].conj().T
    rest = scipy.linalg.qr(C.conj().T @ U[:, :rank])[0][:, rank:]
    if rank < len(B):
        rest = rest @ np.linalg.svd(C @ rest)[2].conj().T
    return np.hstack([strong / np.linalg.norm(strong, axis=0), rest])


def _real_mode(cluster: Cluster, kind: Kind, pole: complex, x: Array, y: Array) -> Mode:
    """From a right and a left eigenvector of the cluster, with yᵀx = 1."""
    term = cluster.term
    outputs = term.C @ x
    # Its largest output is made real, which makes a shape real wherever all points move in phase.
    largest = outputs[abs(outputs).argmax()] or 1.0
    x, y = x * (abs(largest) / largest), y * (largest / abs(largest))
    A, V, W = np.array([[pole.real]]), x.real[:, None], y.real[:, None]
    if pole.imag:
        A = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]])
        V, W = np.sqrt(2) * np.c_[x.real, x.imag], np.sqrt(2) * np.c_[y.real, -y.imag]
    own = Schur(A, W.T @ term.B, term.C @ V, term.D, term.discrete)
    return Mode(own, cluster.maps.then(StateMaps(W, V)), kind, simple=True)
