"""The path that every reduction takes: analyse once, pick the orders, reduce, check, wrap."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._feedback import announce, showing_progress, warn
from ..linalg.delay.realization import DelayRealization
from ..linalg.dense.balancing import Balancing
from ..linalg.dense.schur import eigenvalues
from ..linalg.dense.split import split_poles
from ..linalg.realization import EPS, Array, Realization, stability_margins
from ..plants.base import Plant, plain_errors
from ..systems.checks import real_number, whole_number
from ..systems.convert import System

Orders = int | Iterable[int]


@dataclass(frozen=True)
class Reduction:
    """One reduced model, and what its method knows about it."""

    model: Realization | DelayRealization
    # What stands for the plant's stable part, if the other poles were kept exactly.
    stable_part: Realization | None = None
    # Failing that, what stands for the poles off the boundary, if those on it were kept exactly.
    off_boundary: Realization | None = None
    converged: bool | None = None
    details: dict[str, str] = field(default_factory=dict)


class Reducer(ABC):
    """A method's analysis of one plant. The constructor does the costly work."""

    singular_values: Array | None = None
    error_bounds: Array | None = None  # entry r belongs to order r
    bound_on: str | None = None  # what the bounds bound, as a phrase
    bounds_peak = False  # whether that is the gain of G − Gr, at every frequency
    needs: str | None = None  # an argument without which the method has no point, as a phrase
    takes_alpha = False
    # Whether the method approximates unstable dynamics too, so that its error is an L∞ norm.
    reduces_unstable_part = False
    if_unstable = "try another order"  # the remedy for an unstable result
    lowest = 0
    highest: int

    def __init__(self, plant: Plant) -> None:
        self.plant = plant

    @abstractmethod
    def reduce(self, order: int) -> Reduction:
        """The model of an order that `nearest` allows."""

    def nearest(self, order: int) -> tuple[int, str]:
        """The closest order that can be had, and why, should it differ."""
        if order < self.lowest:
            return self.lowest, f"{self.lowest} poles are unstable or on the boundary, and are kept"
        return min(order, self.highest), f"the minimal order, to rounding, is {self.highest}"

    def own_order(self) -> int:
        """The order to take when the user gives neither an order nor `tol`."""
        either = "" if self.error_bounds is None else ", or an error bound as `tol`"
        raise ValueError(f"give the order to reduce to{either}")

    def lost_stability(self, reduction: Reduction) -> bool:
        model = reduction.model
        if isinstance(model, DelayRealization):
            return not model.is_stable() and self.plant.is_stable()
        return split_poles(model).kept.order > 0 and self.plant.is_stable()


class StablePartReducer(Reducer):
    """A method for stable models. It is given the stable part, and the other poles are kept."""

    def __init__(self, plant: Plant, balancing: Balancing | None = None) -> None:
        """`balancing` decides which orders can be had; by default it is the plant's own."""
        super().__init__(plant)
        self.balancing = balancing or plant.balancing
        self.lowest = plant.kept.order
        self.highest = self.lowest + self.balancing.model.order

    @abstractmethod
    def reduce_stable(self, order: int) -> Reduction:
        """The stable part at this order."""

    def reduce(self, order: int) -> Reduction:
        reduction = self.reduce_stable(order - self.lowest)
        part = reduction.model
        assert isinstance(part, Realization)
        whole = self.plant.kept + part if self.lowest else part
        return Reduction(whole, part, converged=reduction.converged, details=reduction.details)

    def nearest(self, order: int) -> tuple[int, str]:
        order, reason = super().nearest(order)
        if self.balancing.is_noisy(order - self.lowest):
            minimal = self.lowest + self.balancing.minimal.order
            if order > minimal:
                return minimal, f"the minimal order, to rounding, is {minimal}"
        return order, reason

    def lost_stability(self, reduction: Reduction) -> bool:
        assert reduction.stable_part is not None
        if reduction.stable_part.order == 0:
            return False
        poles = eigenvalues(reduction.stable_part.A)
        rounding = 0 if self.plant.large else 4 * EPS * self.plant.split.size
        return bool((stability_margins(poles, self.plant.discrete) <= rounding).any())

    def after_kept(self, values: Array) -> Array:
        """Singular values or bounds of the stable part, behind an inf for each kept pole."""
        return np.concatenate([np.full(self.lowest, np.inf), values])


