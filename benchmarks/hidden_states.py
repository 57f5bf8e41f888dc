"""Seeded models whose minimal order is known from the way they are built."""

from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np
import scipy.linalg

Case = tuple[Any, Any]  # a model, and a minimal one with the same transfer function
Random = np.random.Generator


def _block(rng: Random, n: int, dt: float, kinds: str) -> Any:
    """Real poles and pairs, each (s)table, (u)nstable or on the (b)oundary."""
    blocks: list[Any] = [np.zeros((0, 0))]
    while (left := n - sum(map(len, blocks))) > 0:
        sign = {"s": -1, "u": 1, "b": 0}[rng.choice(list(kinds))]
        decay, frequency = sign * 10 ** rng.uniform(-1, 1), 10 ** rng.uniform(-1, 1)
        if left > 1 and rng.random() < 0.5:
            blocks.append(np.array([[decay, frequency], [-frequency, decay]]))
        elif sign or not any(block.size == 1 and not block.any() for block in blocks):
            blocks.append(np.array([[decay]]))
        else:
            blocks.append(np.array([[-frequency]]))
    A = scipy.linalg.block_diag(*blocks)
    return scipy.linalg.expm(A * dt) if dt else A


def _random(rng: Random, n: int, shape: tuple[int, int], dt: float, kinds: str = "sssub") -> Any:
    B, C = rng.standard_normal((n, shape[1])), rng.standard_normal((shape[0], n))
    return ct.ss(_block(rng, n, dt, kinds), B, C, np.zeros(shape), dt)


def _signals(rng: Random) -> tuple[tuple[int, int], float]:
    return (int(rng.integers(1, 4)), int(rng.integers(1, 4))), float(rng.choice([0, 0.1]))


def rotated(rng: Random, sys: Any) -> Any:
    Q = np.linalg.qr(rng.standard_normal((sys.nstates,) * 2))[0]
    return ct.ss(Q.T @ sys.A @ Q, Q.T @ sys.B, sys.C @ Q, sys.D, sys.dt)


def kalman(rng: Random) -> Case:
    """All four parts of Kalman's decomposition, coupled, in rotated coordinates."""
    shape, dt = _signals(rng)
    core = _random(rng, int(rng.integers(1, 13)), shape, dt)
    unseen, neither, unreached = (_block(rng, int(n), dt, "sssub") for n in rng.integers(0, 4, 3))
    blocks = [unseen, core.A, neither, unreached]
    A, part = scipy.linalg.block_diag(*blocks), np.repeat(range(4), [len(M) for M in blocks])
    coupled = (part[:, None] < part) & ~np.outer(part == 1, part == 2)
    A += coupled * rng.standard_normal(A.shape) * (dt or 1)
    B = rng.standard_normal((len(A), shape[1])) * (part == 0)[:, None]
    C = rng.standard_normal((shape[0], len(A))) * (part == 3)
    B[part == 1], C[:, part == 1] = core.B, core.C
    return rotated(rng, ct.ss(A, B, C, core.D, dt)), core


def copies(rng: Random) -> Case:
    """The sum of two or three copies of one model."""
    core, count = _random(rng, int(rng.integers(1, 11)), *_signals(rng)), int(rng.integers(2, 4))
    return rotated(rng, sum([core] * (count - 1), core)), core * count


def cancelling(rng: Random) -> Case:
    """A series connection in which zeros cancel poles, as it comes from python-control."""
    dt = _signals(rng)[1]
    first, last = (_random(rng, int(n), (1, 1), dt, "s") for n in rng.integers(1, 6, 2))
    factor = _random(rng, int(rng.integers(1, 4)), (1, 1), dt) + 1
    inverse = ct.ss(factor.A - factor.B @ factor.C, factor.B, -factor.C, 1, dt)
    return last * factor * first * inverse, last * first


def jordan(rng: Random) -> Case:
    """A multiple pole or integrator, of which the input reaches only a part."""
    shape, dt = _signals(rng)
    n = int(rng.integers(2, 6))
    seen, pole = int(rng.integers(1, n + 1)), rng.choice([0, -1, 0.5])
    A = pole * np.eye(n) + np.eye(n, k=1)
    B = rng.standard_normal((n, shape[1])) * (np.arange(n) < seen)[:, None]
    chain = ct.ss(
        scipy.linalg.expm(A * dt) if dt else A, B, rng.standard_normal((shape[0], n)), 0, dt
    )
    core = ct.ss(chain.A[:seen, :seen], B[:seen], chain.C[:, :seen], chain.D, dt)
    rest = _random(rng, int(rng.integers(1, 6)), shape, dt, "s")
    return rotated(rng, chain + rest), core + rest


def already_minimal(rng: Random) -> Case:
    """Up to 40 states, of which one mode is a million times weaker than the others."""
    shape, dt = _signals(rng)
    core = _random(rng, int(rng.integers(5, 39)), shape, dt) + 1e-6 * _random(
        rng, 2, shape, dt, "s"
    )
    return rotated(rng, core), core


def in_other_units(rng: Random, case: Case) -> Case:
    """States, inputs and outputs in units from 1e-6 to 1e6, and time from 1e-9 to 1e6."""
    rate = 1.0 if case[0].dt else 10 ** rng.uniform(-6, 9)
    inputs, outputs = (10 ** rng.uniform(-6, 6, n) for n in case[0].D.shape[::-1])

    def converted(sys: Any, x: Any) -> Any:
        A, B = rate * sys.A * x / x[:, None], rate * sys.B * inputs / x[:, None]
        return ct.ss(A, B, outputs[:, None] * sys.C * x, np.outer(outputs, inputs) * sys.D, sys.dt)

    units = 10 ** rng.uniform(-6, 6, case[0].nstates)
    return converted(case[0], units), converted(case[1], np.ones(case[1].nstates))


def entry_error(reference: Any, other: Any) -> float:
    """The largest error of any entry, over that entry's largest gain, off the imaginary axis."""
    if reference.dt:
        points = np.exp((0.3 + 1j) * np.geomspace(3e-2, 3, 12))
    else:
        rate = np.abs(reference.poles()).max() or np.abs(reference.B).max()
        points = (0.3 + 1j) * rate * np.geomspace(3e-2, 3, 12)
    right, values = (
        np.array([g.C @ np.linalg.solve(s * np.eye(g.nstates) - g.A, g.B) + g.D for s in points])
        for g in (reference, other)
    )
    return float((np.abs(values - right).max(axis=0) / np.abs(right).max(axis=0)).max())


FAMILIES: dict[str, Callable[[Random], Case]] = {
    "Kalman form, rotated": kalman,
    "copies in parallel": copies,
    "zeros cancel poles in series": cancelling,
    "part of a Jordan block": jordan,
    "minimal, with a weak mode": already_minimal,
}
