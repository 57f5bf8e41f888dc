"""Between polynomial coefficients and state space, without trusting either direction."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import scipy.linalg

from .._feedback import warn
from ..linalg.dense.balancing import balance
from ..linalg.dense.scaling import scaled
from ..linalg.dense.split import split_poles
from ..linalg.frequencies import largest_gains, probing_points, scattered_integrators
from ..linalg.krylov import without_hidden_modes
from ..linalg.realization import EPS, Array, Realization, static_gain

# Numerator and denominator of each entry, indexed [output][input].
Fractions = Sequence[Sequence[tuple[Array, Array]]]

_TRUSTED = 1e-7  # the relative change of the response that passes without a warning


def realize(fractions: Fractions, discrete: bool) -> Realization:
    """A realization that has no more unstable poles than the transfer function."""
    columns = list(zip(*fractions, strict=True))

    def smaller(centred: bool) -> Realization:
        by_rows = _by_columns(fractions, discrete, centred).dual()
        return min(_by_columns(columns, discrete, centred), by_rows, key=lambda m: m.order)

    model = smaller(False)
    if model.order == 0:
        return model
    split = split_poles(model)
    # Only the plain form shows which poles the rounding of the coefficients took off the boundary.
    if discrete and split.kept.order == 0:
        model = smaller(True)
        split = split_poles(model)
    kept = without_hidden_modes(split.kept, split.kept + split.stable, 1e-11)
    if model.D.size > 1:  # entries that share a pole each brought a copy of it
        balancing = balance(split.stable)
        order = int(np.count_nonzero(balancing.sigma > 1e-13 * balancing.sigma.max(initial=0)))
        order = min(order, balancing.minimal.order)
        if order < split.stable.order:
            return kept + balancing.minimal.truncate(order)
    return model if kept.order == split.kept.order else kept + split.stable


def _by_columns(columns: Fractions, discrete: bool, centred: bool = False) -> Realization:
    """One companion block for each distinct denominator of each column."""
    shape = len(columns[0]), len(columns)
    model = static_gain(np.zeros(shape), discrete)
    for j, column in enumerate(columns):
        sharing: dict[tuple[float, ...], list[int]] = {}
        for i, (numerator, denominator) in enumerate(column):
            if numerator.any():
                sharing.setdefault(tuple(denominator / denominator[0]), []).append(i)
        for key, rows in sharing.items():
            monic, n = np.array(key), len(key) - 1
            A, B = np.eye(n, k=-1), np.zeros((n, shape[1]))
            C, D = np.zeros((shape[0], n)), np.zeros(shape)
            A[:1], B[:1, j] = -monic[1:], 1
            for i in rows:
                numerator, denominator = column[i]
                numerator = np.pad(numerator / denominator[0], (n + 1 - len(numerator), 0))
                D[i, j], C[i] = numerator[0], numerator[1:] - numerator[0] * monic[1:]
            if centred and (centre := _centre(monic)):
                for i in rows:
                    top, bottom = (_shifted(part, centre, n) for part in column[i])
                    C[i] = ((top - top[0] / bottom[0] * bottom) / bottom[0])[1:]
                A[0] = -bottom[1:] / bottom[0]
                # Powers of two that give A − centre I the size of its poles
                units = np.exp2(-np.arange(n) * np.round(np.log2(abs(A[0, -1]) or 1.0) / n))
                A, C = A * units / units[:, None] + centre * np.eye(n), C * units
            model += Realization(A, B, C, D, discrete)
    return model


def _centre(monic: Array) -> float:
    """The mean of the roots if they cluster, so that powers of z − centre suit them; else 0."""
    if len(monic) < 3:
        return 0.0
    roots, mean = np.roots(monic), -monic[1] / (len(monic) - 1)
    return float(np.round(256 * mean) / 256) if np.abs(roots - mean).max() < abs(mean) else 0.0


def _shifted(coefficients: Array, centre: float, degree: int) -> Array:
    """The coefficients in powers of z − centre, as exact fractions."""
    exact = [Fraction(c) for c in np.pad(coefficients, (degree + 1 - len(coefficients), 0))]
    for stop in range(degree, 0, -1):
        for k in range(stop):
            exact[k + 1] += Fraction(centre) * exact[k]
    return np.array(exact)


def evaluate(fractions: Fractions, points: Array) -> Array:
    """The transfer function, indexed [point, output, input]."""
    with np.errstate(all="ignore"):
        values = [
            [np.polyval(n, points) / np.polyval(d, points) for n, d in row] for row in fractions
        ]
    return np.moveaxis(np.array(values), -1, 0)


def to_fractions(model: Realization) -> Fractions:
    """Coefficients from poles and zeros, with a warning if they cannot hold the model."""
    if model.order == 0:
        return [[(np.array([gain]), np.ones(1)) for gain in row] for row in model.D]
    model = scaled(model)
    poles = np.linalg.eigvals(model.A)
    # Within the ring of a scattered integrator, the response is all rounding error. The
    # ring is wider than eps allows where it was parted from slow poles, as after fast sampling.
    ring = scattered_integrators(poles, model.discrete, float(np.linalg.norm(model.A)), 1e-8)
    if ring.any() and split_poles(model).kept.order < ring.sum():  # a slow, but damped, mode
        ring[:] = False
    points = probing_points(poles[~ring], model.discrete)
    values = np.array([model.at(point) for point in points])
    with np.errstate(all="ignore"):
        denominator = np.poly(poles).real
        fractions = [
            [
                (_numerator(model, i, j, denominator, points, values[:, i, j]), denominator)
                for j in range(model.D.shape[1])
            ]
            for i in range(model.D.shape[0])
        ]
    remedy = "pass control.ss(sys) to get the reduced model in state space"
    if not all(np.isfinite(part).all() for row in fractions for entry in row for part in entry):
        raise ValueError(f"the coefficients of order {model.order} overflow; {remedy}")
    gains = largest_gains(values)
    yardstick = np.maximum(gains, np.median(gains) or 1.0)
    loss = (largest_gains(evaluate(fractions, points) - values) / yardstick).max()
    if loss > _TRUSTED:
        warn(
            f"digits were lost in going back to a transfer function of order {model.order}: "
            f"its response is off by {loss:.1e} relative; {remedy}"
        )
    elif (
        model.is_stable()
        and not _by_columns([[(np.ones(1), denominator)]], model.discrete).is_stable()
    ):
        warn(f"rounding the coefficients made the reduced model unstable; {remedy}")
    return fractions


def _numerator(
    model: Realization, i: int, j: int, denominator: Array, points: Array, values: Array
) -> Array:
    """The numerator of one entry: the better of two formulas, each poor on some models."""
    A, b, c, d = model.A, model.B[:, [j]], model.C[[i]], model.D[i, j]
    if not values.any():
        return np.zeros(1)
    size, nb, nc = np.linalg.norm(A) or 1.0, np.linalg.norm(b) or 1.0, np.linalg.norm(c) or 1.0
    b, c, unit = b * (size / nb), c * (size / nc), nb * nc / size**2

    # det(sI − A + bc) − det(sI − A) = c adj(sI − A) b
    difference = (np.poly(A - b @ c / size).real - denominator) * (unit * size) + d * denominator

    pencil = np.block([[A, b], [c, np.array([[d / unit]])]])
    top, bottom = scipy.linalg.eigvals(
        pencil, np.diag(np.append(np.ones(len(A)), 0)), homogeneous_eigvals=True
    )
    finite = np.abs(bottom) * size > 100 * EPS * np.abs(top)
    from_zeros = np.atleast_1d(np.poly((top[finite] / bottom[finite])[: len(A) - (d == 0)]).real)
    shape = evaluate([[(from_zeros, denominator)]], points)[:, 0, 0]
    middle = np.argsort(np.abs(values))[3 * len(values) // 4]
    from_zeros *= (values[middle] / shape[middle]).real

    def misfit(numerator: Array) -> float:
        error = np.abs(evaluate([[(numerator, denominator)]], points)[:, 0, 0] - values)
        return np.nan_to_num(
            error / np.maximum(np.abs(values), abs(values[middle])), nan=np.inf
        ).max()

    return from_zeros if misfit(from_zeros) <= max(misfit(difference), 1e-13) else difference
