"""Split a model into the stable part, which may be reduced, and the poles that must be kept."""

from dataclasses import dataclass

import numpy as np

from ..maps import StateMaps
from ..products import frobenius
from ..realization import EPS, Array, Realization, stability_margins
from .resonant_scaling import scaled_schur
from .schur import Schur, schur_form_with_maps

# Relative to ‖A‖: the change in A that is put down to rounding, and the same for the
# characteristic polynomial of a cluster of poles.
_ROUNDING, _CLUSTER_ROUNDING = 20 * EPS, 1e-12
_LARGEST_CLUSTER = 12
_SAME_POLE = 1e-12  # relative; one LAPACK repeats a Schur form digit for digit


@dataclass(frozen=True)
class Split:
    """G = stable + kept. D goes with the stable part."""

    stable: Schur
    kept: Schur
    on_boundary: Array  # for each kept pole, whether it is on the boundary or beyond it
    size: float  # ‖A‖ of the whole, the yardstick of rounding errors
    growth: float  # the factor by which splitting may have amplified them
    units: Array  # in which the states were measured before the Schur form was taken
    chosen: Array  # which poles of that form are kept

    def boundary_and_antistable(self) -> tuple[Schur, Schur]:
        return self.kept.separate(self.on_boundary)[:2]

    def maps_from(self, model: Realization) -> StateMaps:
        """From the states of the model that was split to those of kept + stable.

        The Schur vectors were spared, so the form is computed again, with them.
        """
        schur, turn = schur_form_with_maps(
            model if (self.units == 1).all() else model.rescale(self.units)
        )
        if not np.allclose(schur.separate(self.chosen)[1].poles, self.stable.poles, _SAME_POLE, 0):
            raise ValueError(
                "this result was computed with another LAPACK, which orders the poles otherwise; "
                "reduce the model again to relate its states"
            )
        maps, units = turn.then(schur.separating_maps(self.chosen)), self.units[:, None]
        return StateMaps(maps.W / units, maps.V * units)


def split_poles(model: Realization, alpha: float | None = None) -> Split:
    """Scale, take the Schur form, and set apart the poles with Re s ≥ alpha or |z| ≥ alpha."""
    schur, units = (
        (model, np.ones(model.order)) if isinstance(model, Schur) else scaled_schur(model)
    )
    alpha = model.dc_point if alpha is None else alpha
    margins = stability_margins(schur.poles, model.discrete) + (alpha - model.dc_point)
    size = frobenius(schur.A)
    on_boundary = _on_boundary(schur, margins, alpha, size)
    keep = on_boundary | (margins <= 0)
    kept, stable, growth = schur.separate(keep)
    return Split(stable, kept, on_boundary[keep], size, growth, units, keep)


def _on_boundary(schur: Schur, margins: Array, alpha: float, size: float) -> Array:
    """Which poles may be off the boundary through rounding alone.

    No fixed distance will do: rounding moves a simple pole by eps times its condition number,
    and scatters a k-fold one on a ring of radius eps^(1/k), while a stiff model has true poles
    closer to the boundary than either.
    """
    poles, distances = schur.poles, np.abs(margins)
    found = distances <= _ROUNDING * size
    if size == 0 or (margins > 1e-6 * size).all():
        return found

    def nearest_point(z: complex) -> complex:
        return alpha * np.exp(1j * np.angle(z)) if schur.discrete else alpha + 1j * z.imag

    # Multiple poles: a cluster whose polynomial is (s − s₀)ᵏ, for some s₀ on the boundary.
    suspects = np.flatnonzero((margins <= 1e-6 * size) & (distances < 0.1 * size))
    for i in suspects[np.argsort(distances[suspects])][:200]:
        neighbours = np.argsort(np.abs(poles - poles[i]))[:_LARGEST_CLUSTER]
        centres = np.cumsum(poles[neighbours]) / np.arange(1, len(neighbours) + 1)
        for k, centre in enumerate(centres[1:], start=2):
            point = nearest_point(centre)
            if abs(point - centre) > _CLUSTER_ROUNDING * size:
                continue
            ring = (poles[neighbours[:k]] - point) / size
            centred = abs(ring.mean()) <= 1e-4 * np.abs(ring).max()
            if centred and np.abs(np.poly(ring)[1:]).max() <= _CLUSTER_ROUNDING:
                found[neighbours[:k]] = True

    # Ill-conditioned poles: A − sI is singular to rounding all the way to the boundary.
    misses = 0
    for i in np.argsort(distances):
        if misses == 4 or distances[i] > 1e-2 * size:
            break
        if not found[i] and poles[i].imag >= 0:
            way = (poles[i] + t * (nearest_point(poles[i]) - poles[i]) for t in (1, 0.618, 0.309))
            found[i] = all(schur.resolvent.distance_to_singularity(s) <= EPS * size for s in way)
            misses += not found[i]

    pairs = np.flatnonzero(schur.A.diagonal(-1))
    found[pairs] = found[pairs + 1] = found[pairs] | found[pairs + 1]
    return found
