"""True values of a sparse model's response, against which its stand-in is measured.

Where a complex factorisation is cheap, a reading is a direct solve. Where it is not, one mix of the
inputs is solved for iteratively, from the projected solution, with the nearest factors at hand and
the bases as the preconditioner. If that converges too slowly, the direct solve is made after all.
"""

from dataclasses import dataclass

import numpy as np

from ..realization import EPS, Array
from .gauge import Gauge
from .projection import Projection
from .shifts import Factors, point_of

_AFFORDABLE = 5e7  # work: about a twentieth of a second
# The error is a product of two residuals, and its first digit is all that is needed.
_REDUCTION, _LEAST_STEPS, _MOST_STEPS = 0.2, 4, 20


@dataclass(frozen=True, eq=False)
class Reading:
    """(G − D) @ mix at one frequency."""

    frequency: float
    mix: Array | None  # None for every input by itself
    value: Array

    def gap(self, response: Array) -> Array:
        """G − D less this response of a small model. A mix shares it out among the inputs."""
        if self.mix is None:
            return np.asarray(self.value - response)
        return np.asarray((self.value - response @ self.mix) / self.mix.T / np.sqrt(len(self.mix)))


def read(projection: Projection, factors: Factors, gauge: Gauge, frequency: float) -> Reading:
    model, shift = projection.model, 1j * frequency
    point = point_of(shift, model.discrete)
    if factors.price(1j) > _AFFORDABLE and not factors.holds(shift):
        weights = np.cos(np.arange(model.B.shape[1]) * np.log(frequency + 2))
        mix = (np.where(weights < 0, -1, 1) / gauge.scale.max(axis=0))[:, None]
        nearest = factors.nearest(frequency, gauge.is_resonant(frequency))
        x = _iterate(projection, factors, nearest, point, model.B @ mix)
        if x is not None:
            return Reading(frequency, mix, model.output_at(point) @ x)
    lu, C = factors.at(shift), model.output_at(point)
    if len(C) < model.B.shape[1]:
        value = lu.solve(C.T, transposed=True, refine=True).T @ model.B
    else:
        value = C @ lu.solve(model.B, refine=True)
    return Reading(frequency, None, value)


def _iterate(
    projection: Projection, factors: Factors, shift: complex, point: complex, b: Array
) -> Array | None:
    """P(point)⁻¹b by generalised conjugate residuals, which stay orthogonal to W."""
    lu, small = factors.at(shift), projection.at(point)
    cost = factors.solve_cost(2) + 2 * len(b) * projection.size
    steps = min(int(factors.price(1j) / cost), _MOST_STEPS)
    if steps < _LEAST_STEPS:
        return None
    x = projection.lift(small.solve(projection.restrict(b) + 0j))
    residual = b - projection.apply(point, x)
    first = np.linalg.norm(projection.weigh(residual))
    goal = max(_REDUCTION * first, 100 * EPS * np.linalg.norm(projection.weigh(b)))
    history: list[tuple[Array, Array]] = []
    for _ in range(steps):
        if np.linalg.norm(projection.weigh(residual)) <= goal:
            return x
        factors.spend(cost)
        z = lu.solve(residual)
        z -= projection.lift(small.solve(projection.restrict(projection.apply(point, z))))
        image = projection.apply(point, z)
        for old, old_image in history:
            share = np.vdot(projection.weigh(old_image), projection.weigh(image))
            z -= share * old
            image -= share * old_image
        length = np.linalg.norm(projection.weigh(image))
        history.append((z / length, image / length))
        share = np.vdot(projection.weigh(image), projection.weigh(residual)) / length**2
        x, residual = x + share * z, residual - share * image
    return None
