"""A dense model as kept poles beside a balanced stable part, by the cheapest route that is right.

Every method works on these two parts, so what is lost in finding them must be found here. Unless
a bound on the rounding errors clears them, they are compared with the model's own matrices.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._feedback import announce
from ..frequencies import integrators, mirrored_poles, spread
from ..realization import EPS, Array, Realization, stability_margins
from .balancing import Balancing, balance
from .probes import FLOOR, ROUNDINGS, WORTH_ANOTHER_ROUTE, Probes, excess, sizes
from .resonant_scaling import is_modal
from .sampling import SAMPLED_EXACTLY, sample
from .split import Route, Split, split_poles

_SHARE = 0.1  # of the allowance: the rest is left to the methods
_CLEAR_GAIN = 3  # a costlier route that fails too must be this much nearer to be preferred
_MOST_POINTS, _LEAST_POINTS = 24, 2
# The points in between, times n³: a millisecond or so if little can have been lost, else a second.
_LIGHT_WORK, _FULL_WORK, _LITTLE = 5e6, 2e9, 1e-7
_BESIDE_KEPT = 1e-2  # of its frequency: this near, a shift of a kept pole shows a hundredfold
# An integrator is looked at from these shares of the other poles: for its gain, and for its place.
_BELOW_SLOWEST = np.array([3e-2, 1e-5])
_CLEAR_OF_RING = 100  # radii: nearer to scattered integrators, the response is all rounding
_FAR = 10  # times the fastest pole, where even a cascade is well conditioned
_ON_THE_CIRCLE = np.exp(1j * np.array([0.7, 1.9, 2.9]))  # a delay's poles show no frequency


@dataclass(frozen=True)
class Miss:
    """Where two responses are furthest apart, for what is allowed there."""

    excess: float  # the error over the allowance
    strict_excess: float  # the same with less allowed for rounding, by which routes compete
    share: float  # the error over the gain
    point: complex

    def beats(self, other: "Miss") -> bool:
        if (self.excess <= 1) != (other.excess <= 1):
            return self.excess <= 1
        return self.strict_excess * _CLEAR_GAIN < other.strict_excess


@dataclass(frozen=True)
class Decomposition:
    split: Split
    balancing: Balancing
    miss: Miss | None = None  # None if it needed no comparison

    @property
    def stable_gain(self) -> float:
        """The peak gain of the stable part, roughly."""
        return 2 * self.balancing.sigma.max(initial=0) + np.abs(self.split.stable.D).max()

    @property
    def is_faithful(self) -> bool:
        return self.miss is None or self.miss.excess <= 1

    def miss_of(self, model: Realization, other: Realization, work: float = _FULL_WORK) -> Miss:
        """How far `other` is from the model that this is a decomposition of."""
        points = _telling_points(self.split, work)
        probes = Probes.of(points, *sample(model, points))
        if not len(probes.points):
            return Miss(0, 0, 0, 0)
        errors = sizes(probes.values - sample(other, probes.points)[0])
        gain = probes.typical_gain(self.stable_gain)
        ratios = excess(errors, probes.allowance(gain))
        shares, worst = excess(errors, probes.gains(gain)), ratios.argmax()
        # Beside an integrator, no matrices can hold the response better than rounding allows.
        strict = model.order <= SAMPLED_EXACTLY and points[0] == model.dc_point
        # And a response that is everywhere a remainder of terms that cancel is meant to be none.
        strict &= (sizes(probes.values - model.D) > ROUNDINGS * probes.doubts).any()
        cap = WORTH_ANOTHER_ROUTE if strict else np.inf
        strictly = excess(errors, probes.allowance(gain, cap)).max()
        return Miss(ratios[worst], strictly, shares[worst], probes.points[worst])


def decompose(model: Realization, alpha: float | None = None) -> Decomposition:
    """By the first route whose parts add up to the model; failing that, by the nearest."""
    best: tuple[Miss, Decomposition] | None = None
    for route in Route:
        try:
            split = split_poles(model, alpha, route)
            parts = Decomposition(split, balance(split.stable))
            loss = _possible_loss(model, parts) if route is Route.QUICK else np.inf
            if loss <= (0 if split.kept.order else _SHARE * FLOOR):
                return parts
            work = _LIGHT_WORK if loss <= _LITTLE else _FULL_WORK
            miss = parts.miss_of(model, split.kept + parts.balancing.model, work)
        except np.linalg.LinAlgError:
            if best is None and route is Route.REBALANCED:
                raise
            continue
        if miss.strict_excess <= _SHARE:
            return replace(parts, miss=miss)
        if best is None or miss.beats(best[0]):
            best = miss, replace(parts, miss=miss)
        announce("a safer route")
    assert best is not None
    return best[1]


def _possible_loss(model: Realization, parts: Decomposition) -> float:
    """The share of the stable part's gain that the rounding in a Schur form can change.

    That change is eps ‖A‖ ‖(sI − A)⁻¹B‖ ‖C(sI − A)⁻¹‖, and the last two are at most about the norms
    of the Gramians' factors over the root of the least margin. Uncoupled modes each round alone.
    """
    split, stable = parts.split, parts.split.stable
    if stable.order == 0:
        return 0.0  # nothing is reduced, and the model itself serves as what is kept
    uncoupled = np.count_nonzero(model.A) <= 2 * model.order and is_modal(stable.A)
    norms = np.abs(stable.poles) if uncoupled else split.size
    sharpness = (norms / stability_margins(stable.poles, model.discrete)).max()
    change = EPS * sharpness * split.growth * parts.balancing.factor_size
    return float(change / parts.stable_gain if parts.stable_gain else np.inf)


def _telling_points(split: Split, work: float) -> Array:
    """Zero frequency, or just above it; and the mirror images of poles, the sharpest first."""
    kept, stable, discrete = split.kept.poles, split.stable.poles, split.stable.discrete
    origin, at_rest = split.stable.dc_point, integrators(kept, discrete, split.size)
    parts = (kept[~at_rest], _BESIDE_KEPT), (stable, 0.0)
    mirrored = [mirrored_poles(poles, discrete, least) for poles, least in parts]
    points, widths = map(np.concatenate, zip(*mirrored, strict=True))
    rates = np.abs(points - origin)
    most = int(np.clip(work / len(split.chosen) ** 3, _LEAST_POINTS, _MOST_POINTS))
    sharpest = np.argsort(widths)[: most // 2]
    others = spread(np.setdiff1d(rates.argsort(), sharpest, assume_unique=True), (most - 1) // 2)
    points = points[np.append(sharpest, others)]
    if most == _MOST_POINTS:
        points = np.append(points, _ON_THE_CIRCLE if discrete else _FAR * rates.max(initial=0))
    if not at_rest.any():
        return np.append(origin, points)
    least = _CLEAR_OF_RING * np.abs(kept[at_rest] - origin).max()
    low = np.unique(np.maximum(rates.min(initial=split.size) * _BELOW_SLOWEST, least))
    return np.append(origin + low, points[np.abs(points - origin) > least])
