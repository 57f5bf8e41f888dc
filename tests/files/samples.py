"""A small model, and the means to write it in each format."""

import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve
from support import MODELS

A = np.array([[3, 1, 0], [2, 4, 1], [0, 1, 5]])  # its poles speak for neither timebase
B, C = np.array([[1, 0], [2, 1], [0, 200]]), np.array([[1, 0, 2], [0, 1, 1]])
D, E = np.array([[1, 2], [3, 4]]), np.array([[2, 1, 0], [0, 1, 0], [0, 0, 4]])
PLAIN = {"A": A, "B": B, "C": C}
WHOLE = {"A": sp.csc_array(A * 1.0), "B": B, "C": C, "D": D, "E": sp.csc_array(E * 1.0), "Ts": 0.5}
POINT = 0.3 + 0.7j


def assert_model(model, A=A, B=B, C=C, D=0, E=None, Ts=0):
    """The model has the transfer function and the timebase of these matrices."""
    A, E = sp.csc_array(A), sp.eye_array(A.shape[0]) if E is None else sp.csc_array(E)
    B, C = (M.toarray() if sp.issparse(M) else M for M in (B, C))
    expected = C @ spsolve(sp.csc_array(POINT * E - A), B * 1.0).reshape(B.shape) + D
    assert model(POINT, squeeze=False) == pytest.approx(expected, abs=1e-9 * abs(expected).max())
    assert model.nstates == A.shape[0] and repr(model.dt) == repr(Ts)


def write_v73(path, variables):
    """HDF5 laid out as MATLAB does it."""
    h5py = pytest.importorskip("h5py")

    def store(group, name, value):
        kind = "struct" if isinstance(value, dict) else "double"
        if isinstance(value, dict):
            node = group.create_group(name)
            for field in value:
                store(node, field, value[field])
        elif sp.issparse(value):
            node = group.create_group(name)
            node.update(
                data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8")
            )
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        elif isinstance(value, str):  # the class of an object
            node, kind = group.create_dataset(name, data=np.ones((1, 6), "u4")), value
        else:
            node = group.create_dataset(name, data=np.atleast_2d(value).T)
        node.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name in variables:
            store(file, name, variables[name])
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write(folder, variables, kind="v7"):
    path = folder / ("model.npz" if kind == "npz" else "model" if kind == "mtx" else "model.mat")
    if kind == "npz":
        np.savez(path, **{k: v.toarray() if sp.issparse(v) else v for k, v in variables.items()})
    elif kind == "mtx":
        for name, M in variables.items():
            scipy.io.mmwrite(f"{path}_{name}.mtx", M if sp.issparse(M) else np.atleast_2d(M))
    elif kind == "v7.3":
        write_v73(path, variables)
    else:
        scipy.io.savemat(path, variables, format="45"[kind != "v4"], do_compression=kind == "v7")
    return path


def element(kind, data, order="<"):
    return struct.pack(order + "II", kind, len(data)) + data + bytes(-len(data) % 8)


def matlab_array(name, kind, shape, *parts, order="<"):
    """An array of a version 5 file, by MathWorks' description. An object has no shape."""
    head = element(6, struct.pack(order + "II", kind, 0), order)
    head += element(5, np.array(shape, order + "i4").tobytes(), order) if shape else b""
    return element(14, head + element(1, name, order) + b"".join(parts), order)


def saved_by_users(name):
    """The path of a file that MATLAB or Octave wrote; skips the test where it is absent."""
    path = MODELS.parent / "files" / f"{name}.mat"
    if not path.exists():
        pytest.skip(f"{name}.mat is not in the folder files, beside that of MOR_EXT_MODELS")
    return path
