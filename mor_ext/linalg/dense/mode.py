"""One mode of a model, and how much it matters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np

from ..frequencies import largest_gains, spanning_frequencies, to_points
from ..maps import StateMaps
from ..products import triangular_factor
from ..realization import Array, stability_margins
from .gramians import controllability_factor, observability_factor
from .schur import Schur

_NOMINAL_DAMPING = 0.01  # at which undamped modes are ranked; typical of a metal structure
_POINTS_FOR_A_CLUSTER = 60  # besides those at its poles; its peak only has to rank it


class Kind(Enum):
    DAMPED = "damped"
    UNDAMPED = "undamped"
    RIGID = "rigid-body"
    UNSTABLE = "unstable"


@dataclass(frozen=True, eq=False)
class Mode:
    """A real pole, a pair σ ± jω as [[σ, ω], [−ω, σ]], or a cluster in real Schur form."""

    term: Schur  # what it adds to the transfer function
    maps: StateMaps  # from the model's states to its own
    kind: Kind
    simple: bool  # not a cluster

    @property
    def order(self) -> int:
        return self.term.order

    @property
    def droppable(self) -> bool:
        return self.kind in (Kind.DAMPED, Kind.UNDAMPED)

    @cached_property
    def _s(self) -> Array:
        """Its poles in the s-plane."""
        if self.kind is Kind.RIGID:
            return np.zeros(self.order, complex)
        return s_plane(self.term.poles, self.term.discrete)

    @property
    def frequencies(self) -> Array:
        """The natural frequency of each pole."""
        return abs(self._s)

    @property
    def damping(self) -> float:
        """The least damping ratio of its poles; NaN for a rigid-body mode."""
        if self.kind in (Kind.RIGID, Kind.UNDAMPED):
            return np.nan if self.kind is Kind.RIGID else 0.0
        return float(-np.cos(np.angle(self._s)).max())

    @cached_property
    def static_gain(self) -> Array:
        return self.term.at(self.term.dc_point)

    @cached_property
    def dominance(self) -> float:
        """The peak gain of its term; that at a nominal damping if it has none. Else infinite."""
        if not self.droppable:
            return np.inf
        term, s = self._squared_up, self._s[np.isfinite(self._s)]
        if self.kind is Kind.UNDAMPED:
            points = s + _NOMINAL_DAMPING * abs(s)
            return float(
                largest_gains(term.response(np.exp(points) if term.discrete else points)).max()
            )
        if self.order == 1:
            return float(
                abs(term.C @ term.B).sum() / stability_margins(term.poles, term.discrete)[0]
            )
        flanks = abs(s.imag) + np.outer(np.linspace(-1, 1, 9), s.real)
        frequencies = np.union1d(flanks, [0, np.pi * term.discrete])
        if not self.simple:
            frequencies = np.union1d(
                frequencies, spanning_frequencies(term.poles, term.discrete, _POINTS_FOR_A_CLUSTER)
            )
        return float(largest_gains(term.response(to_points(frequencies, term.discrete))).max())

    @property
    def strengths(self) -> Array:
        """About its peak gain in each channel, and its residue there: [2, output, input]."""
        sizes = np.outer(np.linalg.norm(self.term.C, axis=1), np.linalg.norm(self.term.B, axis=0))
        return np.array([sizes * (self.dominance / (np.linalg.norm(sizes) or 1.0)), sizes])

    @cached_property
    def bound(self) -> float:
        """On the peak gain of its term, whether or not the static gain is taken out of it.

        A pole λ with residue R adds ‖R‖/|Re λ|, and its conjugate, which is farther from the
        positive frequencies, ‖R‖/|λ|. The bilinear map carries that to discrete time. A cluster
        has twice the sum of its Hankel singular values.
        """
        if self.kind is not Kind.DAMPED:
            return np.inf
        term, pole = self._squared_up, self.term.poles[0]
        if not self.simple:
            hankel = observability_factor(term).T @ controllability_factor(term)
            return float(2 * np.linalg.norm(hankel, "nuc"))
        residue = np.linalg.norm(term.C) * np.linalg.norm(term.B) / self.order
        near, far = -pole.real, abs(pole)
        if term.discrete:
            near, far = (1 - abs(pole)) * (1 + abs(pole)) / 2, abs((1 - pole) * (1 + pole)) / 2
        return float(residue * (1 / near + (self.order - 1) / far))

    @cached_property
    def _squared_up(self) -> Schur:
        """A term with the same gains, and no more inputs or outputs than states."""
        B, C = triangular_factor(self.term.B.T).T, triangular_factor(self.term.C)
        return Schur(self.term.A, B, C, np.zeros((len(C), B.shape[1])), self.term.discrete)

    def after(self, maps: StateMaps) -> Mode:
        """The same mode, of the model whose states `maps` start from."""
        return replace(self, maps=maps.then(self.maps))


def s_plane(poles: Array, discrete: bool) -> Array:
    """Each pole's s, for a period of 1 if it is discrete; z = 0 is s = −∞."""
    with np.errstate(divide="ignore"):
        return np.log(np.asarray(poles, complex)) if discrete else poles


def joined(maps: list[StateMaps], states: int) -> StateMaps:
    """From a model with that many states to the sum of some of its terms."""
    nothing = np.zeros((states, 0))
    return StateMaps(
        np.hstack([nothing, *(m.W for m in maps)]), np.hstack([nothing, *(m.V for m in maps)])
    )
