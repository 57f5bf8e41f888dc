"""What the readers return: arrays, sparse matrices, lists of strings, and stand-ins."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ...linalg.sparse.realization import MOST_DENSE_STATES

Variables = dict[str, Any]  # the field of a struct has a dotted name
Items = Iterator[tuple[str, Any]]
DEEPEST = 8  # structs within structs


@dataclass(frozen=True)
class Unusable:
    """A variable that was not read. That is an error only if the model needs it."""

    kind: str
    remedy: str = "save it as a matrix of numbers"


def matlab_object(kind: str) -> Unusable:
    return Unusable(
        f"a MATLAB {kind} object",
        "only MATLAB can open that, so run [A, B, C, D, E, Ts] = dssdata(sys) there (sparssdata "
        "for a sparse model) and save those",
    )


def oversized(shape: Sequence[int]) -> Unusable | None:
    """The stand-in for a dense array that is too large to read."""
    if math.prod(map(int, shape)) <= MOST_DENSE_STATES**2:
        return None
    return Unusable(
        f"a dense {dimensions(shape)} array",
        f"the limit for dense matrices is {MOST_DENSE_STATES} states, so save it as a sparse one",
    )


def dimensions(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape)) or "scalar"
