"""Nearly balanced coordinates for a model that no choice of units can mend.

In a companion form, or a cascade of sharp sections, the response is a small difference of large
terms, and every rounding error is as large as those. Rough Gramians, summed from the resolvent
beside each pole, show a better basis. The change to it is exact, so their errors cost nothing.
"""

import numpy as np
import scipy.linalg

from ..frequencies import mirrored_poles, spread
from ..products import frobenius, triangular_factor
from ..realization import Array, Realization
from .extended import similar
from .scaling import snapshots, units_at
from .schur import eigenvalues

# Each factor is padded by this share of its norm, which keeps hidden states in the basis and its
# condition number below about the inverse. The second pass goes on from there.
_PADDING, _PASSES = 1e-6, 2
_MOST_POINTS = 64  # each costs two LU factorisations in a pass
_INTEGRATOR = 1e-7  # of the fastest pole: the ring into which rounding scatters a double one
_WIDTH = 1e-3  # of its frequency: a sharper pole would swamp the others in the sums


def rebalanced(model: Realization) -> tuple[Realization, Array]:
    """The same model, stable or not, in the states of a basis V; and V."""
    V = np.eye(model.order)
    for _ in range(_PASSES):
        points, widths = _mirrored_poles(model)
        if not len(points):
            break
        model = model.rescale(units := units_at(model, points, widths))
        reach, sight = (_padded_factor(X) for X in snapshots(model, points, widths))
        _, sigma, Vt = scipy.linalg.svd(sight.T @ reach, lapack_driver="gesvd")
        basis = reach @ Vt.T / np.sqrt(sigma)
        model, V = similar(model, basis), V * units @ basis
    return model, V


def _mirrored_poles(model: Realization) -> tuple[Array, Array]:
    """A point in the unstable region for each pole but the integrators, and how far out it is."""
    poles = eigenvalues(model.A)
    rates = np.abs(poles - model.dc_point)
    moving = poles[rates.argsort()][np.sort(rates) > _INTEGRATOR * rates.max()]
    return mirrored_poles(spread(moving[moving.imag >= 0], _MOST_POINTS), model.discrete, _WIDTH)


def _padded_factor(X: Array) -> Array:
    """A square, regular L with LLᵀ close to the real part of XXᴴ."""
    X = np.hstack([X.real, X.imag])
    if not 0 < (size := frobenius(X)) < np.inf:
        raise np.linalg.LinAlgError("the resolvent vanishes or overflows")
    return triangular_factor(np.hstack([X, _PADDING * size * np.eye(len(X))]).T).T
