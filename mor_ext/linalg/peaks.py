"""The peaks of functions of frequency, from a sweep that is refined where it is highest."""

from collections.abc import Callable

import numpy as np

from .frequencies import resonances, spanning_frequencies
from .realization import Array

Gain = Callable[[Array], Array]  # from frequencies to a height, or a row of heights, at each

# A sweep with three points on each resonance reads a peak at most 30 % low, so that lower local
# maxima cannot win. Equal peaks, as of an all-pass error, need only a few to stand for them.
_CONTENDER, _MOST_CONTENDERS = 0.7, 6
_ZOOMS = 10  # each narrows the bracket fourfold, so the height ends within about 1e-12
# Between the resonances: logarithmic steps to so far beyond the poles, and even ones on the circle.
_GRID, _BEYOND, _EVEN_GRID = 300, 100, 200


def sweep_frequencies(poles: Array, discrete: bool) -> Array:
    """From zero to the top of the axis, with points on and beside every resonance."""
    centres, widths = resonances(poles, discrete)
    grid = [np.zeros(1), spanning_frequencies(poles, discrete, _GRID, _BEYOND)]
    grid += [centres + side * widths for side in (-1, 0, 1)]
    if discrete:
        return np.unique(np.concatenate([*grid, np.linspace(0, np.pi, _EVEN_GRID)]).clip(0, np.pi))
    return np.unique(np.concatenate(grid))


def highest_peak(gain: Gain, frequencies: Array, gains: Array) -> tuple[float, float]:
    """The largest gain and its frequency, given the gains of a sweep."""
    heights, places = highest_peaks(lambda at: gain(at)[:, None], frequencies, gains[:, None])
    return float(heights[0]), float(places[0])


def highest_peaks(
    gain: Gain, frequencies: Array, gains: Array, zooms: int = _ZOOMS
) -> tuple[Array, Array]:
    """The same for each column of the gains, by zooming in on its highest local maxima."""
    padded = np.pad(gains, ((1, 1), (0, 0)))
    tops = (gains >= padded[:-2]) & (gains >= padded[2:]) & (gains >= _CONTENDER * gains.max(0))
    ranked = np.argsort(np.where(tops, -gains, np.inf), axis=0)[:_MOST_CONTENDERS]
    ranks, columns = np.nonzero(np.take_along_axis(tops, ranked, axis=0))
    peaks, rows = ranked[ranks, columns], np.arange(len(columns))
    low, high = (frequencies[(peaks + side).clip(0, len(gains) - 1)] for side in (-1, 1))
    middle, heights = frequencies[peaks], gains[peaks, columns]
    for _ in range(zooms):
        grid = np.hstack([np.linspace(low, middle, 5).T, np.linspace(middle, high, 5).T[:, 1:]])
        distinct, places = np.unique(grid.ravel(), return_inverse=True)
        values = gain(distinct)[places.reshape(grid.shape), columns[:, None]]
        best = values.argmax(axis=1)
        middle, heights = grid[rows, best], np.maximum(heights, values[rows, best])
        low, high = grid[rows, np.maximum(best - 1, 0)], grid[rows, np.minimum(best + 1, 8)]
    winners = np.zeros(gains.shape[1], int)
    winners[columns[heights.argsort()]] = heights.argsort()  # of each column's, the last stays
    return heights[winners], middle[winners]
