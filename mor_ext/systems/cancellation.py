"""Cancel the common factors of a numerator and a denominator, and leave the others as they are."""

import numpy as np

from ..linalg.dense.minimal import minimal
from ..linalg.realization import EPS, Array, Realization

_ZERO = 100 * EPS  # of the largest pole: a pole at zero that rounding has moved


def cancelled(
    numerator: Array, denominator: Array, discrete: bool, tolerance: float
) -> tuple[Array, Array]:
    """The same fraction in lowest terms, over a monic denominator. It may be improper."""
    top, bottom = (np.trim_zeros(part, "f") for part in (numerator, denominator))
    if not len(top):
        return np.zeros(1), np.ones(1)
    while top[-1] == bottom[-1] == 0:
        top, bottom = top[:-1], bottom[:-1]
    shorter, longer = sorted([top, bottom], key=len)
    if len(shorter) > 1:
        for root in _common_roots(shorter, longer, discrete, tolerance)[: len(shorter) - 1]:
            top, bottom = _deflated(top, root), _deflated(bottom, root)
    return top.real / bottom[0].real, bottom.real / bottom[0].real


def _common_roots(top: Array, bottom: Array, discrete: bool, tolerance: float) -> Array:
    """The poles that a realization of top / bottom can do without, the smallest first."""
    n, monic, top = len(bottom) - 1, bottom / bottom[0], np.pad(top, (len(bottom) - len(top), 0))
    A = np.eye(n, k=-1)
    A[0] = -monic[1:]
    C, D = top[1:] - top[0] * monic[1:], top[:1, None]
    pruning = minimal(Realization(A, np.eye(n, 1), C[None], D, discrete), tolerance)
    if not C.any():
        return np.roots(bottom)
    roots = [np.zeros(0)]
    for whole, left in pruning.cuts:
        # Rounding scatters a multiple pole, but not the polynomial of its cluster.
        centre = whole.poles.real.mean()
        factor = np.polydiv(np.poly(whole.poles - centre), np.poly(left.poles - centre))[0]
        roots.append(centre + np.roots(factor.real))
    found = np.concatenate(roots)
    found[abs(found) <= _ZERO * abs(np.roots(bottom)).max()] = 0
    return found[np.argsort(abs(found))]


def _deflated(coefficients: Array, root: complex) -> Array:
    """The quotient by s − root, with the remainder left where it matters least.

    Division is stable from the leading coefficient as far as the largest term at the root, and
    from the constant one as far as the same term (Peters and Wilkinson).
    """
    n = len(coefficients) - 1
    quotient, meeting = np.zeros(n + 1, complex), n  # the spare zero is entry −1 and entry n
    if root:
        with np.errstate(divide="ignore"):
            terms = np.log(abs(coefficients)) - np.arange(n + 1) * np.log(abs(root))
        meeting = max(int(terms.argmax()), 1)
    for k in range(meeting):
        quotient[k] = coefficients[k] + root * quotient[k - 1]
    for k in range(n, meeting, -1):
        quotient[k - 1] = (quotient[k] - coefficients[k]) / root
    return quotient[:n]
