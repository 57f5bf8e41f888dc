"""What a method hands back."""

from dataclasses import dataclass, field

from ..linalg.delay.realization import DelayRealization
from ..linalg.maps import StateMaps
from ..linalg.realization import Realization


@dataclass(frozen=True)
class Lost:
    """Poles of a plant that are not strictly stable, and that a reduction did not keep."""

    boundary: Realization
    antistable: Realization


@dataclass(frozen=True)
class Reduction:
    """One reduced model, and what its method knows about it.

    A method that keeps poles exactly gives `part`, the model without them. That stands for the
    plant's stable part, and for `lost` if there is such a rest. Without `part`, nothing is kept.
    """

    model: Realization | DelayRealization
    part: Realization | None = None
    lost: Lost | None = None
    on_the_axis: bool = False  # whether unstable poles may move on purpose: the error is L∞
    matches_dc: bool = False  # whether the whole model has a DC gain, and this is to keep it
    exact: bool = False  # whether it is to have the very response of the plant
    projection: StateMaps | None = None  # in coordinates that only its reducer knows
    converged: bool | None = None
    details: dict[str, str] = field(default_factory=dict)

    @property
    def keeps_unstable_poles(self) -> bool:
        return self.part is not None and self.lost is None
