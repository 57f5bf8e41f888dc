"""Orthonormal bases of Krylov spaces, grown one column at a time."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .realization import Array, Realization

_LEFT_BY_THE_SPLIT = 1e-14  # of ‖A‖ of the whole: the rounding errors in a part's couplings


class Basis:
    """Orthonormal columns, by Gram-Schmidt applied twice."""

    def __init__(self, length: int) -> None:
        self._rows = np.empty((min(length, 16), length))
        self.size = 0

    @property
    def V(self) -> Array:
        return self._rows[: self.size].T

    def remainder(self, x: Array) -> Array:
        """The part of x outside the span."""
        V = self.V
        x = x - V @ (V.T @ x)
        return x - V @ (V.T @ x)

    def append(self, unit_vector: Array) -> None:
        if self.size == len(self._rows):
            self._rows = np.vstack([self._rows, np.empty_like(self._rows)])
        self._rows[self.size] = unit_vector
        self.size += 1


@dataclass(frozen=True)
class Step:
    """Where a new column of a basis came from."""

    input: int  # the column of B that began its chain
    parent: int | None  # the column of the basis that A was applied to; None for B itself
    length: float  # the norm of its remainder


# Says whether a remainder is mere rounding, given it, the whole vector, and the vector's parent.
Negligible = Callable[[Array, Array, Array | None], bool]


def arnoldi(
    basis: Basis, apply: Callable[[Array], Array], B: Array, negligible: Negligible
) -> Iterator[Step]:
    """Add the columns of B, AB, A²B, … to the basis in turn; a dependent one ends its chain."""
    waiting: deque[tuple[int, int | None]] = deque((j, None) for j in range(B.shape[1]))
    while waiting and basis.size < len(B):
        j, parent = waiting.popleft()
        source = None if parent is None else basis.V[:, parent]
        x = B[:, j] if source is None else apply(source)
        remainder = basis.remainder(x)
        length = float(np.linalg.norm(remainder))
        if length > 0 and not negligible(remainder, x, source):
            waiting.append((j, basis.size))
            basis.append(remainder / length)
            yield Step(j, parent, length)


def without_hidden_modes(part: Realization, whole: Realization, tolerance: float) -> Realization:
    """The reachable and observable states of a few poles that were split off `whole`."""
    floor = max(tolerance * np.linalg.norm(part.A), _LEFT_BY_THE_SPLIT * np.linalg.norm(whole.A))

    def reachable(part: Realization, whole: Realization) -> Realization:
        def negligible(remainder: Array, _: Array, source: Array | None) -> bool:
            return bool(np.linalg.norm(remainder) <= (tolerance if source is None else floor))

        basis, units = Basis(part.order), np.linalg.norm(whole.B, axis=0)
        list(arnoldi(basis, part.A.dot, part.B / np.where(units, units, 1), negligible))
        return part if basis.size == part.order else part.project(basis.V, basis.V)

    return reachable(reachable(part, whole).dual(), whole.dual()).dual()
