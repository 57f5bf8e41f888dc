"""The assessment of a reduction of any rational model, through the plant's stand-in."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg.dense.norms import h2_norm, peak_frequency
from ..linalg.dense.schur import Schur, eigenvalues, frequency_response, schur_form
from ..linalg.dense.split import Split, split_poles
from ..linalg.frequencies import continuous_poles, largest_gains, to_points
from ..linalg.krylov import without_hidden_modes
from ..linalg.peaks import highest_peak, sweep_frequencies
from ..linalg.realization import EPS, Array, Realization, stability_margins, static_gain
from ..systems.transfer import Fractions, evaluate
from .assessment import (
    ON_THE_AXIS,
    ON_THE_BOUNDARY,
    SWEPT,
    UNSTABLE,
    Assessment,
    Band,
    Measure,
    Responses,
)
from .base import Plant
from .reduction import Lost, Reduction

_CANCELLED = 1e-10  # unstable terms of the two models that agree this well are the same term
_ON_BOUNDARY = 4 * EPS  # of ‖A‖: a margin that the projection's own rounding could have made
_SAME_D = 1000 * EPS  # of the model's gain; maps between timebases round D by about this much
_AT_ZERO = 1e-12  # of ‖A‖: the scatter of the integrators' characteristic polynomial
# The user's own matrices are solved at every so many points of a sweep, up to so many states.
_EXACT_STRIDE, _MOST_FOR_EXACT_SWEEP = 10, 200


@dataclass(frozen=True)
class _Terms:
    """G − Gr = (stable − reduced) + antistable + boundary, where equal terms have cancelled."""

    stable: Schur
    reduced: Schur
    antistable: Schur
    boundary: Schur
    unstable: bool  # whether anything is left of `antistable`


class RationalAssessment(Assessment):
    """Poles that both models share are cancelled first, so that they cannot swamp the rest."""

    def __init__(self, plant: Plant, reduction: Reduction, delivered: Fractions | None) -> None:
        super().__init__(plant.scales)
        assert isinstance(reduction.model, Realization)
        self._plant, self._reduction, self._delivered = plant, reduction, delivered
        self.model, self._part = reduction.model, reduction.part or reduction.model

    @cached_property
    def _split(self) -> Split:
        return split_poles(self._part)

    @cached_property
    def _unstable_poles(self) -> int:
        """How many poles of the reduced model are not strictly stable."""
        if self._reduction.keeps_unstable_poles:
            new = max(self._split.kept.order, self.lost_stability)
            return self._plant.stand_in.unstable_poles + new
        return self.model.order - self._part.order + self._split.kept.order

    @property
    def stable(self) -> bool:
        return self._unstable_poles == 0

    @cached_property
    def lost_stability(self) -> bool:
        if not self._reduction.keeps_unstable_poles:
            return self._split.kept.order > 0 and self._plant.is_stable()
        if self._part.order == 0:
            return False
        margins = stability_margins(eigenvalues(self._part.A), self._plant.discrete)
        return bool((margins <= _ON_BOUNDARY * self._plant.stand_in.split.size).any())

    def fate_of_unstable_poles(self) -> tuple[str, str] | None:
        count = self._plant.stand_in.unstable_poles
        if count == 0:
            return None
        if self._reduction.keeps_unstable_poles:
            return "kept exactly", f"{count} in the model"
        return "not kept", f"{count} in the model, {self._unstable_poles} in the result"

    @cached_property
    def _lost(self) -> Lost:
        if self._reduction.part is None:
            return Lost(*self._plant.stand_in.split.boundary_and_antistable())
        nothing = static_gain(np.zeros(self._plant.shape), self._plant.discrete)
        return self._reduction.lost or Lost(nothing, nothing)

    @cached_property
    def _movable(self) -> Realization:
        """The antistable poles that the method was free to reduce, whether or not it did."""
        if self._reduction.on_the_axis:
            return self._plant.stand_in.split.boundary_and_antistable()[1]
        return self._lost.antistable

    @cached_property
    def _terms(self) -> _Terms:
        def uncancelled(difference: Realization) -> Realization:
            return without_hidden_modes(difference, difference + self._split.stable, _CANCELLED)

        boundary, antistable = self._split.boundary_and_antistable()
        antistable = Schur.of(self._lost.antistable - antistable)
        boundary = schur_form(uncancelled(self._lost.boundary - boundary))
        stable, unstable = self._plant.stand_in.split.stable, uncancelled(antistable).order > 0
        return _Terms(stable, self._split.stable, antistable, boundary, unstable)

    def responses(self, frequencies: Array) -> Responses:
        terms, points = self._terms, to_points(frequencies, self._plant.discrete)
        with np.errstate(all="ignore"):
            part = terms.stable.response(points)
            error = part - terms.reduced.response(points)
            error += terms.antistable.response(points) + terms.boundary.response(points)
            part += frequency_response(self._movable, points)
            given = self._plant.source.fractions
            if given and self._delivered and not self._plant.stand_in.kept.order:
                # Rounded coefficients cost too.
                held = (evaluate(given, points) - evaluate(self._delivered, points)) * self._factors
                gains = largest_gains(held)
                worse = np.isfinite(gains) & (gains > largest_gains(error))
                error[worse] = held[worse]
        return Responses(frequencies, error, part)

    def kept(self, frequencies: Array) -> Array:
        points = to_points(frequencies, self._plant.discrete)
        kept, moved = self._plant.stand_in.split.kept, self._movable
        with np.errstate(all="ignore"):
            return kept.response(points) - frequency_response(moved, points)

    @cached_property
    def _stable_error(self) -> Schur:
        error = self._plant.stand_in.compact - self._terms.reduced
        return Schur.of(self._plant.in_users_units(error))

    @cached_property
    def sweep(self) -> Responses:
        terms = self._terms
        poles = np.concatenate([terms.stable.poles, terms.reduced.poles, terms.antistable.poles])
        return self.responses(sweep_frequencies(poles, self._plant.discrete))

    def obstacle(self, band: Band | None) -> str:
        terms, (low, high) = self._terms, band or (0, np.inf)
        places = np.abs(continuous_poles(terms.boundary.poles, self._plant.discrete).imag)
        if ((low <= places) & (places <= high)).any():
            return ON_THE_BOUNDARY
        on_purpose = self._reduction.on_the_axis and self._plant.stand_in.kept.order
        return UNSTABLE if terms.unstable and not on_purpose and band is None else ""

    @property
    def remark(self) -> str:
        return "; ".join(filter(None, [ON_THE_AXIS * self._terms.unstable, self._plant.caveat]))

    @property
    def channel_noise(self) -> Array:
        return self._plant.stand_in.channel_noise

    @cached_property
    def hinf(self) -> Measure:
        if obstacle := self.obstacle(None):
            return Measure(np.inf, obstacle)
        terms, sweep = self._terms, self.sweep
        located = peak_frequency(self._stable_error, self._plant.in_users_units(terms.antistable))
        if located is not None and np.isfinite(located):
            sweep += self.responses(np.array([abs(located)]))
        peak, where = highest_peak(self.gain, sweep.frequencies, self._gain_of(sweep))
        if self._comparable:
            few = self._plant.order > _MOST_FOR_EXACT_SWEEP
            others = sweep.frequencies[: 1 if few else None : _EXACT_STRIDE]
            peak = max(peak, self._exact_gain(np.append(others, where)).max())
        if not self._plant.discrete:
            peak = max(peak, float(np.linalg.norm(self._stable_error.D, 2)))
        return Measure(float(peak), self.remark or SWEPT * (located is None))

    @cached_property
    def h2(self) -> Measure:
        if self._terms.boundary.order or self._terms.unstable:
            return Measure(np.inf, UNSTABLE)
        stand_in, terms = self._plant.stand_in, self._terms
        size = max(np.abs(terms.stable.D).max(), stand_in.balancing.sigma.max(initial=0))
        differ = np.abs(terms.stable.D - terms.reduced.D).max() > _SAME_D * size
        if differ and not self._plant.discrete:
            return Measure(np.inf, "the two models differ in D")
        return Measure(h2_norm(self._stable_error), self._plant.caveat)

    @cached_property
    def dc(self) -> Measure:
        if self._comparable and self._delivered is None:
            return Measure(float(self._exact_gain(np.zeros(1))[0]))
        boundary = self._terms.boundary
        if boundary.order:
            shifted = boundary.A - boundary.dc_point * np.eye(boundary.order)
            if np.linalg.norm(shifted, -2) <= _AT_ZERO * self._plant.stand_in.split.size:
                return Measure(np.inf, "the error has an integrator")
        return Measure(float(self.gain(np.zeros(1))[0]))

    @property
    def _comparable(self) -> bool:
        """Whether the two whole models can be subtracted anywhere, with no pole to cancel."""
        return not (self._plant.stand_in.kept.order or self._split.on_boundary.any())

    def _exact_gain(self, frequencies: Array) -> Array:
        """From the user's own matrices, so that it shows the rounding in the stand-in too."""
        points = to_points(frequencies, self._plant.discrete)
        error = self._plant.exact(points).values - [self.model.at(point) for point in points]
        return largest_gains(error / self._factors)
