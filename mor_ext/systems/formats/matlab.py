"""MATLAB's .mat files: versions 4 to 7 through scipy, and 7.3, which is HDF5, through h5py."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

from .variables import Unusable, Variables, matlab_object, oversized

_DEEPEST = 8  # structs within structs
_NUMERIC = ("double", "single", "logical", "int", "uint")
Items = Iterator[tuple[str, Any]]


def read_v4(path: Path) -> Variables:
    with path.open("rb") as file:
        stored = scipy.io.loadmat(file)
    return dict(item for name in stored for item in _flatten(name, stored[name]))


def read_v5(path: Path) -> Variables:
    """Each variable is read on its own, so that its size and completeness are known first."""
    variables: Variables = {}
    with path.open("rb") as file:
        header, end = file.read(128), path.stat().st_size
        while (start := file.tell()) < end:
            tag = file.read(8)
            length = int.from_bytes(tag[4:], "little" if header[126:] == b"IM" else "big")
            if start + 8 + length > end:
                raise EOFError("it ends in the middle of a variable")
            opening = header + tag + file.read(min(length, 2**20))
            try:
                name, shape, kind = scipy.io.whosmat(io.BytesIO(opening))[0]
            except TypeError:  # an object has no shape
                name, shape, kind = "", (), "object"
            if kind != "sparse" and oversized(shape) and not name.startswith("__"):
                variables[name] = oversized(shape)
                file.seek(start + 8 + length)
                continue
            stream = io.BytesIO(opening + file.read(start + 8 + length - file.tell()))
            for name, value in scipy.io.loadmat(stream).items():
                if not name.startswith("__"):
                    if isinstance(value, MatlabOpaque) and "s0" in (value.dtype.names or ()):
                        name = value["s0"].item().decode()
                    variables.update(_flatten(name, value != 0 if kind == "logical" else value))
    return variables


def _flatten(name: str, value: Any) -> Items:
    if scipy.sparse.issparse(value):
        value = scipy.sparse.csc_array(value)
        value.check_format()
        yield name, value
    elif isinstance(value, MatlabOpaque):  # its fields are [name,] type system, class, data
        kind = value.item()[-2]
        yield name, matlab_object(kind.decode() if isinstance(kind, bytes) else kind)
    elif isinstance(value, MatlabObject):
        yield name, matlab_object(value.classname)
    elif isinstance(value, MatlabFunction) or not isinstance(value, np.ndarray):
        yield name, Unusable("not an array")
    elif value.dtype.names:
        for k, record in enumerate(value.ravel("F"), start=1):
            for field in value.dtype.names:
                index = f"({k})" if value.size > 1 else ""
                yield from _flatten(f"{name}{index}.{field}", record[field])
    elif value.dtype.kind == "U":
        yield name, [row.rstrip() if value.size > 1 else row for row in value.ravel().tolist()]
    elif value.dtype.kind != "O":
        yield name, value
    elif all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" for cell in value.flat):
        yield name, ["".join(cell.flat) for cell in value.ravel("F")]
    else:
        yield name, Unusable("a cell array")


def read_v73(path: Path) -> Variables:
    try:
        import h5py
    except ImportError:
        raise ImportError(
            f"{path.name} is a MATLAB v7.3 file, which needs h5py: pip install 'mor_ext[hdf5]', "
            "or save it in MATLAB with -v7"
        ) from None
    with h5py.File(path, "r") as file:
        return dict(item for name in file if name[0] != "#" for item in _nodes(name, file[name]))


def _nodes(name: str, node: Any) -> Items:
    if _class_of(node) in ("struct", "") and hasattr(node, "keys") and name.count(".") < _DEEPEST:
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
