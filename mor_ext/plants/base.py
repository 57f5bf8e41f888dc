"""The interface behind which every kind of model stands. A plant answers three questions.

1. What is the exact response of the user's own model, and how far can rounding move it? `exact`
2. Which dense model do the methods work on, and how far is it from that? `stand_in`, `distance`
3. How do its states relate to the user's? `to_stand_in`, `state_equation`

For a rational model the rest follows from these answers, in `rational.py`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..linalg.dense.modal_form import modes_of_split
from ..linalg.dense.probes import Probes
from ..linalg.maps import SignalScales, StateMaps
from ..linalg.realization import Array, Realization
from ..linalg.sparse.lu import SingularMatrix
from ..systems.checks import real_number
from ..systems.convert import Source
from ..systems.transfer import Fractions
from .assessment import Assessment, Band, Exact
from .audit import Witness
from .curves import Curves
from .reduction import Reduction
from .spectrum import Spectrum
from .stand_in import StandIn


class Operator(Protocol):
    def __matmul__(self, X: Array, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class StateEquation:
    """x' = Ax + Bu, y = Cx + Du, with an A that may be known only by its products."""

    A: Operator
    B: Array
    C: Array
    D: Array
    magnitudes: Array | None = None  # |A|, where A is at hand
    of_stand_in: bool = False  # whether it is the stand-in's, as the user's model has none


class Plant(ABC):
    """The model to reduce. Each analysis is made on first use, and once.

    `model` holds the user's own matrices. In a normalised plant their signals are multiplied by
    `scales`, and so is all that the plant answers; only `source` stays as the user gave it.
    """

    def __init__(
        self, source: Source, alpha: float | None = None, scales: SignalScales | None = None
    ) -> None:
        self.source, self.scales = source, scales
        self.model: Any = source.model if scales is None else scales(source.model)
        self.order: int = self.model.order
        self.shape: tuple[int, int] = self.model.D.shape
        self.discrete: bool = self.model.discrete
        self.alpha = None if alpha is None else _checked_alpha(alpha, self.discrete)

    @abstractmethod
    def exact(self, points: Array) -> Exact:
        """The response at these values of s or z, by solves with the user's own matrices."""

    @property
    def quick_to_solve(self) -> bool:
        """Whether `exact` at hundreds of points costs next to nothing."""
        return False

    @cached_property
    def at_dc(self) -> Probes:
        """`exact` at zero frequency, which many results ask for; empty if that is a pole."""
        points = np.array([float(self.discrete)], complex)
        try:
            exact = self.exact(points)
        except SingularMatrix:
            return Probes(points[:0], np.zeros((0, *self.shape)), np.zeros(0))
        return Probes.of(points, exact.values, exact.doubts)

    @cached_property
    @abstractmethod
    def witness(self) -> Witness:
        """What the audit holds a result against."""

    @cached_property
    @abstractmethod
    def stand_in(self) -> StandIn:
        """The dense model that the methods work on."""

    @property
    def distance(self) -> float:
        """The measured peak gain of the user's model less the stand-in."""
        return 0.0

    @property
    def caveat(self) -> str:
        """What a reader must know about a figure that comes from the stand-in."""
        return ""

    def details(self) -> dict[str, tuple[str, str]]:
        """Rows for a result's table, each with a value and a remark."""
        return {}

    def to_stand_in(self, maps: StateMaps) -> StateMaps:
        """Maps that start from the stand-in's states, made to start from the user's."""
        return maps

    @abstractmethod
    def state_equation(self) -> StateEquation:
        """The model in the user's own coordinates, for what depends on them."""

    def as_given(self) -> Realization:
        """The state equation, for what needs its A as a dense matrix."""
        equation = self.state_equation()
        if equation.of_stand_in or not isinstance(equation.A, np.ndarray):
            raise ValueError(
                f"this needs the model's own A as a dense matrix, and it has {self.order} sparse "
                "states; pass a reduced model, or sys.to_statespace()"
            )
        return Realization(equation.A, equation.B, equation.C, equation.D, self.discrete)

    def within(self, band: Band) -> Plant:
        """The plant for a reduction that needs its stand-in to be right only in a band."""
        return self

    @abstractmethod
    def normalized(self, band: Band | None) -> Plant:
        """The same model with inputs and outputs of equal weight, whatever their units."""

    def in_users_units(self, model: Any) -> Any:
        """A realization with the plant's signals, given the user's."""
        return model if self.scales is None else self.scales.inverse()(model)

    def modes(self, band: Band, dominant: bool) -> Spectrum:
        """Its modes. If they are too many: the slowest of the band, and any `dominant` ones."""
        return Spectrum(modes_of_split(self.stand_in.split), self.stand_in.model.D)

    @abstractmethod
    def is_stable(self) -> bool: ...

    @abstractmethod
    def hankel_values(self) -> Array:
        """Those of the stable part; none where they are not known."""

    @abstractmethod
    def assess(self, reduction: Reduction, delivered: Fractions | None) -> Assessment:
        """`delivered` is the result's coefficients, if the user gets a transfer function."""

    @cached_property
    @abstractmethod
    def curves(self) -> Curves:
        """What its plots need."""


def _checked_alpha(value: float, discrete: bool) -> float | None:
    """None if it asks for no more than the stability boundary does."""
    alpha = real_number("alpha", value)
    if discrete and not 0 <= alpha <= 1:
        raise ValueError(f"alpha is a pole radius in discrete time: use 0 to 1, not {alpha}")
    if not discrete and not -np.inf < alpha <= 0:
        raise ValueError(f"alpha is a real part in continuous time: use 0 or less, not {alpha}")
    return None if alpha == discrete else alpha
