"""The path that every reduction takes: analyse once, pick the orders, reduce, wrap, audit."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .._feedback import announce, plain_errors, showing_progress, warn
from ..plants import plant_of
from ..plants.base import Plant
from ..plants.reduction import Reduction
from ..systems.checks import flag
from ..systems.convert import System
from .aims import Aim
from .base import Reducer
from .options import checked_band
from .orders import Request, lowest_within, pick_orders
from .outcome import Outcome
from .promises import complaints


def prepared(plant: Plant, band: Any, normalize: bool) -> Plant:
    """The plant as a reduction with these options sees it."""
    if band is not None:
        plant = plant.within(band := checked_band(band, plant))
    return plant.normalized(band) if flag("normalize", normalize) else plant


class Job:
    """One method at work on one prepared plant. `aim` takes the place of the method's own."""

    def __init__(
        self, method: type[Reducer], plant: Plant, options: dict[str, Any], aim: Aim | None = None
    ) -> None:
        self.plant, self.reducer = plant, method(plant, **options)
        self.aim = aim or self.reducer.aim
        self.error_bounds, self.bound_on = self.reducer.error_bounds, None
        if self.error_bounds is not None:
            if self.reducer.bounds_peak:
                self.error_bounds = self.error_bounds + plant.distance
            normalised = " of the normalised model" * (plant.scales is not None)
            caveat = f" ({plant.caveat})" if plant.caveat else ""
            self.bound_on = f"{self.reducer.bound_on}{normalised}{caveat}"

    def outcomes(self, request: Request, names: dict[str, Any]) -> list[Outcome]:
        if request.rtol is None:
            orders = pick_orders(self.reducer, self.error_bounds, request)
            return [self._outcome(order, names, request.tol) for order in orders]
        trial_names = {**names, "states": None}  # how many there will be is not known yet
        outcome = lowest_within(
            request.rtol, self.reducer, self.aim, lambda order: self._outcome(order, trial_names)
        )
        if names.get("states") is not None:
            outcome.sys = self.plant.source.wrap(outcome.model, names)
        return [outcome]

    def _outcome(self, order: int, names: dict[str, Any], tol: float | None = None) -> Outcome:
        """The first model that passes the audit; failing that, the first of all, with warnings."""
        announce("reducing", f"order {order}")
        bound = None if self.error_bounds is None else float(self.error_bounds[order])
        chosen: tuple[Outcome, list[str]] | None = None
        for reduction in self._candidates(order):
            outcome = Outcome(self.reducer, self.aim, reduction, bound, self.bound_on, names)
            messages, mendable = complaints(outcome, tol)
            if chosen is None or not mendable:
                chosen = outcome, messages
            if not mendable:
                break
        assert chosen is not None
        outcome, messages = chosen
        if (delivered := outcome.model.order) != order:
            warn(f"order {order} cannot be had to working precision; returning order {delivered}")
        for message in messages + self.aim.complaints(outcome.assessment):
            warn(message)
        return outcome

    def _candidates(self, order: int) -> Iterator[Reduction]:
        """The method's model, then its safer ones. A breakdown counts only if it leaves none."""
        breakdown = None
        try:
            yield _finite(self.reducer.reduce(order))
        except np.linalg.LinAlgError as error:
            breakdown = error
        with suppress(np.linalg.LinAlgError):
            for reduction in self.reducer.safer(order):
                yield _finite(reduction)
                breakdown = None
        if breakdown:
            raise breakdown


def _finite(reduction: Reduction) -> Reduction:
    model = reduction.model
    if not all(np.isfinite(M).all() for M in (model.A, model.B, model.C, model.D)):
        raise np.linalg.LinAlgError(f"the model of order {model.order} overflows")
    return reduction


def reduce_to(
    method: type[Reducer],
    sys: System,
    request: Request,
    normalize: bool,
    progress: bool,
    names: dict[str, Any],
    alpha: float | None = None,
    **options: Any,
) -> System:
    """The body of every public reduction: a model, or a list of them unless there is just one."""
    with showing_progress(progress), plain_errors():
        plant = plant_of(sys, alpha)
        plant.source.check_names(names)
        job = Job(method, prepared(plant, options.get("band"), normalize), options)
        models = [outcome.sys for outcome in job.outcomes(request, names)]
    return models[0] if len(models) == 1 else models
