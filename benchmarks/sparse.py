"""balred on large sparse models: the steel rail beside pyMOR, and the growth with size."""

import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor
from scipy.sparse.linalg import splu

import mor_ext as mor

from .common import from_pymor, print_header, print_row, public_model, timed

ORDER = 20


def sweep_meter(model: Any, omega: Any) -> Callable[[Any], str]:
    """The largest error at these frequencies over the largest gain, from scipy's own solves."""
    E = scipy.sparse.identity(model.nstates) if model.E is None else model.E
    shifted = (scipy.sparse.csc_array(1j * w * E - model.A) for w in omega)
    full = np.array([model.C @ splu(M).solve(model.B) for M in shifted])

    def peak(values: Any) -> float:
        return np.linalg.norm(values, 2, axis=(1, 2)).max()

    return lambda g: f"{peak(full - np.moveaxis(g(1j * omega), -1, 0)) / peak(full):.3e}"


def with_pymor(model: Any) -> Any:
    """A new model for each run, since pyMOR keeps the Gramians with it."""
    A, E = (scipy.sparse.csc_matrix(M) for M in (model.A, model.E))
    return from_pymor(BTReductor(LTIModel.from_matrices(A, model.B, model.C, E=E)).reduce(ORDER))


def rails() -> None:
    models = [model for n in (5177, 20209) if (model := public_model(f"rail_{n}")) is not None]
    print_header("model", "ours, s", "pyMOR, s", "theirs ÷ ours", "our error", "theirs")
    for model in models:
        error = sweep_meter(model, np.geomspace(1e-7, 1e2, 28))
        ours, reduced = timed(partial(mor.balred, model, ORDER), 15)
        theirs, reference = timed(partial(with_pymor, model), 15)
        print_row(model.name, ours, theirs, theirs / ours, error(reduced), error(reference))


def peak_resident_bytes() -> int:
    """Of this process, with SuperLU's memory, which tracemalloc does not see."""
    status = Path("/proc/self/status")
    if status.exists():  # Linux's ru_maxrss starts at that of the parent
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def reduce_plate(side: int) -> tuple[float, float, str]:
    """The seconds, the peak memory in GiB, and the error."""
    plate = mor.examples.heat_plate(side)
    start = time.perf_counter()
    reduced = mor.balred(plate, ORDER)
    seconds, memory = time.perf_counter() - start, peak_resident_bytes() / 2**30
    return seconds, memory, sweep_meter(plate, np.geomspace(1, 1e4, 5))(reduced)


def plates() -> None:
    if sys.platform == "win32":
        print("Skipped heat_plate: peak memory is measured only on Linux and macOS.")
        return
    print_header("heat_plate, states", "s", "peak GiB", "error", "growth of time", "of memory")
    first = None
    for side in (142, 448):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh_process:
            seconds, memory, error = fresh_process.submit(reduce_plate, side).result()
        first = first or (seconds, memory)
        print_row(side**2, seconds, memory, error, seconds / first[0], memory / first[1])


def main() -> None:
    rails()
    plates()
