"""The low-rank ADI recurrence for APEᵀ + EPAᵀ + BBᵀ = 0, in real arithmetic.

A discrete equation APAᵀ − EPEᵀ + BBᵀ = 0 is the same one for (A − E, A + E, √2 B).
"""

from collections.abc import Callable

import numpy as np

from .realization import Array

_LEAST_FACTOR = 1e-8  # never zero: a multiple or ill-conditioned pole needs its shift again


class LowRankGramian:
    """A growing factor Z of P. What ZZᵀ lacks is exactly the Gramian of `residual` in B's place."""

    def __init__(self, B: Array, times_E: Callable[[Array], Array]) -> None:
        self.residual = np.array(B, dtype=float)
        self.blocks: list[Array] = []
        self._times_E = times_E

    def step(self, shift: complex, V: Array) -> None:
        """Take in V = (A + shift E)⁻¹ residual. A complex shift brings its conjugate along."""
        weight = np.sqrt(-2 * shift.real)
        if shift.imag == 0:
            self.blocks.append(weight * V.real)
            self.residual += weight**2 * self._times_E(V.real)
            return
        ratio = shift.real / shift.imag
        mixed = V.real + ratio * V.imag
        self.blocks.append(np.sqrt(2) * weight * np.hstack([mixed, np.hypot(ratio, 1) * V.imag]))
        self.residual += 2 * weight**2 * self._times_E(mixed)

    def factor(self) -> Array:
        return np.hstack(self.blocks) if self.blocks else np.zeros((len(self.residual), 0))


def log_damping(shift: complex, poles: Array) -> Array:
    """The logarithm of the factor by which one step shrinks the residual of each mode."""
    factor = np.abs((poles - np.conj(shift)) / (poles + shift))
    if shift.imag != 0:
        factor *= np.abs((poles - shift) / (poles + np.conj(shift)))
    return np.log(np.maximum(factor, _LEAST_FACTOR))
