"""From what the user asks for, an order or an accuracy, to the order that is delivered."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._feedback import collecting_warnings, warn
from ..linalg.realization import Array
from ..systems.checks import real_number, whole_number
from .aims import Aim
from .base import Reducer
from .outcome import Outcome

Orders = int | Iterable[int]

# Orders that one search for `rtol` tries. A method that needs more than this beyond the lower
# bound does not suit the model.
_MOST_TRIALS = 300


@dataclass(frozen=True)
class Request:
    """At most one of the three is not None."""

    orders: list[int] | None = None
    tol: float | None = None
    rtol: float | None = None

    @staticmethod
    def of(orders: Orders | None, tol: float | None, rtol: float | None) -> Request:
        given = {"the order": orders, "`tol`": tol, "`rtol`": rtol}
        if len(named := [name for name, value in given.items() if value is not None]) > 1:
            raise ValueError(f"give either {named[0]} or {named[1]}, not both")
        if orders is None:
            return Request(None, _checked_error("tol", tol), _checked_error("rtol", rtol))
        single = isinstance(orders, (str, bytes)) or not np.iterable(orders)
        listed: Any = [orders] if single else orders
        return Request([whole_number("an order", order) for order in listed])


def _checked_error(name: str, value: float | None) -> float | None:
    if value is not None and (value := real_number(name, value)) < 0:
        raise ValueError(f"{name} is an error and cannot be negative; got {value}")
    return value


def pick_orders(reducer: Reducer, bounds: Array | None, request: Request) -> list[int]:
    """The orders for a request that needs no trials: any but one for `rtol`."""
    if request.tol is not None:
        return [_order_within(reducer, bounds, request.tol)]
    if request.orders is None:
        return [reducer.own_order()]
    picked = []
    for order in request.orders:
        nearest, reason = reducer.nearest(order)
        if nearest != order:
            warn(f"order {order} cannot be had: {reason}; returning order {nearest}")
        picked.append(nearest)
    return picked


def _order_within(reducer: Reducer, bounds: Array | None, tol: float) -> int:
    if bounds is None:
        raise ValueError("this method has no error bound for `tol`; give an order, or `rtol`")
    for order in range(reducer.lowest, reducer.highest + 1):
        if bounds[order] <= tol and reducer.nearest(order)[0] == order:
            return order
    order = reducer.nearest(reducer.highest)[0]
    warn(
        f"no order has a bound within tol={tol:g}; returning the minimal model, of order {order}, "
        f"whose bound is {bounds[order]:.1e}"
    )
    return order


def lowest_within(
    rtol: float, reducer: Reducer, aim: Aim, attempt: Callable[[int], Outcome]
) -> Outcome:
    """The lowest order whose measured relative error is within `rtol`, and that can be used.

    The error need not fall with the order, so each is tried in turn. Two lower bounds spare most
    of the work: the Hankel values, and the error at the frequencies where earlier trials peaked.
    """
    order, level = reducer.lowest, np.inf  # the error that is allowed, once the gain is known
    witnesses: list[float] = []
    outcome, messages = None, list[str]()
    failure = ValueError(f"no order could be tried for rtol={rtol:g}; give an order")
    for _ in range(_MOST_TRIALS):
        if order > reducer.highest:
            break
        if reducer.nearest(order)[0] == order:
            try:
                with collecting_warnings() as latest:
                    outcome, messages = attempt(order), latest
            except ValueError as error:  # as where a method has no model of this one order
                failure = error
            else:
                if _may_be_within(outcome, witnesses, level):
                    if outcome.peaks.ratio.value <= rtol:
                        break
                    level = rtol * outcome.peaks.gain
                    witnesses.append(outcome.peaks.where)
        order = max(order + 1, _least_order(reducer, level) if aim.is_plain else 0)
    if outcome is None:
        raise failure
    for message in messages:
        warn(message)
    if not outcome.peaks.ratio.value <= rtol or aim.rules_out(outcome.assessment):
        warn(
            f"no order up to {outcome.model.order} meets rtol={rtol:g}; returning that order, "
            f"whose relative error is {outcome.peaks.ratio.value:.1e}"
        )
    return outcome


def _may_be_within(outcome: Outcome, witnesses: list[float], level: float) -> bool:
    aim, assessment = outcome.aim, outcome.assessment
    if aim.rules_out(assessment):
        return False
    return not witnesses or aim.gains_at(assessment, np.array(witnesses))[:, 0].max() <= level


def _least_order(reducer: Reducer, level: float) -> int:
    """No model with r stable poles has an H∞ error below σ(r+1)."""
    if level == np.inf:
        return 0
    needed = reducer.lowest + int(np.count_nonzero(reducer.plant.hankel_values() > level))
    return reducer.nearest(needed)[0]
