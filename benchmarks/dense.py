"""balred beside one Schur form, control.balred and pyMOR."""

from functools import partial
from typing import Any

import control as ct
import numpy as np
import scipy.linalg
from pymor.core.defaults import set_defaults
from pymor.reductors.bt import BTReductor

import mor_ext as mor

from .common import (
    error_meter,
    from_pymor,
    peak_bytes,
    print_header,
    print_row,
    public_model,
    random_model,
    timed,
    to_pymor,
)

ORDER = 20


def with_pymor(sys: Any, low_rank: bool) -> Any:
    """pyMOR picks its solver by size, so both are tried."""
    size = "pymor.solvers.matrix_equations.utils.mat_eqn_sparse_min_size.value"
    set_defaults({size: 0 if low_rank else 10**6})
    try:
        return from_pymor(BTReductor(to_pymor(sys)).reduce(ORDER))
    finally:
        set_defaults({size: 1000})


def large_models() -> None:
    print_header("n", "time base", "work", "s", "÷ Schur", "÷ ours", "peak ÷ n² doubles", "error")
    for n in (1000, 2000):
        for dt in (0, 1):
            sys = random_model(n, dt)
            error, budget = error_meter(sys), 5 + n / 200
            schur = timed(partial(scipy.linalg.schur, sys.A), budget)[0]
            runs = {
                "truncate": partial(mor.balred, sys, ORDER),
                "matchdc": partial(mor.balred, sys, ORDER, "matchdc"),
                "ten orders": lambda sys=sys: mor.balred(sys, range(2, ORDER + 1, 2))[-1],
            }
            peers = {
                "control.balred": partial(ct.balred, sys, ORDER),
                "control.balred, matchdc": partial(ct.balred, sys, ORDER, "matchdc"),
                "pyMOR, dense": partial(with_pymor, sys, False),
                "pyMOR, low rank": partial(with_pymor, sys, True),
            }
            ours = None
            for name, work in (runs if dt else runs | peers).items():
                seconds, reduced = timed(work, budget)
                ours = ours or seconds
                memory = peak_bytes(work) / (8 * n * n)
                base = "discrete" if dt else "continuous"
                print_row(
                    n, base, name, seconds, seconds / schur, seconds / ours, memory, error(reduced)
                )


def special_models() -> None:
    models = {
        "symmetric, n = 2000": (random_model(2000, symmetric=True), 10),
        "CDplayer": (public_model("CDplayer"), ORDER),
        "iss": (public_model("iss"), ORDER),
        "n = 10": (random_model(10), 4),
    }
    print_header("model", "ours, s", "control.balred, s", "theirs ÷ ours", "our error", "theirs")
    for name, (sys, order) in models.items():
        if sys is not None:
            error, works = (
                error_meter(sys),
                [partial(f, sys, order) for f in (mor.balred, ct.balred)],
            )
            # In turns, since a short run can fall wholly within a slow spell of the machine.
            turns = 2 if sys.nstates > 1000 else 10
            ours, theirs = np.min([[timed(w, 1)[0] for w in works] for _ in range(turns)], axis=0)
            print_row(name, ours, theirs, theirs / ours, *(error(work()) for work in works))


def main() -> None:
    large_models()
    special_models()
