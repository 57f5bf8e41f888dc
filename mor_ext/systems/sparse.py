"""A state-space model with sparse matrices, for which python-control has no class."""

import math
import warnings
from typing import Any

import control as ct
import numpy as np
import scipy.sparse

from ..linalg.lu import Sparse
from ..linalg.realization import Array
from ..linalg.sparse import MOST_DENSE_STATES, SparseRealization
from .checks import Timebase, real_array, real_number

Labels = int | str | list[str] | None


class SparseStateSpace(ct.InputOutputSystem):
    """The model E x' = A x + B u, y = C x + D u, with sparse A and E.

    In discrete time, x' is the next state. The matrices are copied.

    Parameters
    ----------
    A : sparse matrix or array_like, (n, n)
        Any scipy format.
    B, C : sparse matrix or array_like, (n, m) and (p, n)
        A flat vector is one input, or one output.
    D : array_like, (p, m)
        0 stands for a zero matrix of any shape.
    E : sparse matrix or array_like, (n, n), optional
        None stands for the identity. Only the frequency response allows a singular E.
    dt : float, True or None
        0 for continuous time, else the sampling period, or True where that is not known.
    name, inputs, outputs, states : optional
        The name of the model and the labels of its signals, as in python-control.

    Attributes
    ----------
    A, E : scipy.sparse.csc_array
        E is None if none was given.
    B, C, D : ndarray
    dt, name, nstates, ninputs, noutputs, input_labels, output_labels, state_labels
        As in python-control.

    Raises
    ------
    ValueError, TypeError
        If a matrix is not real and finite, or the shapes do not fit.

    Examples
    --------
    >>> import scipy.sparse, mor_ext as mor
    >>> A = scipy.sparse.diags([-1.0, -2.0, -4.0])
    >>> sys = mor.SparseStateSpace(A, [1, 1, 1], [1, 1, 1], name="lags")
    >>> sys
    <SparseStateSpace lags: ['u[0]'] -> ['y[0]'], 3 states>
    >>> print(sys.dcgain())
    1.75
    """

    __module__ = "mor_ext"

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any = 0,
        E: Any = None,
        dt: Timebase = 0,
        *,
        name: str | None = None,
        inputs: Labels = None,
        outputs: Labels = None,
        states: Labels = None,
    ) -> None:
        self.A, self.B, self.C, self.D, self.E = checked_matrices(A, B, C, D, E)
        labels = {"inputs": inputs, "outputs": outputs, "states": states}
        counts = dict(zip(labels, (self.B.shape[1], *self.C.shape), strict=True))
        signals = {key: counts[key] if given is None else given for key, given in labels.items()}
        super().__init__(name=name, dt=checked_timebase(dt), **signals)
        for key, count in counts.items():
            if {getattr(self, f"n{key}"), len(getattr(self, f"{key[:-1]}_index"))} != {count}:
                raise ValueError(f"the model has {count} {key}; give each a label of its own")

    def _realization(self) -> SparseRealization:
        """Checked copies of the matrices, which the user may have changed."""
        A, B, C, D, E = checked_matrices(self.A, self.B, self.C, self.D, self.E)
        if (len(B), *D.shape) != (self.nstates, self.noutputs, self.ninputs):
            raise ValueError("the matrices have changed size; build a new SparseStateSpace")
        E = scipy.sparse.eye_array(len(B), format="csc") if E is None else E
        return SparseRealization(A, B, C, D, E, bool(checked_timebase(self.dt)))

    def __call__(self, x: Any, squeeze: bool | None = None) -> Any:
        """The transfer function at complex points, at the cost of one sparse LU for each.

        Parameters
        ----------
        x : complex or 1-D array_like
            Values of s, or of z in discrete time.
        squeeze : bool, optional
            As in python-control: True drops every axis of length 1, and False keeps the
            output and input axes even for one input and one output.

        Returns
        -------
        complex or ndarray
            Indexed by output, input and point.

        Raises
        ------
        ValueError
            If a point is exactly a pole.
        """
        points = np.asarray(x)
        if points.dtype.kind not in "iufc" or points.ndim > 1 or not np.isfinite(points).all():
            raise ValueError("x must be a finite complex number, or a flat list of them")
        values = np.moveaxis(self._realization().response(points.astype(complex).ravel()), 0, -1)
        values = values.reshape(self.shape + points.shape)
        if squeeze is None:
            squeeze = ct.config.defaults["control.squeeze_frequency_response"]
        if squeeze is None and self.issiso():
            return values[0, 0]
        return values.squeeze() if squeeze else values

    def frequency_response(self, omega: Any, squeeze: bool | None = None) -> Any:
        """The response at frequencies `omega` in rad/s, as `control.FrequencyResponseData`.

        Examples
        --------
        >>> import mor_ext as mor
        >>> lag = mor.SparseStateSpace([[-4]], [5], [1])
        >>> lag.frequency_response([0, 3]).magnitude.round(2).tolist()
        [1.25, 1.0]
        """
        omega = np.sort(np.atleast_1d(real_array("omega", omega)))
        if self.dt and (omega * self.dt > np.pi).any():
            warnings.warn("evaluation above the Nyquist frequency", stacklevel=2)
        return ct.FrequencyResponseData(
            self(np.exp(1j * omega * self.dt) if self.dt else 1j * omega, squeeze=False),
            omega,
            dt=self.dt,
            squeeze=squeeze,
            return_magphase=True,
            plot_type="bode",
            sysname=self.name,
            inputs=self.input_labels,
            outputs=self.output_labels,
        )

    def dcgain(self) -> Any:
        """The gain at zero frequency: a number for one input and one output, else a matrix."""
        return self(1 if self.dt else 0).real

    def to_statespace(self) -> Any:
        """The `control.StateSpace` (E⁻¹A, E⁻¹B, C, D), with the same states and labels.

        Raises
        ------
        ValueError
            If E is singular, or the model has more than 10,000 states.

        Examples
        --------
        >>> import mor_ext as mor
        >>> mor.SparseStateSpace([[-4]], [1], [1], E=[[2]]).to_statespace().A
        array([[-2.]])
        """
        model = self._realization().dense()
        return ct.StateSpace(
            *(model.A, model.B, model.C, model.D, self.dt),
            name=self.name,
            inputs=self.input_labels,
            outputs=self.output_labels,
            states=self.state_labels,
            remove_useless_states=False,
        )

    def __repr__(self) -> str:
        signals = f"{self.input_labels} -> {self.output_labels}"
        timebase = "" if self.dt == 0 else f", dt={self.dt}"
        return f"<SparseStateSpace {self.name}: {signals}, {self.nstates} states{timebase}>"

    def __str__(self) -> str:
        E = "the identity" if self.E is None else f"{self.E.nnz} nonzeros"
        return (
            f"<SparseStateSpace>: {self.name}\n"
            f"Inputs ({self.ninputs}): {self.input_labels}\n"
            f"Outputs ({self.noutputs}): {self.output_labels}\n"
            f"States ({self.nstates})\n"
            f"A: {self.A.nnz} nonzeros; E: {E}; dt = {self.dt}"
        )


