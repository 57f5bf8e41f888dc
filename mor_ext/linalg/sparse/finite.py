"""From a small model with any E to a state-space model: the poles at infinity, and those at zero.

Rounding scatters both kinds, by a root of the precision if they are multiple. So the infinite ones
are known by what they do, which is to add a constant, and not by a rank. The models here carry
the further inputs and outputs of `invert`, and `shape` is that of the user's own.
"""

from dataclasses import replace

import numpy as np

from ..dense.schur import Schur
from ..dense.staircase import null_staircase
from ..realization import Array, Realization
from .gauge import Gauge
from .inverted import Inverted
from .survey import Survey
from .unstable import damping

_GAP, _MOST_CUTS = 1.5, 12  # the ratio of two moduli between which poles can be parted
_ABOVE_CENTRE = 5.0  # no slower pole counts as infinite
_OFF_THE_CIRCLE = 30.0  # the modulus of z that corresponds to the top of the frequencies
_BEYOND_TOP = 1e-6  # how far from constant the poles beyond the surveyed frequencies may be
_FINITE = 1e14  # times σ: beyond that, an eigenvalue of F is zero to rounding
_TRACELESS = 1e-8  # of ‖F‖: scattered zero eigenvalues still add up to less
_HIDDEN = 1e-9  # of the strongest integrator


def infinite_poles(
    small: Inverted, ends: Survey, gauge: Gauge, aim: float, spared: Array, exact: bool
) -> Array:
    """As many of the fastest poles as together add only a constant; or nothing, if E is regular.

    `exact` says that the model is the user's own, whose hidden poles are as real as any.
    """
    sizes, discrete = abs(small.poles), gauge.discrete
    top = _OFF_THE_CIRCLE if discrete else ends.top
    floor = _ABOVE_CENTRE * (1 if discrete else small.centre)
    floor = max(top if ends.regular else floor, sizes[spared].max(initial=0) * _GAP)
    rising = np.r_[0, np.sort(sizes)]
    cuts = rising[1:][(rising[1:] > _GAP * rising[:-1]) & (rising[1:] > floor)]
    if len(cuts) > _MOST_CUTS:
        cuts = np.r_[cuts[: _MOST_CUTS - 2], cuts[-2:]]
    if exact:
        mu, size = small.form.poles, np.linalg.norm(small.form.A)
        cuts = np.array(sorted(cuts, key=lambda c: abs(mu[sizes >= c].sum()) > _TRACELESS * size))
    if not len(cuts):
        return np.zeros(len(sizes), bool)
    false = ~(spared | exact) & (damping(small.poles, discrete) <= 0)
    errors = []
    for cut in *cuts, np.inf:
        try:
            errors.append(_cost_of_a_cut(small, sizes >= cut, false, ends, gauge))
        except np.linalg.LinAlgError:
            errors.append(np.inf)
        if errors[-1] <= (_BEYOND_TOP if cut > top and not ends.regular else aim):
            if np.isfinite(cut) or sizes.max(initial=0) < _FINITE * abs(small.centre):
                return np.asarray(sizes >= cut)
            errors[-1] = np.inf
    return np.asarray(sizes >= np.append(cuts, np.inf)[np.argmin(errors)])


def _cost_of_a_cut(small: Inverted, fast: Array, false: Array, ends: Survey, gauge: Gauge) -> float:
    """The error of keeping only a constant of the fast poles, and nothing of the false ones.

    Both count together, since an unstable pole that is nearly infinite often cancels a stable one.
    """
    values = small.separate(fast | false)[0].response(gauge.points)
    if gauge.discrete or not ends.regular:
        constant = small.separate(fast | (false & gauge.discrete))[0]
        values -= constant.response(np.array([small.form.dc_point]))
    return float(gauge.relative(values).max())


def integrators(part: Schur, shape: tuple[int, int], gauge: Gauge, minimal: bool) -> Realization:
    """Poles scattered round zero, put back exactly there; if `minimal`, less the hidden ones."""
    rate, identity = gauge.slowest * (2 if part.discrete else 1), np.eye(part.order)
    N = (part.A - part.dc_point * identity) / rate
    scatter = float(abs(part.poles - part.dc_point).max() / rate)
    model = Realization(N, part.B, part.C, part.D, part.discrete)
    if minimal:
        model = _visible(model, shape, gauge.scale, scatter)
    threshold = max(np.sqrt(scatter), _HIDDEN) * (1 if minimal else min(1, abs(model.A).max()))
    zero = max(threshold, 3 * scatter)
    N, Q, _ = null_staircase(model.A, lambda values, _: max(int((values <= zero).sum()), 1))
    return replace(model.project(Q, Q), A=rate * N + part.dc_point * np.eye(len(N)))


def _visible(
    model: Realization, shape: tuple[int, int], scale: Array, scatter: float
) -> Realization:
    """Ho and Kalman's minimal realization; of at least one state, to show that there are some."""
    rows = scale.max(axis=1, keepdims=True)
    B, C = model.B[:, : shape[1]] / (scale / rows).max(axis=0), model.C[: shape[0]] / rows
    powers = [np.linalg.matrix_power(model.A, k) for k in range(min(model.order, 6))]
    reach, sight = np.hstack([M @ B for M in powers]), np.vstack([C @ M for M in powers])
    U, sizes, Vt = np.linalg.svd(sight @ reach, full_matrices=False)
    count = np.count_nonzero(sizes > max(_HIDDEN, scatter**2) * sizes[0])
    if count in (0, model.order):
        return model
    weights = sizes[:count] ** -0.5
    return model.project(sight.T @ U[:, :count] * weights, reach @ Vt[:count].T * weights)


def onto_boundary(model: Schur, chosen: Array) -> Schur:
    """With these poles exactly on the stability boundary."""
    A, poles = model.A.copy(), model.poles
    for k in np.flatnonzero(chosen & (poles.imag >= 0)):
        block = slice(k, k + 1 + int(poles[k].imag > 0))
        if model.discrete:
            A[block, block] /= abs(poles[k])
        else:
            np.fill_diagonal(A[block, block], 0)
    return Schur.of(replace(model, A=A))
