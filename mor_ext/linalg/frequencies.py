"""Frequencies at which to look at a model: rad/s, or rad/sample in discrete time."""

import numpy as np

from .realization import Array


def to_points(frequencies: Array, discrete: bool) -> Array:
    """The values of s or z at these frequencies."""
    return np.exp(1j * frequencies) if discrete else 1j * frequencies


def continuous_poles(poles: Array, discrete: bool) -> Array:
    """The poles in the s-plane, for a period of 1 if they are discrete."""
    return np.log(poles[np.abs(poles) > 1e-8].astype(complex)) if discrete else poles


def spanning_frequencies(poles: Array, discrete: bool, count: int, beyond: float = 10) -> Array:
    """A logarithmic grid from `beyond` times below the slowest pole to as far above the fastest."""
    sizes = np.abs(continuous_poles(poles, discrete))
    sizes = sizes[sizes > 1e-13 * max(sizes.max(initial=0), discrete)]
    low, high = (sizes.min(), sizes.max()) if sizes.size else (1.0, 1.0)
    if discrete:
        return np.geomspace(min(low, 1) / beyond, np.pi, count)
    return np.geomspace(low / beyond, high * beyond, count)


def resonances(poles: Array, discrete: bool) -> tuple[Array, Array]:
    """The frequencies and half-widths of the peaks that a logarithmic grid could step over."""
    s = continuous_poles(poles, discrete)
    s = s[np.abs(s.real) < 0.1 * s.imag]
    return s.imag, np.abs(s.real)


def scattered_integrators(
    poles: Array, discrete: bool, size: float, rounding: float = 1e-12
) -> Array:
    """Which poles are a multiple integrator that rounding has scattered; `size` is ‖A‖."""
    offsets = (poles - discrete) / (size or 1.0)
    nearest, found = np.argsort(np.abs(offsets))[:12], np.zeros(len(poles), bool)
    for k in range(2, len(nearest) + 1):
        ring = offsets[nearest[:k]]
        centred = abs(ring.mean()) < 100 * rounding**0.5 * np.abs(ring).max()
        if centred and np.abs(np.poly(ring)[1:]).max() <= rounding:
            found[nearest[:k]] = True
    return found


def probing_points(poles: Array, discrete: bool) -> Array:
    """A few values of s or z at which to check a result: across the dynamics, and by each peak.

    They stay clear of poles on the boundary, and of round numbers.
    """
    moving = poles[np.abs(poles - discrete) > 1e-7 * max(np.abs(poles).max(initial=0), discrete)]
    centres, widths = resonances(moving, discrete)
    peaks = centres + np.maximum(widths, 1e-4 * centres)
    return to_points(
        np.append(0.9871 * spanning_frequencies(moving, discrete, 40), peaks), discrete
    )


def largest_gains(values: Array) -> Array:
    """The largest singular value at each point; infinite where an entry is not finite."""
    finite = np.isfinite(values).all(axis=(1, 2))
    gains = np.full(len(values), np.inf)
    gains[finite] = np.linalg.norm(values[finite], 2, axis=(1, 2))
    return gains
