"""The five matrices of a sparse model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._feedback import announce
from ..realization import Array, Realization
from .lu import LU, SingularMatrix, Sparse, regular_lu

# No matrix is made dense beyond the size of A for this many states, which is 0.8 GB.
MOST_DENSE_STATES = 10_000


@dataclass(frozen=True, eq=False)
class SparseRealization:
    """G(s) = C (sE − A)⁻¹ B + D, or the same in z. A and E are sparse; B, C and D are dense."""

    A: Sparse
    B: Array
    C: Array
    D: Array
    E: Sparse
    discrete: bool

    @property
    def order(self) -> int:
        return len(self.B)

    def response(self, points: Array) -> Array:
        """The transfer function, with the points on the first axis; one sparse LU for each."""
        values = np.empty((len(points), *self.D.shape), dtype=complex)
        for k, point in enumerate(points):
            announce("frequency response", f"point {k + 1} of {len(points)}")
            try:
                lu = LU((point if point.imag else point.real) * self.E - self.A)
            except SingularMatrix:
                raise ValueError(
                    f"the model has a pole at {point:g}, where its response is not defined; "
                    "evaluate it at another point"
                ) from None
            if len(self.C) < self.B.shape[1]:
                values[k] = lu.solve(self.C.T, transposed=True).T @ self.B
            else:
                values[k] = self.C @ lu.solve(self.B)
        return values + self.D

    def factor_E(self) -> LU:
        try:
            return regular_lu(self.E)
        except SingularMatrix:
            raise ValueError(
                "E is singular, exactly or to working precision: the model has algebraic "
                "equations, which are not supported; eliminate them, so that E is regular"
            ) from None

    def standard_form(self) -> tuple[Callable[[Array], Array], Array]:
        """The map x → E⁻¹Ax, and E⁻¹B."""
        lu = self.factor_E()
        return lambda x: lu.solve(self.A @ x), lu.solve(self.B)

    def dense(self) -> Realization:
        """(E⁻¹A, E⁻¹B, C, D), which has the same states."""
        if self.order > MOST_DENSE_STATES:
            raise ValueError(
                f"the model has {self.order} states, and the limit for dense matrices is "
                f"{MOST_DENSE_STATES} (A alone would take {8e-9 * self.order**2:.1f} GB); "
                "reduce it with balred first"
            )
        lu, A = self.factor_E(), self.A.toarray(order="C")
        for start in range(0, self.order, 256):
            A[:, start : start + 256] = lu.solve(A[:, start : start + 256])
        return Realization(A, lu.solve(self.B), self.C, self.D, self.discrete)
