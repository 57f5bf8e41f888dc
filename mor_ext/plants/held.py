"""A rational reduced model as the user holds it: as matrices, or as rounded coefficients."""

from functools import cached_property

import numpy as np

from ..linalg.dense.sampling import sample
from ..linalg.dense.schur import Schur, eigenvalues
from ..linalg.dense.split import Route, Split, split_poles
from ..linalg.products import frobenius
from ..linalg.realization import Array, Realization, stability_margins
from ..systems.transfer import Fractions, evaluate, is_stable
from .base import Plant
from .reduction import Reduction

# Shares of ‖A‖. Margins above the first are no rounding errors, and above the second LAPACK's
# Schur form has them to ten digits.
_CLEARLY_STABLE, _NOT_STIFF = 1e-9, 1e-5
_WORTH_A_SCHUR_FORM = 10  # points, beyond which one costs less than a factorisation at each
_LARGE = 64  # states, below which either costs too little to matter


class Held:
    """It has the plant's signals. `part` is the model less the poles that were kept exactly."""

    def __init__(self, plant: Plant, reduction: Reduction, delivered: Fractions | None) -> None:
        assert isinstance(reduction.model, Realization)
        self.model, self.part = reduction.model, reduction.part or reduction.model
        self.delivered, self._plant = delivered, plant
        self._projected = reduction.keeps_unstable_poles

    def response(self, points: Array) -> Array:
        if self.delivered is None:
            return self.intended(points)
        scales = self._plant.scales
        return evaluate(self.delivered, points)[0] * (1 if scales is None else scales.factors)

    def intended(self, points: Array) -> Array:
        """The response of the matrices, even if the user gets coefficients."""
        if self.model.order > _LARGE and len(points) > _WORTH_A_SCHUR_FORM:
            with np.errstate(all="ignore"):
                return self._schur.response(points)
        return sample(self.model, points)[0]

    @cached_property
    def _schur(self) -> Schur:
        split = split_poles(self.model, size=0)
        return Schur.of(split.kept + split.stable)

    @cached_property
    def poles(self) -> Array:
        """Those of `part`."""
        return eigenvalues(self.part.A)

    @cached_property
    def _size(self) -> float | None:
        """The ‖A‖ whose rounding errors `part` carries, if not its own.

        Residualising can give a pole a million times faster than any of the plant's. That is no
        reason to doubt the slow ones.
        """
        return self._plant.stand_in.split.size if self._projected else None

    def _margins_exceed(self, share: float) -> bool:
        size = max(frobenius(self.part.A) if self.part.order else 0, self._size or 0)
        return bool((stability_margins(self.poles, self.part.discrete) > share * size).all())

    @cached_property
    def split(self) -> Split:
        """Of `part`."""
        route = Route.QUICK if self._margins_exceed(_NOT_STIFF) else Route.GRADED
        size = 0 if self._margins_exceed(_CLEARLY_STABLE) else self._size
        return split_poles(self.part, None, route, size)

    @cached_property
    def unstable_poles(self) -> int:
        """How many poles of `part` are not strictly stable."""
        return 0 if self._margins_exceed(_CLEARLY_STABLE) else self.split.kept.order

    @cached_property
    def coefficients_lost_stability(self) -> bool:
        """Whether they have an unstable pole, although the matrices have none."""
        if self.delivered is None or self.unstable_poles:
            return False
        if self.model.order > self.part.order and self._plant.stand_in.unstable_poles:
            return False
        return not is_stable(self.delivered, self.model.discrete)
