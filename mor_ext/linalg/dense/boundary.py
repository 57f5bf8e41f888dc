"""Which poles may be off the stability boundary through rounding alone.

No fixed distance will do: rounding moves a simple pole by eps times its condition number, and
scatters a k-fold one on a ring of radius eps^(1/k), while a stiff model has true poles closer to
the boundary than either.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..frequencies import CLUSTER_ROUNDING, LARGEST_CLUSTER, is_ring
from ..realization import EPS, Array, Realization, stability_margins
from .sampling import determinant_doubt
from .schur import Schur, schur_form
from .staircase import null_staircase

# These distances from the boundary are shares of ‖A‖.
ROUNDING = 20 * EPS  # what a few matrix products leave in a well-conditioned pole
_PROJECTED = 1000 * EPS  # and what a projection on a Krylov space leaves in a null vector
_CLEAR = 1e-6  # if every pole is further inside, none is in doubt
_FURTHEST_SIMPLE = 1e-2  # no pole that can be computed at all is moved further by rounding
_FURTHEST_MULTIPLE = 0.1  # the radius of the ring of the largest cluster

_MOST_SUSPECTS = 200  # the nearest poles, each tried as the seed of a cluster
_MOST_MISSES = 4  # after so many well-conditioned poles, those further out are not tried
_WAY = (1, 0.618, 0.309)  # places between a pole and the boundary; odd, to meet no other pole
_ENTRY_ROUNDINGS = 4  # that an entry of the user's A is taken to have been through


@dataclass(frozen=True)
class Boundary:
    """The line Re s = alpha, or the circle |z| = alpha, as a Schur form sees it."""

    schur: Schur
    alpha: float
    size: float  # ‖A‖
    given: Array  # the A that the form was taken of, in any units
    graded: bool  # whether the form kept the accuracy of each entry of that

    @cached_property
    def margins(self) -> Array:
        """How far inside each pole is."""
        schur = self.schur
        return stability_margins(schur.poles, schur.discrete) + (self.alpha - schur.dc_point)

    def poles_on_it(self) -> Array:
        found = np.abs(self.margins) <= ROUNDING * self.size
        if self.size == 0 or (self.margins > _CLEAR * self.size).all():
            return found
        self._add_multiple_poles(found)
        self._add_ill_conditioned_poles(found)
        # The copies of a repeated pole cannot be parted, so they go together.
        poles = self.schur.poles
        found |= (abs(poles[:, None] - poles[found]) <= ROUNDING * self.size).any(axis=1)
        pairs = np.flatnonzero(self.schur.A.diagonal(-1))
        found[pairs] = found[pairs + 1] = found[pairs] | found[pairs + 1]
        return found

    def _nearest_point(self, z: complex) -> complex:
        if self.schur.discrete:
            return complex(self.alpha * np.exp(1j * np.angle(z)))
        return self.alpha + 1j * z.imag

    def _add_multiple_poles(self, found: Array) -> None:
        """A cluster whose polynomial is (s − s₀)ᵏ, for some s₀ on the boundary."""
        poles, distances, size = self.schur.poles, np.abs(self.margins), self.size
        near = (self.margins <= _CLEAR * size) & (distances < _FURTHEST_MULTIPLE * size)
        for i in np.flatnonzero(near)[distances[near].argsort()][:_MOST_SUSPECTS]:
            neighbours = np.argsort(np.abs(poles - poles[i]))[:LARGEST_CLUSTER]
            centres = np.cumsum(poles[neighbours]) / np.arange(1, len(neighbours) + 1)
            for k, centre in enumerate(centres[1:], start=2):
                point = self._nearest_point(centre)
                if abs(point - centre) <= CLUSTER_ROUNDING * size and is_ring(
                    (poles[neighbours[:k]] - point) / size, CLUSTER_ROUNDING
                ):
                    found[neighbours[:k]] = True

    def _add_ill_conditioned_poles(self, found: Array) -> None:
        """Those from which A − sI is singular to rounding all the way to the boundary."""
        distances, misses = np.abs(self.margins), 0
        for i in np.argsort(distances):
            if misses == _MOST_MISSES or distances[i] > _FURTHEST_SIMPLE * self.size:
                break
            pole = self.schur.poles[i]
            if not found[i] and pole.imag >= 0:
                way = [pole + share * (self._nearest_point(pole) - pole) for share in _WAY]
                found[i] = self._singular_along(way, resonant=pole.imag > distances[i])
                misses += not found[i]

    def _singular_along(self, way: list[complex], resonant: bool) -> bool:
        """The test in norm is cheap, and sees rounding that stands in place of exact zeros.

        But it takes the sharp resonances of a cascade for doubtful. The test by entries does not.
        """
        gap = self.schur.resolvent.distance_to_singularity
        if not (self.graded or all(gap(s) <= EPS * self.size for s in way)):
            return False
        if not (self.graded or resonant):
            return True
        return all(_ENTRY_ROUNDINGS * determinant_doubt(self.given, s) >= 1 for s in way)


def with_exact_integrators(model: Realization, size: float) -> Schur:
    """A Schur form in which the integrators that a projection scattered are exact again.

    Null spaces are moved to the front one by one, which changes A only by the rounding of a matrix
    of norm `size`.
    """
    shift, zero = model.dc_point * np.eye(model.order), _PROJECTED * size
    N, Z, done = null_staircase(model.A - shift, lambda values, _: int((values <= zero).sum()))
    # LAPACK sets aside the leading triangle as it stands.
    return schur_form(replace(model.project(Z, Z), A=N + shift) if done else model)
