"""A checked model, with the costly analyses that the methods share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import control as ct
import numpy as np

from .._feedback import warn
from ..linalg.delay.realization import DelayRealization
from ..linalg.dense.balancing import Balancing, balance
from ..linalg.dense.norms import discrepancy
from ..linalg.dense.scaling import scaled
from ..linalg.dense.schur import Schur, schur_form
from ..linalg.dense.split import Split, split_poles
from ..linalg.realization import Realization, static_gain
from ..linalg.sparse.gramians import sparse_balancing
from ..linalg.sparse.realization import SparseRealization
from ..systems.checks import real_number
from ..systems.convert import DENSE_PATH_LIMIT, System, unwrap
from .audit import split_error


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn a numerical breakdown into an error that a user can act on."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"the computation broke down ({str(error).lower()}): the model is too ill-conditioned "
            "for it; try another order or method, or an `alpha` that keeps the slowest poles"
        ) from None


class Plant:
    """The model to reduce. Each analysis is made on first use, and once."""

    def __init__(self, sys: System, alpha: float | None = None, role: str = "sys") -> None:
        with plain_errors():
            self.source = unwrap(sys, role)
        self.model = self.source.model
        if self.model.order == 0:
            raise ValueError(f"{role} has no states: it is a static gain, with nothing to reduce")
        self.discrete = self.model.discrete
        self._refusal: ValueError | None = None
        self.alpha = None if alpha is None else self._checked_alpha(alpha)

    def _checked_alpha(self, value: float) -> float | None:
        alpha = real_number("alpha", value)
        if self.discrete and not 0 <= alpha <= 1:
            raise ValueError(f"alpha is a pole radius in discrete time: use 0 to 1, not {alpha}")
        if not self.discrete and not -np.inf < alpha <= 0:
            raise ValueError(f"alpha is a real part in continuous time: use 0 or less, not {alpha}")
        return None if alpha == self.discrete else alpha

    @property
    def large(self) -> bool:
        """Whether the model is sparse, and too large for the dense path."""
        return isinstance(self.model, SparseRealization)

    @property
    def dense(self) -> Realization:
        """The matrices, for a method that needs them dense and without delay."""
        if isinstance(self.model, DelayRealization):
            raise TypeError(
                "this function does not take a DelayStateSpace; use delay_reduction to keep the "
                "delay, or pass sys.to_statespace()"
            )
        if isinstance(self.model, SparseRealization):
            raise ValueError(
                f"this needs dense matrices, and the sparse model has {self.model.order} states, "
                f"more than {DENSE_PATH_LIMIT}; reduce it with plain balred to a moderate order "
                "first, or pass sys.to_statespace()"
            )
        return self.model

    def require_dense(self) -> None:
        _ = self.dense

    @cached_property
    def as_given(self) -> Realization:
        """The matrices for what depends on coordinates: control.ss's, for a transfer function."""
        model, fractions = self.dense, self.source.fractions
        if fractions is None:
            return model
        numerators, denominators = ([[f[k] for f in row] for row in fractions] for k in (0, 1))
        theirs = ct.ss(ct.tf(numerators, denominators))
        given = Realization(theirs.A, theirs.B, theirs.C, theirs.D, self.discrete)
        if discrepancy(model, given) <= 1e-8:
            return given
        warn("control.ss(sys) is inaccurate for this model, so its companion form is used instead")
        return model

    @cached_property
    def split(self) -> Split:
        split = split_poles(self.dense, self.alpha)
        if split.growth > 1e7:
            warn(
                f"about {np.log10(split.growth):.0f} digits were lost in parting the poles to keep "
                "from stable poles close to them; give balred an `alpha` that keeps those too"
            )
        elif split.kept.order and (error := split_error(self.dense, split)) > 1e-6:
            warn(
                "digits were lost in parting the poles to keep from the others: the response is "
                f"off by {error:.0e}, which neither the bound nor the measured errors include; "
                "build the model in state space from sections of low order, and sample it last"
            )
        return split

    @cached_property
    def kept(self) -> Realization:
        """The poles that are not reduced. A large model has none, or its balancing refuses it."""
        if self.large and self.alpha is None:
            return static_gain(np.zeros(self.model.D.shape), self.discrete)
        if self.split.stable.order == 0:
            # The Schur form of a bare chain of integrators would later pass for true slow poles.
            return replace(scaled(self.dense), D=self.split.kept.D)
        return self.split.kept

    @cached_property
    def balancing(self) -> Balancing:
        """The balanced stable part."""
        if self._refusal:
            raise self._refusal
        if isinstance(self.model, SparseRealization) and self.alpha is None:
            try:
                return sparse_balancing(self.model)
            except ValueError as refusal:  # it was as costly as a result, so it is kept too
                self._refusal = refusal
                raise
        balancing = balance(self.split.stable)
        sigma, order = balancing.sigma, balancing.model.order
        if 0 < order < len(sigma) and sigma[order] > 1e-7 * sigma[0]:
            warn(
                "digits were lost to ill-conditioned state coordinates, or to terms that cancel: "
                f"states as strong as {sigma[order] / sigma[0]:.0e} of the strongest are dropped "
                "as noise, and bounds may be exceeded by as much; build the model in state space "
                "from sections of low order"
            )
        return balancing

    @cached_property
    def compact(self) -> Schur:
        """The stable part, through its balanced minimal model where that saves much work."""
        order = self.model.order
        if self.large or (order > 300 and self.balancing.model.order < 0.7 * order):
            return schur_form(self.balancing.minimal)
        return self.split.stable

    @cached_property
    def unstable_poles(self) -> int:
        """How many poles are not strictly stable; `alpha` may keep more than these."""
        if self.alpha is None:
            return self.kept.order
        return split_poles(Schur.of(self.split.kept + self.split.stable)).kept.order

    def is_stable(self) -> bool:
        if isinstance(self.model, DelayRealization):
            return self.model.is_stable()
        if not self.large:
            return self.unstable_poles == 0
        try:
            return self.balancing.model.order >= 0
        except ValueError:
            return False

    def require_stable(self, quantity: str) -> None:
        if self.split.kept.order:
            raise ValueError(
                f"{quantity} exists only for a stable model, and this one has {self.kept.order} "
                "poles that are unstable or on the boundary; pass its stable part"
            )
