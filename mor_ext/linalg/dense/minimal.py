"""Remove the states that the transfer function does not show, wherever their poles lie.

The model is parted into clusters of poles. Each is replaced by the smallest part of itself that
leaves every entry of G the same near those poles, to within what rounding the entries of the
matrices would do to it. That test has no units: not of the states, the signals or time.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..frequencies import scattered_integrators
from ..krylov import without_hidden_modes
from ..maps import equalizing_scales
from ..products import frobenius
from ..realization import EPS, Array, Realization
from .clusters import Cluster, clusters, parallel
from .resonant_scaling import scaled_schur
from .scaling import scaled
from .schur import Schur, schur_form, schur_form_with_maps
from .sensitivity import connected, entrywise_doubts, normwise_doubts

# Poles are judged together if parting them would cost more digits than this, or if they are less
# than this many roundings apart: between them, the response would be mostly rounding.
_WORST_CONDITION, _APART = 1e5, 1e4
# A change of G is put down to rounding up to the first multiple of one rounding of each entry,
# and up to the second if it is also a negligible share of G. Models come from long computations.
_SURELY_ROUNDING, _LIKELY_ROUNDING, _NEGLIGIBLE = 30.0, 3e3, 1e-8
_PROBING_RADIUS = 0.4  # of the way to the next cluster, or to zero frequency
# More radii for a cluster, as shares of its rate: for a multiple integrator, and for other poles.
_MORE_RADII = (_PROBING_RADIUS, _PROBING_RADIUS), (1e-2, 1.0), (1e-4, 0.1)
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))  # steps of it spread any number of points round a circle
_COMMON_POINTS, _TYPICAL = 24, 0.8  # across the spectrum; the quantile of their gains that counts
_RANK_TOLERANCES = 100.0 ** -np.arange(1, 8)  # each proposes an order; the tests decide


@dataclass(frozen=True)
class Pruning:
    """A minimal realization, and each cluster that lost states beside what is left of it."""

    model: Realization
    cuts: list[tuple[Schur, Schur]]


@dataclass(frozen=True)
class _Test:
    """Points at which to compare; the rest is indexed [point, output, input]."""

    points: Array
    gains: Array  # |G|
    doubts: Array  # how far one rounding moves G
    granted: Array  # a change of G that is accepted whatever its cause

    def __getitem__(self, k: slice) -> "_Test":
        return _Test(self.points[k], self.gains[k], self.doubts[k], self.granted[k])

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
            told &= (abs(values) > _APART * doubts).any(axis=(1, 2), keepdims=True)
        return bool(
            (abs(part.response(self.points) - values) <= allowed)[told].all()
            and (told.any() or not part.order)
        )


def minimal(model: Realization, tolerance: float = 0.0) -> Pruning:
    """`tolerance` also cancels a pole that has a zero within that relative distance.

    Where no states go, or only those that no path links to both an input and an output, the others
    stay as they are. Otherwise A is block diagonal.
    """
    model = connected(model)
    if model.order == 0:
        return Pruning(model, [])
    signals = equalizing_scales(_signal_sizes(model), np.zeros(model.D.shape))
    even = signals(model)
    even = even.rescale(scaled_schur(even)[1])
    schur, maps = schur_form_with_maps(even)
    size = frobenius(schur.A)
    found = clusters(schur, _WORST_CONDITION, _APART * EPS * size, tolerance)
    asked = min(tolerance / _PROBING_RADIUS, _PROBING_RADIUS)

    def test_at(points: Array) -> _Test:
        gains = abs(schur.response(points))
        return _Test(points, gains, entrywise_doubts(even, schur, maps.V, points), asked * gains)

    with np.errstate(all="ignore"):
        own_points, common_points = _probing_points(found, size)
        near, ends = test_at(np.concatenate(own_points)), np.cumsum([0, *map(len, own_points)])
        across = _lenient(test_at(common_points), asked)
        terms = [
            _least(cluster.term, schur, near[ends[k] : ends[k + 1]], across)
            for k, cluster in enumerate(found)
        ]
    cuts = [(c.term, term) for c, term in zip(found, terms, strict=True) if term is not c.term]
    if not cuts:
        return Pruning(model, [])
    pruned = signals.inverse()(parallel(terms, even.D, model.discrete))
    return Pruning(replace(pruned, D=model.D), cuts)


def _signal_sizes(model: Realization) -> Array:
    """For each entry of G, the size of the terms that it sums at a typical frequency."""
    if model.D.size == 1:
        return np.ones((1, 1))
    model = scaled(model)
    offsets = model.A - model.dc_point * np.eye(model.order)
    point = np.exp(1j) * (frobenius(offsets) / np.sqrt(model.order) or 1.0)
    return abs(model.C) @ abs(np.linalg.solve(point * np.eye(model.order) - offsets, model.B))


def _probing_points(found: list[Cluster], size: float) -> tuple[list[Array], Array]:
    """For each cluster, points at which its term shows best; and points across the spectrum."""
    poles, first = np.concatenate([cluster.term.poles for cluster in found]), found[0].term
    labels = np.repeat(np.arange(len(found)), [cluster.term.order for cluster in found])
    rates, conditions = abs(poles - first.dc_point), np.array([c.condition for c in found])
    at_zero = scattered_integrators(poles, first.discrete, size, _LIKELY_ROUNDING * EPS)
    at_zero |= rates <= _SURELY_ROUNDING * EPS * size * conditions[labels]
    rates[at_zero] = rates[~at_zero].min(initial=size or 1.0)
    points = []
    for label, cluster in enumerate(found):
        own = (labels == label) & (poles.imag >= 0)
        gaps = abs(poles[own, None] - poles[labels != label]).min(axis=1, initial=np.inf)
        steps = _PROBING_RADIUS * np.minimum(gaps, rates[own])
        if not _is_single(cluster.term, steps[0]):
            more = [rates[own] * np.where(at_zero[own], *shares) for shares in _MORE_RADII]
            steps = np.concatenate([steps, *more])
        turns = np.exp(1j * (1 + _GOLDEN_ANGLE * np.arange(len(steps))))
        points.append(np.resize(poles[own], len(steps)) + steps * turns)
    span = np.geomspace(_PROBING_RADIUS * rates.min(), size or 1.0, _COMMON_POINTS)
    return points, first.dc_point + np.exp(1j) * span


def _is_single(term: Schur, radius: float) -> bool:
    """Whether it is one pole, or one pair that is not a double pole as seen from that far."""
    return term.order == 1 or (term.order == 2 and term.poles.imag[0] > radius)


def _lenient(test: _Test, asked: float) -> _Test:
    """Only a visible change of G fails this one. It backs tests at points that show too little."""
    clear = np.where(test.gains > _APART * test.doubts, test.gains, 0)
    typical = np.quantile(np.nan_to_num(clear, posinf=0), _TYPICAL, axis=0)
    return replace(test, granted=(_NEGLIGIBLE + asked) * np.maximum(test.gains, typical))


def _least(term: Schur, whole: Schur, near: _Test, across: _Test) -> Schur:
    """The part of a term with the fewest states that passes for it."""
    radius = abs(near.points[0] - term.poles).min()
    parts = [
        term.truncate(0),
        *([] if _is_single(term, radius) else _proposals(term, whole, radius)),
    ]
    for part in map(schur_form, parts):
        if near.passes(term, part) and across.passes(term, part):
            return part
    return term


def _proposals(term: Schur, whole: Schur, radius: float) -> list[Realization]:
    """Smaller parts of a term, by Krylov spaces of its inputs and outputs; the smallest first."""
    shift = term.poles.real.mean() + radius
    centred = replace(term, A=term.A - shift * np.eye(term.order))
    parts: list[Realization] = []
    for signals in (whole, term):
        for tolerance in _RANK_TOLERANCES:
            part = without_hidden_modes(centred, replace(signals, A=centred.A), tolerance)
            if part.order == term.order:
                break
            A = part.A + shift * np.eye(part.order)
            parts.insert(0, Realization(A, part.B, part.C, part.D, part.discrete))
    return sorted(parts, key=lambda part: part.order)
