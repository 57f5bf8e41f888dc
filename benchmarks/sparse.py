"""balred on large sparse models, on scipy alone and with mor_ext[sparse], beside a peer.

`python -m benchmarks.sparse ROW ...` runs single rows. Each reduction has a fresh process, and one
that takes more than a few seconds is timed once.
"""

import argparse
import io
import multiprocessing
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor

import mor_ext as mor

from .common import from_pymor, print_header, print_row, public_model, timed
from .solids import convection_cube, elastic_block, heat_cube

ORDER = 20
RELEASE = "758b5b1"  # version 0.1.0
ALONE, EXTRA = "scipy alone", "with the extra"


def rail(states: int) -> Any:
    return public_model(f"rail_{states}")


@dataclass(frozen=True)
class Family:
    """Models of any size, and the frequencies at which their errors are taken."""

    build: Callable[[int], Any]
    omega: Any
    sine_axes: int = 0  # the axes of its grid, if its modes are products of sines


CUBE = Family(heat_cube, np.geomspace(1, 1e6, 61), 3)
PLATE = Family(mor.examples.heat_plate, np.geomspace(1, 1e6, 61), 2)
CONVECTION = Family(convection_cube, np.geomspace(10, 1e4, 5))
BLOCK = Family(elastic_block, np.array([1e2, 1e3, 1.5e3, 4e3, 1e4, 3e4]))
RAIL = Family(rail, np.geomspace(1e-7, 1e2, 28))

# A family, its sizes, and who reduces them. The two sizes of a growth row are tenfold apart.
ROWS = {
    "rail_5177": (RAIL, [5177], ["pyMOR", ALONE, EXTRA]),
    "rail_20209": (RAIL, [20209], ["pyMOR", ALONE, EXTRA]),
    "cube_15625": (CUBE, [25], ["pyMOR", ALONE, EXTRA]),
    "cube_46656": (CUBE, [36], ["release", ALONE, EXTRA]),
    "convection_15625": (CONVECTION, [25], ["release", ALONE, EXTRA]),
    "cube_250047": (CUBE, [63], [EXTRA]),
    "plate_million": (PLATE, [1000], ["release", ALONE, EXTRA]),
    "plate_growth": (PLATE, [142, 448], [ALONE]),
    "cube_growth": (CUBE, [14, 30], [ALONE, EXTRA]),
    "convection_growth": (CONVECTION, [14, 30], [ALONE, EXTRA]),
    "block_growth": (BLOCK, [5, 11], [ALONE, EXTRA]),
}


def true_response(family: Family, model: Any) -> Any:
    """In closed form where the modes are sines, else from refined direct solves."""
    if not family.sine_axes:
        return model(1j * family.omega)
    grid = (round(model.nstates ** (1 / family.sine_axes)),) * family.sine_axes

    def modal(x: Any) -> Any:  # its own inverse
        return scipy.fft.dstn(x.reshape(grid), 1, norm="ortho").ravel()

    every_mode = modal(np.ones(model.nstates))
    A, E = modal(model.A @ every_mode), 1 if model.E is None else modal(model.E @ every_mode)
    B, C = (np.array([modal(row) for row in M]) for M in (model.B.T, model.C))
    return np.dstack([C / (1j * w * E - A) @ B.T for w in family.omega])


def peak_gain(values: Any) -> float:
    return np.linalg.norm(values, 2, axis=(0, 1)).max()


def with_pymor(model: Any) -> Any:
    """A new model for each run, since pyMOR keeps the Gramians with it."""
    A, E = (scipy.sparse.csc_matrix(M) for M in (model.A, model.E))
    return from_pymor(BTReductor(LTIModel.from_matrices(A, model.B, model.C, E=E)).reduce(ORDER))


def peak_resident_bytes() -> int:
    """Of this process, with SuperLU's memory, which tracemalloc does not see."""
    status = Path("/proc/self/status")
    if status.exists():  # Linux's ru_maxrss starts at that of the parent
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def reduce(family: Family, size: int, who: str) -> tuple[float, float, Any]:
    """The seconds, the peak memory in GiB, and the response of the reduced model."""
    if (who == "release") == hasattr(mor, "SecondOrderStateSpace"):
        raise RuntimeError(f"{who} would run the mor_ext at {mor.__file__}")
    os.environ["MOR_EXT_SPARSE"] = "1" if who == EXTRA else "0"
    work = with_pymor if who == "pyMOR" else partial(mor.balred, orders=ORDER)
    seconds, reduced = timed(partial(work, family.build(size)), budget=5)
    return seconds, peak_resident_bytes() / 2**30, reduced(1j * family.omega)


@contextmanager
def release_first_on_path() -> Iterator[None]:
    """A process that is started within the block imports the released mor_ext."""
    command = ["git", "archive", RELEASE, "mor_ext"]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        sys.path.insert(0, folder)
        try:
            yield
        finally:
            sys.path.remove(folder)


def in_fresh_process(family: Family, size: int, who: str) -> tuple[float, float, Any]:
    with (
        release_first_on_path() if who == "release" else nullcontext(),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process,
    ):
        return process.submit(reduce, family, size, who).result()


def run_row(family: Family, sizes: list[int], runners: list[str]) -> None:
    smallest: dict[str, tuple[float, float]] = {}
    for size in sizes:
        if (model := family.build(size)) is None:
            return
        runs = {who: in_fresh_process(family, size, who) for who in runners}
        full = true_response(family, model)
        peer = next((runs[who][0] for who in runs if who not in (ALONE, EXTRA)), None)
        for who, (seconds, memory, response) in runs.items():
            error = f"{peak_gain(full - response) / peak_gain(full):.3e}"
            first = smallest.setdefault(who, (seconds, memory))
            growth = [seconds / first[0], memory / first[1]] if size != sizes[0] else ["", ""]
            ratio = peer / seconds if peer else ""
            print_row(model.name, model.nstates, who, seconds, memory, error, ratio, *growth)


def main(names: Sequence[str] = tuple(ROWS), peers: bool = True) -> None:
    if sys.platform == "win32":
        print("Skipped: peak memory is measured only on Linux and macOS.")
        return
    skipped = set() if peers else {"pyMOR", "release"}
    if not (find_spec("pymetis") and find_spec("cvxopt")):
        print("Skipped the runs with the extra: mor_ext[sparse] is not installed.")
        skipped.add(EXTRA)
    columns = "s", "peak GiB", "error", "peer ÷ this", "growth of time", "of memory"
    print_header("model", "states", "run", *columns)
    for family, sizes, runners in map(ROWS.get, names):
        run_row(family, sizes, [who for who in runners if who not in skipped])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sparse", description=__doc__)
    parser.add_argument("rows", nargs="+", choices=ROWS, metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--no-peers", action="store_true", help="leave out pyMOR and the release")
    arguments = parser.parse_args()
    main(arguments.rows, not arguments.no_peers)
