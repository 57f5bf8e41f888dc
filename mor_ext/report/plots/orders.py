"""What an analysis knows about each order: singular values, bounds, and further columns."""

from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...linalg.realization import Array
from ...methods.base import Listing
from ...methods.path import Job
from ...systems.checks import whole_number
from .sheet import Sheet, head, plain

_ORDERS_SHOWN = 60  # beyond the poles that are kept; more would run together
_NOISE = 1e-15  # of the largest value
_LINEAR_SPREAD = 20  # of a further column, beyond which its scale is logarithmic


def analysis_plot(job: Job, title: str, max_order: int | None, ax: Any) -> ct.ControlPlot:
    most = job.reducer.lowest + _ORDERS_SHOWN
    most = most if max_order is None else whole_number("max_order", max_order, 1)
    listing = job.reducer.listing(most + 1)
    known = len(listing.values) if listing.exponents else _above_noise(listing.values)
    orders, panels = np.arange(1, min(known, most) + 1), 1 + len(listing.beside)
    if ax is None:
        size, heights = (7, 2.9 + 1.4 * panels), [2] + [1] * len(listing.beside)
        sheet = Sheet.of_grid((panels, 1), size, None, sharex=True, height_ratios=heights)
    else:
        sheet = Sheet.given(ax, [1, panels], "one matplotlib Axes" + f" or {panels}" * (panels > 1))

    if listing.exponents:
        _draw_exponents(sheet.axes[0], listing, orders)
    else:
        _draw_values(sheet.axes[0], job, listing, orders)
    for axes, (label, values) in zip(sheet.axes[1:], listing.beside.items(), strict=False):
        _draw_column(axes, label, values[: len(orders)])
    for axes in sheet.axes:
        axes.set_xlim(0, len(orders) + 1)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        axes.grid(alpha=0.3)
    sheet.axes[-1].set_xlabel("Order")
    head(sheet.axes[0])

    stop = f"The plot stops at order {len(orders)} of {job.plant.order}"
    if known > most:
        return sheet.finish(title, [f"{stop}; pass max_order= to see more."])
    if known < len(listing.values):
        return sheet.finish(title, [f"{stop}: the further values are too small to resolve."])
    short = not listing.exponents and known < job.plant.order
    return sheet.finish(title, [f"{stop}: the analysis lists no more." * short])


def _above_noise(values: Array) -> int:
    """How many values there are up to the last that is more than rounding."""
    seen = values > _NOISE * values[np.isfinite(values)].max(initial=0)
    return int(np.flatnonzero(seen).max(initial=-1)) + 1


def _draw_values(axes: Axes, job: Job, listing: Listing, orders: Array) -> None:
    values = listing.values[orders - 1]
    kept = np.isinf(values)
    shown = ~kept & (values > 0)
    axes.set_yscale("log")
    axes.plot(orders[shown], values[shown], "o", markersize=4, label=plain(listing.label))
    if (bounds := job.error_bounds) is not None:
        bounded = orders[orders < len(bounds)]
        bounded = bounded[np.isfinite(bounds[bounded]) & (bounds[bounded] > 0)]
        axes.plot(bounded, bounds[bounded], drawstyle="steps-mid", label=f"bound on {job.bound_on}")
    _mark_edge(axes, orders[kept], 1, "^C3", "pole kept exactly")


def _draw_exponents(axes: Axes, listing: Listing, orders: Array) -> None:
    """Values that could overflow are drawn by their exponents."""
    exponents, name = listing.values[orders - 1], listing.label
    zero = np.isinf(exponents)
    axes.plot(orders[~zero], exponents[~zero], "o", markersize=4, label=f"${name}$")
    _mark_edge(axes, orders[zero], 0, "vC2", f"${name} = 0$: exact")
    axes.set_ylabel(rf"$\log_{{10}} {name}$")


def _mark_edge(axes: Axes, orders: Array, height: float, style: str, label: str) -> None:
    """Values that no scale has room for."""
    if orders.size:
        heights, edge = np.full(len(orders), height), axes.get_xaxis_transform()
        axes.plot(orders, heights, style, transform=edge, clip_on=False, label=label)


def _draw_column(axes: Axes, label: str, values: Array) -> None:
    finite = values[np.isfinite(values)]
    if finite.size and finite.min() > 0 and finite.max() > _LINEAR_SPREAD * finite.min():
        axes.set_yscale("log")
    axes.plot(np.arange(1, len(values) + 1), values, "o", markersize=4, label=plain(label))
    axes.set_ylabel(plain(label))
