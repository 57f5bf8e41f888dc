"""A sparse model that is too large for dense matrices. Its stand-in is a projection."""

from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.dense.balancing import Balancing
from ..linalg.maps import StateMaps
from ..linalg.realization import Array
from ..linalg.sparse.gramians import sparse_balancing
from ..linalg.sparse.realization import SparseRealization
from .assessment import Band, Exact
from .base import StateEquation
from .large_spectrum import searched
from .rational import RationalPlant
from .spectrum import Spectrum
from .stand_in import StandIn


class LargePlant(RationalPlant):
    model: SparseRealization
    _refusal: ValueError | None = None

    def exact(self, points: Array) -> Exact:
        pairs = [(each.value, each.rounding) for each in map(self.model.sample, points)]
        return Exact(*map(np.array, zip(*pairs, strict=True)))

    @cached_property
    def _projection(self) -> tuple[Balancing, float]:
        if self._refusal:
            raise self._refusal
        try:
            return sparse_balancing(self.model)
        except ValueError as refusal:  # it was as costly as a result, so it is kept too
            self._refusal = refusal
            raise

    @cached_property
    def stand_in(self) -> StandIn:
        return StandIn(self._projection[0].model, self.alpha, self.order)

    @property
    def distance(self) -> float:
        return self._projection[1]

    @property
    def caveat(self) -> str:
        return "estimate from low-rank Gramians"

    def to_stand_in(self, maps: StateMaps) -> StateMaps:
        return self._projection[0].maps.then(maps)

    def state_equation(self) -> StateEquation:
        A = _StandardForm(self.model)
        return StateEquation(A, A.form[1], self.model.C, self.model.D)

    def modes(self, band: Band, dominant: bool) -> Spectrum:
        return searched(self, band, dominant)

    def is_stable(self) -> bool:
        try:
            return super().is_stable()
        except ValueError:
            return False


class _StandardForm:
    """E⁻¹A, by a factorisation of E that is made again after pickling."""

    def __init__(self, model: SparseRealization) -> None:
        self._model = model

    @cached_property
    def form(self) -> Any:
        return self._model.standard_form()

    def __matmul__(self, X: Array, /) -> Array:
        return np.asarray(self.form[0](X))

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": self._model}
