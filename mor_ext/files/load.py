"""Models from files, and to the .mat file that docs/files.md describes."""

import io
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
import scipy.io
import scipy.sparse

from .._feedback import warn
from ..systems.checks import Timebase, checked_timebase, real_array
from ..systems.convert import DENSE_PATH_LIMIT, System
from ..systems.sparse import SparseStateSpace
from .contents import Contents
from .formats.detect import read_variables

# python-control's keywords, and MATLAB's names for the same labels.
_LABELS = {"inputs": "InputName", "outputs": "OutputName", "states": "StateName"}


def load_model(
    path: str | os.PathLike[str],
    *,
    dt: Timebase = None,
    names: Mapping[str, str | None] | None = None,
) -> System:
    """Read the model E x' = A x + B u, y = C x + D u from a file.

    The variables may be in any letter case, and in a struct. D and E may be absent, and others
    are ignored. Whatever is missing or ambiguous is an error, never a guess.

    Parameters
    ----------
    path : str or path-like
        A MATLAB .mat file (v7.3 needs h5py), a NumPy .npz file, or a set of Matrix Market files:
        their folder, their common stem, or any one of them.
    dt : float or True, optional
        0 for continuous time, the sampling period, or True for discrete time with no known
        period. The default is the file's `Ts` or `dt`, and else continuous time.
    names : dict, optional
        The variable for any of "A", "B", "C", "D", "E" and "dt", such as ``{"A": "model.Af"}``.
        "B.T" is the transpose of B. None says that the model has no D, E or stored period.

    Returns
    -------
    StateSpace or SparseStateSpace
        The latter if there is an E other than the identity, or a sparse A of over 1000 states.

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    ValueError
        If the file is damaged or holds no clear, real, first-order model. The message lists
        what it holds, and what to pass.
    ImportError
        If the file is in MATLAB's v7.3 format, and h5py is not installed.

    Warns
    -----
    ReductionWarning
        If no timebase is stored or given, and the poles suggest a discrete model.

    Examples
    --------
    >>> import pathlib, tempfile, numpy as np, mor_ext as mor
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lags.npz")
    ...     np.savez(path, a=np.diag([0.5, 0.75]), b=[1, 1], Ts=0.1)
    ...     sys = mor.load_model(path, names={"C": "b.T"})
    >>> print(sys.nstates, sys.dt, sys.dcgain())
    2 0.1 6.0
    """
    if not isinstance(path, (str, os.PathLike)):
        raise TypeError(f"path must be a string or a Path, not {type(path).__name__}")
    file, dt = Path(path).expanduser(), checked_timebase(dt)
    contents = Contents(file.name or str(file), read_variables(file), names)
    A, B, C, D, E = _matrices(contents)
    dt = _stored_timebase(contents) if dt is None else dt
    name = "".join(contents.text("Name")) or (file.stem if file.is_file() else file.resolve().name)
    labels: dict[str, Any] = {"name": name.replace(".", "_")}
    if 0 in A.shape:
        gain = np.atleast_2d(real_array("D", D.toarray() if scipy.sparse.issparse(D) else D))
        return ct.ss([], [], [], gain, dt or 0, **labels, **_labels(contents, gain.shape, 0))
    try:
        sys = SparseStateSpace(A, B, C, 0 if D is None else D, E, dt or 0, **labels)
    except (ValueError, TypeError) as error:
        role = str(error)[0]
        remedy = f"; pass {contents.passing(**{role: None})} if it is no part of the model"
        contents.refuse(str(error) + (remedy if role in "DE" else ""))
    sys.update_names(**_labels(contents, sys.shape, sys.nstates))
    if dt is None and sys.nstates <= DENSE_PATH_LIMIT and _looks_discrete(sys):
        warn(
            f"{contents.source} stores no sampling period and is read as continuous, but it is "
            "unstable so, and has no pole outside the unit circle; pass dt=True or the period if "
            "it is discrete, and dt=0 if not"
        )
    if sys.E is not None and (sys.E - scipy.sparse.eye_array(sys.nstates)).count_nonzero():
        return sys
    large = scipy.sparse.issparse(A) and sys.nstates > DENSE_PATH_LIMIT
    return sys if large else sys.to_statespace()


