"""The order in which a modal reduction takes the modes of a spectrum."""

import numpy as np

from ..linalg.dense.balancing import tail_sums
from ..linalg.dense.mode import Kind, Mode
from ..linalg.realization import Array
from ..plants.assessment import Band
from ..plants.spectrum import Spectrum

_ON_THE_EDGE = 1e-10  # relative: a pole that rounding has moved off an edge of the band is inside


class Ranking:
    """`modes` are those that can be kept, from the first; `orders` are those that can be had."""

    def __init__(self, spectrum: Spectrum, band: Band | None, by_dominance: bool) -> None:
        self.spectrum, (low, high) = spectrum, band or (0, np.inf)
        self.complete = spectrum.complete_to >= high
        high = high if by_dominance else min(high, spectrum.complete_to)

        def eligible(mode: Mode) -> bool:
            if by_dominance and band is None:
                return not spectrum.is_hidden(mode)
            above, below = low * (1 - _ON_THE_EDGE), high * (1 + _ON_THE_EDGE)
            return bool(((above <= mode.frequencies) & (mode.frequencies <= below)).any())

        def dominance(mode: Mode) -> tuple[bool, float]:
            """To drop an undamped mode makes the error infinite, so those come first."""
            return mode.kind is Kind.UNDAMPED and not spectrum.is_hidden(mode), mode.dominance

        slowest = sorted(spectrum.modes, key=lambda mode: mode.frequencies.min())
        fixed = [mode for mode in slowest if not mode.droppable]
        free = [mode for mode in slowest if mode.droppable and eligible(mode)]
        if by_dominance:
            free.sort(key=dominance, reverse=True)
        self.modes, taken = fixed + free, {*fixed, *free}
        self._others = [mode for mode in slowest if mode not in taken]
        self._ends = np.cumsum([0, *(mode.order for mode in self.modes)])
        self.orders: list[int] = self._ends[len(fixed) :].tolist()
        self.fixed = self.orders[0]

    def nearest(self, order: int) -> int:
        """The highest that is not above it, unless more poles must be kept."""
        return max((each for each in self.orders if each <= order), default=self.fixed)

    def cut(self, order: int) -> tuple[list[Mode], list[Mode]]:
        """The modes that are kept at this order, and those that are dropped."""
        count = int(np.searchsorted(self._ends, order))
        return self.modes[:count], self.modes[count:] + self._others

    def bounds(self) -> Array:
        """Entry r sums the bounds of the modes dropped at order r; inf if r cannot be had."""
        free = self.modes[len(self._ends) - len(self.orders) :]
        each = [
            0.0 if self.spectrum.is_silent(mode) else mode.bound for mode in free + self._others
        ]
        bounds = np.full(self.orders[-1] + 1, np.inf)
        bounds[self.orders] = tail_sums(np.array(each))[: len(self.orders)]
        return bounds
