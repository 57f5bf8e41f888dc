"""True values of a sparse model's response, against which its stand-in is measured.

Where a complex factorisation is cheap, a reading is a direct solve. Where it is not, one mix of the
inputs is solved for iteratively, from the projected solution, with the nearest factors at hand and
the bases as the preconditioner. If that converges too slowly, the direct solve is made after all.
"""

from dataclasses import dataclass

import numpy as np

from ..products import length, product
from ..realization import EPS, Array
from .gauge import Gauge
from .projection import Projection
from .realization import SparseRealization
from .shifts import Factors, point_of

_AFFORDABLE = 5e7  # work: about a twentieth of a second
# The error is a product of two residuals, and its first digit is all that is needed.
_REDUCTION, _LEAST_STEPS, _MOST_STEPS = 0.2, 4, 20
_SETTLED = 100 * EPS  # of the right-hand side: a residual that is only rounding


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
        x = _iterate(projection, factors, nearest, point, product(model.B, mix))
        if x is not None:
            return Reading(frequency, mix, product(model.output_at(point), x))
    return solved(model, factors, frequency)


def solved(model: SparseRealization, factors: Factors, frequency: float) -> Reading:
    """By a direct solve, which owes nothing to the projection."""
    shift = 1j * frequency
    value = model.transfer(point_of(shift, model.discrete), factors.at(shift))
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
    weigh = projection.weigh
    goal = max(_REDUCTION * length(weigh(residual)), _SETTLED * length(weigh(b)))

    def along(unit: Array, other: Array) -> Array:
        return product(weigh(unit).conj().T, weigh(other))

    history: list[tuple[Array, Array]] = []
    for _ in range(steps):
        if length(weigh(residual)) <= goal:
            return x
        factors.spend(cost)
        z = lu.solve(residual)
        z -= projection.lift(small.solve(projection.restrict(projection.apply(point, z))))
        image = projection.apply(point, z)
        for old, old_image in history:
            share = along(old_image, image)
            z -= share * old
            image -= share * old_image
        size = length(weigh(image))
        z, image = z / size, image / size
        history.append((z, image))
        share = along(image, residual)
        x, residual = x + share * z, residual - share * image
    return None
