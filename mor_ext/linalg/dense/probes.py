"""A model's own response at a few points, and how near to it another must come."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..realization import Array

# Two responses agree if they differ by less than the sum of these. The first is a share of the
# gain. The second is a multiple of what one rounding of each of the model's numbers can do: a
# model's numbers have been through several, and so have those of any model made from it.
FLOOR, ROUNDINGS = 1e-9, 100
# But the numbers may well be meant as they stand. So no route is taken for good enough that is
# off by the first share of the gain, and no result that is off by the second passes in silence.
WORTH_ANOTHER_ROUTE, WORTH_A_WARNING = 5e-9, 1e-3


def sizes(values: Array) -> Array:
    """The Frobenius norm at each point."""
    return np.hypot.reduce(np.abs(values), axis=(1, 2))


@dataclass(frozen=True, eq=False)
class Probes:
    points: Array
    values: Array  # [point, output, input]
    doubts: Array  # for each point, how far rounding can move the value there

    @staticmethod
    def of(points: Array, values: Array, doubts: Array) -> Probes:
        """From doubts for each entry. Points on a pole are left out."""
        probes = Probes(points, values, sizes(doubts))
        known = np.isfinite(probes.doubts)
        return probes if known.all() else probes[known]

    def __getitem__(self, chosen: Array) -> Probes:
        return Probes(self.points[chosen], self.values[chosen], self.doubts[chosen])

    def __add__(self, other: Probes) -> Probes:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Probes(*map(np.concatenate, pairs))

    def typical_gain(self, stable_gain: float) -> float:
        """The stable part's gain, capped by the model's own, as the two parts may cancel."""
        return min(stable_gain, sizes(self.values).max(initial=0))

    def gains(self, typical: float) -> Array:
        """What an error is set against: the gain there, or a typical one if that is higher."""
        return np.maximum(sizes(self.values), typical)

    def allowance(self, typical: float, cap: float = np.inf) -> Array:
        """With rounding allowed for up to the share `cap` of the gain."""
        gains, rounding = self.gains(typical), ROUNDINGS * self.doubts
        return FLOOR * gains + (rounding if cap == np.inf else np.minimum(rounding, cap * gains))


def excess(errors: Array, allowed: Array | float) -> Array:
    """Each error over what is allowed there: 0 if both are zero, and inf if it is not a number."""
    with np.errstate(all="ignore"):
        return np.where(errors == 0, 0, np.where(np.isfinite(errors), errors / allowed, np.inf))
