"""Run the campaign, list the runs that went wrong, and print the tally as Markdown tables."""

import argparse
import multiprocessing
import os
import sys
from collections import Counter
from functools import partial

from . import FAILURES, OUTCOMES, Run, runs_of
from .families import FAMILIES
from .promises import METHODS


def print_tally(runs: list[Run], by: str) -> None:
    print(f"\n| {by} | runs | {' | '.join(OUTCOMES)} | ms a run |")
    print("|---" * (len(OUTCOMES) + 3) + "|")
    for name in [*dict.fromkeys(getattr(run, by) for run in runs), "all"]:
        group = [run for run in runs if name in ("all", getattr(run, by))]
        counts = Counter(run.outcome for run in group)
        cost = round(1000 * sum(run.seconds for run in group) / len(group))
        cells = name, len(group), *(counts[outcome] for outcome in OUTCOMES), cost
        print(f"| {' | '.join(map(str, cells))} |")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.campaign", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=5000, help="how many models")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--family", choices=FAMILIES, help="by default, all in turn")
    parser.add_argument("--method", choices=METHODS, action="append", help="may be repeated")
    options = parser.parse_args()
    work = partial(runs_of, family=options.family, methods=options.method or list(METHODS))
    seeds = range(options.first, options.first + options.count)

    # The workers start afresh, each with one BLAS thread: more only slow such small models down.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    runs: list[Run] = []
    with multiprocessing.get_context("spawn").Pool(options.processes) as pool:
        for batch in pool.imap(work, seeds, chunksize=5):
            runs += batch
            for run in (run for run in batch if run.outcome not in OUTCOMES[:2]):
                where = f"seed {run.seed}, {run.family}, {run.method}"
                print(f"{where}: {run.outcome}: {run.message}", flush=True)
    print_tally(runs, "method")
    print_tally(runs, "family")
    doubtful = sum(run.outcome in ("warned", "refused") for run in runs)
    print(f"\nRefusals and accuracy warnings: {doubtful / len(runs):.3%} of runs.")
    return int(any(run.outcome in FAILURES for run in runs))


if __name__ == "__main__":
    sys.exit(main())
