"""Models of one order from which a descent may reach other minima than the usual starts do."""

from dataclasses import replace

import numpy as np

from ...dense.schur import schur_form
from ...realization import Array, Realization
from .chart import Chart
from .objective import Objective

# Of a model's error: the gain of an added state, too weak to harm and strong enough to grow.
_SEED_GAIN = 1e-3


def exchanged_truncations(balanced: Realization, order: int) -> list[Realization]:
    """The truncations in which the last two states kept, or the last one, give way to the next.

    Minima differ in which of several modes of about equal strength they keep.
    """
    models = []
    for count in (2, 1):
        if count <= order <= balanced.order - count:
            chosen = np.eye(balanced.order)[:, np.r_[: order - count, order : order + count]]
            models.append(balanced.project(chosen, chosen))
    return models


def reflected(model: Realization) -> list[Realization]:
    """A continuous model with its unstable poles reflected; nothing if they cannot be parted."""
    schur = schur_form(model)
    try:
        unstable, stable, _ = schur.separate(schur.poles.real > 0)
    except np.linalg.LinAlgError:
        return []
    return [stable + replace(unstable, A=-unstable.A)]


def filled_up(
    models: list[Realization], order: int, objective: Objective
) -> tuple[list[Realization], list[Realization]]:
    """Continuous models brought up to an order: by idle lags, and by weak ones to descend from."""
    target, short = objective.target, [model for model in models if model.order < order]
    idle = [_with_lags(model, order, target.poles, 0) for model in models]
    frequencies, values = objective.grid.frequencies, objective.grid.target
    gaps = [np.abs(Chart.fixed(K).response(1j * frequencies) - values).max() for K in short]
    return idle, [
        _with_lags(model, order, target.poles, _SEED_GAIN * gap)
        for model, gap in zip(short, gaps, strict=True)
        if np.isfinite(gap)
    ]


def _with_lags(model: Realization, order: int, poles: Array, gain: float) -> Realization:
    """The lags are spread among these poles, and over the signals."""
    count, (p, m) = order - model.order, model.D.shape
    rates = np.geomspace(np.abs(poles).min() / 2, 2 * np.abs(poles).max(), count + 2)[1:-1]
    B = np.sqrt(rates)[:, None] * np.eye(m)[np.arange(count) % m]
    C = np.sqrt(rates) * np.eye(p)[:, np.arange(count) % p]
    size = np.sqrt(gain)
    return model + Realization(-np.diag(rates), size * B, size * C, 0 * model.D, False)
