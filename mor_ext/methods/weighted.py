"""Frequency-weighted balanced truncation, after Enns."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg.dense.balancing import balance_with
from ..linalg.dense.gramians import controllability_factor, observability_factor
from ..linalg.dense.schur import Schur, schur_form
from ..linalg.dense.split import split_poles
from ..linalg.realization import Realization, static_gain
from ..plants.base import Plant
from ..systems.convert import System, unwrap
from .base import GramianTruncation, Orders, reduce_to


class Weighted(GramianTruncation):
    """Balance the Gramians that the model's states have in G Wi and in Wo G."""

    needs = "a weight"
    if_unstable = "weights do not keep stability, so try another order or only one weight"

    def __init__(
        self, plant: Plant, *, input_weight: System = None, output_weight: System = None
    ) -> None:
        before = _checked_weight(plant, input_weight, "input_weight")
        after = _checked_weight(plant, output_weight, "output_weight")
        model = schur_form(plant.balancing.minimal)
        # Schur forms in series are a Schur form.
        Lc = controllability_factor(Schur.of(model @ before))[: model.order]
        Lo = observability_factor(Schur.of(after @ model))[after.order :]
        super().__init__(plant, balance_with(model, Lc, Lo))


def _checked_weight(plant: Plant, weight: System, role: str) -> Realization:
    """The weight in Schur form, with unit-sized coupling to the model; None is the identity."""
    axis, signals, ends = (
        (1, "inputs", "outputs") if role == "input_weight" else (0, "outputs", "inputs")
    )
    count = plant.dense.D.shape[axis]
    if weight is None:
        return static_gain(np.eye(count), plant.discrete)
    source = unwrap(weight, role)
    if not isinstance(source.model, Realization):
        raise TypeError(f"{role} must be a StateSpace or TransferFunction")
    if source.model.D.shape[1 - axis] != count:
        raise ValueError(
            f"{role} has {source.model.D.shape[1 - axis]} {ends}, and needs one for each of the "
            f"model's {count} {signals}; control.append builds a diagonal weight"
        )
    plant.source.check_timebase(source, role)
    model = replace(source.model, discrete=plant.discrete)
    if model.order == 0:
        return model
    split = split_poles(model)
    if split.kept.order:
        raise ValueError(
            f"{role} is not stable: it has a pole at {split.kept.poles[0]:.3g}; mirror unstable "
            "poles, and move integrators slightly into the stable region"
        )
    sizes = np.linalg.norm(split.stable.B), np.linalg.norm(split.stable.C)
    unit = np.sqrt(sizes[0] / sizes[1]) if all(sizes) else 1.0
    return split.stable.rescale(np.full(model.order, unit))


def weighted_reduction(
    sys: System,
    orders: Orders,
    *,
    input_weight: System = None,
    output_weight: System = None,
    progress: bool = False,
    **names: Any,
) -> System:
    """Reduce a model so that the weighted error Wo (G − Gr) Wi is small.

    There is no error bound. With both weights the result may be unstable. Poles that are not
    strictly stable are kept exactly.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        The model, continuous or discrete.
    orders : int or sequence of int
        The number of states to keep.
    input_weight, output_weight : StateSpace or TransferFunction, optional
        Stable weights Wi and Wo in the model's timebase. A missing one is the identity.
    progress, **names
        As for `balanced_reduction`.

    Returns
    -------
    StateSpace, TransferFunction or list

    Raises
    ------
    ValueError
        If a weight is unstable or improper, or has the wrong size or timebase.

    Warns
    -----
    ReductionWarning
        If the result is not stable, or the order cannot be had.

    Examples
    --------
    >>> import control as ct, mor_ext as mor
    >>> chain = mor.examples.mass_spring_chain(10)
    >>> bandpass = ct.tf([0.05, 0], [1, 0.05, 0.2])
    >>> reduced = mor.weighted_reduction(chain, 2, input_weight=bandpass**2)
    >>> abs(reduced.poles()).round(1)
    array([0.4, 0.4])
    """
    weights = {"input_weight": input_weight, "output_weight": output_weight}
    return reduce_to(Weighted, sys, orders, None, progress, names, None, **weights)
