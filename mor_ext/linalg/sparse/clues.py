"""What can be learnt about the poles of a sparse model without finding them."""

from contextlib import suppress
from enum import Enum, auto

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..realization import Array, stability_margins
from .adaptive import Adaptation, Exhausted
from .definite import Dissipation
from .gauge import UNDAMPED
from .projection import Projection
from .realization import SparseRealization
from .shifts import Factors
from .survey import survey

_SKETCH = 160  # states; a mode that stands out from the others shows well before


class Region(Enum):
    """Where the poles are known to lie."""

    PLANE = auto()
    LEFT_HALF = auto()
    IMAGINARY_AXIS = auto()
    NEGATIVE_AXIS = auto()


def region_of(model: SparseRealization, energy: Dissipation | None) -> Region:
    """`energy` is the proof that the model's cannot grow, if there is one."""
    if energy is None or model.discrete:
        return Region.PLANE
    if is_reversible(model):
        return Region.IMAGINARY_AXIS
    overdamped = model.degree == 1 and model.factorizer.symmetric and energy.damped
    return Region.NEGATIVE_AXIS if overdamped else Region.LEFT_HALF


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


def dominant_guesses(model: SparseRealization, energy: Dissipation | None) -> Array:
    """The poles of a coarse projection, the most dominant first. Many are not the model's."""
    model = model.first_order() if model.discrete else model
    factors, shared = Factors(model), energy is not None or model.factorizer.symmetric
    with np.errstate(all="ignore"):  # a projection may have a pole anywhere
        ends = survey(model, factors, energy)
        growth = Adaptation(Projection(model, ends.rows, ends.columns, shared), factors, ends, None)
        with suppress(Exhausted):
            growth.converge(_SKETCH)
        poles = growth.small.poles
        margins = np.maximum(
            abs(stability_margins(poles, model.discrete)), UNDAMPED * abs(poles - model.discrete)
        )
        dominance = np.linalg.norm(growth.small.residues(), axis=(1, 2)) / margins
    order = np.argsort(-np.nan_to_num(dominance))
    return poles[order][(poles.imag >= 0)[order] & np.isfinite(poles[order])]
