"""Whether a change of one term of a transfer function is more than rounding, and where to look."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..frequencies import scattered_integrators
from ..realization import EPS, Array, Realization
from .boundary import with_exact_integrators
from .clusters import Cluster
from .sampling import sample
from .schur import Schur
from .sensitivity import normwise_doubts

APART = 1e4  # roundings; between closer poles, or in a smaller gain, there is mostly rounding
# A change of G is put down to rounding up to the first multiple of one rounding of each entry,
# and up to the second if it is also a negligible share of G. Models come from long computations.
_SURELY_ROUNDING, _LIKELY_ROUNDING, _NEGLIGIBLE = 30.0, 3e3, 1e-8
PROBING_RADIUS = 0.4  # of the way to the next cluster, or to zero frequency
# More radii for a cluster, as shares of its rate: for a multiple integrator, and for other poles.
_MORE_RADII = (PROBING_RADIUS, PROBING_RADIUS), (1e-2, 1.0), (1e-4, 0.1)
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))  # steps of it spread any number of points round a circle
_COMMON_POINTS, _TYPICAL = 24, 0.8  # across the spectrum; the quantile of their gains that counts
_IN_ALL = 10  # what the whole may lose, over what is granted for each term that changed


@dataclass(frozen=True)
class Test:
    """Points at which to compare; the rest is indexed [point, output, input]."""

    points: Array
    gains: Array  # |G|
    doubts: Array  # how far one rounding moves G
    granted: Array  # a change of G that is accepted whatever its cause

    def __getitem__(self, k: slice) -> Test:
        return Test(self.points[k], self.gains[k], self.doubts[k], self.granted[k])

    def passes(self, term: Schur, part: Schur) -> bool:
        """Whether G stays the same with `part` in place of `term`."""
        values = term.response(self.points)
        doubts = self.doubts + normwise_doubts(term, self.points)
        negligible = _NEGLIGIBLE * np.maximum(self.gains, abs(values))
        likely = np.minimum(_LIKELY_ROUNDING * doubts, negligible)
        allowed = np.maximum(_SURELY_ROUNDING * doubts, likely) + self.granted
        told = np.isfinite(values) & np.isfinite(allowed)  # a long shift register overflows nearby
        if part.order:
            # Amid the poles into which rounding scatters a multiple one, no two forms of it agree.
            told &= (abs(values) > APART * doubts).any(axis=(1, 2), keepdims=True)
        return bool(
            (abs(part.response(self.points) - values) <= allowed)[told].all()
            and (told.any() or not part.order)
        )

    def lenient(self, asked: float) -> Test:
        """Only a visible change of G fails this one. It backs tests that may show too little."""
        clear = np.where(self.gains > APART * self.doubts, self.gains, 0)
        typical = np.quantile(np.nan_to_num(clear, posinf=0), _TYPICAL, axis=0)
        # An entry that is zero, as between decoupled signals, is set against the terms that cancel.
        typical = np.where(clear.any(axis=0), typical, self.doubts / EPS)
        return replace(self, granted=(_NEGLIGIBLE + asked) * np.maximum(self.gains, typical))

    def confirms(self, model: Realization, other: Schur, changes: int) -> bool:
        """Whether `other` has the response that true solves give for the model."""
        values, doubts = sample(model, self.points)
        doubts = np.maximum(doubts, self.doubts)
        allowed = _LIKELY_ROUNDING * doubts + _IN_ALL * changes * self.granted
        return not (abs(other.response(self.points) - values) > allowed).any()


def probing_points(found: list[Cluster], size: float) -> tuple[list[Array], Array]:
    """For each cluster, points at which its term shows best; and points across the spectrum."""
    poles, first = np.concatenate([cluster.term.poles for cluster in found]), found[0].term
    labels = np.repeat(np.arange(len(found)), [cluster.term.order for cluster in found])
    rates, conditions = abs(poles - first.dc_point), np.array([c.condition for c in found])
    at_zero = scattered_integrators(poles, first.discrete, size, _LIKELY_ROUNDING * EPS)
    at_zero |= rates <= _SURELY_ROUNDING * EPS * size * conditions[labels]
    at_zero |= np.array([_is_nilpotent(cluster.term, size) for cluster in found])[labels]
    rates[at_zero] = rates[~at_zero].min(initial=size or 1.0)
    points = []
    for label, cluster in enumerate(found):
        own = (labels == label) & (poles.imag >= 0)
        gaps = abs(poles[own, None] - poles[labels != label]).min(axis=1, initial=np.inf)
        steps = PROBING_RADIUS * np.minimum(gaps, rates[own])
        if not is_single(cluster.term, steps[0]):
            more = [rates[own] * np.where(at_zero[own], *shares) for shares in _MORE_RADII]
            steps = np.concatenate([steps, *more])
        turns = np.exp(1j * (1 + _GOLDEN_ANGLE * np.arange(len(steps))))
        points.append(np.resize(poles[own], len(steps)) + steps * turns)
    span = np.geomspace(PROBING_RADIUS * rates.min(), size or 1.0, _COMMON_POINTS)
    return points, first.dc_point + np.exp(1j) * span


def _is_nilpotent(term: Schur, size: float) -> bool:
    """Whether it is several chains of integrators, which rounding scatters on no single ring."""
    return term.order > 2 and (with_exact_integrators(term, size).poles == term.dc_point).all()


def is_single(term: Schur, radius: float) -> bool:
    """Whether it is one pole, or one pair that is not a double pole as seen from that far."""
    return term.order == 1 or (term.order == 2 and term.poles.imag[0] > radius)
