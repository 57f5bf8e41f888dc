"""The error of one model over frequency, on samples that are added to until they show its peak."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...realization import Array
from .chart import Chart, Tangents
from .objective import Objective, Samples
from .power_norm import singular_values
from .sampling import band_grid, beside_peaks, high_peaks, resolves, resolving_grid

# Each pass quarters the steps around a peak, and so finds it 16 times more exactly.
_PASSES = 5


class Sweep:
    """The gains of a model's error at some samples."""

    def __init__(self, objective: Objective, chart: Chart, samples: Samples) -> None:
        self.objective, self.chart, self.samples = objective, chart, samples
        self.values = chart.response(1j * samples.frequencies)
        self.errors = samples.errors(self.values)
        self.sigma = singular_values(self.errors)
        self.peak = float(self.sigma.max())

    @classmethod
    def of(
        cls, objective: Objective, chart: Chart, floor: float = 0, also: Array | None = None
    ) -> Sweep | None:
        """On the samples that the poles call for, and `also` these; None if it is unstable."""
        poles = objective.moving_poles(chart)
        if poles is None:
            return None
        frequencies = resolving_grid(poles)
        if objective.band != (0, np.inf):
            known = np.union1d(objective.grid.frequencies, frequencies)
            frequencies = np.append(
                frequencies, band_grid(known, objective.band, chart.model.order)
            )
        frequencies = np.append(frequencies, [] if also is None else also)
        return cls(
            objective, chart, objective.grid.merged(objective.at(frequencies)).floored(floor)
        )

    @cached_property
    def moving_poles(self) -> Array | None:
        return self.objective.moving_poles(self.chart)

    @cached_property
    def tangents(self) -> Tangents:
        return self.chart.tangents(1j * self.samples.frequencies)

    @cached_property
    def factors(self) -> tuple[Array, Array]:
        return self.samples.factors(self.values)

    def peak_frequencies(self) -> Array:
        return self.samples.frequencies[high_peaks(self.sigma[:, 0])]

    def of_other(self, chart: Chart) -> Sweep:
        return Sweep(self.objective, chart, self.samples)

    def extended(self, frequencies: Array) -> Sweep:
        more = self.objective.at(frequencies).floored(self.samples.floor)
        return Sweep(self.objective, self.chart, self.samples.merged(more))

    def resolved(self) -> Sweep:
        """Itself, unless the poles have moved to where the samples could miss a peak."""
        assert self.moving_poles is not None
        if resolves(self.samples.frequencies, self.moving_poles):
            return self
        return self.extended(resolving_grid(self.moving_poles))

    def refined(self, tolerance: float) -> Sweep:
        """With samples that bring the peak within this share of the true one."""
        sweep = self
        for _ in range(_PASSES):
            frequencies = beside_peaks(sweep.samples.frequencies, sweep.sigma[:, 0], tolerance)
            if not len(frequencies):
                break
            sweep = sweep.extended(frequencies)
        return sweep
