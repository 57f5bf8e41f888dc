"""Where to sample a continuous rational function so that no peak of its gain can hide.

By the Bernstein inequality for rational functions (Borwein and Erdélyi), such a function turns no
faster than the phase φ(ω) of its denominator, with every pole taken as stable. So equal steps of φ
follow resonances, ripples and any spread of time scales alike.
"""

import numpy as np

from ...realization import Array

# Steps of φ. Two such grids together, one for each of two models, see 92 % of every peak of their
# difference.
_PHASE_STEP = np.pi / 8
_PEAKS_FROM = 0.9
_LONGEST_STEP = 1.5 * _PHASE_STEP  # some slack, or every move of a pole would call for a new grid
# A thin logarithmic grid covers the gaps between time scales, into which a pole may move.
_PER_DECADE, _BEYOND = 4, 300.0
# Distances from a pole, in half-widths, at which φ is tabulated to be inverted.
_OFFSETS = np.sinh(np.linspace(-5, 5, 15))
_IN_BAND_PER_STATE = 8  # each state can add two ripples, and four points see most of one
_QUARTERS = np.array([0.25, 0.5, 0.75])


def phase(poles: Array, frequencies: Array) -> Array:
    """φ, which rises from 0 at ω = 0 by π/2 for each pole."""
    return np.arctan2(frequencies[:, None] - poles.imag, np.abs(poles.real)).sum(axis=1)


def spanning_grid(poles: Array, per_decade: int = _PER_DECADE) -> Array:
    """Logarithmic, from well below the slowest pole to well above the fastest."""
    low, high = np.log10([np.abs(poles).min() / _BEYOND, np.abs(poles).max() * _BEYOND])
    return 10 ** np.linspace(low, high, int(per_decade * (high - low) + 1.618))


def resolving_grid(poles: Array) -> Array:
    """The frequencies at which φ has risen by a half step, and by each whole step from there."""
    if not len(poles):
        return np.zeros(0)
    resonant = poles[poles.imag > np.abs(poles.real)]
    beside = resonant.imag[:, None] + np.abs(resonant.real)[:, None] * _OFFSETS
    table = np.sort(np.concatenate([[0], spanning_grid(poles, 10), beside[beside > 0]]))
    phases = np.concatenate(
        [phase(poles, part) for part in np.array_split(table, len(poles) // 100 + 1)]
    )
    levels = np.arange(_PHASE_STEP / 2, len(poles) * np.pi / 2, _PHASE_STEP)
    return np.interp(levels, phases, table)


def band_grid(frequencies: Array, band: tuple[float, float], order: int) -> Array:
    """More points within a band, given a grid that has its edges and resolves the poles.

    An error that is small only there ripples like a Chebyshev polynomial, fastest by the edges.
    """
    inside = frequencies[(frequencies >= band[0]) & (frequencies <= band[1])]
    places = (1 - np.cos(np.linspace(0, np.pi, _IN_BAND_PER_STATE * (order + 2)))) / 2
    return np.interp(places, np.linspace(0, 1, len(inside)), inside)


def resolves(frequencies: Array, poles: Array) -> bool:
    """Whether a grid that was made for poles near these still serves them."""
    return bool(np.diff(phase(poles, frequencies)).max() <= _LONGEST_STEP)


def high_peaks(gains: Array) -> Array:
    """The indices of the local maxima that could be the highest, once they are refined."""
    padded = np.concatenate([[0], gains, [0]])
    high = gains >= _PEAKS_FROM * gains.max()
    return np.flatnonzero(high & (gains >= padded[:-2]) & (gains > padded[2:]))


def beside_peaks(frequencies: Array, gains: Array, tolerance: float) -> Array:
    """New frequencies around each peak that may exceed the highest sample by the tolerance."""
    peaks, last = high_peaks(gains), len(gains) - 1
    below, above = np.maximum(peaks - 1, 0), np.minimum(peaks + 1, last)
    drop = gains[peaks] - np.minimum(gains[below], gains[above])
    unsure = gains[peaks] + drop > (1 + tolerance) * gains.max()
    starts = np.append(below[unsure], peaks[unsure])
    low, high = frequencies[starts], frequencies[np.append(peaks[unsure], above[unsure])]
    return (low[:, None] + (high - low)[:, None] * _QUARTERS)[high > low].ravel()
