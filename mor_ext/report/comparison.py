"""Every method that applies, side by side at one order."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import control as ct
import numpy as np

from .._feedback import announce, showing_progress, warn
from ..linalg.delay.realization import DelayRealization
from ..methods import METHODS
from ..plants.base import Plant, plain_errors
from ..systems.checks import one_of, whole_number
from ..systems.convert import System
from . import plots
from .analysis import Analysis
from .result import Result
from .tables import ShownAsTable, Table, number

_NORMS = {"hinf": "H∞ error", "h2": "H2 error", "dc": "DC error"}


class Comparison(ShownAsTable, Mapping[str, Result]):
    """What `compare` returns: a mapping from the name of each method that ran to its result.

    Attributes
    ----------
    skipped : dict
        For each method that was left out or failed, the reason.
    """

    def __init__(self, plant: Plant, order: int, methods: Iterable[str], progress: bool) -> None:
        self._plant, self._order, self._progress = plant, order, progress
        self._results: dict[str, Result] = {}
        self.skipped: dict[str, str] = {}
        for method in methods:
            announce(method)
            if reason := _why_left_out(plant, method):
                self.skipped[method] = reason
                continue
            try:
                with plain_errors():
                    analysis = Analysis(plant, method, {}, False)
                    self._results[method] = analysis._reduce(order, None, {})
            except ValueError as error:
                self.skipped[method] = str(error)

    def __getitem__(self, method: str) -> Result:
        if method not in self._results:
            reason = self.skipped.get(method, f"the table has {', '.join(self._results)}")
            raise KeyError(f"no result for {method!r}: {reason}")
        return self._results[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def best(self, norm: str = "hinf") -> Result:
        """The result with the least 'hinf', 'h2' or 'dc' error.

        It repeats that result's warnings, and warns if it does not keep the unstable poles.
        """
        one_of("norm", norm, _NORMS)
        with showing_progress(self._progress):
            finite = [r for r in self.values() if np.isfinite(r._measure(norm).value)]
        if not finite:
            raise ValueError(f"no method has a finite {_NORMS[norm]}; print the table to see why")
        best = min(finite, key=lambda result: result._measure(norm).value)
        for message in best.warnings:
            warn(f"{best.method}: {message}")
        if "not kept" in (best._fate_of_unstable_poles() or ()) and best.method != "coprime":
            warn(
                f"{best.method} moved or dropped unstable poles: design no controller on its result"
            )
        return best

    def plot(
        self, *, ax: Any = None, Hz: bool | None = None, dB: bool | None = None
    ) -> ct.ControlPlot:
        """Draw the error of each method against frequency, under the gain of the model.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        Hz, dB : bool, optional
            The units; by default those of python-control's frequency plots.

        Returns
        -------
        control.ControlPlot
        """
        with plain_errors():
            errors = {
                m + " (unstable)" * (self._plant.is_stable() and not r.stable): r._errors
                for m, r in self.items()
            }
            return plots.comparison_plot(self._plant, errors, self._title(), ax, Hz, dB)

    def _title(self) -> str:
        return f"{self._plant.source.name}: order {self._plant.model.order} to {self._order}"

    def _table(self) -> Table:
        rows, remarks = [], _Remarks()
        for method, result in self.items():
            with showing_progress(self._progress):
                measures = [result._shown_measure(norm) for norm in _NORMS]
            label = method + "".join(remarks.mark(f"Warning: {text}") for text in result.warnings)
            stable = "yes" if result.stable else "no"
            if fate := result._fate_of_unstable_poles():
                stable += remarks.mark(f"Unstable poles {fate[0]}: {fate[1]}")
            errors = [value + remarks.mark(remark) for value, remark in measures]
            bound = number(result.error_bound)
            if result.bound_on not in (None, "the H∞ error"):
                bound += remarks.mark(f"The bound is on {result.bound_on}")
            rows.append([label, str(result.order), stable, *errors, bound])
        by_reason: dict[str, list[str]] = {}
        for method, reason in self.skipped.items():
            by_reason.setdefault(reason, []).append(method)
        left_out = [f"No {', '.join(methods)}: {reason}." for reason, methods in by_reason.items()]
        header = ["method", "order", "stable", *_NORMS.values(), "bound"]
        return Table(self._title(), rows, header, [*remarks.lines(), *left_out])


class _Remarks:
    """Numbered footnotes; equal texts share a number."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def mark(self, text: str) -> str:
        return f" [{self._numbers.setdefault(text, len(self._numbers) + 1)}]" if text else ""

    def lines(self) -> list[str]:
        return [f"[{k}] {text[0].upper()}{text[1:]}." for text, k in self._numbers.items()]


def _why_left_out(plant: Plant, method: str) -> str:
    delayed = isinstance(plant.model, DelayRealization)
    if delayed != (method == "delay"):
        return "only for models without delay" if delayed else "only for a DelayStateSpace"
    needs = METHODS[method].needs
    return f"needs {needs}, so call analyze" if needs else ""


def compare(
    sys: System, order: int, methods: Iterable[str] | None = None, *, progress: bool = False
) -> Comparison:
    """Reduce a model to one order by every method that needs no further argument.

    The methods share one analysis. A warning goes into the table and the result's `warnings`,
    and a failure into `skipped`, in place of being raised.

    Parameters
    ----------
    sys : StateSpace, TransferFunction, DelayStateSpace or SparseStateSpace
        The model.
    order : int
        The number of states to keep.
    methods : sequence of str, optional
        The methods to try, named as in `analyze`. By default, all.
    progress : bool
        Show what is being worked on.

    Returns
    -------
    Comparison
        It shows itself as a table, and has `[method]`, `best(norm)`, `plot()` and `skipped`.

    Examples
    --------
    >>> import mor_ext as mor
    >>> table = mor.compare(mor.examples.jet_inlet(), 4)
    >>> table.best("h2").method
    'h2'
    >>> table.skipped["weighted"]
    'needs a weight, so call analyze'
    """
    order = whole_number("order", order)
    wanted = METHODS if methods is None else [methods] if isinstance(methods, str) else methods
    names = dict.fromkeys(one_of("each method", method, METHODS) for method in wanted)
    with showing_progress(progress), plain_errors():
        return Comparison(Plant(sys), order, names, progress)
