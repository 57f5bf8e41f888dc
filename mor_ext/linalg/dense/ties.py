"""A cut between equal singular values, made where it keeps stability.

Any basis of the states that share a value is balanced, and the one that rounding picks may leave
the truncated model with a hidden pole on the boundary. In a Krylov basis the leading states can be
reached by themselves, and so they are stable.
"""

from collections.abc import Iterator

import numpy as np

from ..krylov import Basis, arnoldi
from ..maps import StateMaps
from ..realization import Realization
from .balancing import Balancing

# Values this close, relatively, are taken as equal; the model is then as far from balanced.
_CLOSENESS = (1e-9, 1e-6, 1e-3)


def untied(
    balancing: Balancing, order: int, at_dc: bool = False
) -> Iterator[tuple[Realization, StateMaps]]:
    """The balanced model in such bases, for ever wider groups around the cut, and the turns.

    With `at_dc` they suit residualisation, which is truncation of G(1/s).
    """
    model, sigma, tried = balancing.model, balancing.sigma[: balancing.model.order], 0
    for closeness in _CLOSENESS if 0 < order < model.order else ():
        group = np.flatnonzero(np.abs(sigma - sigma[order]) <= closeness * sigma[order])
        if group[0] == order or len(group) == tried:
            continue
        tried, mapped = len(group), model.to_continuous()
        A = np.linalg.inv(mapped.A) if at_dc else mapped.A
        B = A @ mapped.B if at_dc else mapped.B
        basis, block = Basis(len(group)), np.ix_(group, group)
        list(arnoldi(basis, A[block].dot, B[group], lambda *_: False))
        turn = np.eye(model.order)
        turn[block] = np.linalg.qr(basis.V, mode="complete")[0]
        yield model.project(turn, turn), StateMaps(turn, turn)
