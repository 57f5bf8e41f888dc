"""The reduced controllers from which the descent on the closed-loop error sets out."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._feedback import collecting_warnings
from ..linalg.dense.schur import Schur
from ..linalg.optimize.hinf.loop import loop_weights
from ..linalg.optimize.hinf.objective import Objective
from ..linalg.optimize.hinf.pins import Pins
from ..linalg.optimize.hinf.search import minimize_peak
from ..linalg.optimize.hinf.starts import exchanged_truncations, reflected
from ..linalg.realization import Realization, static_gain
from ..plants import plant_for
from ..plants.base import Plant
from .balanced import MatchDC, Truncation
from .base import Reducer
from .coprime import Coprime
from .hinf import continuous_parts
from .weighted import weighted_balancing

# A weighted error below 1 keeps the loop stable. This much below it, there is room to descend.
_SAFELY_STABLE = 0.5


class Starts:
    """Continuous models that stand for a controller's antistable and stable parts together.

    An order counts their states alone, and a model may fall short of it.
    """

    def __init__(self, controller: Plant, antistable: Realization, blocks: Schur) -> None:
        self._controller, self._antistable = controller, antistable
        self._stable = controller.stand_in.balancing.minimal
        self._loop_weights = loop_weights(blocks, controller.shape[1])

    def classical(self, order: int) -> list[Realization]:
        """Truncation, matchdc and closed-loop weights, which keep unstable poles, and coprime."""
        left, parts = order - self._antistable.order, []
        if left >= 0:
            plain = Truncation(self._controller), MatchDC(self._controller)
            parts = continuous_parts(plain, plain[0].lowest + left) + self._truncations(left)
        return self._completed(parts) + continuous_parts(self._coprime, order)

    def exchanged(self, order: int) -> list[Realization]:
        models = exchanged_truncations(self._weighted[0], order - self._antistable.order)
        return self._completed([model.to_continuous() for model in models])

    def cautious(self, order: int, pins: Pins) -> list[Realization]:
        """What makes SP Δ least. Below 1, the small-gain theorem keeps the loop stable."""
        left, stable = order - self._antistable.order, self._stable.to_continuous()
        if left < 0:
            return []
        models = [self._stable.truncate(left).to_continuous(), *self._truncations(left)]
        starts = [K for model in models if model.order == left for K in reflected(model)]
        objective = Objective(stable, self._loop_weights[2].to_continuous())
        best = minimize_peak(objective, starts, pins=pins, enough=_SAFELY_STABLE)
        return self._completed([best.model] if best and best.error < np.inf else [])

    def _truncations(self, order: int) -> list[Realization]:
        return [model.truncate(order).to_continuous() for model in self._weighted]

    def _completed(self, parts: list[Realization]) -> list[Realization]:
        return [self._antistable.to_continuous() + part for part in parts]

    @cached_property
    def _coprime(self) -> list[Reducer]:
        """Its analysis of the two parts; none if that breaks down."""
        rest = self._antistable + self._stable
        with collecting_warnings(), suppress(ValueError):
            return [
                Coprime(plant_for(replace(self._controller.source, model=rest, fractions=None)))
            ]
        return []

    @cached_property
    def _weighted(self) -> list[Realization]:
        """The stable part, balanced under each pair of the loop's weights that does not break down.

        They are those of all four blocks, of the complementary sensitivity, and of stability at the
        plant's output and at its input.
        """
        L, R, M, S = self._loop_weights
        after, before = (static_gain(np.eye(n), M.discrete) for n in self._controller.shape)
        models = []
        for weights in (L, R), (M, S), (M, before), (after, M):
            with suppress(ValueError):
                models.append(weighted_balancing(self._stable, *weights).model)
        return models or [self._stable]
