"""The slowest modes of a sparse model, which may be singular at zero frequency."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..dense.mode import Mode, joined
from ..products import product
from ..realization import EPS, Array
from .discs import RIM, Disc, disc_of
from .lu import SingularMatrix, Sparse, noise
from .realization import SparseRealization
from .shift_invert import ShiftInvert, nearest_poles

# The first shift, as P(σ) − P(0) over P(0): just enough to show beside rounding. Then larger ones.
_FIRST_SHIFTS = 0.7311e-14 * 100.0 ** np.arange(9)
_SCOUTING_REACH, _SCOUTING_STEPS, _SCOUTED = 30, 10, 24  # a rough look, to choose the shift
_ROUNDINGS = 10  # of the matrices, that are taken to explain a pole's place or a gain
_SOUND = 0.1  # the share of P(σ) that rounding may be, along the nearest modes
_BELOW_SLOWEST = 0.3719  # of the slowest other pole: the shift that stays clear of those at zero
_RATE_OVER_SLOWEST = 10  # the middle of the poles that the disc will hold, roughly
_FAR, _GROWING = 1e6, 1.5  # times the typical rate; a gain that rises so much in an octave there
_CONVERGENCE, _MOST_TERMS = 1.5, 200  # the least gain from each term of a series, and their number


def first_disc(model: SparseRealization, reach: float, count: int) -> tuple[Disc, Array]:
    """The disc round zero frequency, and the static gain of all that is not in it."""
    dc = float(model.discrete)
    F, scatter = _beside_zero(model)
    near = nearest_poles(F, _SCOUTING_REACH * max(F.rate, scatter), _SCOUTED, _SCOUTING_STEPS)
    rates = abs(near.offsets + (F.shift - dc))
    slowest = rates[rates > scatter].min(initial=near.radius)
    slowest = slowest if np.isfinite(slowest) else _typical_rate(model)
    if (rates <= scatter).any():  # so close a shift would cost the other poles their digits
        shift = dc + _BELOW_SLOWEST * slowest
        F = replace(F, lu=model.factorizer.at(shift), shift=shift)
    F = replace(F, rate=_RATE_OVER_SLOWEST * slowest)
    offset = abs(F.shift - dc)
    disc = disc_of(F, max(reach, offset) / RIM + offset, count, [], scatter)
    if disc.radius < _CONVERGENCE * offset:
        raise np.linalg.LinAlgError("the slowest poles are too many and too close to be found")
    return disc, _static_gain_without(F, disc.modes)


def _typical_rate(model: SparseRealization) -> float:
    """The rate at which P(s) begins to differ from P(0), in a typical equation."""
    lowest, highest = (abs(M) @ np.ones(model.size) for M in (model.P[0], model.P[-1]))
    both = (lowest > 0) & (highest > 0)
    if both.any():
        return float(np.median(lowest[both] / highest[both]) ** (1 / model.degree))
    return (
        float((lowest.sum() / highest.sum()) ** (1 / model.degree) if highest.any() else 0) or 1.0
    )


def feedthrough(model: SparseRealization) -> Array:
    """G at infinity, which algebraic equations add to. It is read off far beyond the poles."""
    if model.has_standard_form:
        return model.D
    far = _FAR * max(_typical_rate(model), model.discrete)
    near, twice = (model.sample(point) for point in (far, 2 * far))
    added, change = 2 * twice.value - near.value - model.D, abs(twice.value - near.value)
    doubt = _ROUNDINGS * (near.rounding + twice.rounding)
    if (abs(twice.value - model.D) > _GROWING * abs(near.value - model.D) + doubt).any():
        raise ValueError("the model is improper, so it has no feedthrough; leave match_dc=True")
    return model.D + np.where(abs(added) > _ROUNDINGS * change + doubt, added, 0)


def _beside_zero(model: SparseRealization) -> tuple[ShiftInvert, float]:
    """The least shift that is clear of rounding, and how far that can move a pole from zero."""
    for share in _FIRST_SHIFTS:
        offset = _typical_rate(model) * share ** (1 / model.degree)
        shift = model.discrete + offset
        with suppress(SingularMatrix):
            F = ShiftInvert(model, model.factorizer.at(shift), shift, offset)
            if (rounding := _rounding(F)) <= _SOUND * offset:
                # A double pole moves by the root, and a single one by less.
                return F, float(np.sqrt(_ROUNDINGS * rounding * offset))
    model.require_regular()
    raise np.linalg.LinAlgError("the equations are singular at every frequency that was tried")


def _rounding(F: ShiftInvert) -> float:
    """The change of the shift that does as much to the nearest modes as rounding P does."""
    model, lu = F.model, F.lu
    slope: Sparse = sum(k * F.shift ** (k - 1) * M for k, M in enumerate(model.P) if k)
    x, y = (
        lu.solve(noise(model.size) / units, flip)
        for units, flip in ((lu.rows, False), (lu.columns, True))
    )
    for _ in range(2):
        x, y = lu.solve(slope @ (x / abs(x).max())), lu.solve(slope.T @ (y / abs(y).max()), True)
        if not (x.any() and y.any()):
            return 0.0
    rounding = EPS * sum(
        abs(F.shift) ** k * abs(y) @ (abs(M) @ abs(x)) for k, M in enumerate(model.P)
    )
    with np.errstate(divide="ignore"):
        return float(rounding / abs(y @ (slope @ x)))


def _static_gain_without(F: ShiftInvert, modes: list[Mode]) -> Array:
    """That of G less these modes, by its Taylor series at the shift; G itself may have none."""
    model, maps = F.model, joined([mode.maps for mode in modes], F.model.order)
    X, gain = F.driven_states(), model.D.copy()
    X -= product(maps.V, product(maps.W.T, X))
    negligible = EPS * np.linalg.norm(F.coordinates(X), axis=0)
    for _ in range(_MOST_TERMS):
        gain += model.C @ X
        X = (model.discrete - F.shift) * F.on_states(X)
        X -= product(maps.V, product(maps.W.T, X))
        if (np.linalg.norm(F.coordinates(X), axis=0) <= negligible).all():
            break
    return gain
