"""The modes of a large model, by shift-and-invert on the user's own matrices.

A search is complete from the lower edge of the band up to some frequency. Beyond that, only the
stand-in can tell where a dominant mode or an unstable pole may lie, and it is looked for there.
"""

from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ..linalg.dense.clusters import parallel
from ..linalg.dense.mode import Kind, Mode
from ..linalg.dense.schur import Schur
from ..linalg.frequencies import largest_gains, to_points
from ..linalg.peaks import highest_peak, sweep_frequencies
from ..linalg.realization import Array
from ..linalg.sparse.modes import ModeSearch, Region
from .assessment import Band
from .base import Plant
from .spectrum import Spectrum

# The search passes each edge of a band by this share of its width. The rest then has no pole near
# the band, and so many solves interpolate it there to about four digits.
_OVERLAP, _NODES = 0.05, 16
# The first shift aims at this many poles, and at twice as many if the most dominant are wanted.
_FIRST_STATES = 40


def searched(plant: Plant, band: Band, dominant: bool) -> Spectrum:
    (low, high), first = band, _FIRST_STATES * (1 + dominant)
    overlap = _OVERLAP * (high - low if high < np.inf else low)
    search = ModeSearch(plant.model, (max(low - overlap, 0), high + overlap), first, Region.PLANE)
    search.sweep(first // 2)
    return LargeSpectrum(plant, band, search)


class LargeSpectrum(Spectrum):
    of_stand_in = False

    def __init__(self, plant: Plant, band: Band, search: ModeSearch) -> None:
        """It holds what the search has found so far."""
        super().__init__(search.modes, search.rest)
        self.plant, self._band, self._search = plant, band, search
        self.complete_to, (low, high) = search.complete_to, band
        self.could_go_on = self.complete_to < high and not search.stuck
        self.whole = band == (0, np.inf) and self.complete_to == np.inf
        high = min(high, (1 - _OVERLAP) * self.complete_to)
        self._known = low, min(high, np.pi) if plant.discrete else high

    def further(self) -> Spectrum:
        self._search.sweep(2 * max(self._search.states, _FIRST_STATES))
        found = LargeSpectrum(self.plant, self._band, self._search)
        found.details = self.details
        return found

    @property
    def feedthrough(self) -> Array:
        return self.plant.model.D

    def rest_at(self, frequencies: Array) -> Array:
        if self.whole:
            return super().rest_at(frequencies)
        (low, high), values = (
            self._known,
            np.full((len(frequencies), self.rest.size), np.nan, complex),
        )
        inside = (low <= frequencies) & (frequencies <= high)
        if inside.any():
            start, coefficients = self._interpolant
            values[inside] = chebyshev.chebval(
                (2 * frequencies[inside] - start - high) / (high - start), coefficients
            ).T
        return values.reshape(-1, *self.rest.shape)

    @cached_property
    def _interpolant(self) -> tuple[float, Array]:
        """Where its interval starts, and its Chebyshev coefficients.

        From zero it is mirrored, which keeps the nodes away from rigid-body modes.
        """
        (low, high), discrete = self._known, self.plant.discrete
        start, nodes = (
            (low, chebyshev.chebpts1(_NODES)) if low else (-high, chebyshev.chebpts1(2 * _NODES))
        )
        points = to_points((start + high + nodes[-_NODES:] * (high - start)) / 2, discrete)
        values = self.plant.exact(points).values - self._sum(self.modes).response(points)
        values = values if low else np.concatenate([values[::-1].conj(), values])
        return start, chebyshev.chebfit(nodes, values.reshape(len(nodes), -1), len(nodes) - 1)

    def _sum(self, modes: list[Mode]) -> Schur:
        return Schur.of(parallel([mode.term for mode in modes], 0 * self.rest, self.plant.discrete))

    def bound_on_rest(self, match_dc: bool) -> float | None:
        """It is measured on the stand-in."""
        if any(mode.kind is Kind.UNDAMPED for mode in self.modes):
            return None
        try:
            stable = self.plant.stand_in.split.stable
        except ValueError:
            return None
        known = self._sum([mode for mode in self.modes if mode.droppable])
        D = self.rest if match_dc else self.feedthrough

        def gain(frequencies: Array) -> Array:
            points = to_points(frequencies, stable.discrete)
            return largest_gains(stable.response(points) - known.response(points) - D)

        frequencies = sweep_frequencies(np.append(stable.poles, known.poles), stable.discrete)
        at_infinity = 0.0 if stable.discrete else float(np.linalg.norm(stable.D - D, 2))
        return max(highest_peak(gain, frequencies, gain(frequencies))[0], at_infinity)
