"""Split a model into the stable part, which may be reduced, and the poles that must be kept."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ..frequencies import STRAY
from ..maps import StateMaps
from ..products import frobenius
from ..realization import Array, Realization, stability_margins
from .boundary import Boundary
from .graded import graded_schur
from .rebalancing import rebalanced
from .resonant_scaling import scaled_schur
from .scaling import state_units
from .schur import Schur, schur_form_with_maps

_SAME_POLE = 1e-12  # relative; one LAPACK repeats a Schur form digit for digit


class Route(Enum):
    """The ways to a Schur form, from the cheapest. Each starts by choosing units."""

    QUICK = auto()  # LAPACK's form
    GRADED = auto()  # for stiff and block-triangular models
    REBALANCED = auto()  # the same, from nearly balanced coordinates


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
    form: tuple[Schur, Array] | None  # the form and its basis, unless the route spared that

    def boundary_and_antistable(self) -> tuple[Schur, Schur]:
        return self.kept.separate(self.on_boundary)[:2]

    def kept_on_boundary(self) -> Schur:
        """`kept`, with each simple pole that rounding took off the boundary put back on it.

        In other coordinates it would no longer show that rounding did that.
        """
        kept = self.kept
        margins = stability_margins(kept.poles, kept.discrete)
        margins = margins * (self.on_boundary & (np.abs(margins) <= STRAY * self.size))
        A = kept.A / (1 - margins) if kept.discrete else kept.A + np.diag(margins)
        return replace(kept, A=A)

    def maps_from(self, model: Realization) -> StateMaps:
        """From the states of the model that was split to those of kept + stable."""
        if self.form is None:
            schur, turn = self._form_again(model)
        else:
            schur, V = self.form
            turn = StateMaps(np.linalg.inv(V).T, V)
        maps, units = turn.then(schur.separating_maps(self.chosen)), self.units[:, None]
        return StateMaps(maps.W / units, maps.V * units)

    def _form_again(self, model: Realization) -> tuple[Schur, StateMaps]:
        """The Schur vectors were spared, so the form is computed again, with them."""
        rescaled = model if (self.units == 1).all() else model.rescale(self.units)
        schur, turn = schur_form_with_maps(rescaled)
        if not np.allclose(schur.separate(self.chosen)[1].poles, self.stable.poles, _SAME_POLE, 0):
            raise ValueError(
                "this result was computed with another LAPACK, which orders the poles otherwise; "
                "reduce the model again to relate its states"
            )
        return schur, turn


def split_poles(
    model: Realization,
    alpha: float | None = None,
    route: Route = Route.QUICK,
    size: float | None = None,
) -> Split:
    """Scale, take the Schur form, and set apart the poles with Re s ≥ alpha or |z| ≥ alpha.

    `size` is the ‖A‖ whose rounding errors the model carries, if that is not its own.
    """
    schur, units, V = _schur_by(route, model)
    size = frobenius(schur.A) if size is None else size
    alpha = model.dc_point if alpha is None else alpha
    boundary = Boundary(schur, alpha, size, model.A, graded=V is not None)
    on_boundary = boundary.poles_on_it()
    keep = on_boundary | (boundary.margins <= 0)
    kept, stable, growth = schur.separate(keep)
    form = None if V is None else (schur, V)
    return Split(stable, kept, on_boundary[keep], size, growth, units, keep, form)


def _schur_by(route: Route, model: Realization) -> tuple[Schur, Array, Array | None]:
    """The form, the units, and the basis in those units if the route yields it."""
    if isinstance(model, Schur):
        return model, np.ones(model.order), None
    if route is Route.QUICK or model.order < 2:
        return *scaled_schur(model), None
    model = model.rescale(units := state_units(model))
    model, basis = rebalanced(model) if route is Route.REBALANCED else (model, np.eye(model.order))
    schur, V = graded_schur(model)
    return schur, units, basis @ V
