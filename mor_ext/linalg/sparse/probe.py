"""Find the poles of a sparse model that are not stable, however weakly B and C touch them.

A Cayley step at a shift in the right half-plane shrinks the stable modes of a vector and no others.
So if steps take a random vector to nearly nothing, there are no others. Their shifts are the Ritz
values that dominate what is left. A Ritz value that may be unstable is looked into by Arnoldi's
method, and what that confirms on the full model is deflated, so that the test can go on.
"""

import numpy as np
import scipy.linalg

from ..._feedback import announce
from ..adi import log_damping
from ..products import length, product
from ..realization import TINY, Array
from .lu import noise
from .shifts import CALL, point_of, real_shift, shifts_of
from .unstable import NO_DAMPING, REAL, SUSPECT, UnstableModes

_PASSED = 1e-5  # what may be left of the vector; also the chance that a given mode began so weak
_HISTORY = 64  # the vectors that Ritz values are drawn from
_INDEPENDENT = 1e-13  # of their Gram matrix's largest eigenvalue: a smaller one is rounding
_DIVERGED = 1e100  # a length whose square will soon overflow
_STEPS, _WIDER = 12, 3.0  # at this multiple of a pole's real part, each step halves its mode
_APERIODIC, _WIDEST = 0.6, 0.8  # of the modulus: a real shift serves a smaller imaginary part
_MOST_SHIFTS, _MOST_POLES = 1500, 500
# In discrete time the algebraic part grows at each step, and is removed at z = ± this; in
# continuous time only rounding feeds it.
_FAR_OUT, _BETWEEN_PURGES = 100.0, 25
_HIGHEST_INDEX = 4  # each application of (σE − A)⁻¹E removes one level of algebraic equations


class Probe(UnstableModes):
    def test(self, slowest: float, work: float) -> bool:
        """Whether every pole that is not stable has been found, given about so much more work."""
        model, factors, side = self._model, self._factors, self.right
        while self._ends.radius and len(self.poles) < _MOST_POLES and self.confirm(0):
            pass
        x, limit = self._purified(side.deflated(noise(model.order))), factors.work + work
        pairs: list[tuple[Array, Array]] = []
        poles = [complex(-slowest)]
        for count in range(_MOST_SHIFTS):
            size = length(x)
            announce("testing stability", f"shift {count + 1}, residual {size:.0e}")
            if size <= _PASSED or not size < _DIVERGED:
                return bool(size <= _PASSED)
            if factors.work > limit or len(self.poles) > _MOST_POLES:
                break
            if not poles:
                del pairs[:-_HISTORY]
                factors.spend(len(pairs) ** 2 * (model.order + CALL / 10))
                poles = self._dominant_poles(pairs, x, min(1 + count // 3, 30))
            pole = poles.pop(0)
            if abs(pole) > self._ends.fast and not (self._ends.regular or model.discrete):
                x = self._purified(x)
                pole *= min(1, self._ends.top / abs(pole))
            if pole.real > -SUSPECT * abs(pole) and self.confirm(pole, x):
                x, poles, pairs = side.deflated(x), [complex(-slowest)], []
                continue
            shift, steps = _shift_for(pole or self._ends.typical)
            if not shift.imag:
                held = factors.serving(max(shift.real, slowest), resonant=False)
                sound = held.real > slowest / 2 and not held.imag
                sound &= not model.discrete or abs(point_of(held, True)) < _FAR_OUT / 10
                shift = held if sound else real_shift(max(shift.real, slowest), model.discrete)
            for k in range(steps):
                x = side.deflated(self._step(shift, x, [] if k % 3 else pairs))
                if model.discrete or (count % _BETWEEN_PURGES == k == 0 < count):
                    x = self._purified(x)
        return False

    def _step(self, shift: complex, x: Array, pairs: list[tuple[Array, Array]]) -> Array:
        """The Cayley step, and its conjugate's. `pairs` gains vectors u and E⁻¹Au."""
        discrete = self._model.discrete
        p = point_of(shift, discrete) if shift.imag else point_of(shift, discrete).real
        u = self.right.apply(self._factors.at(shift), p, x)
        self._factors.spend(self._factors.solve_cost(2 if shift.imag else 1) + 3 * CALL)
        pairs.append((u.real, (p * u).real - x))
        direct, weight = (p, 1 - abs(p) ** 2) if discrete else (1, -2 * p.real)
        if not shift.imag:
            return np.asarray(direct * x + weight * u)
        pairs.append((u.imag, (p * u).imag))
        twin = ((p**2 - 1) if discrete else 2 * p) / (2j * p.imag)
        return np.asarray(abs(direct) ** 2 * x + 2 * (weight * twin * u).real)

    def _purified(self, x: Array) -> Array:
        """Without its algebraic part, which no Cayley step shrinks. Finite modes barely change."""
        if self._ends.regular:
            return x
        discrete, fast = self._model.discrete, real_shift(self._ends.fast, False)
        for k in range(_HIGHEST_INDEX):
            point = _FAR_OUT * (-1) ** k if discrete else fast
            shift = float(shifts_of(np.array(point), discrete))
            x = point * self.right.apply(self._factors.at(shift), point, x)
        return x

    def _dominant_poles(
        self, pairs: list[tuple[Array, Array]], x: Array, count: int
    ) -> list[complex]:
        """The Ritz values that make up most of x, each as if those before it had been shifts."""
        U, AU = (np.array(vectors) for vectors in zip(*pairs, strict=True))
        gram = product(U, U.T)
        norms = np.sqrt(gram.diagonal()) + TINY
        values, vectors = scipy.linalg.eigh(gram / norms / norms[:, None])
        kept = values > _INDEPENDENT * values[-1]
        T = vectors[:, kept] / np.sqrt(values[kept]) / norms[:, None]  # UᵀT is orthonormal
        poles, modes = scipy.linalg.eig(product(T.T, product(product(U, AU.T), T)))
        poles = shifts_of(poles.astype(complex), self._model.discrete)
        levels = np.log(abs(scipy.linalg.lstsq(modes, T.T @ product(U, x))[0]) + TINY)
        mirrored, floor = -abs(poles.real) + 1j * poles.imag, levels.max(initial=0) - 5
        chosen: list[complex] = []
        while len(poles) and len(chosen) < count and (not chosen or levels.max() >= floor):
            chosen.append(complex(poles[levels.argmax()]))
            shift, steps = _shift_for(chosen[-1] or self._ends.typical)
            levels += steps * log_damping(-shift, mirrored)
        return chosen or [complex(-self._ends.fast)]


def _shift_for(pole: complex) -> tuple[complex, int]:
    """The shift that removes a pole, and for how many steps its factors are worth using.

    A shift on a lightly damped pole's mirror image removes it at once, and no other. One
    further from the axis damps its neighbours too, a little more with each step.
    """
    size = abs(pole)
    if abs(pole.imag) < (REAL if pole.real > 0 else _APERIODIC) * size:
        return size, _STEPS
    ratio = max(abs(pole.real) / size, NO_DAMPING)
    if pole.real < -SUSPECT * size:
        return complex(min(_WIDER * ratio, _WIDEST) * size, abs(pole.imag)), _STEPS
    return complex(ratio * size, abs(pole.imag)), 1
