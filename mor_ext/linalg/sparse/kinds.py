"""Tell the rigid-body, undamped and unstable modes of a sparse model through the solves' noise."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..dense.clusters import clusters
from ..dense.modal_form import WORST_CONDITION, modes_of_cluster
from ..dense.mode import Kind, Mode, s_plane
from ..dense.schur import Schur, schur_form_with_maps
from ..dense.staircase import null_staircase
from ..maps import StateMaps
from ..products import frobenius
from ..realization import EPS, Array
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
        slowest = rates[~rigid].min(initial=_RIGID_GAP * scatter)
        modes = [_exact_integrators(integrators, scatter, slowest).after(parting[:k]).after(maps)]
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


def _exact_integrators(part: Schur, scatter: float, slowest: float) -> Mode:
    """The rigid-body mode, made exact by moving null spaces to the front.

    Rounding leaves a free body a stiffness of scatter², but a damping of only that over the
    `slowest` other pole. So a larger damping is the model's own, and stays.
    """

    def nullity(values: Array, done: int) -> int:
        if done:
            return int((values <= scatter**2 / slowest).sum())
        return max(int((values <= scatter).sum()), 1)

    shift = part.dc_point * np.eye(part.order)
    N, Z, _ = null_staircase(part.A - shift, nullity)
    term, last = schur_form_with_maps(replace(part.project(Z, Z), A=N + shift))
    return Mode(term, StateMaps(Z, Z).then(last), Kind.RIGID, simple=part.order == 1)
