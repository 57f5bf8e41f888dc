"""Levenberg-Marquardt steps on the power norm of the sampled error."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from ...realization import Array
from .pins import Pins
from .power_norm import counting, derivatives, power_norm
from .sweep import Sweep

# The power norm is within about 1/p of the peak. A step must promise this share of that, and no
# more than the second number, to be taken.
_WORTHWHILE, _ALWAYS_WORTHWHILE = 0.05, 1e-3
# The damping multiplies the squared change of the error over all the samples, plus a little of its
# diagonal: a step whose parts cancel on the samples is still far from linear.
_DIAGONAL = 1e-3
_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-12
_TRUSTED_DAMPING = 1e-4  # above it, a step may promise little only because it is damped
_STEPS_PER_METRIC = 8
_DAMPINGS_TRIED, _LENGTHS_TRIED, _SHORTENING = 20, 5, 0.35


class Descent:
    """The way down from one sweep, at one power."""

    def __init__(self, sweep: Sweep, pins: Pins, power: float) -> None:
        self.sweep, self.steps = sweep, 0
        self._pins, self._power, self._damping = pins, power, _FIRST_DAMPING
        self._tolerance = min(_WORTHWHILE / power, _ALWAYS_WORTHWHILE)
        sizes, (slowest, fastest) = np.abs(sweep.chart.poles), sweep.objective.pole_range
        self._pole_range = sizes.min(initial=slowest), sizes.max(initial=fastest)

    def step(self) -> bool:
        """Move to a better model. False at a minimum whose true peak the samples show."""
        if self.steps % _STEPS_PER_METRIC == 0:
            self._measure_coordinates()
        self.steps += 1
        if self._improve():
            return True
        sampled = self.sweep.peak
        self.sweep = self.sweep.refined(0.25 / self._power)
        return self.sweep.peak > sampled * (1 + 1 / self._power)

    def _measure_coordinates(self) -> None:
        """Find the units in which each coordinate changes the error equally, and the metric."""
        sweep = self.sweep
        tangents = sweep.chart.tangents(1j * sweep.samples.frequencies)
        metric = tangents.metric(*sweep.samples.factors(sweep.values))
        sizes = np.sqrt(metric.diagonal())
        self._units = 1 / np.where(sizes > 0, sizes, np.inf)
        self._metric = metric * np.outer(self._units, self._units) + _DIAGONAL * np.eye(len(sizes))

    def _improve(self) -> bool:
        sweep, units = self.sweep, self._units
        cost, chosen = power_norm(sweep.sigma, self._power), counting(sweep.sigma, self._power)
        part = sweep.samples[chosen]
        tangents = sweep.chart.tangents(1j * part.frequencies)
        factors = part.factors(sweep.values[chosen])
        gradient, hessian = derivatives(tangents, sweep.errors[chosen], *factors, self._power)
        gradient, hessian = gradient * units, hessian * np.outer(units, cost * units)
        normals, failed = self._pins.normals(sweep.chart, units), False

        for _ in range(_DAMPINGS_TRIED):
            step = _least_of_quadratic(gradient, hessian + self._damping * self._metric, normals)
            if step is not None:
                promised = -step @ (gradient + hessian @ step / 2)
                if promised < self._tolerance:
                    if failed or self._damping < _TRUSTED_DAMPING:
                        break
                    self._damping /= 30
                    continue
                for shortened in range(_LENGTHS_TRIED):
                    length = _SHORTENING**shortened
                    if gain := self._take(length * cost * units * step):
                        kept = gain / promised
                        factor = (
                            1 / length
                            if shortened
                            else 0.2
                            if kept > 0.7
                            else 1
                            if kept > 0.25
                            else 2
                        )
                        self._damping = max(self._damping * factor, _LEAST_DAMPING)
                        return True
            self._damping, failed = 10 * self._damping, True
        return False

    def _take(self, step: Array) -> float:
        """Take the step if it is allowed and gains; return the share of the cost that it gained."""
        chart = self.sweep.chart.moved(step)
        model = self._pins.imposed(chart.model)
        if model is None:
            return 0.0
        trial = self.sweep.of_other(replace(chart, model=model))
        sizes, (slowest, fastest) = np.abs(trial.chart.poles), self._pole_range
        allowed = ((sizes >= slowest) & (sizes <= fastest)).all()
        if not (allowed and self._gain(trial) > 0 and trial.moving_poles is not None):
            return 0.0
        resolved = trial.resolved()
        if resolved is not trial:
            self.sweep = resolved.of_other(self.sweep.chart)
        gain = self._gain(resolved)
        if gain > 0:
            self.sweep = resolved
        return max(gain, 0.0)

    def _gain(self, trial: Sweep) -> float:
        return 1 - power_norm(trial.sigma, self._power) / power_norm(self.sweep.sigma, self._power)


def _least_of_quadratic(gradient: Array, hessian: Array, normals: Array) -> Array | None:
    """Its minimiser among the steps orthogonal to the normals; None unless it is convex."""
    _, solved, failed = lapack.dposv(hessian, np.column_stack([-gradient, normals]))
    if failed:
        return None
    step, yielding = solved[:, 0], solved[:, 1:]
    if normals.size:
        step = step - yielding @ np.linalg.solve(normals.T @ yielding, normals.T @ step)
    return step
