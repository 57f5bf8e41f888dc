"""The error whose peak is to be made small, and its samples over frequency.

With Δ = Gr − G, every error here is L Δ (I + MΔ)⁻¹ R. Weights and bands set L and R, and a
feedback loop adds M. All models are continuous.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...dense.graded import graded_schur
from ...dense.schur import Schur, schur_form
from ...realization import EPS, Array, Realization
from .chart import Chart
from .power_norm import singular_values
from .sampling import resolving_grid, spanning_grid

# A model's poles stay within this factor of the slowest and the fastest of the problem. Further out
# they would gain next to nothing, and make the model stiff.
_POLE_RANGE = 100.0
# The frequency that stands for infinity, as a multiple of the fastest pole allowed.
_INFINITY = 1e7
# Of the weighted gain: what is lost in the difference of two responses.
_ROUNDING = 100 * EPS
# The fastest pole over the least margin, from which LAPACK's Schur form loses the ninth digit.
_STIFF = 1e7


@dataclass(frozen=True, eq=False)
class Samples:
    """G, L, R and M at ascending frequencies. None is the identity for L and R, and 0 for M."""

    frequencies: Array
    target: Array
    left: Array | None = None
    right: Array | None = None
    loop: Array | None = None
    floor: float = 0.0  # see `floored`

    def _arrays(self) -> dict[str, Any]:
        return {name: M for name, M in vars(self).items() if isinstance(M, np.ndarray)}

    def merged(self, other: Samples) -> Samples:
        order = np.unique(np.append(self.frequencies, other.frequencies), return_index=True)[1]
        theirs = other._arrays()
        both: dict[str, Any] = {
            name: np.concatenate([M, theirs[name]])[order] for name, M in self._arrays().items()
        }
        return replace(self, **both)

    def floored(self, floor: float) -> Samples:
        """With a plain weight of `floor` wherever L and R together weigh less."""
        if not floor or self.left is None or self.right is None:
            return self
        sizes = singular_values(self.left)[:, :1] * singular_values(self.right)[:, :1]
        low, (p, m) = sizes[:, :, None] < floor, self.target.shape[1:]
        left, right = (
            np.where(low, floor * np.eye(p), self.left),
            np.where(low, np.eye(m), self.right),
        )
        return replace(self, left=left, right=right, floor=floor)

    def errors(self, values: Array) -> Array:
        """The error of a model that has these values."""
        error = values - self.target
        if self.loop is not None:
            error = np.linalg.solve(np.eye(error.shape[1]) + error @ self.loop, error)
        if self.left is not None:
            error = self.left @ error
        return error if self.right is None else error @ self.right

    def factors(self, values: Array) -> tuple[Array, Array]:
        """The matrices between which a small change of the values stands in the error."""
        count, p, m = values.shape
        left = np.broadcast_to(np.eye(p), (count, p, p)) if self.left is None else self.left
        right = np.broadcast_to(np.eye(m), (count, m, m)) if self.right is None else self.right
        if self.loop is None:
            return left, right
        change = values - self.target
        left = left @ np.linalg.inv(np.eye(p) + change @ self.loop)
        return left, np.linalg.solve(np.eye(m) + self.loop @ change, right)


class Objective:
    """Wo (Gr − G) Wi within a band, over stable Gr. G and the weights are stable."""

    work_of_poles = 0.0  # the multiplications in `moving_poles`, where they count

    def __init__(
        self,
        target: Realization,
        output_weight: Realization | None = None,
        input_weight: Realization | None = None,
        band: tuple[float, float] = (0.0, np.inf),
    ) -> None:
        self.target, self.band = sharp_form(target), band
        self._weights = [sharp_form(W) if W else None for W in (output_weight, input_weight)]
        self.is_plain = band == (0, np.inf) and not any(self._weights)

    def fixed_poles(self) -> Array:
        """The poles of the error that do not depend on Gr."""
        return np.concatenate([G.poles for G in (self.target, *self._weights) if G])

    def moving_poles(self, chart: Chart) -> Array | None:
        """The other poles of the error; None if they are not stable."""
        poles = chart.poles
        return poles if (poles.real < 0).all() else None

    def at(self, frequencies: Array) -> Samples:
        points = 1j * frequencies
        values = self.target.response(points, np.matmul)
        if self.is_plain:
            return Samples(frequencies, values)
        inside = (frequencies >= self.band[0]) & (frequencies <= self.band[1])
        left, right = (
            W.response(points, np.matmul) if W else np.tile(np.eye(size), (len(points), 1, 1))
            for W, size in zip(self._weights, values.shape[1:], strict=True)
        )
        return Samples(
            frequencies, values, squared(left) * inside[:, None, None], squared(right.mT).mT
        )

    @cached_property
    def pole_range(self) -> tuple[float, float]:
        sizes = np.append(np.abs(self.fixed_poles()), [w for w in self.band if 0 < w < np.inf])
        return sizes.min() / _POLE_RANGE, sizes.max() * _POLE_RANGE

    @cached_property
    def grid(self) -> Samples:
        """The samples that do not depend on Gr."""
        poles, edges = self.fixed_poles(), [edge for edge in self.band if edge < np.inf]
        ends = [0, *edges, _INFINITY * max(self.pole_range[1], *edges)]
        return self.at(
            np.unique(np.concatenate([ends, spanning_grid(poles), resolving_grid(poles)]))
        )

    @cached_property
    def stray_scale(self) -> float:
        """The yardstick for the plain error where the weights overlook it; inf if they do not."""
        return np.inf if self.is_plain else float(singular_values(self.grid.target).max())

    @cached_property
    def rounding(self) -> float:
        """An error that cannot be told from none."""
        grid = self.grid
        left, right = grid.factors(grid.target)
        return _ROUNDING * float((np.abs(left) @ np.abs(grid.target) @ np.abs(right)).max())


def sharp_form(model: Realization) -> Schur:
    """A Schur form of a continuous model that does not blur its slow poles."""
    schur = schur_form(model)
    fastest, margin = abs(schur.poles).max(initial=0), abs(schur.poles.real).min(initial=np.inf)
    return schur if schur is model or fastest <= _STIFF * margin else graded_schur(model)[0]


def squared(factors: Array) -> Array:
    """Square matrices that give every vector the same length as these do."""
    count, rows, columns = factors.shape
    if rows > columns:
        return np.linalg.qr(factors).R
    return np.concatenate([factors, np.zeros((count, columns - rows, columns))], axis=1)
