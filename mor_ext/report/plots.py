"""The plots of an analysis, a result and a comparison."""

from itertools import cycle
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..linalg.realization import Array
from ..methods.aims import Aim
from ..methods.outcome import Outcome
from ..methods.path import Job
from ..plants.base import Plant

_ORDERS_SHOWN = 60
_CHANNELS_SHOWN = 9


def analysis_plot(job: Job, title: str, ax: Any) -> ct.ControlPlot:
    listing = job.reducer.listing(job.reducer.lowest + _ORDERS_SHOWN)
    if listing.exponents:
        return distance_plot(listing.values, title, ax)
    return order_plot(listing.values, listing.label, job.error_bounds, job.bound_on, title, ax)


def order_plot(
    values: Array, label: str, bounds: Array | None, bound_on: str | None, title: str, ax: Any
) -> ct.ControlPlot:
    """Singular values and bounds against the order, down to rounding noise."""
    [axes] = _axes(ax, 1)
    kept = int(np.isinf(values).sum())
    visible = int(np.count_nonzero(values[kept:] > 1e-15 * values[kept:].max(initial=0)))
    orders = np.arange(1, kept + min(visible, _ORDERS_SHOWN) + 1)
    axes.set_yscale("log")
    axes.plot(orders[kept:], values[orders[kept:] - 1], "o", markersize=4, label=label)
    if bounds is not None:
        shown = orders[np.isfinite(bounds[orders]) & (bounds[orders] > 0)]
        axes.plot(shown, bounds[shown], drawstyle="steps-mid", label=f"bound on {bound_on}")
    if kept:
        top = axes.get_xaxis_transform()
        axes.plot(
            orders[:kept],
            np.ones(kept),
            "^C3",
            transform=top,
            clip_on=False,
            label="pole kept exactly",
        )
    axes.set_xlim(0, len(orders) + 1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("Order")
    return _finish([axes], title)


def distance_plot(exponents: Array, title: str, ax: Any) -> ct.ControlPlot:
    """Aggregation's d_k, by exponent, since the values themselves can overflow."""
    [axes] = _axes(ax, 1)
    orders, zero = np.arange(1, len(exponents) + 1), np.isinf(exponents)
    axes.plot(orders[~zero], exponents[~zero], "o", markersize=4, label="$d_k$")
    if zero.any():
        bottom = axes.get_xaxis_transform()
        axes.plot(
            orders[zero],
            0 * orders[zero],
            "vC2",
            transform=bottom,
            clip_on=False,
            label="$d_k = 0$: exact",
        )
    axes.set(xlabel="Order $k$", ylabel=r"$\log_{10} d_k$", xlim=(0, len(orders) + 1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _finish([axes], title)


def result_plot(
    outcome: Outcome, title: str, ax: Any, Hz: bool | None, dB: bool | None
) -> ct.ControlPlot:
    """Gains against frequency, and step responses if there is a second Axes."""
    every = _axes(ax, 2)
    plant, reduced = outcome.plant, outcome.model
    bound = outcome.bound if outcome.reducer.bounds_peak and not plant.scales else None
    full, gains = plant.curves.full, _GainAxes(every[0], plant, Hz, dB)
    gains.draw(_singular_values(plant, full, gains.frequencies), "full", color="C0")
    gains.draw(_singular_values(plant, reduced, gains.frequencies), "reduced", color="C1", ls="--")
    gains.draw(outcome.assessment.gain(gains.frequencies), "error", color="C3", lw=1)
    if bound is not None and 0 < bound < np.inf:
        gains.draw(np.full(len(gains.frequencies), bound), "bound", color="gray", ls=":")
    if len(every) > 1:
        _draw_steps(every[1], plant, full, reduced)
    return _finish(every, title)


def comparison_plot(
    aim: Aim, outcomes: dict[str, Outcome], title: str, ax: Any, Hz: bool | None, dB: bool | None
) -> ct.ControlPlot:
    """The error of each method against frequency."""
    [axes] = _axes(ax, 1, width=8.5)
    gains = _GainAxes(axes, plant := aim.plant, Hz, dB)
    errors = {
        m + " (unstable)" * o.assessment.lost_stability: o.assessment for m, o in outcomes.items()
    }
    full = _singular_values(plant, plant.curves.full, gains.frequencies)[:, 0]
    gains.draw(full, "full model", color="gray", lw=3, alpha=0.5)
    looks = zip(cycle(["-", "--", "-."]), cycle("012345698"))  # C7 is grey too
    for (method, error), (style, colour) in zip(errors.items(), looks, strict=False):
        gains.draw(error.gain(gains.frequencies), method, ls=style, lw=1.2, color=f"C{colour}")
    return _finish([axes], f"{title}, errors", loc="center left", bbox_to_anchor=(1, 0.5))


def _singular_values(plant: Plant, model: Any, frequencies: Array) -> Array:
    """Indexed [frequency, rank]; NaN on a pole."""
    values = plant.curves.response(model, frequencies)
    finite = np.isfinite(values).all(axis=(1, 2))
    sigma = np.full((len(values), min(plant.shape)), np.nan)
    sigma[finite] = np.linalg.svd(values[finite], compute_uv=False)
    return sigma


class _GainAxes:
    """Gains against frequency, in python-control's units."""

    def __init__(self, axes: Axes, plant: Plant, Hz: bool | None, dB: bool | None) -> None:
        Hz = ct.config.defaults["freqplot.Hz"] if Hz is None else Hz
        self._dB = ct.config.defaults["freqplot.dB"] if dB is None else dB
        self._axes, self.frequencies = axes, plant.curves.frequencies()
        self._x = self.frequencies / plant.source.period / (2 * np.pi if Hz else 1)
        quantity = "Magnitude" if plant.shape == (1, 1) else "Singular values"
        axes.set(xscale="log", yscale="linear" if self._dB else "log")
        axes.set_xlabel(f"Frequency [{'Hz' if Hz else 'rad/s'}]")
        axes.set_ylabel(quantity + " [dB]" * bool(self._dB))
        self._peak, self._least = 0.0, np.inf

    def draw(self, gains: Array, label: str, **style: Any) -> None:
        """The first column in full, and any others faintly."""
        gains = np.where(np.isfinite(gains) & (gains > 0), gains, np.nan).reshape(len(self._x), -1)
        y = self._height(gains)
        self._axes.plot(self._x, y[:, 0], label=label, **style)
        if y.shape[1] > 1:
            self._axes.plot(self._x, y[:, 1:], **{**style, "lw": 0.8, "alpha": 0.5})
        # A steep roll-off must not squash the rest: show five decades under the lowest curve.
        drawn = gains[:, 0][np.isfinite(gains[:, 0])]
        if drawn.size:
            self._peak, self._least = max(self._peak, drawn.max()), min(self._least, drawn.max())
            self._axes.autoscale(axis="y")
            low, floor = self._axes.get_ylim()[0], self._height(np.array(1e-5 * self._least))
            if low < floor:
                self._axes.set_ylim(float(floor), float(self._height(np.array(3 * self._peak))))

    def _height(self, gains: Array) -> Array:
        return 20 * np.log10(gains) if self._dB else gains


def _draw_steps(axes: Axes, plant: Plant, full: Any, reduced: Any) -> None:
    """The largest channels, each in its colour; the reduced model is dashed."""
    times, source = plant.curves.times(), plant.source
    exact, approximate = (plant.curves.steps(model, times) for model in (full, reduced))
    size = np.abs(exact).max(axis=0)
    approximate[~(np.abs(approximate) <= 5 * (size.max() or np.inf))] = np.nan  # if it runs away
    channels = sorted(np.ndindex(size.shape), key=lambda c: -size[c])[:_CHANNELS_SHOWN]
    t, style = times * source.period, "steps-post" if plant.discrete else "default"
    looks: tuple[dict[str, Any], dict[str, Any]]
    for k, (i, j) in enumerate(sorted(channels)):
        if size.size == 1:
            looks = {"label": "full", "color": "C0"}, {"label": "reduced", "color": "C1"}
        else:
            label = _plain(f" {source.inputs[j]} → {source.outputs[i]}")
            looks = {"label": label, "color": f"C{k}", "lw": 3, "alpha": 0.4}, {"color": f"C{k}"}
        axes.plot(t, exact[:, i, j], drawstyle=style, **looks[0])
        axes.plot(t, approximate[:, i, j], "--", drawstyle=style, **looks[1])
    axes.set_xlabel("Time [samples]" if source.dt is True else "Time [s]")
    axes.set_ylabel("Step response" + " (reduced: dashed)" * (size.size > 1))


def _axes(ax: Any, most: int, width: float = 6.4) -> list[Axes]:
    """The user's Axes, or those of a new figure."""
    if ax is None:
        size = (width if most == 1 else 10.5, 4.0)
        ax = plt.subplots(1, most, figsize=size, layout="constrained")[1]
    every = list(np.ravel(np.asarray(ax, dtype=object)))
    if not (0 < len(every) <= most and all(isinstance(axes, Axes) for axes in every)):
        raise ValueError(f"ax must be one matplotlib Axes{' or two' * (most > 1)}")
    return every


def _finish(every: list[Axes], title: str, **placing: Any) -> ct.ControlPlot:
    lines, legends = np.empty((1, len(every)), object), np.empty((1, len(every)), object)
    every[0].set_title(_plain(title), fontsize="medium")
    for k, axes in enumerate(every):
        axes.grid(alpha=0.3)
        lines[0, k], legends[0, k] = axes.get_lines(), axes.legend(fontsize="small", **placing)
    return ct.ControlPlot(lines, np.array([every], dtype=object), every[0].figure, legends)


def _plain(text: str) -> str:
    """Keep matplotlib from reading a user's name as mathematics."""
    return text.replace("$", r"\$")
