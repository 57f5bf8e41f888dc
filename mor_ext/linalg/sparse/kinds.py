"""Tell the rigid-body, undamped and unstable modes of a sparse model through the solves' noise."""

from functools import cache, partial

import numpy as np

from ..dense.clusters import clusters
from ..dense.modal_form import WORST_CONDITION, modes_of_cluster
from ..dense.mode import Kind, Mode, s_plane
from ..dense.schur import Schur
from ..maps import StateMaps
from ..products import frobenius
from ..realization import EPS
from .clues import is_reversible
from .realization import SparseRealization

# Damping ratios that the solves cannot tell from none: always, and at worst
_UNDAMPED, _MOST_SPURIOUS = 1e-7, 1e-2
_SAME_POLE = 1e-10  # relative: how closely the copies of a repeated pole come out
_RIGID_GAP = 100  # poles are not a rigid body's unless the next is this much faster


def classified(
    model: SparseRealization, part: Schur, maps: StateMaps, scatter: float
) -> list[Mode]:
    """The modes of a part of the model. Rounding can move a pole `scatter` from zero frequency."""
    rates, modes = abs(part.poles - part.dc_point), []
    rising = np.append(np.sort(rates), np.inf)
    apart = (rising[:-1] <= scatter) & (_RIGID_GAP * rising[:-1] < rising[1:])
    if (rigid := rates <= rising[:-1][apart].max(initial=-1)).any():
        parting, k = part.separating_maps(rigid), np.count_nonzero(rigid)
        integrators, part, _ = part.separate(rigid)
        modes = [_exact_integrators(integrators, scatter).after(parting[:k]).after(maps)]
        maps = maps.then(parting[k:])
    reversible = cache(partial(is_reversible, model))
    for cluster in clusters(part, WORST_CONDITION, EPS * frobenius(part.A), _SAME_POLE):
        s = s_plane(cluster.term.poles, model.discrete)
        damping = -np.cos(np.angle(s)).max()
        kind = Kind.DAMPED if damping > 0 else Kind.UNSTABLE
        # The solves with a very stiff structure give it some damping, whatever its matrices say.
        spurious = abs(damping) * abs(s).min() <= scatter and abs(damping) <= _MOST_SPURIOUS
        if abs(damping) <= _UNDAMPED or (spurious and reversible()):
            kind = Kind.UNDAMPED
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
