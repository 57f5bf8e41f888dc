"""Aggregation by the partial controllability matrix Q = [B, AB, A²B, …], cut to k columns.

From a paper on model reduction by the partial controllability matrix and its error analysis; see
docs/aggregation.md. Arnoldi's method gives Q = VR without forming Q. The default form is
(VᵀAV, VᵀB, CV), and the paper's two forms are that model in the coordinates of R.
"""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
import scipy.linalg

from .._feedback import announce, warn
from ..linalg.dense.norms import discrepancy
from ..linalg.krylov import Basis, Step, arnoldi
from ..linalg.realization import Array, Realization
from ..linalg.sparse.realization import SparseRealization
from ..plants.base import Plant, plain_errors
from ..systems.checks import one_of
from ..systems.convert import System
from .base import Orders, Reducer, Reduction, reduce_to

_DEPENDENT = 1e-12  # a remainder this small, relative to what was summed to get it, is zero
_SHOWN_OF_A_LARGE_MODEL = 50


class Aggregation(Reducer):
    """Project onto the first columns of the controllability matrix, in the user's coordinates."""

    if_unstable = "aggregation does not keep stability, so try another order or method"

    def __init__(self, plant: Plant, *, form: str = "orthonormal") -> None:
        super().__init__(plant)
        self.form = one_of("form", form, ("orthonormal", "companion", "pseudoinverse"))
        self._apply: Callable[[Array], Array]
        model = plant.model
        if isinstance(model, SparseRealization):
            self._apply, self._B = model.standard_form()
            self._magnitudes = None
        else:
            model = plant.as_given
            self._apply, self._B, self._magnitudes = model.A.dot, model.B, np.abs(model.A)
        self._C, self._D, self.highest = model.C, model.D, model.order
        self._basis = Basis(model.order)
        self._arnoldi = arnoldi(self._basis, self._apply, self._B, self._negligible)
        self._steps: list[Step] = []

    def _negligible(self, remainder: Array, whole: Array, source: Array | None) -> bool:
        """Judged state by state, so that states in small units are not mistaken for rounding."""
        if np.linalg.norm(remainder) > 1e-6 * np.linalg.norm(whole) > 0:
            return False
        summed = np.abs(whole)
        if source is not None and self._magnitudes is not None:
            summed = self._magnitudes @ np.abs(source)
        V = np.abs(self._basis.V)
        return bool((np.abs(remainder) <= _DEPENDENT * (summed + V @ (summed @ V))).all())

    def _reach(self, count: int) -> int:
        """Grow the basis to `count` columns, or as far as it goes: the controllable order."""
        for step in islice(self._arnoldi, max(count - len(self._steps), 0)):
            self._steps.append(step)
            announce("Krylov basis", f"column {len(self._steps)} of {count}")
        return min(count, len(self._steps))

    def log_distances(self, most: int | None = None) -> Array:
        """log d₁ … log d_(n−1), or the first `most`; only the first few for a large model."""
        most = most or (_SHOWN_OF_A_LARGE_MODEL if self.plant.large else self.highest)
        count = min(most + 1, self.highest)
        logs = np.full(count, -np.inf)
        for k, step in enumerate(self._steps[: self._reach(count)]):
            logs[k] = np.log(step.length) + (0 if step.parent is None else logs[step.parent])
        return logs[1:]

    def own_order(self) -> int:
        if self.highest < 3 or self.plant.large:
            raise ValueError(
                "aggregation chooses its own order only for a dense model of at least 3 states; "
                "give the order"
            )
        return self._reach(2 + int(self.log_distances()[1:].argmin()))

    def nearest(self, order: int) -> tuple[int, str]:
        reached = self._reach(order)
        if self.form == "orthonormal" or reached == 0:
            return reached, f"the controllable order is {reached}"
        return min(order, self.highest), f"the model has {self.highest} states"

    def reduce(self, order: int) -> Reduction:
        V = self._basis.V[:, : self._reach(order)]
        H = V.T @ self._apply(V) if V.size else np.zeros((0, 0))
        model = Realization(H, V.T @ self._B, self._C @ V, self._D, self.plant.discrete)
        if model.order and not self.plant.large and self._reach(order + 1) == model.order:
            self._check_exact(model)
        if self.form == "orthonormal" or order == 0:
            return Reduction(model)
        with np.errstate(all="ignore"):
            literal = self._papers_form(model, order)
            gap = discrepancy(model, literal)
        if gap > 1e-8:
            warn(
                f"digits were lost in the {self.form} form of order {order}: its response is off "
                f"by {gap:.1e} relative; use form='orthonormal'"
            )
        return Reduction(literal)

    def _check_exact(self, model: Realization) -> None:
        """At the controllable order nothing is lost, unless the basis mixes far-apart units."""
        with np.errstate(all="ignore"):
            gap = discrepancy(self.plant.dense, model)
        if gap > 1e-6:
            warn(
                f"digits were lost: order {model.order} should be exact, and is off by {gap:.1e} "
                "relative; bring the units of the states closer, or pass balreal(sys)"
            )

    def _papers_form(self, model: Realization, order: int) -> Realization:
        """(Q⁺AQ, Q⁺B, CQ); the companion form has exact unit columns wherever it can."""
        origins = [(step.input, step.parent) for step in self._steps[: model.order]]
        while len(origins) < order:  # past the controllable order, the last chain goes on
            origins.append((origins[-1][0], len(origins) - 1))
        R = np.zeros((model.order, order))
        for k, (j, parent) in enumerate(origins):
            R[:, k] = model.B[:, j] if parent is None else model.A @ R[:, parent]
        images = np.hstack([model.A @ R, model.B])
        if np.isfinite(images).all() and R.diagonal().all():
            square = order == model.order
            X = scipy.linalg.solve_triangular(R, images) if square else np.linalg.pinv(R) @ images
            for k, (j, parent) in enumerate(origins if self.form == "companion" else []):
                X[:, order + j if parent is None else parent] = np.arange(order) == k
            if np.isfinite(X).all():
                return Realization(X[:, :order], X[:, order:], model.C @ R, model.D, model.discrete)
        raise ValueError(f"the {self.form} form of order {order} overflows; use form='orthonormal'")