class GramianTruncation(StablePartReducer):
    """Truncation of the stable part in the coordinates that balance two Gramians."""

    if_unstable = "the cut probably falls between equal singular values, so move it"

    def __init__(self, plant: Plant, balancing: Balancing) -> None:
        super().__init__(plant, balancing)
        hidden = len(plant.balancing.sigma) - len(balancing.sigma)
        self.sigma = np.concatenate([balancing.sigma, np.zeros(hidden)])
        self.singular_values = self.after_kept(self.sigma)

    def reduce_stable(self, order: int) -> Reduction:
        return Reduction(self.balancing.model.truncate(order))


def checked_request(
    orders: Orders | None, tol: float | None
) -> tuple[list[int] | None, float | None]:
    """The orders as a list, and `tol`; at least one of them is None."""
    if orders is not None and tol is not None:
        raise ValueError("give either the order or `tol`, not both")
    if tol is not None:
        tol = real_number("tol", tol)
        if tol < 0:
            raise ValueError(f"tol is an error bound and cannot be negative; got {tol}")
    if orders is None:
        return None, tol
    single = isinstance(orders, (str, bytes)) or not np.iterable(orders)
    listed: Any = [orders] if single else orders
    return [whole_number("an order", order) for order in listed], None


def pick_orders(reducer: Reducer, orders: list[int] | None, tol: float | None) -> list[int]:
    """The orders that will be delivered for a checked request."""
    if tol is not None:
        return [_order_within(reducer, tol)]
    if orders is None:
        return [reducer.own_order()]
    picked = []
    for order in orders:
        nearest, reason = reducer.nearest(order)
        if nearest != order:
            warn(f"order {order} cannot be had: {reason}; returning order {nearest}")
        picked.append(nearest)
    return picked


def _order_within(reducer: Reducer, tol: float) -> int:
    bounds = reducer.error_bounds
    if bounds is None:
        raise ValueError("this method has no error bound for `tol` to apply to; give an order")
    for order in range(reducer.lowest, reducer.highest + 1):
        if bounds[order] <= tol and reducer.nearest(order)[0] == order:
            return order
    order = reducer.nearest(reducer.highest)[0]
    warn(
        f"no order has a bound within tol={tol:g}; returning the minimal model, of order {order}, "
        f"whose bound is {bounds[order]:.1e}"
    )
    return order


def checked_reduction(reducer: Reducer, order: int) -> Reduction:
    """Reduce, and say so if the result is not what the user may expect."""
    announce("reducing", f"order {order}")
    reduction = reducer.reduce(order)
    model = reduction.model
    if not all(np.isfinite(M).all() for M in (model.A, model.B, model.C, model.D)):
        raise np.linalg.LinAlgError(f"the model of order {order} overflows")
    if model.order != order:
        warn(f"order {order} cannot be had to working precision; returning order {model.order}")
    if reducer.lost_stability(reduction):
        warn(
            f"the reduction to order {model.order} is not stable, although what it replaces is; "
            f"{reducer.if_unstable}"
        )
    return reduction


def reduce_to(
    method: type[Reducer],
    sys: System,
    orders: Orders | None,
    tol: float | None,
    progress: bool,
    names: dict[str, Any],
    alpha: float | None = None,
    **options: Any,
) -> System:
    """The body of every public reduction: a model, or a list of them unless there is just one."""
    request = checked_request(orders, tol)
    with showing_progress(progress), plain_errors():
        plant = Plant(sys, alpha)
        plant.source.check_names(names)
        reducer = method(plant, **options)
        models = [
            plant.source.wrap(checked_reduction(reducer, order).model, names)
            for order in pick_orders(reducer, *request)
        ]
    return models[0] if len(models) == 1 else models
