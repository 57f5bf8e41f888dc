"""What a reduction cost, measured on the two models and not inferred from a bound."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg.delay.quadrature import Samples, sweep_difference
from ..linalg.delay.realization import DelayRealization
from ..linalg.dense.norms import h2_norm, highest_peak, peak_frequency, sweep_frequencies
from ..linalg.dense.scaling import scaled
from ..linalg.dense.schur import Schur, schur_form
from ..linalg.dense.split import Split, split_poles
from ..linalg.frequencies import largest_gains, to_points
from ..linalg.krylov import without_hidden_modes
from ..linalg.realization import EPS, Array, Realization, static_gain
from ..linalg.sparse.realization import SparseRealization
from ..methods.base import Reducer, Reduction
from ..systems.transfer import Fractions, evaluate

_SWEPT = "estimate from a frequency sweep"
_LOW_RANK = "estimate from low-rank Gramians"
_UNSTABLE = "the error is unstable"
_ON_THE_AXIS = "L∞: the peak over frequency of an unstable error"


@dataclass(frozen=True)
class Measure:
    """A number, and what a reader must know about it."""

    value: float
    remark: str = ""


class Errors(ABC):
    """The error G − Gr of one reduction."""

    @abstractmethod
    def gain(self, frequencies: Array) -> Array:
        """Its largest singular value at each frequency."""

    @abstractmethod
    def hinf(self) -> Measure: ...

    @abstractmethod
    def h2(self) -> Measure: ...

    @abstractmethod
    def dc(self) -> Measure: ...


def errors_of(reducer: Reducer, reduction: Reduction, delivered: Fractions | None) -> Errors:
    """`delivered` is the result's coefficients, if it went to the user as a transfer function."""
    if isinstance(reducer.plant.model, DelayRealization):
        assert isinstance(reduction.model, DelayRealization)
        return DelayErrors(reducer.plant.model, reduction.model)
    return RationalErrors(reducer, reduction, delivered)


class RationalErrors(Errors):
    """Poles that both models share are cancelled first, so that they cannot swamp the rest."""

    def __init__(self, reducer: Reducer, reduction: Reduction, delivered: Fractions | None) -> None:
        self.plant = plant = reducer.plant
        self._delivered = delivered if plant.kept.order == 0 else None
        self._finite_if_unstable = reducer.reduces_unstable_part and plant.kept.order > 0
        self._remark = _LOW_RANK if plant.large else ""

        nothing = static_gain(np.zeros(plant.model.D.shape), plant.discrete)
        boundary: Realization = nothing
        antistable: Realization = nothing
        if reduction.stable_part is None and not plant.large:
            boundary, antistable = plant.split.boundary_and_antistable()
        if reduction.off_boundary is not None:
            boundary = nothing
        reduced = reduction.stable_part or reduction.off_boundary or reduction.model
        assert isinstance(reduced, Realization)
        split = split_poles(reduced)
        reduced_boundary, reduced_antistable = split.boundary_and_antistable()

        comparable = not (plant.large or plant.kept.order or reduced_boundary.order)
        self._given = (scaled(plant.dense), reduced) if comparable else None
        self._full = plant.compact if plant.large else plant.split.stable
        self._reduced, self._size = split.stable, split.size if plant.large else plant.split.size
        self._antistable = Schur.of(antistable - reduced_antistable)
        self._unstable = _uncancelled(self._antistable, split).order > 0
        self._boundary = schur_form(_uncancelled(boundary - reduced_boundary, split))

    def gain(self, frequencies: Array) -> Array:
        points = to_points(frequencies, self.plant.discrete)
        with np.errstate(all="ignore"):
            values = self._full.response(points) - self._reduced.response(points)
            values += self._antistable.response(points) + self._boundary.response(points)
        gains = largest_gains(values)
        given = self.plant.source.fractions
        if given is not None and self._delivered is not None:  # rounded coefficients cost too
            rounded = largest_gains(evaluate(given, points) - evaluate(self._delivered, points))
            gains = np.where(np.isfinite(rounded), np.maximum(gains, rounded), gains)
        return gains

    def _direct_gain(self, frequency: float) -> float:
        """From the user's own matrices, so that it shows the rounding in the Schur form too."""
        assert self._given is not None
        point = to_points(np.array(frequency), self.plant.discrete).item()
        full, reduced = (model.at(point if frequency else point.real) for model in self._given)
        return float(np.linalg.norm(full - reduced, 2))

    @cached_property
    def _stable_error(self) -> Schur:
        return Schur.of(self.plant.compact - self._reduced)

    def hinf(self) -> Measure:
        if self._boundary.order:
            return Measure(np.inf, "the error has a pole on the boundary")
        if self._unstable and not self._finite_if_unstable:
            return Measure(np.inf, _UNSTABLE)
        poles = np.concatenate([self._full.poles, self._reduced.poles, self._antistable.poles])
        frequencies = sweep_frequencies(poles, self.plant.discrete)
        located = peak_frequency(self._stable_error, self._antistable)
        if located is not None and np.isfinite(located):
            frequencies = np.union1d(frequencies, [abs(located)])
        peak, where = highest_peak(self.gain, frequencies, self.gain(frequencies))
        if self._given is not None:
            others = frequencies[:: 10 if self.plant.model.order <= 200 else len(frequencies)]
            peak = max(peak, *map(self._direct_gain, [where, *others]))
        if not self.plant.discrete:
            peak = max(peak, float(np.linalg.norm(self._full.D - self._reduced.D, 2)))
        remarks = _ON_THE_AXIS * self._unstable, self._remark or _SWEPT * (located is None)
        return Measure(peak, "; ".join(filter(None, remarks)))

    def h2(self) -> Measure:
        if self._boundary.order or self._unstable:
            return Measure(np.inf, _UNSTABLE)
        error = self._stable_error
        size = max(np.abs(self._full.D).max(), self.plant.balancing.sigma.max(initial=0))
        if not error.discrete and np.abs(error.D).max() > 1000 * EPS * size:
            return Measure(np.inf, "the two models differ in D")
        return Measure(h2_norm(error), self._remark)

    def dc(self) -> Measure:
        model, point = self.plant.model, self._full.dc_point
        if isinstance(model, SparseRealization) and not self._boundary.order:
            points = np.array([point])
            reduced = self._reduced.response(points) - self._antistable.response(points)
            return Measure(float(largest_gains(model.response(points) - reduced)[0]))
        if self._given is not None and self._delivered is None:
            return Measure(self._direct_gain(0.0))
        if self._boundary.order:
            shifted = self._boundary.A - point * np.eye(self._boundary.order)
            if np.linalg.norm(shifted, -2) <= 1e-12 * self._size:
                return Measure(np.inf, "the error has an integrator")
        return Measure(float(self.gain(np.zeros(1))[0]))


