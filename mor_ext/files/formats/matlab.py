"""MATLAB's .mat files of version 4, through scipy, and of 7.3, which is HDF5, through h5py."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from .variables import DEEPEST, Items, Unusable, Variables, matlab_object, oversized

_NUMERIC = ("double", "single", "logical", "int", "uint")


def read_v4(path: Path) -> Variables:
    # scipy takes a damaged length at its word, and only warns of some other damage.
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with np.errstate(invalid="raise"):
            stored = scipy.io.loadmat(io.BytesIO(path.read_bytes()))
    return {
        name: [row.rstrip() for row in M.tolist()] if M.dtype.kind == "U" else M
        for name, M in stored.items()
    }


def read_v73(path: Path) -> Variables:
    try:
        import h5py
    except ImportError:
        raise ImportError(
            f"{path.name} is a MATLAB v7.3 file, which needs h5py: pip install h5py, "
            "or save it in MATLAB with -v7"
        ) from None
    with h5py.File(path, "r") as file:
        return dict(item for name in file if name[0] != "#" for item in _nodes(name, file[name]))


def _nodes(name: str, node: Any) -> Items:
    if _class_of(node) in ("struct", "") and hasattr(node, "keys") and name.count(".") < DEEPEST:
        for field in node:
            yield from _nodes(f"{name}.{field}", node[field])
    else:
        yield name, _value(node)


def _class_of(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else kind


def _value(node: Any) -> Any:
    kind = _class_of(node)
    if node.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    if "MATLAB_sparse" in node.attrs:
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        if "data" not in node:
            return scipy.sparse.csc_array(shape)
        rows, starts = (node[key][()].astype(np.int64) for key in ("ir", "jc"))
        M = scipy.sparse.csc_array((_numbers(node["data"]), rows, starts), shape=shape)
        M.check_format()
        return M
    if kind == "char":
        return [row.astype("<u2").tobytes().decode("utf-16-le").rstrip() for row in node[()].T]
    if kind == "cell":
        cells = [node.file[reference] for reference in node[()].flat]
        if all(_class_of(cell) == "char" for cell in cells):
            return ["".join(_value(cell)) for cell in cells]
        return Unusable("a cell array")
    if kind in ("struct", ""):
        return Unusable("part of an array of structs, or without a MATLAB class")
    if not kind.startswith(_NUMERIC) or not hasattr(node, "shape"):
        return matlab_object(kind)
    # MATLAB writes by columns, and HDF5 reads by rows.
    return oversized(node.shape[::-1]) or (node[()] != 0 if kind == "logical" else _numbers(node)).T


def _numbers(dataset: Any) -> Any:
    data = dataset[()]
    return data["real"] + 1j * data["imag"] if data.dtype.names else data
