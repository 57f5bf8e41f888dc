"""A small model with any E or M, through the Schur form of F = (σE − A)⁻¹E.

With b = (σE − A)⁻¹B and w = 1/(σ − s), G(s) = w C (wI − F)⁻¹b. An eigenvalue μ of F is the pole
σ − 1/μ, and the algebraic equations have μ = 0, so no rank is ever decided. With σ in the middle
of the poles, rounding costs the root of their spread, where E⁻¹A would cost the spread itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ..dense.scaling import units_at
from ..dense.schur import Schur, real_schur
from ..products import product
from ..realization import EPS, Array, Realization
from .projection import SmallLU

_BESIDE_DC = 1 + 0.01j  # times the w of zero frequency: by the slow poles, but on no integrator


@dataclass(frozen=True, eq=False)
class Inverted:
    """`form` is (F, b, C). D is left out."""

    form: Schur
    centre: float  # σ

    @property
    def poles(self) -> Array:
        """In the order of the form. Infinite ones are merely huge."""
        mu = self.form.poles
        least = EPS**2 * (abs(mu).max(initial=0) or 1 / abs(self.centre))
        return self.centre - 1 / np.where(abs(mu) < least, least, mu)

    def response(self, points: Array) -> Array:
        w = 1 / (self.centre - points)
        with np.errstate(all="ignore"):
            return w[:, None, None] * self.form.response(w)

    def separate(self, chosen: Array) -> tuple["Inverted", "Inverted"]:
        """The chosen poles, and the rest."""
        first, rest, _ = self.form.separate(chosen)
        return Inverted(first, self.centre), Inverted(rest, self.centre)

    def signals(self, outputs: int, inputs: int) -> "Inverted":
        """The leading outputs and inputs alone."""
        return Inverted(Schur.of(leading_signals(self.form, outputs, inputs)), self.centre)

    def state_space(self) -> Schur:
        """(σI − F⁻¹, F⁻¹b, C), for poles that are all finite. It is a Schur form again."""
        F, identity = self.form.A, np.eye(self.form.order)
        inverse = SmallLU(F).solve(identity) * (np.triu(np.ones(F.shape)) + np.tril(F != 0, -1))
        pairs = np.flatnonzero(F.diagonal(-1))
        inverse[pairs + 1, pairs + 1] = inverse[pairs, pairs]
        A = self.centre * identity - inverse
        return Schur.of(replace(self.form, A=A, B=product(inverse, self.form.B)))

    def residues(self) -> Array:
        """Each pole's residue, in modulus, indexed [pole, output, input]."""
        form = self.form
        mu, X = scipy.linalg.eig(form.A)
        with np.errstate(all="ignore"):
            seen, reached = abs(product(form.C, X)).T, abs(SmallLU(X + 0j).solve(form.B))
            sizes = seen[:, :, None] * reached[:, None, :] / abs(mu)[:, None, None]
        return np.asarray(sizes[abs(form.poles[:, None] - mu).argmin(axis=1)])


def leading_signals(model: Realization, outputs: int, inputs: int) -> Realization:
    B, C, D = model.B[:, :inputs], model.C[:outputs], model.D[:outputs, :inputs]
    return Realization(model.A, B, C, D, model.discrete)


def invert(
    P: Sequence[Array],
    B: Array,
    C: Array,
    centre: float,
    discrete: bool,
    maps: bool = False,
    refine: bool = False,
) -> Inverted:
    """The model with these dense coefficients, laid out as in `SparseRealization`.

    `maps` gives it a further input for each equation of its first-order form, and a further output
    for each state. Every later change of coordinates then leaves its record in B and C. `refine`
    makes up for units that drift along a chain; a projection may be too near to singular for it.
    """
    k, order, shape = len(B), C.shape[1], (len(C), B.shape[1])
    B = np.vstack([np.zeros((order - k, B.shape[1])), B])
    if maps:
        B, C = np.hstack([B, np.eye(order)]), np.vstack([C, np.eye(order)])
    D = np.zeros((len(C), B.shape[1]))
    if not k:
        return Inverted(Schur(np.zeros((0, 0)), B, C, D, discrete), centre)
    K = np.asarray(sum(centre**j * M for j, M in enumerate(P)))
    if len(P) == 2 and all((M == M.T).all() for M in P):
        for sign in 1, -1:
            if not lapack.dpotrf(sign * K)[1]:
                mu, X = scipy.linalg.eigh(sign * P[1], sign * K)
                form = Schur(np.diag(mu), sign * product(X.T, B), product(C, X), D, discrete)
                return Inverted(form, centre)
    lu = SmallLU(K)
    if len(P) == 2:
        F, b = lu.solve(P[1]), lu.solve(B)
        if refine:
            F, b = F + lu.solve(P[1] - product(K, F)), b + lu.solve(B - product(K, b))
    else:  # (σE − A)⁻¹ takes (f, g) to (q, σq − f), with P(σ)q = (damping + σM)f + g
        coupling = P[1] + centre * P[2]
        q = lu.solve(np.hstack([coupling, P[2], product(coupling, B[:k]) + B[k:]]))
        both = np.vstack([q, centre * q - np.hstack([np.eye(k, order), B[:k]])])
        F, b = both[:, :order], both[:, order:]
    units, at_dc = np.ones(order), 1 / (centre - discrete)
    if refine:
        own = leading_signals(Realization(F, b, C, D, False), *shape)
        units = units_at(own, np.array([_BESIDE_DC * at_dc]), np.ones(1))
    # Against a diagonal of F's typical size, or the rounding in an algebraic state is blown up.
    padded = F * units / units[:, None] + np.diag(np.where(F.diagonal() < 0, -1, 1) * abs(at_dc))
    units *= scipy.linalg.matrix_balance(padded, permute=False, separate=True)[1][0]
    T, Z = real_schur(F * units / units[:, None])
    b, C = product(Z.T, b / units[:, None]), product(C * units, Z)
    return Inverted(Schur(T, b, C, D, discrete), centre)
