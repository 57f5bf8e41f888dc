"""What can be learnt about the poles of a sparse model without finding them."""

from contextlib import suppress
from enum import Enum, auto
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..realization import Array, stability_margins
from .adaptive import Adaptation, Exhausted
from .definite import as_second_order, dissipation
from .gauge import UNDAMPED
from .lu import is_symmetric
from .realization import SparseRealization
from .shifts import Factors
from .survey import in_shifts, survey

_SKETCH = 160  # states; a mode that stands out from the others shows well before


class Region(Enum):
    """Where the poles are known to lie."""

    PLANE = auto()
    LEFT_HALF = auto()
    IMAGINARY_AXIS = auto()
    NEGATIVE_AXIS = auto()


class Clues:
    """What the matrices prove, and what a coarse projection suggests."""

    def __init__(self, model: SparseRealization) -> None:
        self._model = model = model.first_order() if model.discrete else model
        self._energy = dissipation(P := in_shifts(model))
        structure = None if self._energy or model.degree == 2 else as_second_order(P)
        self.cannot_grow = bool(self._energy or (structure and dissipation(structure)))

    @cached_property
    def region(self) -> Region:
        model, energy = self._model, self._energy
        if model.discrete or not self.cannot_grow:
            return Region.PLANE
        if is_reversible(model):
            return Region.IMAGINARY_AXIS
        if (
            energy
            and model.degree == 1
            and is_symmetric(scipy.sparse.diags_array(energy.signs) @ model.P[0])
        ):
            return Region.NEGATIVE_AXIS
        return Region.LEFT_HALF

    @cached_property
    def guesses(self) -> Array:
        """The projection's poles, the most dominant first. Many are not the model's."""
        model, factors = self._model, Factors(self._model)
        shared = self._energy is not None or model.factorizer.symmetric
        with np.errstate(all="ignore"):  # a projection may have a pole anywhere
            growth = Adaptation(model, factors, survey(model, factors, self._energy), shared, None)
            with suppress(Exhausted):
                growth.converge(_SKETCH)
            poles = growth.small.poles
            margins = abs(stability_margins(poles, model.discrete))
            margins = np.maximum(margins, UNDAMPED * abs(poles - model.discrete))
            dominance = np.linalg.norm(growth.small.residues(), axis=(1, 2)) / margins
        poles = poles[np.argsort(-np.nan_to_num(dominance))]
        return poles[(poles.imag >= 0) & np.isfinite(poles)]


def is_reversible(model: SparseRealization) -> bool:
    """Whether signs on the equations and the states turn P(s) into P(−s), as without damping.

    Then −λ is a pole with λ. The signs exist if no path through the entries, on which those of
    odd powers of s flip the sign, leads from an equation to its own negative.
    """
    if model.discrete or (model.P[0].diagonal() * model.P[1].diagonal()).any():
        return False
    even, odd = sum(abs(M) for M in model.P[::2]), abs(model.P[1])
    links = scipy.sparse.block_array([[even, odd], [odd, even]], format="csr") != 0
    graph = scipy.sparse.block_array([[None, links], [links.T, None]], format="csr")
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    plus, minus = np.split(connected_components(graph, directed=False)[1], 4)[:2]
    return bool((plus != minus).all())
