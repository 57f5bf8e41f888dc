"""A StateSpace or a transfer function, which stands for itself."""

from functools import cached_property

import control as ct
import numpy as np

from .._feedback import warn
from ..linalg.dense.sampling import QUICK_TO_SAMPLE, sample
from ..linalg.realization import Array, Realization
from ..systems.transfer import evaluate
from .assessment import Exact
from .base import StateEquation
from .rational import RationalPlant
from .stand_in import StandIn

_SAME_MODEL = 100  # times what the audit allows: control.ss removes what it takes for hidden modes


class DensePlant(RationalPlant):
    model: Realization

    @property
    def quick_to_solve(self) -> bool:
        return self.order <= QUICK_TO_SAMPLE or self.source.fractions is not None

    def exact(self, points: Array) -> Exact:
        if self.source.fractions is None:
            return Exact(*sample(self.model, points))
        factors = 1 if self.scales is None else self.scales.factors
        return Exact(*(M * factors for M in evaluate(self.source.fractions, points)))

    @cached_property
    def stand_in(self) -> StandIn:
        return StandIn(self.model, self.alpha)

    def state_equation(self) -> StateEquation:
        model = self._as_given
        return StateEquation(model.A, model.B, model.C, model.D, np.abs(model.A))

    @cached_property
    def _as_given(self) -> Realization:
        """A transfer function has the coordinates that control.ss gives it."""
        fractions = self.source.fractions
        if fractions is None:
            return self.model
        numerators, denominators = ([[f[k] for f in row] for row in fractions] for k in (0, 1))
        theirs = ct.ss(ct.tf(numerators, denominators))
        given = Realization(theirs.A, theirs.B, theirs.C, theirs.D, self.discrete)
        given = given if self.scales is None else self.scales(given)
        if self.stand_in.parts.miss_of(self.model, given).excess <= _SAME_MODEL:
            return given
        warn("control.ss(sys) is inaccurate for this model, so its companion form is used instead")
        return self.model
