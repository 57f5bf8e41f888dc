"""The error of a reduction as a sum of models, by way of the plant's stand-in."""

import numpy as np

from ..linalg.dense.schur import Schur, frequency_response, schur_form
from ..linalg.dense.split import Split
from ..linalg.frequencies import to_points
from ..linalg.krylov import without_hidden_modes
from ..linalg.realization import Array, Realization, static_gain
from .assessment import Responses
from .reduction import Lost, Reduction

_CANCELLED = 1e-10  # unstable terms of the two models that agree this well are the same term


class ErrorTerms:
    """G − Gr = (stable − reduced) + antistable + boundary.

    Poles that both models share are cancelled first, so that they cannot swamp the rest.
    """

    def __init__(self, full: Split, reduction: Reduction, reduced: Split) -> None:
        """`reduced` is the split of what the reduction did not keep exactly."""
        nothing = static_gain(np.zeros(full.stable.D.shape), full.stable.discrete)
        lost = reduction.lost or Lost(nothing, nothing)
        if reduction.part is None:
            lost = Lost(*full.boundary_and_antistable())
        boundary, antistable = reduced.boundary_and_antistable()
        self.stable, self.reduced = full.stable, reduced.stable
        self.antistable = Schur.of(lost.antistable - antistable)
        self.boundary = schur_form(_uncancelled(lost.boundary, full, boundary, reduced))
        self.unstable = _uncancelled(lost.antistable, full, antistable, reduced).order > 0
        # The antistable poles that the method was free to reduce, whether or not it did.
        self._movable = (
            full.boundary_and_antistable()[1] if reduction.on_the_axis else lost.antistable
        )
        self._kept = full.kept

    def responses(self, frequencies: Array) -> Responses:
        points = to_points(frequencies, self.stable.discrete)
        with np.errstate(all="ignore"):
            part = self.stable.response(points)
            error = part - self.reduced.response(points)
            error += self.antistable.response(points) + self.boundary.response(points)
            part += frequency_response(self._movable, points)
        return Responses(frequencies, error, part)

    def kept(self, frequencies: Array) -> Array:
        """The response of the poles that both models share."""
        points = to_points(frequencies, self.stable.discrete)
        with np.errstate(all="ignore"):
            return self._kept.response(points) - frequency_response(self._movable, points)


def _uncancelled(
    lost: Realization, full: Split, gained: Realization, reduced: Split
) -> Realization:
    """What is left of the difference of two terms, each of which was split off a model.

    Whether a mode is hidden shows only beside its own model, as the two have units of their own.
    """
    first, second = _shown(lost, full), _shown(gained, reduced)
    if not (first.order and second.order):
        return first - second
    difference = _evened(first) - _evened(second)
    return without_hidden_modes(difference, difference + _evened(reduced.stable), _CANCELLED)


def _shown(term: Realization, split: Split) -> Realization:
    return without_hidden_modes(term, term + split.stable, _CANCELLED) if term.order else term


def _evened(model: Realization) -> Realization:
    """With B and C of one size."""
    b, c = np.linalg.norm(model.B), np.linalg.norm(model.C)
    return model.rescale(np.full(model.order, np.sqrt(b / c) if b and c else 1.0))
