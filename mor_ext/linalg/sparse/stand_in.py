"""A small state-space model that stands for a sparse one, and how far it can be trusted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..dense.schur import frequency_response
from ..maps import StateMaps
from ..realization import Array, Realization
from .adaptive import Adaptation, Exhausted, centre_of
from .assembly import state_space
from .definite import dissipation
from .gauge import Band, Gauge, gauge
from .inverted import invert
from .probe import Probe, damping, is_undamped
from .projection import Projection
from .readings import Reading
from .realization import SparseRealization
from .shifts import Factors, points_of, shifts_of
from .survey import Survey, in_shifts, survey

PROVED, TESTED, OPEN, COMPUTED = "proved", "tested", "left open", "computed"

_ROUNDING = 1e-11  # the aim for a model that is not projected
_GUARD = 1.5  # two bases must be right this far beyond a band, to keep false poles off its edge
# The stability test may take this many times the projection's work, and at least this much: some
# seconds. A model whose energy cannot grow gets only a short search for undamped poles.
_TEST_SHARE, _LEAST_TEST, _SHORT_TEST = 3.0, 1e10, 1e9
_TRIAL_STEPS, _SETTLED = 12, 1e-4  # a band is suggested where so few steps come this close
_SAME_POLE = 1e-6


class NeedsBand(ValueError):
    """No small state-space model is right at all frequencies. One is, up to `reach`."""

    def __init__(self, improper: bool, reach: float, states: int = 0) -> None:
        super().__init__(improper, reach, states)
        self.improper, self.reach, self.states = improper, reach, states


@dataclass(frozen=True, eq=False)
class Distance:
    """What true solves showed of a model's response less its stand-in's."""

    gaps: Array  # the largest in each entry
    relative: float  # the largest of them against its own channel's scale
    solves: int


@dataclass(frozen=True, eq=False)
class SmallModel:
    """One that was not projected has all the finite poles, and is not measured here."""

    model: Realization
    stability: str = COMPUTED  # how it is known that there are no other unstable poles
    inner: StateMaps | None = None  # from the states, or the projection's; None if they are its own
    projection: Projection | None = None
    distance: Distance | None = None

    def maps(self, onward: StateMaps) -> StateMaps:
        """Maps that start from this model's states, made to start from the sparse model's."""
        maps = onward if self.inner is None else self.inner.then(onward)
        return maps if self.projection is None else self.projection.maps(maps)


def projected(model: SparseRealization, band: Band | None, most: int) -> SmallModel:
    """By adaptive projection, to at most about `most` states. `band` is in rad/s or rad/sample."""
    model = model.first_order() if model.discrete else model
    factors, energy = Factors(model), dissipation(in_shifts(model))
    ends, band = survey(model, factors, energy), _in_shifts(band, model.discrete)
    shared = energy is not None or model.factorizer.symmetric
    if ends.improper and not (band and np.isfinite(band[1])):
        raise NeedsBand(True, _reach(model, factors, ends, shared))
    wide = band if band is None or energy is not None else (0, _GUARD * band[1])
    growth = Adaptation(Projection(model, ends.rows, ends.columns, shared), factors, ends, wide)
    probe, stability = Probe(model, factors, ends), PROVED
    try:
        growth.converge(most)
        if energy is None or not energy.damped:
            _confirm_ritz_values(growth, probe, energy is not None)
            work = max(_TEST_SHARE * factors.work, _LEAST_TEST)
            if energy is None:
                stability = TESTED if probe.test(growth.gauge.slowest, work) else OPEN
            elif model.degree == 1 and ends.regular:
                probe.test(growth.gauge.slowest, _SHORT_TEST)
        if probe.poles and growth.add(probe.right.vectors(), probe.left.vectors()):
            growth.look()
            growth.converge(most + len(probe.poles))
    except Exhausted:
        states = growth.small.form.order
        del growth
        raise NeedsBand(False, _reach(model, factors, ends, shared), states) from None
    small, confirmed = growth.inverted(maps=True), np.array(probe.poles, complex)
    whole, maps = state_space(small, model.D, ends, growth.gauge, band, growth.aim, confirmed)
    strict = replace(whole, D=whole.D - model.D)
    distance = _distance(strict, growth.gauge, growth.readings, band)
    return SmallModel(whole, stability, maps, growth.projection, distance)


def without_projection(model: SparseRealization, band: Band | None) -> SmallModel:
    """With every finite pole of a model that is small enough for dense matrices."""
    if model.has_standard_form:
        return SmallModel(model.dense())
    model = model.first_order() if model.discrete else model
    factors, discrete = Factors(model), model.discrete
    ends = survey(model, factors, None)
    band = _in_shifts(band, discrete) if ends.improper else None
    if ends.improper and not (band and np.isfinite(band[1])):
        raise NeedsBand(True, _reach(model, factors, ends, False))
    P = [ends.rows[:, None] * M.toarray() * ends.columns for M in model.P]
    columns = np.tile(ends.columns, model.degree)
    rows = np.r_[1 / columns[model.size :], ends.rows]
    B, C, poles = ends.rows[:, None] * model.B, model.C * columns, np.zeros(0)
    for maps in False, True:  # the first finds the poles, among which the second has its centre
        small = invert(P, B, C, centre_of(poles, ends, band, discrete), discrete, maps)
        poles = shifts_of(small.poles, discrete)
    measure = gauge(small.signals(*model.D.shape), ends, band)
    whole, inner = state_space(small, model.D, ends, measure, band, _ROUNDING, None)
    W = model.first_order().P[1].T @ (rows[:, None] * inner.W)
    return SmallModel(whole, inner=StateMaps(W, columns[:, None] * inner.V))


def _in_shifts(band: Band | None, discrete: bool) -> Band | None:
    if band is None or not discrete:
        return band
    low, high = (np.tan(angle / 2) if angle < np.pi else np.inf for angle in band)
    return low, high


def _confirm_ritz_values(growth: Adaptation, probe: Probe, dissipative: bool) -> None:
    """Most unstable poles of a projection are false, and too weak to matter."""
    poles, shifts, discrete = growth.small.poles, growth.gauge.poles, growth.gauge.discrete
    doubtful = is_undamped(poles, discrete) | (not dissipative) & (damping(poles, discrete) < 0)
    doubtful &= (poles.imag >= 0) & (abs(shifts) > growth.ends.radius)
    if doubtful.any():
        for k in np.flatnonzero(doubtful & (growth.heights() > growth.aim)):
            known = np.count_nonzero(np.isclose(probe.poles, poles[k], _SAME_POLE, 0))
            if known < np.count_nonzero(np.isclose(poles, poles[k], _SAME_POLE, 0)):
                probe.confirm(shifts[k])


def _reach(model: SparseRealization, factors: Factors, ends: Survey, shared: bool) -> float:
    """The end of a band that holds the slowest poles, and in which a few steps converge."""
    trial = Adaptation(Projection(model, ends.rows, ends.columns, shared), factors, ends, None)
    for count in _TRIAL_STEPS, _TRIAL_STEPS // 4:
        before = trial.small
        for _ in range(count):
            trial.step(1j * trial.gauge.fastest, ends.start, least=0)
        trial.look()
    seen = trial.gauge
    gaps = abs(before.response(seen.points) - seen.values).max(axis=(1, 2))
    unsettled = seen.frequencies[gaps > _SETTLED * abs(seen.values).max(axis=(1, 2))]
    reach = min(unsettled[unsettled > 0].min(initial=np.inf), 10 * seen.fastest)
    return float(2 * np.arctan(min(reach, 0.3)) if model.discrete else reach)


def _distance(
    strict: Realization, measure: Gauge, readings: list[Reading], band: Band | None
) -> Distance:
    """At the readings, and also from the small model as it was before its poles were sorted."""
    low, high = band or (0, np.inf)
    readings = [reading for reading in readings if low <= reading.frequency <= high]
    inside = (low <= measure.frequencies) & (measure.frequencies <= high)
    frequencies = np.r_[[reading.frequency for reading in readings], measure.frequencies[inside]]
    values = frequency_response(strict, points_of(1j * frequencies, strict.discrete))
    gaps = np.array([r.gap(value) for r, value in zip(readings, values, strict=False)])
    gaps = np.r_[gaps.reshape(-1, *strict.D.shape), measure.values[inside] - values[len(gaps) :]]
    # Beside a pole that is kept the gain has no bound, and only a relative gap has a meaning.
    gaps = abs(gaps) / measure.excess(values)[:, None, None]
    return Distance(gaps.max(axis=0), float((gaps / measure.scale).max()), len(readings))
