"""Check a split against the matrices that it came from.

Everything later, the measured errors included, sees only the two parts. So an error made in finding
them would show nowhere else.
"""

import numpy as np
from scipy.linalg import lapack

from ..linalg.dense.split import Split
from ..linalg.frequencies import largest_gains, probing_points, scattered_integrators
from ..linalg.realization import EPS, Array, Realization


def split_error(model: Realization, split: Split) -> float:
    """The largest relative error of kept + stable at a few points, beyond the model's own doubt."""
    poles = np.append(split.kept.poles, split.stable.poles)
    ring = scattered_integrators(poles, model.discrete, split.size, 1e-8)
    points = probing_points(poles[~ring], model.discrete)
    count = int(np.clip(1e8 / model.order**3, 2, 12))
    points = points[np.linspace(0, len(points) - 1, count + 2).astype(int)[1:-1]]
    with np.errstate(all="ignore"):
        values, doubts = map(np.array, zip(*(evaluate(model, z) for z in points), strict=True))
        doubts = doubts.max(axis=(1, 2))
        kept, stable = split.kept.response(points), split.stable.response(points)
        gaps, gains = largest_gains(kept + stable - values), largest_gains(values)
        # Where the gain has rolled off, the parts cancel, and their size is what counts.
        parts = largest_gains(kept) + largest_gains(stable).max()
        errors = gaps / np.maximum(gains, parts)
        return float(errors[(gaps > 1e3 * doubts) & np.isfinite(errors)].max(initial=0))


def evaluate(model: Realization, point: complex) -> tuple[Array, Array]:
    """G at a point, and how far rounding A and its LU factors can move it, in any units."""
    shifted = (point if point.imag else point.real) * np.eye(model.order) - model.A
    getrf, getrs, laswp = lapack.get_lapack_funcs(("getrf", "getrs", "laswp"), (shifted,))
    lu, pivots, _ = getrf(shifted)
    X, Y = getrs(lu, pivots, model.B)[0], getrs(lu, pivots, model.C.T, trans=1)[0]
    UX = np.abs(np.triu(lu)) @ np.abs(X)
    doubt = np.abs(laswp(Y, pivots)).T @ (np.abs(np.tril(lu, -1)) @ UX + UX)
    doubt += np.abs(Y).T @ np.abs(model.A) @ np.abs(X)
    return model.C @ X + model.D, EPS * doubt
