"""Timing, models and measurements shared by the benchmarks."""

import os
import time
import tracemalloc
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
import scipy.linalg
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel

import mor_ext as mor

MODELS = Path(os.environ.get("MOR_EXT_MODELS", Path(__file__).parents[2] / "shared" / "models"))

set_log_levels({"pymor": "ERROR"})


def timed(work: Callable[[], Any], budget: float = 8.0) -> tuple[float, Any]:
    """The least time of up to 300 runs that fit in the budget, and the result."""
    time.sleep(0.3)  # let the BLAS threads of the last run go idle
    times: list[float] = []
    while len(times) < 300 and sum(times) + min(times, default=0) < budget:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turns(works: dict[str, Callable[[], Any]], rounds: int) -> dict[str, tuple[float, Any]]:
    """`timed` for each, in turns, so that a slow spell of the machine does not fall on one alone.

    What takes more than half a minute outlasts such spells, and runs once.
    """
    best = {name: timed(work, 1) for name, work in works.items()}
    for _ in range(rounds - 1):
        for name, work in works.items():
            if best[name][0] < 30:
                best[name] = min(best[name], timed(work, 1), key=lambda run: run[0])
    return best


def peak_bytes(work: Callable[[], Any]) -> int:
    """The most that Python and numpy held at once, LAPACK's work arrays included."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def random_model(n: int, dt: float = 0, symmetric: bool = False) -> Any:
    """Dense and stable, with two inputs and two outputs; the poles fill a disc."""
    rng = np.random.default_rng(n)
    A = rng.standard_normal((n, n)) / np.sqrt(n)
    if symmetric:
        A = (A + A.T) / np.sqrt(8)
    A = A / 1.15 if dt else A - 1.15 * np.eye(n)
    if n <= 100:
        A -= max(np.linalg.eigvals(A).real.max() + 0.1, 0) * np.eye(n) * (not dt)
    return ct.ss(A, rng.standard_normal((n, 2)), rng.standard_normal((2, n)), 0, dt)


def public_model(name: str) -> Any:
    """A benchmark model as a StateSpace; None, with a line saying why, if it is absent."""
    path = MODELS / f"{name}.mat"
    if not path.exists():
        print(f"Skipped {name}: set MOR_EXT_MODELS to the folder of benchmark models.")
        return None
    return mor.load_model(path, names={"C": "B.T"} if name == "MNA_1" else None)


def to_pymor(sys: Any) -> Any:
    return LTIModel.from_matrices(sys.A, sys.B, sys.C)


def from_pymor(model: Any) -> Any:
    A, B, C, _, E = model.to_matrices(format="dense")
    return (
        ct.ss(A, B, C, 0)
        if E is None
        else ct.ss(np.linalg.solve(E, A), np.linalg.solve(E, B), C, 0)
    )


def error_meter(sys: Any) -> Callable[[Any], str]:
    """The largest error of a reduced model at 40 frequencies, relative to the largest gain."""
    if sys.dt:
        points = np.exp(1j * np.linspace(0, np.pi, 40))
    else:
        points = 1j * np.geomspace(1e-2, 1e3, 40)

    def response(g: Any) -> Any:
        identity = np.eye(g.nstates)
        return np.array([g.C @ scipy.linalg.solve(s * identity - g.A, g.B) + g.D for s in points])

    full = response(sys)
    gain = np.linalg.norm(full, 2, axis=(1, 2)).max()
    return lambda g: f"{np.linalg.norm(full - response(g), 2, axis=(1, 2)).max() / gain:.3e}"


def print_header(*cells: str) -> None:
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))


def print_row(*cells: Sequence[object] | object) -> None:
    print(
        "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )
