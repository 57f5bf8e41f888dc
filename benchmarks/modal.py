"""minreal beside python-control's, and modal reduction beside ARPACK's bare eigenvalues."""

from collections.abc import Callable
from functools import partial
from typing import Any

import control as ct
import numpy as np
import scipy.sparse
from scipy.sparse.linalg import eigs

import mor_ext as mor

from .common import print_header, print_row, public_model, timed
from .hidden_states import FAMILIES, entry_error, in_other_units

SAME = 1e-6  # of each entry's largest gain
# A shift below the slowest flexible mode of each structure, in rad/s
STRUCTURES = {"triplechain": 1e-3, "freeplate": 1e3}


def scores(seeds: int = 200) -> None:
    """How many results have both the known minimal order and the known response."""
    contenders: list[Callable[[Any], Any]] = [mor.minreal, partial(ct.minreal, verbose=False)]
    print_header(f"of {seeds} models", "ours", "control's", "in other units: ours", "control's")
    for name, build in FAMILIES.items():
        right = np.zeros((2, len(contenders)), int)
        for rng in map(np.random.default_rng, range(seeds)):
            case = build(rng)
            for row, (sys, core) in zip(right, (case, in_other_units(rng, case)), strict=True):
                results = [minreal(sys) for minreal in contenders]
                row += [g.nstates == core.nstates and entry_error(core, g) <= SAME for g in results]
        print_row(name, *right.ravel())


def slowest_poles(sys: Any, count: int, shift: float) -> Any:
    identity = scipy.sparse.eye_array(sys.M.shape[0])
    A = scipy.sparse.block_array([[None, identity], [-sys.K, -sys.damping]], format="csc")
    E = scipy.sparse.block_diag([identity, sys.M], format="csc")
    return eigs(A, count, E, sigma=shift, v0=np.cos(np.arange(sys.nstates)))


def structures(order: int = 40) -> None:
    print_header(f"order {order}", "states", "dominant, s", "slowest, s", "ARPACK's slowest, s")
    for name, shift in STRUCTURES.items():
        if (sys := public_model(name)) is not None:
            works = [
                partial(mor.modal_reduction, sys, order, keep=k) for k in ("dominant", "slowest")
            ]
            works.append(partial(slowest_poles, sys, order, shift))
            print_row(name, sys.nstates, *(timed(work, 5)[0] for work in works))


def main() -> None:
    scores()
    structures()
