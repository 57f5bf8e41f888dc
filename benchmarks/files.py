"""load_model: growth with size beside each format's usual reader, and input past the limits."""

import gzip
import multiprocessing
import struct
import sys
import tempfile
import time
import zipfile
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

import mor_ext as mor

from .common import peak_bytes, print_header, print_row, timed

SIZES = (250, 1000)
HEADROOM = 64 * 2**20  # of address space; every refused input is three times that or more
HUGE = (20_000, 20_000)


def write_octave_ss(path: Path, A: Any, **others: Any) -> None:
    fields = {"a": A, **others}
    record = np.empty((1, 1), [(name, object) for name in fields])
    record[0, 0] = tuple(fields.values())
    scipy.io.savemat(path, {"sys": scipy.io.matlab.MatlabObject(record, "ss")})


def write_matlab_ss(path: Path, A: Any, **others: Any) -> None:
    import matio
    from matio.utils.matclass import MatlabOpaque

    zero = np.zeros((1, 1))
    data = {"a": A, **others, "d": zero, "e": np.zeros((0, 0)), "Ts": zero}
    data["Delay"] = np.array([[(zero,)]], [("Input", object)])
    plant = MatlabOpaque({"Data_": MatlabOpaque(data, "ltipack.ssdata")}, "ss")
    matio.save_to_mat(str(path), {"sys": plant}, version="v7", do_compression=False)


def read_matlab_ss(path: Path) -> Any:
    import matio

    return matio.load_from_mat(str(path))


# The file, how to write A to it, and the reader that gives just the arrays.
FORMATS = {
    "CSV": ("A.csv", partial(np.savetxt, delimiter=","), partial(np.loadtxt, delimiter=",")),
    "text": ("A.txt", np.savetxt, np.loadtxt),
    ".npy": ("A.npy", np.save, np.load),
    "sparse .npz": (
        "A.npz",
        lambda path, A: scipy.sparse.save_npz(path, scipy.sparse.csr_array(A), compressed=False),
        scipy.sparse.load_npz,
    ),
    ".mat in a set": ("A.mat", lambda path, A: scipy.io.savemat(path, {"A": A}), scipy.io.loadmat),
    "Octave ss": ("sys.mat", write_octave_ss, scipy.io.loadmat),
    "MATLAB ss": ("sys.mat", write_matlab_ss, read_matlab_ss),
}


def measure(kind: str, n: int, folder: Path) -> tuple[float, int, float]:
    """Our seconds and peak bytes, and the seconds of the usual reader."""
    name, write, peer = FORMATS[kind]
    A, path = np.random.default_rng(n).standard_normal((n, n)), folder / name
    np.save(folder / "B.npy", A[:, :1])
    np.save(folder / "C.npy", A[:1])
    write(path, A, **({"b": A[:, :1], "c": A[:1]} if name == "sys.mat" else {}))
    load = partial(mor.load_model, path if name == "sys.mat" else folder, dt=0)
    seconds, model = timed(load, 0.5)
    if not np.array_equal(model.A, A):
        raise AssertionError(f"{kind} was misread")
    return seconds, peak_bytes(load), timed(partial(peer, path), 0.3)[0]


def growth() -> None:
    print(f"A dense A of {SIZES[1]} states, with {(SIZES[1] / SIZES[0]) ** 2:g} times the entries")
    print(f"of one of {SIZES[0]}. The usual reader gives arrays, and no checked model.")
    print_header("format", "s", "÷ usual reader", "peak ÷ A", "growth of time", "of memory")
    for kind in FORMATS:
        if kind == "MATLAB ss" and not find_spec("matio"):
            continue
        with tempfile.TemporaryDirectory() as folder:
            small, (seconds, peak, theirs) = (measure(kind, n, Path(folder)) for n in SIZES)
        ratios = peak / (8 * SIZES[1] ** 2), seconds / small[0], peak / small[1]
        print_row(kind, seconds, seconds / theirs, *ratios)


