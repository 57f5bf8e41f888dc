"""The shifted matrices A + pE of a sparse model: which to factor, and whether it is stable."""

from typing import NoReturn

import numpy as np

from ..adi import log_damping
from ..realization import EPS, Array, stability_margins
from .lu import LU, SingularMatrix, noise
from .realization import SparseRealization

_UNDAMPED = 1e-10  # a damping ratio that counts as none


class Pencil:
    """A, E and their continuous image (A − E, A + E) if the model is discrete."""

    def __init__(self, model: SparseRealization) -> None:
        self.model, self.A, self.E = model, -model.P[0], model.P[1]
        self.given = self.A, self.E
        self.lu_of_E = model.factor_leading()
        if model.discrete:
            self.A, self.E = self.A - self.E, self.A + self.E
            try:
                self.lu_of_E = LU(self.E)
            except SingularMatrix:
                self._refuse(-1)
            self._check_nearest_pole(self.lu_of_E)

    def factor(self, shift: complex, suspect: bool) -> LU:
        """The LU of A + shift E. `suspect` says that a pole may lie close to −shift."""
        try:
            lu = LU(self.A + (shift if shift.imag else shift.real) * self.E)
        except SingularMatrix:
            self._refuse((1 - shift) / (1 + shift) if self.model.discrete else 0 - shift)
        if suspect:
            self._check_nearest_pole(lu)
        return lu

    def slowest_rate(self, lu_of_A: LU) -> float:
        """Roughly the least modulus of a pole."""
        x, y = self._nearest_mode(lu_of_A)
        weights = abs(y)
        slower = lu_of_A.solve(self.E @ lu_of_A.solve(self.E @ x))
        return float(np.sqrt((weights @ abs(self.E @ x)) / (weights @ abs(self.E @ slower))))

    def _nearest_mode(self, lu: LU) -> tuple[Array, Array]:
        """Right and left vectors from inverse iteration with the factors of a shifted matrix."""
        E, start = self.given[1], noise(self.model.order)
        x, y = start * lu.columns, start * lu.rows
        for _ in range(8):
            x, y = lu.solve(E @ x), lu.solve(E.T @ y, transposed=True)
            x, y = x / abs(x).max(), y / abs(y).max()
        return x, y

    def _check_nearest_pole(self, lu: LU) -> None:
        """Refuse the model if inverse iteration settles on a pole that is not stable.

        Every quantity is a sum of products of a left and a right vector, so units cancel.
        """
        A, E = self.given
        x, y = self._nearest_mode(lu)
        Ax, Ex = A @ x, E @ x
        pole = (y @ Ax) / (y @ Ex)
        margin = stability_margins(pole, self.model.discrete) * abs(y @ Ex)
        defect = abs(y) @ abs(Ax - pole * Ex)
        rounding = 20 * EPS * abs(y) @ (abs(A) @ abs(x) + abs(pole) * (abs(E) @ abs(x)))
        size = abs(pole**2 - 1) / 2 if self.model.discrete else abs(pole)
        if (
            max(defect, margin) <= rounding + _UNDAMPED * size * abs(y @ Ex)
            or defect < -1e-4 * margin
        ):
            self._refuse(pole)

    def _refuse(self, pole: complex) -> NoReturn:
        where = f"{pole.real:.6g}" + (f" ± {abs(pole.imag):.6g}j" if pole.imag else "")
        plausible = not self.model.discrete and 1e-6 < pole.real <= abs(pole) <= 1
        raise ValueError(
            f"the model has a pole at {where}, which is unstable, or on the stability boundary to "
            "working precision; the sparse path takes only stable models, so stabilise this one, "
            "or pass sys.to_statespace() to the dense path, which keeps such poles"
            + ("; if the model is discrete, set its dt" if plausible else "")
        ) from None


def dominant_poles(EX: Array, AX: Array, count: int) -> list[complex]:
    """The Ritz values of AE⁻¹ on the span of EX that make up most of its last column.

    Each is chosen as if those before it had already served as shifts.
    """
    gram = EX.T @ EX
    norms = np.sqrt(gram.diagonal()) + np.finfo(float).tiny
    values, vectors = np.linalg.eigh(gram / norms / norms[:, None])
    kept = values > 1e-13 * values[-1]
    T = vectors[:, kept] / np.sqrt(values[kept]) / norms[:, None]  # EX T is orthonormal
    poles, modes = np.linalg.eig(T.T @ (EX.T @ AX) @ T)
    levels = np.log(abs(np.linalg.lstsq(modes, T.T @ gram[:, -1])[0]))
    mirrored, floor = -abs(poles.real) + 1j * poles.imag, levels.max() - 5
    chosen: list[complex] = []
    while len(chosen) < count and levels.max() >= floor:
        chosen.append(complex(poles[levels.argmax()]))
        shift, steps = shift_for(chosen[-1])
        levels += steps * log_damping(shift, mirrored)
    return chosen


def shift_for(pole: complex) -> tuple[complex, int]:
    """The shift that removes a pole, and for how many steps its factors are worth using.

    A real shift damps a wide band, a little more with each step. One by the imaginary axis
    damps only its own pole, at once.
    """
    size = abs(pole)
    if abs(pole.imag) < (1e-4 if is_suspect(pole) else 0.6) * size:
        return complex(-size), 4
    damping = max(abs(pole.real) / size, 1e-12)
    return complex(-damping * size, abs(pole.imag)), max(1, round(4 * damping))


def is_suspect(pole: complex) -> bool:
    """Whether the pole that a Ritz value stands for might not be stable."""
    return pole.real > -1e-3 * abs(pole)
