"""Reduction of a controller by what it does in its loop."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.optimize.hinf.loop import Loop
from ..linalg.optimize.hinf.pins import Pins
from ..linalg.optimize.hinf.search import Optimum, minimize_peak, peak_error
from ..linalg.optimize.hinf.starts import filled_up
from ..linalg.realization import Realization, static_gain
from ..plants.base import Plant
from ..plants.reduction import Lost, Reduction
from ..systems.checks import flag
from ..systems.convert import System
from .aims import LoopAim
from .base import Reducer
from .controller_starts import Starts
from .loop import ClosedLoop
from .orders import Orders, Request
from .path import reduce_to

# Lower orders that are searched for a stabilising controller to grow from.
_LOWER_ORDERS_TRIED = 8


class Controller(Reducer):
    """K = kept + rest, where the poles on the boundary are kept. All of the rest may move."""

    needs = "a plant"
    suits_feedback = True
    if_unstable = "see whether the loop is, and try another order if the controller must be too"

    def __init__(
        self, controller: Plant, /, *, plant: System, sign: int = -1, keep_feedthrough: bool = False
    ) -> None:
        super().__init__(controller)
        keep_D = flag("keep_feedthrough", keep_feedthrough)
        self._loop = ClosedLoop(controller, plant, sign)
        self.aim, stand_in = LoopAim(controller, None, self._loop), controller.stand_in
        self._kept, self._antistable = stand_in.split.boundary_and_antistable()
        self._rest = self._antistable + stand_in.balancing.minimal
        self._pins = Pins.feedthrough(self._rest) if keep_D else Pins()
        self._starts = Starts(controller, self._antistable, self._loop.blocks)
        self._found: dict[int, Optimum] = {}
        self.lowest = self._kept.order
        self.highest = self.lowest + self._rest.order

    def nearest(self, order: int) -> tuple[int, str]:
        if order < self.lowest:
            return self.lowest, f"{self.lowest} poles are on the boundary, and are kept"
        return super().nearest(order)

    def reduce(self, order: int) -> Reduction:
        part, converged = self._rest, True
        if order < self.highest:
            best = self._best(order - self.lowest)
            part, converged = best.model.to_timebase(self.plant.discrete), best.converged
            if self._pins.points:  # to the last digit
                part = replace(part, D=self._rest.D)
        reduction = Reduction(self._kept + part, part, converged=converged)
        if not self._antistable.order:
            return reduction
        nothing = static_gain(np.zeros(self.plant.shape), self.plant.discrete)
        return replace(reduction, lost=Lost(nothing, self._antistable), on_the_axis=True)

    def _best(self, order: int) -> Optimum:
        """Of the rest. If no start stabilises the plant, one of a lower order may."""
        best = self._from_own_starts(order)
        for lower in range(order - 1, -1, -1)[:_LOWER_ORDERS_TRIED]:
            if best.error < np.inf:
                break
            if (smaller := self._from_own_starts(lower)).error < np.inf:
                best = self._descend([smaller.model], [], order)
        return best

    def _from_own_starts(self, order: int) -> Optimum:
        if order not in self._found:
            constant = static_gain(self._objective.target.D, False)
            starts = self._starts.classical(order) or [constant]
            best = self._descend(starts, self._starts.exchanged(order), order)
            if best.error == np.inf and (cautious := self._starts.cautious(order, self._pins)):
                best = self._descend(cautious, [], order)
            self._found[order] = best
        return self._found[order]

    def _descend(self, models: list[Realization], more: list[Realization], order: int) -> Optimum:
        """A stable controller stays so, unless that leaves it behind an unstable start."""
        objective, pins = self._objective, self._pins
        starts, seeded = filled_up(models, order, objective)
        best = minimize_peak(objective, starts, [*seeded, *more], pins)
        assert best is not None
        if not (self._antistable.order or best.model.is_stable()):
            first, second = ([K for K in each if K.is_stable()] for each in (starts, seeded + more))
            stable = minimize_peak(objective, first, second, pins)
            errors = (peak_error(objective, K) for K in map(pins.imposed, starts) if K)
            if stable and stable.error < np.inf and stable.error <= min(errors):
                return stable
        return best

    @cached_property
    def _objective(self) -> Loop:
        return Loop(self._loop.plant, self._kept, self._rest, self._loop.blocks)


def controller_reduction(
    sys: System,
    orders: Orders | None = None,
    *,
    plant: System,
    sign: int = -1,
    keep_feedthrough: bool = False,
    rtol: float | None = None,
    normalize: bool = False,
    progress: bool = False,
    **names: Any,
) -> System:
    """Reduce a controller K so that its loop with the plant P changes least.

    It minimises the peak change in the loop's four transfer functions, [I; K] (I + PK)⁻¹ [I, P].
    The result is no worse in that than truncation, 'matchdc', coprime factors or closed-loop
    weights. Integrators, and other poles on the boundary, are kept exactly; unstable ones may move.

    Parameters
    ----------
    sys : model
        The controller, of any kind that `balanced_reduction` takes.
    orders : int or sequence of int, optional
        The number of states to keep.
    plant : model
        From the controller's outputs to its inputs, in its timebase. It may be unstable.
    sign : {-1, 1}
        That of `control.feedback(plant, sys, sign)`: -1 for u = −Ky, and 1 for u = Ky.
    keep_feedthrough : bool
        Keep D, so that a strictly proper controller stays so.
    rtol : float, optional
        In place of `orders`: the fewest states that keep the loop stable, and change the four
        functions by at most this share of their peak gain.
    normalize, progress, **names
        As for `balanced_reduction`.

    Returns
    -------
    StateSpace, TransferFunction or list
        `analyze(sys, "controller", plant=plant).reduce(...)` also shows whether the loop is
        stable, and the peak sensitivity before and after.

    Raises
    ------
    ValueError
        If the controller does not stabilise the plant, or their sizes or timebases differ.

    Warns
    -----
    ReductionWarning
        If the loop is no longer stable, a stable controller became unstable, or the order cannot
        be had.

    Examples
    --------
    >>> import control as ct, mor_ext as mor
    >>> P = mor.examples.mass_spring_chain(5)
    >>> F, L = ct.lqr(P, P.C.T @ P.C, 1)[0], ct.lqe(P, 1, 1)[0]
    >>> K = ct.ss(P.A - P.B @ F - L @ P.C, L, F, 0)
    >>> small = mor.controller_reduction(K, 4, plant=P)
    >>> bool(ct.feedback(P, small).poles().real.max() < 0)
    True
    """
    options = {"plant": plant, "sign": sign, "keep_feedthrough": keep_feedthrough}
    request = Request.of(orders, None, rtol)
    return reduce_to(Controller, sys, request, normalize, progress, names, **options)
