"""Checks of the numbers and matrices that users pass. Each returns a clean copy or says why not."""

import math
import numbers
from collections.abc import Collection
from typing import Any, cast

import numpy as np

from ..linalg.realization import Array

Timebase = float | bool | None


def real_array(name: str, value: Any) -> Array:
    """A new float array of the same shape, real and finite."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = array.astype(complex)
    except (TypeError, ValueError):
        array = None
    if array is None or array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be a rectangular array of numbers, not {_brief(value)}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has NaN or infinite entries; every entry must be finite")
    if array.dtype.kind == "c" and array.imag.any():
        raise ValueError(
            f"{name} has complex entries, and only real models are supported; "
            "write the real and imaginary parts as separate states"
        )
    return np.array(array.real, dtype=float)


def whole_number(name: str, value: Any, least: int | None = 0) -> int:
    """An int, from any integer type or from a float without a fraction."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, (int, float, numbers.Real)):
        raise TypeError(f"{name} must be an integer, not {_brief(value)}")
    if not math.isfinite(value) or value != math.floor(value):
        raise ValueError(f"{name} must be an integer, not {value}")
    if least is not None and value < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value}")
    return int(cast(int, value))


def real_number(name: str, value: Any) -> float:
    """A float that is not NaN; it may be infinite."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {_brief(value)}")
    if math.isnan(value):
        raise ValueError(f"{name} must be a real number, not NaN")
    return float(value)


def checked_timebase(dt: Any, name: str = "dt") -> Timebase:
    """A timebase in the types that python-control takes."""
    if dt is None:
        return None
    if isinstance(dt, (bool, np.bool_)):
        return True if dt else 0
    period = real_number(name, dt)
    if not 0 <= period < math.inf:
        raise ValueError(f"{name} must be 0 (continuous), a sampling period or True, not {period}")
    return period or 0


def flag(name: str, value: Any) -> bool:
    """True or False, and not just anything that has a truth value."""
    if not isinstance(value, (bool, np.bool_, int)) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {_brief(value)}")
    return bool(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """A string from a fixed set."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 40 else f"this {type(value).__name__}"
