"""What a plant answers when it is asked for its modes."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..linalg.dense.mode import Kind, Mode
from ..linalg.realization import Array

# Of the largest dominance: what rounding leaves of a mode that is not driven, or not seen. An
# undamped one would make every error infinite, and its neighbours are closer, so it gets more room.
_HIDDEN = {Kind.DAMPED: 1e-13, Kind.UNDAMPED: 1e-10}


class Spectrum:
    """G = the terms of `modes` + a rest. Here they are all the stand-in's, and the rest is D."""

    of_stand_in = True  # whether the modes' maps start from its split states, or from the user's
    details: Mapping[str, str] = {}  # rows for a result's table
    whole = True  # whether the model has no other modes
    complete_to = np.inf  # the frequency up to which no mode of the band is missing
    most_dominant = np.inf  # the states for which dominant modes were looked for beyond that
    could_go_on = False  # whether `further` would find more

    def __init__(self, modes: list[Mode], rest: Array) -> None:
        """`rest` is the static gain of the rest."""
        self.modes, self.rest = modes, rest

    def further(self) -> "Spectrum":
        """With about twice as many modes of the band."""
        return self

    @cached_property
    def feedthrough(self) -> Array:
        """The rest at infinity."""
        return self.rest

    def rest_at(self, frequencies: Array) -> Array:
        """Its response, indexed [frequency, output, input]; static beyond the search."""
        return np.broadcast_to(self.rest, (len(frequencies), *self.rest.shape))

    def bound_on_rest(self, match_dc: bool) -> float | None:
        """The peak gain of the rest less its static gain, or its feedthrough; None if unknown."""
        return 0.0

    @property
    def is_undamped(self) -> bool:
        """Whether any mode is."""
        return any(mode.kind is Kind.UNDAMPED for mode in self.modes)

    def is_hidden(self, mode: Mode) -> bool:
        """Whether the response shows nothing of it but rounding."""
        return mode.droppable and mode.dominance <= _HIDDEN[mode.kind] * self._largest

    def is_silent(self, mode: Mode) -> bool:
        """Whether it is undamped but hidden, so that it counts as no term at all."""
        return mode.kind is Kind.UNDAMPED and self.is_hidden(mode)

    @cached_property
    def _largest(self) -> float:
        return max((mode.dominance for mode in self.modes if mode.droppable), default=0.0)
