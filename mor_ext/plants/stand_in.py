"""A dense model, with the costly analyses that the methods share."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._feedback import warn
from ..linalg.dense.balancing import Balancing, balance
from ..linalg.dense.scaling import scaled, state_units
from ..linalg.dense.schur import Schur, schur_form
from ..linalg.dense.split import Split, split_poles
from ..linalg.frequencies import spanning_frequencies, to_points
from ..linalg.maps import StateMaps
from ..linalg.peaks import sweep_frequencies
from ..linalg.realization import EPS, Array, Realization
from .assessment import Band, in_band
from .audit import split_error

# Measuring on the balanced model pays from this many states, if it has at most this share of them.
_WORTH_COMPACTING, _COMPACT_SHARE = 300, 0.7
_UNRESOLVED = 1000 * EPS  # of ‖c‖ ‖x‖: what the Schur form's rounding leaves in a channel cx


class StandIn:
    """G = kept + stable: the poles that are not reduced, and the part that is."""

    def __init__(self, model: Realization, alpha: float | None = None, states: int = 0) -> None:
        """`states` is the order of the model that it stands for, if that is higher."""
        self.model, self.alpha, self._missing = model, alpha, max(states - model.order, 0)

    @cached_property
    def split(self) -> Split:
        split = split_poles(self.model, self.alpha)
        if split.growth > 1e7:
            warn(
                f"about {np.log10(split.growth):.0f} digits were lost in parting the poles to keep "
                "from stable poles close to them; give balred an `alpha` that keeps those too"
            )
        elif split.kept.order and (error := split_error(self.model, split)) > 1e-6:
            warn(
                "digits were lost in parting the poles to keep from the others: the response is "
                f"off by {error:.0e}, which neither the bound nor the measured errors include; "
                "build the model in state space from sections of low order, and sample it last"
            )
        return split

    @cached_property
    def kept(self) -> Realization:
        if self.split.stable.order == 0:
            # The Schur form of a bare chain of integrators would later pass for true slow poles.
            return replace(scaled(self.model), D=self.split.kept.D)
        return self.split.kept

    @cached_property
    def balancing(self) -> Balancing:
        """The balanced stable part. It has a σ for each stable state of the user's model."""
        balancing = balance(self.split.stable)
        sigma, order = balancing.sigma, balancing.model.order
        if 0 < order < len(sigma) and sigma[order] > 1e-7 * sigma[0]:
            warn(
                "digits were lost to ill-conditioned state coordinates, or to terms that cancel: "
                f"states as strong as {sigma[order] / sigma[0]:.0e} of the strongest are dropped "
                "as noise, and bounds may be exceeded by as much; build the model in state space "
                "from sections of low order"
            )
        return (
            replace(balancing, sigma=np.pad(sigma, (0, self._missing)))
            if self._missing
            else balancing
        )

    @cached_property
    def compact(self) -> Schur:
        """The stable part, through its balanced minimal model where that saves much work."""
        order = self.model.order
        if order > _WORTH_COMPACTING and self.balancing.model.order < _COMPACT_SHARE * order:
            return schur_form(self.balancing.minimal)
        return self.split.stable

    @cached_property
    def unstable_poles(self) -> int:
        """How many poles are not strictly stable; `alpha` may keep more than these."""
        if self.alpha is None:
            return self.kept.order
        return split_poles(Schur.of(self.split.kept + self.split.stable)).kept.order

    def require_stable(self, quantity: str) -> None:
        if self.kept.order:
            raise ValueError(
                f"{quantity} exists only for a stable model, and this one has {self.kept.order} "
                "poles that are unstable or on the boundary; pass its stable part"
            )

    @cached_property
    def to_split(self) -> StateMaps:
        """From the model's states to those of `split.kept + split.stable`."""
        return self.split.maps_from(self.model)

    @property
    def to_kept(self) -> StateMaps:
        """From the model's states to those of `kept`."""
        if self.split.stable.order == 0:
            return StateMaps.of_units(state_units(self.model))
        return self.to_split[: self.kept.order]

    @property
    def to_stable(self) -> StateMaps:
        """From the model's states to those of `split.stable`."""
        return self.to_split[self.kept.order :]

    @property
    def to_balanced(self) -> StateMaps:
        """From the model's states to those of `balancing.model`."""
        return self.to_stable.then(self.balancing.maps)

    @cached_property
    def channel_noise(self) -> Array:
        """For each entry of the stable part, the gain that cannot be told from none."""
        stable = self.split.stable
        points = to_points(sweep_frequencies(stable.poles, stable.discrete), stable.discrete)
        probes = np.cos(np.outer([1, 2], np.arange(stable.order) ** 2))
        states = replace(stable, C=probes, D=np.zeros((2, stable.B.shape[1]))).response(points)
        return _UNRESOLVED * np.outer(
            np.linalg.norm(stable.C, axis=1), abs(states).max(axis=(0, 1))
        )

    def channel_gains(self, band: Band | None) -> Array:
        """The peak gain of each entry of the stable part, roughly; zero where it is only noise.

        A signal that the stable part misses is judged by the poles that are kept.
        """
        stable, kept, discrete = self.split.stable, self.split.kept, self.model.discrete
        frequencies = in_band(sweep_frequencies(stable.poles, discrete), band)
        gains = abs(stable.response(to_points(frequencies, discrete))).max(axis=0)
        gains[gains <= self.channel_noise] = 0
        if kept.order and not (gains.any(axis=0).all() and gains.any(axis=1).all()):
            beyond = spanning_frequencies(np.append(kept.poles, stable.poles), discrete, 8)[-2:-1]
            gains = np.maximum(gains, abs(kept.response(to_points(beyond, discrete))[0]))
        return gains
