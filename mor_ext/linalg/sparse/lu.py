"""The one interface to sparse LU factors, which do not depend on the units of rows and columns.

Behind it, `plan` orders the unknowns and chooses a kernel, and `factors` checks what that gives.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy.sparse

from .elimination import Sparse
from .factors import LU, SingularMatrix, dominates, noise
from .plan import Plan
from .scaling import equilibrate, is_symmetric

__all__ = ["LU", "Factorizer", "SingularMatrix", "Sparse", "noise", "regular_lu"]

# Where P(s) is tried for regularity, in units of its natural frequency. No model has poles at all
# of them, and a high index can make it singular to working precision only at the higher ones.
_TRIAL_POINTS = 0.7391 * np.array([1e-2, 1e-5, 1e1, 1e-8])


class Factorizer:
    """Factors the combinations Σ wₖPₖ of a few square sparse matrices, all in one order.

    It holds no factors.
    """

    def __init__(self, matrices: Sequence[Sparse]) -> None:
        self.matrices = tuple(scipy.sparse.csc_array(M) for M in matrices)

    @cached_property
    def symmetric(self) -> bool:
        """Whether every matrix is symmetric, to rounding."""
        return all(is_symmetric(M) for M in self.matrices)

    @property
    def solves_per_factorization(self) -> float:
        """Roughly how many solves of one column take as long as factoring does."""
        return self._plan.solves_per_factorization

    def at(self, point: complex) -> LU:
        """The factors of Σ sᵏPₖ, which are real if s is. Raises `SingularMatrix` at a pole."""
        return self.factor([point**k for k in range(len(self.matrices))])

    def factor(self, weights: Sequence[complex]) -> LU:
        return self._factor(self._combination(weights), self.symmetric or None)

    def inertia(self, weights: Sequence[float]) -> tuple[int, int] | None:
        """How many eigenvalues of the symmetric part of Σ wₖPₖ are positive, and how many negative.

        None if it is singular to working precision, or its factors do not tell.
        """
        with suppress(SingularMatrix):
            return self._factor(self._symmetric_part(weights), True).inertia()
        return None

    def is_definite(self, weights: Sequence[float]) -> bool:
        """Whether xᵀ(Σ wₖPₖ)x > 0 for every x, by more than rounding."""
        M = self._symmetric_part(weights)
        if (M.diagonal() > 0).all():
            with suppress(SingularMatrix):
                return dominates(M, M.diagonal() ** -0.5) or self._factor(M, True).definite
        return False

    def is_regular(self) -> bool:
        """Whether Σ sᵏPₖ has an inverse for some s, to working precision."""
        return self._regular

    @cached_property
    def _regular(self) -> bool:
        if not self._plan.has_pivots(self._pattern):
            return False
        for point in self._natural_frequency() * _TRIAL_POINTS:
            with suppress(SingularMatrix):
                if self.at(point).regular:
                    return True
        return False

    def _natural_frequency(self) -> float:
        """The s at which the first and the last term that are not zero weigh the same."""
        rows, columns = equilibrate(self._pattern)
        sizes = np.array([rows @ (abs(M) @ columns) for M in self.matrices])
        low, high = np.flatnonzero(sizes)[[0, -1]]
        return float((sizes[low] / sizes[high]) ** (1 / max(high - low, 1)))

    @property
    def _pattern(self) -> Sparse:
        return sum(abs(M) for M in self.matrices)

    @cached_property
    def _plan(self) -> Plan:
        return Plan(self._pattern)

    def _factor(self, M: Sparse, symmetric: bool | None) -> LU:
        # A matrix with far fewer entries, such as a lumped mass, is better off with its own order.
        return LU(M, self._plan if 2 * M.nnz > self._plan.nonzeros else None, symmetric)

    def _combination(self, weights: Sequence[complex]) -> Sparse:
        factors = np.array(weights) if np.imag(weights).any() else np.real(weights).astype(float)
        terms = [w * M for w, M in zip(factors, self.matrices, strict=True) if w]
        return sum(terms[1:], terms[0]) if terms else 0.0 * self.matrices[0]

    def _symmetric_part(self, weights: Sequence[float]) -> Sparse:
        M = self._combination(weights)
        return M if self.symmetric else (M + M.T) / 2


def regular_lu(M: Sparse) -> LU:
    """The factors of a real matrix that is not singular to working precision, in any units."""
    lu = LU(M)
    if not lu.regular:
        raise SingularMatrix("singular matrix")
    return lu