def checked_timebase(dt: Any, name: str = "dt") -> Timebase:
    """A timebase in the types that python-control takes."""
    if dt is None:
        return None
    if isinstance(dt, (bool, np.bool_)):
        return True if dt else 0
    period = real_number(name, dt)
    if not 0 <= period < math.inf:
        raise ValueError(f"{name} must be 0 (continuous), a sampling period or True, not {period}")
    return period or 0


def checked_matrices(A: Any, B: Any, C: Any, D: Any, E: Any) -> tuple[Any, ...]:
    """Real, finite copies whose shapes fit: A and E sparse, the others dense."""
    A, E = _square("A", A), None if E is None else _square("E", E)
    B, C, D, n = _dense("B", B), _dense("C", C), _dense("D", D), A.shape[0]
    if E is not None and E.shape != A.shape:
        raise ValueError(f"E has shape {E.shape}, and must have that of A, {A.shape}")
    if B.ndim < 2:
        B = B.reshape((1, -1) if n == 1 else (-1, 1))
    if C.ndim < 2:
        C = C.reshape((-1, 1) if n == 1 else (1, -1))
    if B.ndim > 2 or len(B) != n or not B.size:
        raise ValueError(f"B has shape {B.shape}, and needs {n} rows and a column for each input")
    if C.ndim > 2 or C.shape[1] != n or not C.size:
        raise ValueError(f"C has shape {C.shape}, and needs {n} columns and a row for each output")
    shape = len(C), B.shape[1]
    if D.size == 1 and not D.any():
        D = np.zeros(shape)
    elif D.ndim < 2 and 1 in shape and D.size == max(shape):
        D = D.reshape(shape)
    if D.shape != shape:
        raise ValueError(f"D has shape {D.shape}, and must be 0 or (outputs, inputs) = {shape}")
    return A, B, C, D, E


def _square(name: str, value: Any) -> Sparse:
    M = value if scipy.sparse.issparse(value) else np.atleast_2d(real_array(name, value))
    if M.ndim != 2 or M.shape[0] != M.shape[1] or not M.shape[0]:
        raise ValueError(f"{name} has shape {M.shape}, and must be square with at least one row")
    return _sparse(name, M).tocsc()


def _sparse(name: str, value: Any) -> Sparse:
    """Floats with the 32-bit indices that SuperLU needs. Entries given twice are summed later."""
    M = scipy.sparse.coo_array(value)
    places = tuple(index.astype(np.intc) for index in M.coords)
    M = scipy.sparse.coo_array((real_array(name, M.data), places), shape=M.shape)
    M.eliminate_zeros()
    return M


def _dense(name: str, value: Any) -> Array:
    if not scipy.sparse.issparse(value):
        return real_array(name, value)
    if math.prod(value.shape) > MOST_DENSE_STATES**2:
        raise ValueError(
            f"{name} has shape {value.shape}, and the limit is {MOST_DENSE_STATES**2:,} entries; "
            "keep only the inputs and outputs that matter"
        )
    return _sparse(name, value).toarray()
