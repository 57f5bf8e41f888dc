"""A reduced model together with what it cost."""

from functools import cached_property
from typing import Any

import control as ct

from .._feedback import announce, collecting_warnings
from ..linalg.delay.realization import DelayRealization
from ..linalg.dense.split import split_poles
from ..methods.base import Reducer, checked_reduction, pick_orders
from ..plants.base import plain_errors
from ..systems.convert import coefficients
from . import plots
from .errors import Errors, Measure, errors_of
from .tables import ShownAsTable, Table, number


class Result(ShownAsTable):
    """What `analyze(...).reduce` returns, and what `compare` holds for each method.

    Attributes
    ----------
    sys : StateSpace, TransferFunction or DelayStateSpace
        The reduced model.
    order : int
    method : str
    stable : bool
        Whether every pole of the reduced model is strictly stable.
    error_bound : float or None
        What the method guarantees.
    bound_on : str or None
        Which error that bound is about, in words.
    hinf_error, h2_error, dc_error : float
        Absolute errors, measured on first use. They may be infinite.
    converged : bool or None
        For the H2 method, whether the result is a stationary point.
    warnings : tuple of str
        The message of each `ReductionWarning` that applies to this result.
    """

    def __init__(
        self,
        method: str,
        reducer: Reducer,
        request: tuple[list[int] | None, float | None],
        names: dict[str, Any],
        earlier_warnings: list[str],
    ) -> None:
        self._reducer, self._plant = reducer, reducer.plant
        with collecting_warnings() as messages:
            [order] = pick_orders(reducer, *request)
            self._reduction = checked_reduction(reducer, order)
            self.sys = self._plant.source.wrap(self._reduction.model, names)
        is_fraction = self._plant.source.fractions is not None
        self._delivered = coefficients(self.sys) if is_fraction else None
        self._measures: dict[str, Measure] = {}
        self.method, self.order = method, self._reduction.model.order
        bounds = reducer.error_bounds
        self.error_bound = None if bounds is None else float(bounds[order])
        self.bound_on = None if bounds is None else reducer.bound_on
        self.converged = self._reduction.converged
        self.warnings = (*earlier_warnings, *messages)

    @cached_property
    def stable(self) -> bool:
        model = self._reduction.model
        return (
            model.is_stable() if isinstance(model, DelayRealization) else not self._unstable_poles
        )

    @property
    def hinf_error(self) -> float:
        return self._measure("hinf").value

    @property
    def h2_error(self) -> float:
        return self._measure("h2").value

    @property
    def dc_error(self) -> float:
        return self._measure("dc").value

    def plot(
        self, *, ax: Any = None, Hz: bool | None = None, dB: bool | None = None
    ) -> ct.ControlPlot:
        """Draw both models and the error against frequency, and the step responses.

        Parameters
        ----------
        ax : Axes or pair of Axes, optional
            Where to draw. With a single one, the step responses are left out.
        Hz, dB : bool, optional
            The units; by default those of python-control's frequency plots.

        Returns
        -------
        control.ControlPlot
        """
        bound = self.error_bound if self._reducer.bounds_peak else None
        with plain_errors():
            return plots.result_plot(
                self._plant, self._reduction.model, self._errors, bound, self._title(), ax, Hz, dB
            )

    @cached_property
    def _errors(self) -> Errors:
        return errors_of(self._reducer, self._reduction, self._delivered)

    def _measure(self, norm: str) -> Measure:
        if norm not in self._measures:
            announce(f"measuring the {norm} error", self.method)
            with plain_errors():
                self._measures[norm] = getattr(self._errors, norm)()
        return self._measures[norm]

    def _shown_measure(self, norm: str) -> tuple[str, str]:
        """The value and the remark as text; showing a result never raises."""
        try:
            measure = self._measure(norm)
        except ValueError as error:
            return "unknown", str(error)
        return number(measure.value), measure.remark

    @cached_property
    def _unstable_poles(self) -> int:
        """How many poles of the reduced model are not strictly stable."""
        reduction, plant = self._reduction, self._plant
        assert not isinstance(reduction.model, DelayRealization)
        if reduction.stable_part is not None:
            new = split_poles(reduction.stable_part).kept.order
            return plant.unstable_poles + max(new, self._reducer.lost_stability(reduction))
        if reduction.off_boundary is not None:
            return self._reducer.lowest + split_poles(reduction.off_boundary).kept.order
        return split_poles(reduction.model).kept.order

    def _fate_of_unstable_poles(self) -> tuple[str, str] | None:
        """Whether they were kept, and how many there are; None if the model has none."""
        if isinstance(self._plant.model, DelayRealization):
            return None if self._plant.is_stable() else ("not kept", "the model is unstable")
        count = self._plant.unstable_poles
        if count == 0:
            return None
        if self._reduction.stable_part is not None:
            return "kept exactly", f"{count} in the model"
        return "not kept", f"{count} in the model, {self._unstable_poles} in the result"

    def _title(self) -> str:
        name, states = self._plant.source.name, self._plant.model.order
        return f"{name}: order {states} to {self.order} by {self.method}"

    def _table(self) -> Table:
        rows = [["stable", "yes" if self.stable else "no", ""]]
        if fate := self._fate_of_unstable_poles():
            rows.append(["unstable poles", *fate])
        rows.append(
            ["bound", number(self.error_bound), f"on {self.bound_on}" if self.bound_on else ""]
        )
        for label, norm in (("H∞ error", "hinf"), ("H2 error", "h2"), ("DC error", "dc")):
            rows.append([label, *self._shown_measure(norm)])
        if self.converged is not None:
            rows.append(["converged", "yes" if self.converged else "no", ""])
        rows += [[label, value, ""] for label, value in self._reduction.details.items()]
        return Table(self._title(), rows, notes=[f"Warning: {text}" for text in self.warnings])
