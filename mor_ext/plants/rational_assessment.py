"""The assessment of a reduction of any rational model, through the plant's stand-in."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..linalg.dense.norms import h2_norm, peak_frequency
from ..linalg.dense.probes import FLOOR, ROUNDINGS, sizes
from ..linalg.dense.schur import Schur
from ..linalg.frequencies import continuous_poles, largest_gains, to_points
from ..linalg.peaks import highest_peak, sweep_frequencies
from ..linalg.realization import EPS, Array
from ..systems.transfer import Fractions
from .assessment import (
    ON_THE_AXIS,
    ON_THE_BOUNDARY,
    SWEPT,
    UNSTABLE,
    Assessment,
    Band,
    Measure,
    Responses,
    with_rounding,
)
from .audit import Claim
from .base import Plant
from .error_terms import ErrorTerms
from .held import Held
from .reduction import Reduction

_SAME_D = 1000 * EPS  # of the model's gain; maps between timebases round D by about this much
_AT_ZERO = 1e-12  # of ‖A‖: the scatter of the integrators' characteristic polynomial
# The user's own matrices are solved at every so many points of a sweep, up to so many states.
_EXACT_STRIDE, _MOST_FOR_EXACT_SWEEP = 10, 200
_CLEAR = 1000  # times what the stand-in may be off by: a larger error needs only two such solves
_KNOWN = 10  # times what rounding can do: a smaller figure has no sure digit
_LEAST_KNOWN = 100 * EPS  # of the gain: so much rounding is in any computed response
_SAME_ENERGY = 0.01  # coefficients that change the H2 error by less leave it to the Gramian


class RationalAssessment(Assessment):
    """The stand-in shows where the error peaks, and the user's own numbers have the last word."""

    def __init__(self, plant: Plant, reduction: Reduction, delivered: Fractions | None) -> None:
        super().__init__(plant.scales)
        self._plant, self._reduction = plant, reduction
        self._held = Held(plant, reduction, delivered)
        self.model = self._held.model

    def claim(self) -> Claim:
        held = self._held
        return Claim(held.response, held.intended if held.delivered else None, held.poles)

    @cached_property
    def _unstable_poles(self) -> int:
        """How many poles of the reduced matrices are not strictly stable."""
        held = self._held
        if self._reduction.keeps_unstable_poles:
            return self._plant.stand_in.unstable_poles + held.unstable_poles
        return held.model.order - held.part.order + held.unstable_poles

    @property
    def stable(self) -> bool:
        return self._unstable_poles == 0 and not self._held.coefficients_lost_stability

    @property
    def lost_stability(self) -> bool:
        lost = self._held.unstable_poles > 0 or self._held.coefficients_lost_stability
        return lost and (self._reduction.keeps_unstable_poles or self._plant.is_stable())

    def fate_of_unstable_poles(self) -> tuple[str, str] | None:
        count = self._plant.stand_in.unstable_poles
        if count == 0:
            return None
        if self._reduction.keeps_unstable_poles:
            return "kept exactly", f"{count} in the model"
        return "not kept", f"{count} in the model, {self._unstable_poles} in the result"

    @cached_property
    def _terms(self) -> ErrorTerms:
        return ErrorTerms(self._plant.stand_in.split, self._reduction, self._held.split)

    @property
    def _unstable(self) -> bool:
        """Whether the error is."""
        return self._terms.unstable or self._held.coefficients_lost_stability

    def responses(self, frequencies: Array) -> Responses:
        responses = self._terms.responses(frequencies)
        if not self._needs_exact:
            return responses
        error, telling = self._exact_error(frequencies, responses.error)
        error = np.where(telling[:, None, None], error, responses.error)
        return Responses(frequencies, error, responses.part)

    @cached_property
    def _needs_exact(self) -> bool:
        """Whether the stand-in and the reduced matrices are not the models that the user holds."""
        affordable = self._plant.order <= _MOST_FOR_EXACT_SWEEP
        off = affordable and not self._plant.stand_in.parts.is_faithful
        return off or self._held.delivered is not None

    def _exact_error(self, frequencies: Array, expected: Array) -> tuple[Array, Array]:
        """G − Gr from the user's own numbers, and where it tells more than `expected`.

        Beside a pole on the boundary it is a difference of two large and doubtful numbers. So
        there it counts only if it departs from what was expected by more than rounding can.
        """
        points = to_points(frequencies, self._plant.discrete)
        exact = self._plant.exact(points)
        with np.errstate(all="ignore"):
            error = exact.values - self._held.response(points)
            telling = np.isfinite(sizes(error) + sizes(exact.doubts))
            if not self._comparable:
                allowed = self.claim().floor * sizes(exact.values) + ROUNDINGS * sizes(exact.doubts)
                telling &= (sizes(error - expected) > allowed) & (frequencies > 0)
        return error, telling

    def kept(self, frequencies: Array) -> Array:
        return self._terms.kept(frequencies)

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
        return UNSTABLE if self._unstable and not on_purpose and band is None else ""

    @property
    def remark(self) -> str:
        return "; ".join(filter(None, [ON_THE_AXIS * self._unstable, self._plant.caveat]))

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
        if peak <= self._rounding and self._comparable and self._plant.quick_to_solve:
            # What the stand-in shows may be its own rounding.
            gains = self._exact_gain(sweep.frequencies)
            peak = highest_peak(self._exact_gain, sweep.frequencies, gains)[0]
        else:
            clear = peak > _CLEAR * max(self._rounding, FLOOR * self._plant.witness.gain)
            few = clear or self._plant.order > _MOST_FOR_EXACT_SWEEP
            others = sweep.frequencies[: 1 if few else None : _EXACT_STRIDE]
            peak = max(peak, self._exact_gain(np.append(others, where)).max(initial=0))
        if not self._plant.discrete:
            peak = max(peak, float(np.linalg.norm(self._stable_error.D, 2)))
        return self._marked(peak, self.remark or SWEPT * (located is None), peak <= self._rounding)

    @cached_property
    def h2(self) -> Measure:
        if self._terms.boundary.order or self._unstable:
            return Measure(np.inf, UNSTABLE)
        stand_in, terms = self._plant.stand_in, self._terms
        size = max(np.abs(terms.stable.D).max(), stand_in.balancing.sigma.max(initial=0))
        differ = np.abs(terms.stable.D - terms.reduced.D).max() > _SAME_D * size
        if differ and not self._plant.discrete:
            return Measure(np.inf, "the two models differ in D")
        norm, remark = h2_norm(self._stable_error), self._plant.caveat
        if self._needs_exact and self._comparable:
            held = self._swept_energy(self.sweep)
            copied = self._swept_energy(self._terms.responses(self.sweep.frequencies))
            if abs(held - copied) > _SAME_ENERGY * copied:
                norm, remark = np.sqrt(max(norm**2 + held - copied, 0)), SWEPT
        # It is as doubtful as the peak of the error, which is the sweep's to within a third.
        peak = self._gain_of(self.sweep).max()
        return self._marked(norm, remark, peak <= self._rounding)

    def _swept_energy(self, responses: Responses) -> float:
        energies = sizes(responses.error / self._factors) ** 2
        return float(np.trapezoid(energies, responses.frequencies) / np.pi)

    @cached_property
    def dc(self) -> Measure:
        if self._comparable and len((at_dc := self._plant.at_dc).points):
            error = (at_dc.values - self._held.response(at_dc.points)) / self._factors
            rounding = max(_KNOWN * at_dc.doubts[0], _LEAST_KNOWN * self._plant.witness.stable_gain)
            gain = largest_gains(error)[0]
            return self._marked(gain, "", gain <= rounding / np.min(self._factors))
        boundary = self._terms.boundary
        if boundary.order:
            shifted = boundary.A - boundary.dc_point * np.eye(boundary.order)
            if np.linalg.norm(shifted, -2) <= _AT_ZERO * self._plant.stand_in.split.size:
                return Measure(np.inf, "the error has an integrator")
        gain = self.gain(np.zeros(1))[0]
        return self._marked(gain, "", gain <= self._rounding)

    @property
    def _comparable(self) -> bool:
        """Whether the two whole models can be subtracted anywhere, with no pole to cancel."""
        return not (self._plant.stand_in.unstable_poles or self._held.split.on_boundary.any())

    def _exact_gain(self, frequencies: Array) -> Array:
        """From the user's own matrices, so that it shows the rounding in the stand-in too."""
        if not self._comparable:
            frequencies = frequencies[frequencies > 0]
        if not len(frequencies):
            return frequencies
        expected = np.zeros(0) if self._comparable else self._terms.responses(frequencies).error
        error, telling = self._exact_error(frequencies, expected)
        return np.where(telling, largest_gains(error / self._factors), 0)

    @cached_property
    def rounding(self) -> float:
        witness = self._plant.witness
        probes, gain = witness.probes, witness.stable_gain
        doubts = probes.doubts if self._comparable else probes.doubts[probes.gains(gain) <= gain]
        least = _LEAST_KNOWN if self._comparable else FLOOR
        return float(max(_KNOWN * doubts.max(initial=0), least * gain))

    @property
    def _rounding(self) -> float:
        """The same in the user's units."""
        return float(self.rounding / np.min(self._factors))

    @staticmethod
    def _marked(value: float, remark: str, is_rounding: bool) -> Measure:
        return Measure(float(value), with_rounding(remark, is_rounding))
