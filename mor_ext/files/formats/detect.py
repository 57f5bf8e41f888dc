"""Tell the format of a file from its contents, and read it."""

from collections.abc import Callable
from pathlib import Path

from ..._feedback import ReductionWarning
from .market import is_market, read_set
from .matlab import read_v4, read_v73
from .matlab5 import read_v5
from .npz import read_npz
from .variables import Variables

_FORMATS = "load_model reads MATLAB .mat files, NumPy .npz files and sets of Matrix Market files"
_NEAR_MISSES = {
    b"\x89HDF": "is HDF5 but not MATLAB's, so which way round its matrices lie is not known",
    b"# Created by Octave": "is in Octave's text format; save it there with -v7",
    b"version https://git-lfs": "is a Git LFS pointer; fetch the file with git lfs pull",
    b"\x93NUMPY": "holds a single array; save all the matrices with numpy.savez",
    b"\x1f\x8b": "is compressed; unpack it",
}


def read_variables(path: Path) -> Variables:
    """The variables of a file, of a folder of Matrix Market files, or of those with this stem."""
    if not path.is_file():
        variables = read_set(path) if path.parent.is_dir() else {}
        if variables:
            return variables
        if path.is_dir():
            raise ValueError(f"the folder {path} has no Matrix Market files; pass a model's file")
        similar = [suffix for suffix in (".mat", ".npz") if Path(f"{path}{suffix}").is_file()]
        remedy = f"did you mean {path.name}{similar[0]}?" if similar else "check the path"
        raise FileNotFoundError(f"there is no file {path}; {remedy}")
    reader = _reader(path)
    try:
        return reader(path)
    except (ImportError, MemoryError, PermissionError, ReductionWarning):
        raise
    except Exception as error:  # scipy, h5py and zipfile report damage in a dozen ways
        raise ValueError(
            f"{path.name} is truncated or damaged ({error}); copy or save it again"
        ) from None


def _reader(path: Path) -> Callable[[Path], Variables]:
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(b"PK"):
        return read_npz
    if start[124:] in (b"\0\1IM", b"\1\0MI"):
        return read_v5
    if start[124:] in (b"\0\2IM", b"\2\0MI"):
        return read_v73
    if is_market(path):
        return read_set
    for magic, cause in _NEAR_MISSES.items():
        if start.startswith(magic):
            raise ValueError(f"{path.name} {cause} ({_FORMATS})")
    if path.suffix.lower() == ".mat" and start[:4].count(0) >= 2:  # version 4 has no signature
        return read_v4
    if len(start) < 128 and b"MATLAB".startswith(start[:6]):
        raise ValueError(f"{path.name} is empty or truncated; copy or save it again")
    raise ValueError(f"{path.name} is in no known format, or is truncated or damaged; {_FORMATS}")