def aggregation_reduction(
    sys: System,
    orders: Orders | None = None,
    *,
    form: str = "orthonormal",
    progress: bool = False,
    **names: Any,
) -> System:
    """Reduce a model by projecting it onto the first columns of its controllability matrix.

    With m inputs, the result of order k matches the first k // m Markov parameters. The model
    need not be stable, and the result is not guaranteed to be. It depends on the coordinates;
    a transfer function is taken in those of `control.ss(sys)`.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or SparseStateSpace
        The model, continuous or discrete.
    orders : int or sequence of int, optional
        The number of states to keep. By default, the k from 2 to n − 1 with the least d_k of
        `aggregation_errors`.
    form : {'orthonormal', 'companion', 'pseudoinverse'}
        The coordinates of the result. The last two are the paper's; they lose digits at high
        order, and go on past the controllable order.
    progress, **names
        As for `balanced_reduction`.

    Returns
    -------
    StateSpace, TransferFunction or list

    Warns
    -----
    ReductionWarning
        If a stable model gives an unstable result, the order cannot be had, or digits are lost.

    Examples
    --------
    >>> import mor_ext as mor
    >>> reduced = mor.aggregation_reduction(mor.examples.aggregation_example(1), form="companion")
    >>> reduced.A[:, -1].round(4)
    array([-90., -67., -14.])
    """
    return reduce_to(Aggregation, sys, orders, None, progress, names, form=form)


def aggregation_errors(sys: System) -> Array:
    """The distances d₁ … d_(n−1) by which aggregation chooses its order.

    d_k is the distance from column k + 1 of the controllability matrix to the span of the first
    k, skipping dependent columns. It depends on the coordinates and the unit of time, and it
    bounds no output error.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        The model, continuous or discrete.

    Returns
    -------
    ndarray
        Zero from the controllable order on; inf where a distance is beyond floating point.

    Examples
    --------
    >>> import mor_ext as mor
    >>> mor.aggregation_errors(mor.examples.aggregation_example(2))[1:].round(4)
    array([37.3444, 45.0716,  1.5868])
    """
    with plain_errors(), np.errstate(over="ignore"):
        plant = Plant(sys)
        plant.require_dense()
        return np.exp(Aggregation(plant).log_distances())
