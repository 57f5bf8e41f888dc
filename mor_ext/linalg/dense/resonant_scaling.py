"""A Schur form in units that suit the resonances too.

`scaled` probes the real axis only. A cascade of close resonances, as in a band-pass filter, needs
quite other units, and only its poles show where to look.
"""

import numpy as np

from ..frequencies import WIDE_CLUSTER_ROUNDING, scattered_integrators, spread
from ..products import frobenius, product
from ..realization import EPS, Array, Realization, stability_margins
from .scaling import state_units, units_at
from .schur import Schur, schur_form

_MOST_RESCALINGS = 4  # each costs a Schur form
_HARMLESS_LOSS = 1e-9  # of the gain
_WORTHWHILE = 30  # the factor by which new units must cut the loss
_RESONANT, _LEAST_RESONANT_POLES = 0.3, 6  # a damping ratio; fewer such poles cannot pile up
_INTEGRATOR = 1e-7  # of ‖A‖: the ring into which rounding scatters a double one
_MOST_POINTS = 8
_OUTSIDE, _LEAST_OUTSIDE = 0.3871, 1e-3  # of a pole's margin, odd to miss others; of its frequency


def scaled_schur(model: Realization) -> tuple[Schur, Array]:
    """The Schur form of the model, rescaled for as long as that gains digits, and the units."""
    units = state_units(model)
    model = model if (units == 1).all() else model.rescale(units)
    schur = schur_form(model)
    for _ in range(_MOST_RESCALINGS):
        points, widths = _points_by_poles(schur)
        if not len(points) or is_modal(schur.A) or (loss := _loss(schur, points)) < _HARMLESS_LOSS:
            break
        other = model.rescale(more := units_at(model, points, widths))
        better = schur_form(other)
        if not _loss(better, points) < loss / _WORTHWHILE:
            break
        model, schur, units = other, better, units * more
    return schur, units


def is_modal(T: Array) -> bool:
    """Whether the modes are not coupled at all."""
    in_blocks = np.count_nonzero(T.diagonal()) + 2 * np.count_nonzero(T.diagonal(-1))
    return np.count_nonzero(T) == in_blocks


def _points_by_poles(schur: Schur) -> tuple[Array, Array]:
    """A few points just beyond the boundary, and how far; none unless several poles resonate."""
    poles, dc = schur.poles, schur.dc_point
    resonant = np.abs(stability_margins(poles, schur.discrete)) < _RESONANT * np.abs(poles - dc)
    if np.count_nonzero(resonant) < _LEAST_RESONANT_POLES:
        return np.zeros(0), np.zeros(0)
    size = frobenius(schur.A)
    ring = scattered_integrators(poles, schur.discrete, size, WIDE_CLUSTER_ROUNDING)
    poles = poles[~ring & (poles.imag >= 0) & (np.abs(poles - dc) > _INTEGRATOR * size)]
    poles = spread(poles[np.argsort(np.abs(poles - dc))], _MOST_POINTS)
    margins = np.abs(stability_margins(poles, schur.discrete))
    widths = np.maximum(_OUTSIDE * margins, _LEAST_OUTSIDE * np.abs(poles - dc))
    if schur.discrete:
        return (1 + widths) * np.exp(1j * np.angle(poles)), widths
    return widths + 1j * poles.imag, widths


def _loss(schur: Schur, points: Array) -> float:
    """The change of the response that rounding A can cause there, relative to the largest gain."""
    b, c = (M @ np.cos(np.arange(M.shape[1]))[:, None] for M in (schur.B, schur.C.T))
    with np.errstate(all="ignore"):
        X = np.hstack([schur.resolvent.solve(point, b) for point in points])
        Y = np.hstack([schur.resolvent.solve(point, c, transposed=True) for point in points])
        worst = (np.linalg.norm(X, axis=0) * np.linalg.norm(Y, axis=0)).max()
        return float(
            np.nan_to_num(EPS * frobenius(schur.A) * worst / np.abs(product(c.T, X)).max())
        )
