"""Remove the states that the transfer function does not show, wherever their poles lie.

The model is parted into clusters of poles. Each is replaced by the smallest part of itself that
leaves every entry of G the same near those poles, to within what rounding the entries of the
matrices would do to it. That test has no units: not of the states, the signals or time.
"""

from dataclasses import replace

import numpy as np

from ..._feedback import warn
from ..krylov import without_hidden_modes
from ..maps import StateMaps, equalizing_scales
from ..products import frobenius
from ..realization import EPS, Array, Realization
from .boundary import with_exact_integrators
from .clusters import clusters, parallel
from .decomposition import decompose
from .graded import graded_schur
from .negligible import APART, PROBING_RADIUS, Test, is_single, probing_points
from .resonant_scaling import scaled_schur
from .scaling import scaled
from .schur import Schur, schur_form_with_maps
from .sensitivity import connected, entrywise_doubts

_WORST_CONDITION = 1e5  # poles are judged together if parting them would cost more digits
_STIFF = 1e4  # the fastest pole over the slowest, from which LAPACK's Schur form blurs the latter
_MOST_GRADED = 200  # states, up to which a Schur form that spares the slow poles is quick
_MOVED = 1e-7  # of the probing radius: a part whose poles are off by more has poles of its own
_RANK_TOLERANCES = 100.0 ** -np.arange(1, 8)  # each proposes an order; the tests decide


def minimal(model: Realization, tolerance: float = 0.0) -> Realization:
    """`tolerance` also cancels a pole that has a zero within that relative distance.

    Where no states go, or only those that no path links to both an input and an output, the others
    stay as they are. Otherwise A is block diagonal.
    """
    model = connected(model)
    if model.order == 0:
        return model
    signals = equalizing_scales(_signal_sizes(model), np.zeros(model.D.shape))
    even = signals(model)
    even = even.rescale(scaled_schur(even)[1])
    quick = schur_form_with_maps(even)
    attempts, rates = [_pruned(even, *quick, tolerance)], abs(quick[0].poles - model.dc_point)
    if model.order <= _MOST_GRADED and (attempts[0] is None or rates.max() > _STIFF * rates.min()):
        schur, V = graded_schur(even)
        attempts.append(_pruned(even, schur, StateMaps(np.linalg.inv(V).T, V), tolerance))
    rising = sorted(filter(None, reversed(attempts)), key=lambda each: each.order)
    best = next((each for each in rising if _passes_audit(even, each, tolerance)), None)
    if best is None:
        warn(
            "the model may not be minimal: its states are too ill-conditioned to remove the hidden "
            "ones without changing its response; build it from sections of low order"
        )
    if best is None or best.order == model.order:
        return model
    return replace(signals.inverse()(best), D=model.D)


def _passes_audit(model: Realization, pruned: Schur, tolerance: float) -> bool:
    if pruned.order == model.order or tolerance or model.order > _MOST_GRADED:
        return True
    return decompose(model).miss_of(model, pruned).excess <= 1


def _pruned(model: Realization, schur: Schur, maps: StateMaps, tolerance: float) -> Schur | None:
    """From one Schur form of the model; None if true solves show that it is too inaccurate."""
    size, asked = frobenius(schur.A), min(tolerance / PROBING_RADIUS, PROBING_RADIUS)
    found = clusters(schur, _WORST_CONDITION, APART * EPS * size, tolerance)

    def test_at(points: Array) -> Test:
        gains = abs(schur.response(points))
        return Test(points, gains, entrywise_doubts(model, schur, maps, points), asked * gains)

    with np.errstate(all="ignore"):
        own_points, common_points = probing_points(found, size)
        near, ends = test_at(np.concatenate(own_points)), np.cumsum([0, *map(len, own_points)])
        across = test_at(common_points).lenient(asked)
        terms = [
            _least(cluster.term, schur, near[ends[k] : ends[k + 1]], across, tolerance)
            for k, cluster in enumerate(found)
        ]
        cuts = sum(term is not cluster.term for cluster, term in zip(found, terms, strict=True))
        pruned = Schur.of(parallel(terms, model.D, model.discrete))
        if cuts and not across[:: 1 + model.order // _MOST_GRADED].confirms(model, pruned, cuts):
            return None
    return pruned


def _signal_sizes(model: Realization) -> Array:
    """For each entry of G, the size of the terms that it sums at a typical frequency."""
    if model.D.size == 1:
        return np.ones((1, 1))
    model = scaled(model)
    offsets = model.A - model.dc_point * np.eye(model.order)
    point = np.exp(1j) * (frobenius(offsets) / np.sqrt(model.order) or 1.0)
    return abs(model.C) @ abs(np.linalg.solve(point * np.eye(model.order) - offsets, model.B))


def _least(term: Schur, whole: Schur, near: Test, across: Test, tolerance: float) -> Schur:
    """The part of a term with the fewest states that passes for it."""
    radius = abs(near.points[0] - term.poles).min()
    parts = [
        term.truncate(0),
        *([] if is_single(term, radius) else _proposals(term, whole, radius)),
    ]
    for part in (with_exact_integrators(each, frobenius(term.A) + radius) for each in parts):
        true_poles = part.order == 0 or _has_poles_of(term, part, radius, tolerance)
        if true_poles and near.passes(term, part) and across.passes(term, part):
            return part
    return term


def _has_poles_of(term: Schur, part: Schur, radius: float, tolerance: float) -> bool:
    """Whether the poles that the part lacks can be among the term's, by the sums of their powers.

    A long shift register passes for a shorter one with a ring of poles, which is no cancellation.
    """
    centre, powers = term.poles.real.mean(), np.arange(1, 5)[:, None]
    offsets = [(each.poles - centre) / radius for each in (term, part)]
    lacking = abs((offsets[0] ** powers).sum(axis=1) - (offsets[1] ** powers).sum(axis=1))
    spread = (1 + PROBING_RADIUS) * abs(offsets[0]).max()
    most = (term.order - part.order) * spread ** powers[:, 0]
    return bool((lacking <= most + _MOVED + tolerance / PROBING_RADIUS).all())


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
