"""The search among the local minima of the H2 error, from deterministic starts."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._feedback import announce
from ..dense.schur import Schur
from ..frequencies import spanning_frequencies
from ..realization import Array, Realization
from .h2_descent import H2Problem, Point, descend, input_normal

# A start is followed only until its valley can be ranked; the best is then followed to the bottom.
_SCOUTING_STEPS, _SCOUTING_TOLERANCE = 30, 3e-3
_FINAL_STEPS, _FINAL_TOLERANCE = 1000, 1e-9
_EXCHANGE_ROUNDS = 6
_ANOTHER_VALLEY = 0.999  # of the error; a rival that gains less has found the same minimum
_SAME_MODE = 0.7  # the hyperbolic distance within which two poles would explain the same error


def minimize(problem: H2Problem, order: int, initial: Realization | None = None) -> Point | None:
    """The best model found. The problem's own model is balanced, so truncating it is a start.

    From `initial` there is no search, unless it ends up behind balanced truncation.
    """
    truncated = problem.point_of(problem.model.truncate(order))
    if initial is not None:
        start = problem.point_of(initial)
        if start is None:
            raise ValueError("initial is not minimal; give a minimal model of the order asked for")
        best = descend(start, _FINAL_STEPS, _FINAL_TOLERANCE)
        if truncated is None or best.error <= truncated.error:
            return best

    scouted = _best_of([truncated, *_grown_starts(problem, order)])
    if scouted is None:
        return None
    for _ in range(_EXCHANGE_ROUNDS):
        rival = _best_of(_exchanges(scouted))
        if rival is None or rival.error > _ANOTHER_VALLEY * scouted.error:
            break
        scouted = rival
    announce("H2 descent", f"order {order}, converging")
    return descend(scouted, _FINAL_STEPS, _FINAL_TOLERANCE)


def _best_of(starts: Iterable[Point | None]) -> Point | None:
    ends = [_scout(start) for start in starts if start is not None]
    return min(ends, key=lambda point: point.error, default=None)


def _scout(start: Point) -> Point:
    error = start.error / start.problem.norm
    announce("H2 descent", f"order {len(start.A)}, from a relative error of {error:.3g}")
    return descend(start, _SCOUTING_STEPS, _SCOUTING_TOLERANCE)


def _grown_starts(problem: H2Problem, order: int) -> Iterator[Point | None]:
    """The dominant poles, and the optimum of a lower order with poles added."""
    yield _filled(problem, None, order)
    for lower in (order - 1, order - 2):
        base = _best_of([problem.point_of(problem.model.truncate(lower))]) if lower > 0 else None
        if base is not None or lower == 0:
            yield from _extensions(problem, base, order - lower, choices=2)


def _filled(problem: H2Problem, point: Point | None, order: int) -> Point | None:
    """Add the most rewarding real pole or pair, again and again, up to the order."""
    for _ in range(order):
        missing = order - (0 if point is None else len(point.A))
        if missing == 0:
            break
        before = problem.norm if point is None else point.error
        options = [p for size in (1, 2)[:missing] for p in _extensions(problem, point, size, 1)]
        if not options:
            return None
        size = order - missing
        point = max(options, key=lambda p: (before**2 - p.error**2) / (len(p.A) - size))
    return point


def _exchanges(point: Point) -> Iterator[Point | None]:
    """The model with each of its least useful modes given up for the best that it lacks."""
    problem, order = point.problem, len(point.A)
    modes = Schur(point.T, point.Z.T @ point.B, point.C @ point.Z, problem.full.D, False)
    lesser = []
    for pole in modes.poles[modes.poles.imag >= 0]:
        try:
            rest = modes.separate((modes.poles == pole) | (modes.poles == pole.conjugate()))[1]
        except np.linalg.LinAlgError:
            continue
        if rest.order and (smaller := problem.point(rest.A, rest.B)) is not None:
            lesser.append(smaller)
    for smaller in sorted(lesser, key=lambda p: p.error)[:2]:
        yield from _extensions(problem, smaller, order - len(smaller.A), choices=2)


def _extensions(
    problem: H2Problem, point: Point | None, size: int, choices: int
) -> Iterator[Point]:
    """The model with one more real pole (size 1) or pair (size 2), where its error is largest.

    A pole λ takes 2 |Re λ| ‖E(−λ̄)‖² off the squared norm of the error E.
    """
    full = problem.full
    remainder = full.B if point is None else point.remainder
    spread = spanning_frequencies(full.poles, False, 24, beyond=2)
    if size == 1:
        poles = -spread.astype(complex)
    else:
        poles = np.append(full.poles[full.poles.imag > 0], spread * (-0.6 + 0.8j))
    values = np.tensordot(full.C, full.resolvent.solve_each(-poles.conj(), remainder, np.matmul), 1)
    _, gains, directions = np.linalg.svd(values.transpose(1, 0, 2), full_matrices=False)
    reward = -poles.real * gains[:, 0] ** 2
    for _ in range(choices):
        best = reward.argmax()
        if reward[best] <= 0:
            return
        pole, row = poles[best], directions[best, 0]
        reward[np.abs((poles - pole) / (poles + pole.conjugate())) < _SAME_MODE] = 0
        if size == 1:
            row = row * np.exp(-1j * np.angle(row[np.abs(row).argmax()]))
        A = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])[:size, :size]
        extended = _cascade(problem, point, A, np.array([row.real, row.imag])[:size])
        if extended is not None:
            yield extended


def _cascade(problem: H2Problem, point: Point | None, A: Array, B: Array) -> Point | None:
    """Put a new section behind the model; two input-normal pairs in cascade are input-normal."""
    section = input_normal(A, B)
    if section is None:
        return None
    A, B = section[:2]
    if point is not None:
        A = np.block([[point.A, np.zeros((len(point.A), len(A)))], [-B @ point.B.T, A]])
        B = np.vstack([point.B, B])
    return problem.point(A, B)
