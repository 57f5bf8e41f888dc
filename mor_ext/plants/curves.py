"""The data behind the plots: which frequencies and times to show, and the responses there."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.linalg

from ..linalg.dense.schur import frequency_response
from ..linalg.frequencies import continuous_poles, resonances, spanning_frequencies, to_points
from ..linalg.realization import Array, Realization
from .stand_in import StandIn

_FREQUENCIES, _TIMES = 600, 1000  # about one for each pixel
# The share of the largest σ below which a state shows in no frequency plot, and in no step.
_SEEN_IN_GAIN, _SEEN_IN_STEP = 1e-6, 1e-2
_UNDAMPED, _BESIDE = 1e-9, 1e-3  # a peak this sharp is drawn from a point this far beside it
_STILL = 1e-6  # of the fastest pole: an integrator, which sets no time scale
# A step is shown for so many time constants, radians of an oscillation, or e-foldings of growth.
_SETTLING, _RADIANS, _GROWTH = 5, 150, 3


class Curves(ABC):
    """Responses of a plant and of its reductions, with the user's signals."""

    full: Any  # a realization with the plant's response that is cheap to evaluate

    @abstractmethod
    def frequencies(self) -> Array:
        """A grid over the dynamics that carry the gain, with a point on each resonance."""

    @abstractmethod
    def times(self) -> Array:
        """Evenly spaced, in samples if discrete: until the step response settles, or runs away."""

    @abstractmethod
    def response(self, model: Any, frequencies: Array) -> Array:
        """That of `full` or of a reduced model, indexed [frequency, output, input]."""

    @abstractmethod
    def steps(self, model: Any, times: Array) -> Array:
        """Likewise, indexed [time, output, input]."""


class RationalCurves(Curves):
    def __init__(self, stand_in: StandIn, full: Realization) -> None:
        self._stand_in, self._discrete, self.full = stand_in, full.discrete, full

    def frequencies(self) -> Array:
        poles = self._leading_poles(_SEEN_IN_GAIN)
        grid = spanning_frequencies(poles, self._discrete, _FREQUENCIES)
        centres, widths = resonances(poles, self._discrete)
        peaks = centres + np.where(widths > _UNDAMPED * centres, 0, _BESIDE * centres)
        return np.union1d(grid, peaks[peaks < grid[-1]])

    def times(self) -> Array:
        poles = continuous_poles(self._leading_poles(_SEEN_IN_STEP), self._discrete)
        poles = poles[np.abs(poles) > _STILL * max(np.abs(poles).max(initial=0), self._discrete)]
        spans = 1 / np.maximum(np.abs(poles.real) / _SETTLING, np.abs(poles) / _RADIANS)
        horizon = min([spans.max(initial=0) or 10.0, *(_GROWTH / poles.real[poles.real > 0])])
        if self._discrete:
            horizon = max(horizon, self._stand_in.balancing.model.order, 10)
            return np.arange(0, horizon + 1, np.ceil(horizon / _TIMES))
        return np.linspace(0, horizon, _TIMES)

    def response(self, model: Realization, frequencies: Array) -> Array:
        with np.errstate(all="ignore"):
            return frequency_response(model, to_points(frequencies, model.discrete))

    def steps(self, model: Realization, times: Array) -> Array:
        (p, m), n = model.D.shape, model.order
        with np.errstate(all="ignore"):
            M = np.block([[model.A, model.B], [np.zeros((m, n)), np.eye(m) * model.discrete]])
            if model.discrete:
                advance = np.linalg.matrix_power(M, int(times[1]))
            else:
                advance = scipy.linalg.expm(M * times[1])
            state, output = np.eye(n + m, m, -n), np.hstack([model.C, model.D])
            steps = np.empty((len(times), p, m))
            for k in range(len(times)):
                steps[k], state = output @ state, advance @ state
        return steps

    def _leading_poles(self, share: float) -> Array:
        """The kept poles, and those of the states with at least this share of the largest σ."""
        balancing = self._stand_in.balancing
        order = int(np.count_nonzero(balancing.sigma > share * balancing.sigma.max(initial=0)))
        leading = self._stand_in.kept + balancing.model.truncate(order)
        return np.linalg.eigvals(leading.A).astype(complex)
