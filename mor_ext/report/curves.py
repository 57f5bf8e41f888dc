"""The data behind the plots: which frequencies and times to show, and the responses there."""

import numpy as np
import scipy.linalg

from ..linalg.delay.realization import DelayRealization
from ..linalg.dense.schur import frequency_response
from ..linalg.frequencies import continuous_poles, resonances, spanning_frequencies, to_points
from ..linalg.realization import Array, Realization
from ..plants.base import Plant

Reduced = Realization | DelayRealization

_SAMPLES = 1000


def stand_in(plant: Plant) -> Reduced:
    """A model with the plant's response that is cheap to evaluate."""
    return plant.model if isinstance(plant.model, DelayRealization) else plant.kept + plant.compact


def frequencies_to_show(plant: Plant) -> Array:
    """A grid over the dynamics that carry the gain, with a point on each resonance."""
    if isinstance(plant.model, DelayRealization):
        return plant.model.spanning_frequencies()
    poles = _leading_poles(plant, 1e-6)
    grid = spanning_frequencies(poles, plant.discrete, 600)
    centres, widths = resonances(poles, plant.discrete)
    peaks = centres + np.where(widths > 1e-9 * centres, 0, 1e-3 * centres)
    return np.union1d(grid, peaks[peaks < grid[-1]])


def singular_values(model: Reduced, frequencies: Array) -> Array:
    """Indexed [frequency, rank]; NaN on a pole."""
    points = to_points(frequencies, model.discrete)
    with np.errstate(all="ignore"):
        values = (
            model.response(points)
            if isinstance(model, DelayRealization)
            else frequency_response(model, points)
        )
    finite = np.isfinite(values).all(axis=(1, 2))
    sigma = np.full((len(points), min(model.D.shape)), np.nan)
    sigma[finite] = np.linalg.svd(values[finite], compute_uv=False)
    return sigma


def times_to_show(plant: Plant) -> Array:
    """Evenly spaced, in samples if discrete: until the step response settles, or runs away."""
    if isinstance(plant.model, DelayRealization):
        return np.arange(plant.model.settling_samples())
    poles = continuous_poles(_leading_poles(plant, 1e-2), plant.discrete)
    poles = poles[np.abs(poles) > 1e-6 * max(np.abs(poles).max(initial=0), plant.discrete)]
    spans = 5 / np.maximum(np.abs(poles.real), np.abs(poles) / 30)
    horizon = min([spans.max(initial=0) or 10.0, *(3 / poles.real[poles.real > 0])])
    if plant.discrete:
        horizon = max(horizon, plant.balancing.model.order, 10)
        return np.arange(0, horizon + 1, np.ceil(horizon / _SAMPLES))
    return np.linspace(0, horizon, _SAMPLES)


def step_responses(model: Reduced, times: Array) -> Array:
    """Indexed [time, output, input]."""
    if isinstance(model, DelayRealization):
        return model.simulate(model.unit_steps(len(times)))[0]
    (p, m), n = model.D.shape, model.order
    with np.errstate(all="ignore"):
        M = np.block([[model.A, model.B], [np.zeros((m, n)), np.eye(m) * model.discrete]])
        if model.discrete:
            advance = np.linalg.matrix_power(M, int(times[1]))
        else:
            advance = scipy.linalg.expm(M * times[1])
        state, output = np.eye(n + m, m, -n), np.hstack([model.C, model.D])
        steps = np.empty((len(times), p, m))
        for k in range(len(times)):
            steps[k], state = output @ state, advance @ state
    return steps


def _leading_poles(plant: Plant, share: float) -> Array:
    """The kept poles, and those of the states with at least this share of the largest σ."""
    sigma = plant.balancing.sigma
    leading = plant.balancing.model.truncate(
        int(np.count_nonzero(sigma > share * sigma.max(initial=0)))
    )
    return np.linalg.eigvals((plant.kept + leading).A).astype(complex)
