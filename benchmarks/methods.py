"""The other dense methods: H2 beside pyMOR's IRKA, the rest beside a Schur form or balred."""

import warnings
from functools import partial
from typing import Any

import control as ct
import scipy.linalg
from pymor.reductors.h2 import IRKAReductor

import mor_ext as mor

from .common import (
    error_meter,
    from_pymor,
    in_turns,
    peak_bytes,
    print_header,
    print_row,
    public_model,
    random_model,
    timed,
    to_pymor,
)


def irka(sys: Any, order: int) -> Any:
    return from_pymor(IRKAReductor(to_pymor(sys)).reduce(order))


def h2_cells() -> None:
    models = {name: public_model(name) for name in ("build", "CDplayer", "iss")}
    print_header("model", "order", "ours, s", "IRKA, s", "our H2 error", "IRKA's", "balred's")
    total = [0.0, 0.0]
    for name, sys in models.items():
        for order in (4, 8, 12) if sys is not None else ():
            ours, optimal = timed(partial(mor.h2_optimal_reduction, sys, order), 3)
            theirs, interpolant = timed(partial(irka, sys, order), 3)
            total = [total[0] + ours, total[1] + theirs]
            reduced = optimal, interpolant, ct.balred(sys, order)
            errors = [f"{ct.norm(sys - g) / ct.norm(sys):.4g}" for g in reduced]
            print_row(name, order, ours, theirs, *errors)
    print_row("total", "", *total, "", "", "")


def beside(unit: str, yardstick: Any, sys: Any, runs: dict[str, Any]) -> None:
    n, error = sys.nstates, error_meter(sys)
    print_header(f"n = {n}, order 20", "s", f"÷ {unit}", "peak ÷ n² doubles", "error")
    works = {name: partial(function, sys, 20) for name, function in runs.items()}
    best = in_turns(works | {unit: yardstick}, 6)
    for name, work in works.items():
        (taken, reduced), memory = best[name], peak_bytes(work) / (8 * n * n)
        print_row(name, taken, taken / best[unit][0], memory, error(reduced))


def main() -> None:
    h2_cells()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is not stable", mor.ReductionWarning)
        sys = random_model(1000, dt=1)
        runs = {
            "bilinear": mor.bilinear_reduction,
            "impulse Gramian": mor.impulse_gramian_reduction,
            "aggregation": mor.aggregation_reduction,
        }
        beside("Schur", partial(scipy.linalg.schur, sys.A), sys, runs)

        sys, weight = random_model(500), ct.append(*[ct.ss(-1, 1, 1, 0)] * 2)
        runs = {
            "band": partial(mor.frequency_limited_reduction, band=(0.1, 2)),
            "weighted": partial(mor.weighted_reduction, input_weight=weight, output_weight=weight),
            "Hankel norm": mor.hankel_norm_reduction,
            "stochastic": partial(mor.stochastic_reduction, regularization=1),
            "coprime": mor.coprime_reduction,
        }
        beside("balred", partial(mor.balred, sys, 20), sys, runs)
