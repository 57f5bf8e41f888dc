"""Values that a model must take at real points: its DC gain, or its feedthrough."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ...realization import Array, Realization
from .chart import Chart, Tangents

# Two pins that are missed by more than this share of their values cannot both be met. The same
# share tells a redundant condition from an independent one.
_MISSED = 1e-10


@dataclass(frozen=True, eq=False)
class Pins:
    """G(s) = values[k] at s = points[k], which may be infinite; at most two of them."""

    points: tuple[float, ...] = ()
    values: tuple[Array, ...] = ()

    @classmethod
    def feedthrough(cls, model: Realization) -> Pins:
        """The D of a model, for its continuous image: z = ∞ is s = 1."""
        return cls((1.0 if model.discrete else np.inf,), (model.D,))

    def __add__(self, other: Pins) -> Pins:
        return Pins(self.points + other.points, self.values + other.values)

    def imposed(self, model: Realization) -> Realization | None:
        """The model with D moved to meet one pin, and C or B the least way to meet a second.

        None if it has too few states for that.
        """
        if not self.points:
            return model
        if len(self.points) == 2 and model.D.shape[0] < model.D.shape[1]:
            dual = Pins(self.points, tuple(value.T for value in self.values)).imposed(model.dual())
            return dual and dual.dual()
        X, C = self._resolvents(model.A) @ model.B, model.C
        if len(X) == 2:
            sizes = np.linalg.norm(X[1] - X[0], axis=0)  # so that the inputs' units do not matter
            sizes[sizes == 0] = 1
            span, wanted = (X[1] - X[0]) / sizes, (self.values[1] - self.values[0]) / sizes
            C = C + np.linalg.lstsq(span.T, (wanted - C @ span).T)[0].T
            scale = np.abs(C) @ np.abs(span) + np.abs(self.values).sum(axis=0) / sizes
            if np.abs(wanted - C @ span).max() > _MISSED * scale.max():
                return None
        return replace(model, C=C, D=self.values[0] - C @ X[0])

    def normals(self, chart: Chart, units: Array) -> Array:
        """Orthonormal columns. A step in these units keeps the pins if it is orthogonal."""
        if not self.points:
            return np.zeros((len(units), 0))
        model, (p, m) = chart.model, chart.model.D.shape
        resolvents = self._resolvents(model.A)
        X, identity = resolvents @ model.B, np.tile(np.eye(m), (len(resolvents), 1, 1))
        Q = identity - model.B.T @ chart.inverse_gramian @ X
        tangents = Tangents(model.C @ resolvents, Q, np.concatenate([X, identity], axis=1))
        where, i, j = np.indices((len(X), p, m)).reshape(3, -1)
        rows = tangents.slopes(where, np.eye(p)[i], np.eye(m)[j]) * units
        sizes = np.linalg.norm(rows, axis=1)
        return scipy.linalg.orth(rows.T / np.where(sizes > 0, sizes, 1), _MISSED)

    def _resolvents(self, A: Array) -> Array:
        identity = np.eye(len(A))
        return np.array(
            [0 * A if s == np.inf else np.linalg.inv(s * identity - A) for s in self.points]
        )
