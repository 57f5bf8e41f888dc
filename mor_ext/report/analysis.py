"""Analyse once, look, then choose an order."""

import inspect
from typing import Any

import control as ct
import numpy as np

from .._feedback import collecting_warnings, showing_progress, warn
from ..linalg.realization import Array
from ..methods import METHODS
from ..methods.aggregation import Aggregation
from ..methods.base import checked_request
from ..plants.base import Plant, plain_errors
from ..systems.checks import one_of
from ..systems.convert import System
from . import plots
from .result import Result
from .tables import ShownAsTable, Table, number

_ORDERS_SHOWN = 10


class Analysis(ShownAsTable):
    """What `analyze` returns: one method's view of one model.

    Attributes
    ----------
    method : str
    singular_values : ndarray or None
        The values by which the method ranks states, descending; inf for each pole that is kept.
    error_bounds : ndarray or None
        Entry r is the bound at order r; inf where that order cannot be had.
    """

    def __init__(self, plant: Plant, method: str, options: dict[str, Any], progress: bool) -> None:
        self.method, self._progress = method, progress
        with collecting_warnings() as self._warnings:
            self._reducer = METHODS[method](plant, **options)
        self.singular_values = _copy(self._reducer.singular_values)
        self.error_bounds = _copy(self._reducer.error_bounds)

    def reduce(self, order: int | None = None, tol: float | None = None, **names: Any) -> Result:
        """Reduce to an order, or to the lowest one whose bound is at most `tol`.

        `name`, `inputs`, `outputs` and `states` name the reduced model, as in python-control.
        """
        result = self._reduce(order, tol, names)
        for message in result.warnings[len(self._warnings) :]:
            warn(message)
        return result

    def _reduce(self, order: int | None, tol: float | None, names: dict[str, Any]) -> Result:
        if np.iterable(order) and not isinstance(order, str):
            raise TypeError("order must be a single integer here; call once for each order")
        request = checked_request(order, tol)
        self._reducer.plant.source.check_names(names)
        with showing_progress(self._progress), plain_errors():
            return Result(self.method, self._reducer, request, names, self._warnings)

    def plot(self, *, ax: Any = None) -> ct.ControlPlot:
        """Draw the singular values and the bound against the order; d_k for aggregation.

        A method with neither shows the Hankel singular values, as a guide to the order.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        control.ControlPlot
        """
        reducer = self._reducer
        title = f"{reducer.plant.source.name}: {self.method}"
        if isinstance(reducer, Aggregation):
            return plots.distance_plot(reducer.log_distances() / np.log(10), title, ax)
        return plots.order_plot(*self._ranking(), reducer.error_bounds, reducer.bound_on, title, ax)

    def _ranking(self) -> tuple[Array, str]:
        if self._reducer.singular_values is not None:
            return self._reducer.singular_values, "singular value"
        plant = self._reducer.plant
        values = np.append(np.full(plant.kept.order, np.inf), plant.balancing.sigma)
        return values, "Hankel singular value"

    def _table(self) -> Table:
        reducer = self._reducer
        if isinstance(reducer, Aggregation):
            with np.errstate(over="ignore"):
                values, label = np.exp(reducer.log_distances(_ORDERS_SHOWN)), "d_k"
        else:
            values, label = self._ranking()
        orders = range(reducer.lowest + 1, min(len(values), reducer.lowest + _ORDERS_SHOWN) + 1)
        header, rows = ["order", label], [[str(r), number(values[r - 1])] for r in orders]
        notes = [f"Warning: {message}" for message in self._warnings]
        if reducer.lowest:
            notes.append(f"Every order includes the poles that are kept exactly: {reducer.lowest}.")
        if reducer.error_bounds is not None:
            header.append("bound")
            for row, r in zip(rows, orders, strict=True):
                row.append(number(reducer.error_bounds[r]))
            notes.append(f"The bound is on {reducer.bound_on}.")
        plant = reducer.plant
        title = f"{plant.source.name}: {plant.model.order} states, analysed for {self.method}"
        return Table(title, rows, header, notes)


def _copy(values: Array | None) -> Array | None:
    return None if values is None else values.copy()


def analyze(
    sys: System, method: str = "truncate", *, progress: bool = False, **options: Any
) -> Analysis:
    """Do the costly part of a reduction once, so that orders can be looked at and tried quickly.

    Parameters
    ----------
    sys : StateSpace, TransferFunction, DelayStateSpace or SparseStateSpace
        The model.
    method : str
        'truncate', 'matchdc', 'bilinear', 'h2', 'aggregation', 'impulse_gramian', 'delay',
        'frequency_limited', 'weighted', 'hankel_norm', 'stochastic' or 'coprime'.
    progress : bool
        Show what is being worked on, here and in `reduce`.
    **options
        Those of the method's own function, such as `alpha`, `band`, `q` or `epsilon`.

    Returns
    -------
    Analysis
        With `singular_values`, `error_bounds`, `plot()` and `reduce(order, tol)`.

    Raises
    ------
    ValueError, TypeError
        If the method is unknown, does not apply, or has no such option.

    Examples
    --------
    >>> import mor_ext as mor
    >>> result = mor.analyze(mor.examples.heat_rod(100)).reduce(tol=1e-3)
    >>> result.order, result.hinf_error <= result.error_bound <= 1e-3
    (4, True)
    """
    known = option_names(one_of("method", method, METHODS))
    for key in options:
        if key not in known:
            have = f"its options are {', '.join(known)}" if known else "it has none"
            raise TypeError(f"method {method!r} has no option {key!r}; {have}")
    for key in (key for key, required in known.items() if required and key not in options):
        raise TypeError(f"method {method!r} needs the option {key}")
    with showing_progress(progress), plain_errors():
        analysis = Analysis(Plant(sys, options.pop("alpha", None)), method, options, progress)
    for message in analysis._warnings:
        warn(message)
    return analysis


def option_names(method: str) -> dict[str, bool]:
    """The options of a method, and whether each must be given."""
    parameters = inspect.signature(METHODS[method]).parameters.values()
    names = {p.name: p.default is p.empty for p in parameters if p.kind is p.KEYWORD_ONLY}
    return {"alpha": False} if METHODS[method].takes_alpha else names
