"""One reduced model as it is delivered, and the figures that describe it."""

from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.maps import StateMaps
from ..linalg.peaks import highest_peaks
from ..linalg.realization import Array
from ..plants.assessment import Band, Responses
from ..plants.reduction import Reduction
from ..systems.convert import coefficients, portable
from .aims import Aim, LoopFigures, Peaks
from .base import Reducer

_CHANNEL_ZOOMS = 6  # these leave seven digits of each peak, and there may be hundreds of peaks
_LEAK = 1e-8  # of the gains beside it: what a reduction's rounding may put into a zero channel


class Outcome:
    """A `reduction` as the user gets it: as matrices in `model`, and wrapped in `sys`.

    Those two are in the user's units, while `reduction` may be normalised.
    """

    def __init__(
        self,
        reducer: Reducer,
        aim: Aim,
        reduction: Reduction,
        bound: float | None,
        bound_on: str | None,
        names: dict[str, Any],
    ) -> None:
        self.reducer, self.aim, self.reduction = reducer, aim, reduction
        self.bound, self.bound_on = bound, bound_on
        self.plant = plant = reducer.plant
        self.model = plant.in_users_units(reduction.model)
        self.sys = plant.source.wrap(self.model, names)
        delivered = None if plant.source.fractions is None else coefficients(self.sys)
        self.assessment = reducer.assess(reduction, delivered)

    def __getstate__(self) -> dict[str, Any]:
        """python-control's StateSpace cannot be pickled, so it travels as what builds it."""
        return {**vars(self), "sys": portable(self.sys)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, sys=state["sys"]())

    @cached_property
    def peaks(self) -> Peaks:
        """Of the error and the gain, where the user aimed."""
        return self.aim.peaks(self.assessment)

    @cached_property
    def loop(self) -> LoopFigures | None:
        return self.aim.loop_figures(self.assessment)

    def state_maps(self) -> StateMaps:
        if self.plant.source.fractions is not None:
            raise ValueError(
                "a transfer function has no states to relate; reduce control.ss(sys), whose "
                "states the maps then refer to"
            )
        return self.reducer.state_maps(self.reduction)

    def channel_peaks(self, band: Band | None) -> tuple[Array, Array]:
        """The peak error and the peak gain of each entry; zero where only rounding is left."""
        assessment, shape = self.assessment, self.plant.shape

        def heights(responses: Responses) -> Array:
            both = np.abs(np.stack([responses.error, responses.part], axis=1))
            return np.nan_to_num(both, nan=np.inf, posinf=np.inf).reshape(len(both), -1)

        sweep = Aim(self.plant, band).sweep(assessment)
        peaks, _ = highest_peaks(
            lambda at: heights(assessment.responses(at)),
            sweep.frequencies,
            heights(sweep),
            _CHANNEL_ZOOMS,
        )
        errors, gains = peaks.reshape(2, *shape)
        dead = gains <= assessment.channel_noise
        neighbours = np.minimum.outer(gains.max(axis=1), gains.max(axis=0))
        leak = np.maximum(assessment.channel_noise, _LEAK * neighbours)
        errors[dead & (errors <= leak)], gains[dead] = 0, 0
        return errors + np.inf if assessment.obstacle(band) else errors, gains