def save_model(path: str | os.PathLike[str], sys: System) -> None:
    """Write a `control.StateSpace` as a .mat file. Every release must go on reading this format."""
    if not isinstance(sys, ct.StateSpace):
        raise TypeError(f"only a StateSpace can be saved, not a {type(sys).__name__}")
    variables: dict[str, Any] = {
        "Name": sys.name,
        "Ts": -1.0 if sys.dt is True else float(sys.dt or 0),
    }
    for key, variable in _LABELS.items():
        variables[variable] = np.array(getattr(sys, f"{key[:-1]}_labels"), dtype=object)[:, None]
    # A comes last, so that a file cut off between two variables cannot pass for a whole one.
    variables.update((key, real_array(key, getattr(sys, key))) for key in "DCBA")
    stream = io.BytesIO()
    scipy.io.savemat(stream, variables)
    Path(path).expanduser().write_bytes(stream.getvalue())


def _matrices(contents: Contents) -> tuple[Any, ...]:
    """A, B, C, D and E as stored, but with flat vectors turned, and None for an empty D or E."""
    A = contents.get("A")
    if A is None:
        contents.refuse("A is an empty text or cell array")
    if A.dtype.kind == "c" and abs(A.imag).sum():
        contents.refuse(
            "A has complex entries, and only real models are supported; write the real and "
            "imaginary parts as separate states"
        )
    contents.rule_out_other_forms(A.shape)
    B, C, D, E = (contents.get(role) for role in "BCDE")
    D, E = (None if M is None or 0 in M.shape else M for M in (D, E))
    if 0 in A.shape:
        if D is None or D.ndim > 2 or any(M is not None and 0 not in M.shape for M in (B, C)):
            contents.refuse("A is empty, which needs an empty B and C, and a matrix D")
        return A, B, C, D, E
    for role, M, other, signals in ("B", B, "C", "inputs"), ("C", C, "B", "outputs"):
        if M is None or 0 in M.shape:
            twin = contents.name_of(other) if role == "C" or C is not None else None
            transposed = (
                f", or {contents.passing(**{role: f'{twin}.T'})} if it is {other} transposed"
            )
            contents.refuse(
                f"there is no {role}, so the {signals} are not known; pass "
                f"{contents.passing(**{role: '...'})} to name it{transposed if twin else ''}"
            )
    n = A.shape[0] if A.ndim else 1
    B, C = _turned(contents, "B", B, n, 0), _turned(contents, "C", C, n, 1)
    if D is not None and D.ndim == 2 and 1 in D.shape and not scipy.sparse.issparse(D):
        D = D.ravel()
    return A, B, C, D, E


def _turned(contents: Contents, role: str, M: Any, n: int, axis: int) -> Any:
    """B or C with the states along `axis`. A vector may lie either way round, but no matrix."""
    if M.ndim != 2 or M.shape[axis] == n or M.shape[1 - axis] != n:
        return M
    if 1 not in M.shape:
        names = contents.passing(**{role: f"{contents.name_of(role)}.T"})
        contents.refuse(
            f"{role} has shape {M.shape}, and needs {n} {'columns' if axis else 'rows'}; pass "
            f"{names} if it is stored transposed"
        )
    return M.T


def _stored_timebase(contents: Contents) -> Timebase:
    stored = contents.get("dt")
    if stored is None or 0 in stored.shape:
        return None
    if math.prod(stored.shape) == 1 and stored.dtype.kind in "biuf":
        period = (stored.toarray() if scipy.sparse.issparse(stored) else stored).item()
        if period == -1 or 0 <= period < math.inf:
            return True if period == -1 else checked_timebase(period)
    contents.refuse(
        f"{contents.name_of('dt')} is not a sampling period, 0 (continuous) or -1 (discrete); "
        "pass dt to overrule it"
    )


def _labels(contents: Contents, shape: tuple[int, ...], states: int) -> dict[str, list[str]]:
    """The stored labels that python-control can hold: MATLAB also allows blank and equal ones."""
    labels = {}
    for key, count in {"inputs": shape[1], "outputs": shape[0], "states": states}.items():
        stored = contents.text(_LABELS[key])
        if key != "states":
            stored = [label.replace(".", "_") for label in stored]
        if len(stored) == len(set(stored) - {""}) == count > 0:
            labels[key] = stored
    return labels


def _looks_discrete(sys: SparseStateSpace) -> bool:
    """Whether the model is unstable in continuous time, and not in discrete time."""
    try:
        A = sys._realization().dense().A
    except ValueError:  # a singular E
        return False
    if abs(A.trace()) > len(A):
        return False
    poles = np.linalg.eigvals(A)
    return bool(abs(poles).max() < 1 + 1e-6 and poles.real.max() > 1e-3)
