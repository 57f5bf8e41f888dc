"""What every plant with a stand-in shares. A new rational kind of model subclasses this."""

from functools import cached_property

from ..linalg.maps import SignalScales, equalizing_scales
from ..linalg.realization import Array
from ..systems.transfer import Fractions
from .assessment import Assessment, Band
from .audit import Witness
from .base import Plant
from .curves import Curves, RationalCurves
from .rational_assessment import RationalAssessment
from .reduction import Reduction
from .witness import RationalWitness


class RationalPlant(Plant):
    def normalized(self, band: Band | None) -> Plant:
        scales = equalizing_scales(self.stand_in.channel_gains(band), self.stand_in.channel_noise)
        return self.scaled(scales)

    def scaled(self, scales: SignalScales) -> Plant:
        return type(self)(self.source, self.alpha, scales)

    def is_stable(self) -> bool:
        return self.stand_in.unstable_poles == 0

    def hankel_values(self) -> Array:
        return self.stand_in.balancing.sigma

    def assess(self, reduction: Reduction, delivered: Fractions | None) -> Assessment:
        return RationalAssessment(self, reduction, delivered)

    @cached_property
    def witness(self) -> Witness:
        return RationalWitness(self)

    @property
    def trusted_band(self) -> Band | None:
        """Where the stand-in is right, if that is not everywhere."""
        return None

    @cached_property
    def curves(self) -> Curves:
        note = (
            f"The full model is drawn from its stand-in of {self.stand_in.model.order} states, "
            f"whose measured distance from it is {self.distance:.1g}."
        )
        if self.trusted_band is not None:
            note += " That holds only in the band, so its steps and poles are not the model's."
        return RationalCurves(self.stand_in, note * bool(self.caveat), self.trusted_band)
