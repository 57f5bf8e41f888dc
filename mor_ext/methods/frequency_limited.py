"""Balanced truncation with Gramians over a band of frequencies, after Gawronski and Juang."""

from typing import Any

import numpy as np

from ..linalg.dense.balancing import balance_with
from ..linalg.dense.bands import band_gramians
from ..linalg.dense.gramians import semidefinite_factor
from ..plants.base import Plant
from ..systems.checks import real_number
from ..systems.convert import System
from .base import GramianTruncation, Orders, reduce_to


class FrequencyLimited(GramianTruncation):
    """Keep the states that matter within the band."""

    needs = "a band"
    if_unstable = "a band does not keep stability, so try another order or a wider band"

    def __init__(self, plant: Plant, *, band: tuple[float, float]) -> None:
        low, high = _checked_band(band, plant)
        if plant.discrete:  # the bilinear map keeps the Gramians of a band, and warps its edges
            angles = np.array([low, high]) * plant.source.period
            low, high = np.where(angles < np.pi, np.tan(np.minimum(angles, np.pi) / 2), np.inf)
        plant.require_dense()
        model = plant.balancing.minimal
        P = Q = np.diag(plant.balancing.sigma[: model.order])
        if model.order:
            P, Q = band_gramians(model.to_continuous().A, P, Q, low, high)
        super().__init__(plant, balance_with(model, semidefinite_factor(P), semidefinite_factor(Q)))


def _checked_band(band: Any, plant: Plant) -> tuple[float, float]:
    if isinstance(band, str) or not np.iterable(band) or len(edges := list(band)) != 2:
        raise ValueError(f"band must be a pair (low, high) in rad/s, not {band!r}")
    low, high = (real_number("an edge of the band", edge) for edge in edges)
    if not 0 <= low < high:
        raise ValueError(f"band must have 0 ≤ low < high, not ({low:g}, {high:g})")
    nyquist = np.pi / plant.source.period
    if plant.discrete and low >= nyquist:
        raise ValueError(f"band must start below the Nyquist frequency, {nyquist:g} rad/s")
    return low, high


def frequency_limited_reduction(
    sys: System, orders: Orders, band: tuple[float, float], *, progress: bool = False, **names: Any
) -> System:
    """Reduce a model so that it is accurate within a band of frequencies.

    There is no error bound, and the result may be unstable. Poles that are not strictly stable
    are kept exactly.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        The model, continuous or discrete.
    orders : int or sequence of int
        The number of states to keep.
    band : (float, float)
        The edges in rad/s (rad/sample if dt is True). It may start at 0 and end at inf. In
        discrete time it ends at the Nyquist frequency at the latest.
    progress, **names
        As for `balanced_reduction`.

    Returns
    -------
    StateSpace, TransferFunction or list

    Raises
    ------
    ValueError
        If the band is empty, negative, or wholly above the Nyquist frequency.

    Warns
    -----
    ReductionWarning
        If the result is not stable, or the order cannot be had.

    Examples
    --------
    >>> import mor_ext as mor
    >>> chain = mor.examples.mass_spring_chain(10)
    >>> reduced = mor.frequency_limited_reduction(chain, 2, (0.4, 0.5))
    >>> abs(reduced.poles()).round(2)
    array([0.45, 0.45])
    """
    return reduce_to(FrequencyLimited, sys, orders, None, progress, names, band=band)
