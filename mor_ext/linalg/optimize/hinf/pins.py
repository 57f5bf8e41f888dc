"""Values that a model must take at real points: its DC gain, or its feedthrough."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ...realization import Array, Realization
from .chart import Chart, Tangents

_MET = 1e-14  # of the terms that add up to a value: their rounding
_NEWTON_STEPS = 40  # a few will do, unless the value has low rank; then each gains a factor of four
_REDUNDANT = 1e-10  # a condition that is this near to the others adds nothing to them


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
        """The model with D moved to meet one pin, and B and C the least way to meet a second.

        None if it has too few states for that.
        """
        if not self.points:
            return model
        first, *second = self._resolvents(model.A)
        B, C = model.B, model.C
        if second:
            found = _nearest_factors(C, second[0] - first, B, self.values[1] - self.values[0])
            if found is None:
                return None
            C, B = found
        return replace(model, B=B, C=C, D=self.values[0] - C @ first @ B)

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
        return scipy.linalg.orth(rows.T / np.where(sizes > 0, sizes, 1), _REDUNDANT)

    def _resolvents(self, A: Array) -> Array:
        identity = np.eye(len(A))
        return np.array(
            [0 * A if s == np.inf else np.linalg.inv(s * identity - A) for s in self.points]
        )


def _nearest_factors(C: Array, M: Array, B: Array, wanted: Array) -> tuple[Array, Array] | None:
    """C and B with CMB = wanted, by Newton's method with steps of least norm."""
    (p, m), scale = wanted.shape, np.abs(wanted)
    for _ in range(_NEWTON_STEPS):
        # Entry by entry, so that the units of the signals do not matter.
        scale = np.maximum(scale, np.outer(np.abs(C).sum(axis=1), np.abs(M @ B).sum(axis=0)))
        missed, sizes = wanted - C @ M @ B, np.where(scale > 0, scale, 1).reshape(-1, 1)
        if (np.abs(missed) <= _MET * scale).all():
            return C, B
        slopes = np.hstack([np.kron(np.eye(p), (M @ B).T), np.kron(C @ M, np.eye(m))])
        step = np.linalg.lstsq(slopes / sizes, missed.reshape(-1, 1) / sizes)[0]
        C, B = C + step[: C.size].reshape(C.shape), B + step[C.size :].reshape(B.shape)
    return None