def element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def array(name: bytes, kind: int, shape: tuple[int, ...], *parts: bytes) -> bytes:
    dimensions = element(5, struct.pack("<ii", *shape)) if shape else b""
    head = element(6, struct.pack("<II", kind, 0)) + dimensions + element(1, name)
    return element(14, head + b"".join(parts))


def mat_file(*arrays: bytes) -> bytes:
    packed = (struct.pack("<II", 15, len(data)) + data for data in map(zlib.compress, arrays))
    return b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + b"".join(packed)


def write_oversized(kind: str, folder: Path) -> Path:
    """Text is written in full. A binary file has only its headers, which state the size."""
    np.save(folder / "B.npy", np.ones(3))
    np.save(folder / "C.npy", np.ones(3))
    row, header = b"0," * 19_999 + b"0\n", {"descr": "<f8", "fortran_order": False, "shape": HUGE}
    if kind == "CSV":
        with (folder / "A.csv").open("wb") as file:
            file.writelines([row] * 5001)
    elif kind == "gzipped text":
        (folder / "A.txt.gz").write_bytes(gzip.compress(row * 100) * 200)
    elif kind == ".npy":
        with (folder / "A.npy").open("wb") as file:
            np.lib.format.write_array_header_1_0(file, header)
    elif kind == "sparse .npz, entries":
        np.savez(folder / "A.npz", format=b"csr", shape=HUGE)
        with zipfile.ZipFile(folder / "A.npz", "a") as archive, archive.open("data.npy", "w") as f:
            np.lib.format.write_array_header_1_0(f, header)
    elif kind == "sparse .npz, rows":
        scipy.sparse.save_npz(folder / "A.npz", scipy.sparse.coo_array((10**9, 10**9)))
    elif kind == ".mat in a set":
        (folder / "A.mat").write_bytes(mat_file(array(b"A", 6, HUGE)))
    else:
        fields = element(5, struct.pack("<i", 8)), element(1, b"a" + bytes(7)), array(b"", 6, HUGE)
        handle = (
            element(1, b"MCOS"),
            element(1, b"ss"),
            array(b"", 13, (1, 1), element(6, bytes(4))),
        )
        octave = [array(b"sys", 3, (1, 1), element(1, b"ss"), *fields)]
        matlab = [array(b"sys", 17, (), *handle), array(b"", 9, (1, 2 * 10**9))]
        (folder / "sys.mat").write_bytes(mat_file(*(octave if kind == "Octave ss" else matlab)))
        return folder / "sys.mat"
    return folder


def refusal_under_cap(path: Path) -> tuple[float, str]:
    """The seconds and the outcome, in a process that may grow by `HEADROOM` at most."""
    import resource

    if find_spec("matio"):
        __import__("matio")
    pages = int(Path("/proc/self/statm").read_text().split()[0])
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + HEADROOM, limits[1]))
    start = time.perf_counter()
    try:
        outcome = f"loaded {mor.load_model(path).nstates} states"
    except (ValueError, MemoryError) as error:
        outcome = "refused, naming the limit" if "limit" in str(error) else repr(error)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
    return time.perf_counter() - start, outcome


def refusals() -> None:
    if sys.platform != "linux":
        print("Skipped input past the limits: memory is capped only on Linux.")
        return
    kinds = ["CSV", "gzipped text", ".npy", "sparse .npz, entries", "sparse .npz, rows"]
    kinds += [".mat in a set", "Octave ss", *["MATLAB ss"] * bool(find_spec("matio"))]
    print_header(f"past the limit, with {HEADROOM >> 20} MiB to spare", "s", "outcome")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as other_process:
        for kind in kinds:
            with tempfile.TemporaryDirectory() as folder:
                path = write_oversized(kind, Path(folder))
                print_row(kind, *other_process.submit(refusal_under_cap, path).result())


def main() -> None:
    growth()
    refusals()