def _uncancelled(difference: Realization, reduced: Split) -> Realization:
    """What is left of a difference of unstable parts, once equal terms have cancelled."""
    return without_hidden_modes(difference, difference + reduced.stable, 1e-10)


class DelayErrors(Errors):
    """A delay makes the order too high for anything but a sweep."""

    def __init__(self, full: DelayRealization, reduced: DelayRealization) -> None:
        self._full, self._reduced = full, reduced

    def gain(self, frequencies: Array) -> Array:
        points = np.exp(1j * frequencies)
        with np.errstate(all="ignore"):
            return largest_gains(self._full.response(points) - self._reduced.response(points))

    @cached_property
    def _sweep(self) -> Samples:
        return sweep_difference(self._full, self._reduced)

    def hinf(self) -> Measure:
        stable = self._full.is_stable(), self._reduced.is_stable()
        if stable == (True, False):
            return Measure(np.inf, _UNSTABLE)
        sweep, period = self._sweep, 2 * np.pi / max(self._full.delay, 1)
        gains = np.r_[self.dc().value, largest_gains(sweep.values), self.gain(np.array([np.pi]))]
        peak, where = highest_peak(self.gain, np.r_[0, sweep.angles, np.pi], gains)
        if not sweep.resolved:  # the peak may be in a period that the sweep left out
            twins = np.append(np.arange(where % period, np.pi, period), where)
            twins = twins[np.argsort(np.abs(twins - where))[:2000]]
            near = twins[self.gain(twins).argmax()] + period * np.linspace(-2, 2, 193)
            peak = max(peak, highest_peak(self.gain, near, self.gain(near))[0])
        return Measure(peak, _SWEPT if all(stable) else f"{_ON_THE_AXIS}; {_SWEPT}")

    def h2(self) -> Measure:
        if not (self._full.is_stable() and self._reduced.is_stable()):
            return Measure(np.inf, _UNSTABLE)
        energies = (np.abs(self._sweep.values) ** 2).sum(axis=(1, 2))
        return Measure(float(np.sqrt(self._sweep.weights @ energies)), _SWEPT)

    def dc(self) -> Measure:
        return Measure(float(self.gain(np.zeros(1))[0]))
