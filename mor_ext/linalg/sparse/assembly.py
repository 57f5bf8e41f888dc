"""The state-space model that a small model with any E comes to.

Its stable and its confirmed poles are kept. The others, infinite or false, give way to something
stable that does the same: a constant, or within a band a few fast lags.
"""

from dataclasses import replace

import numpy as np

from ..maps import StateMaps
from ..realization import Array, Realization, static_gain
from .finite import infinite_poles, integrators, onto_boundary
from .gauge import Band, Gauge
from .inverted import Inverted, leading_signals
from .shifts import points_of, shifts_of
from .survey import Survey
from .unstable import damping, is_undamped

_ABOVE_BAND = 10.0  # poles this far beyond a band make a series that gains a digit a term
_APART = 1.01  # the ratio of two moduli between which a Schur form can be parted
_MOST_TERMS, _CLOSEST_FIT = 16, 1e-9  # a closer fit would need a gain out of band that costs digits
_SAME_DC = 1e-12  # of the scale: a change of the DC gain that is rounding
_LAG_RATE = 0.7311  # of the slowest pole: at its mirror image the two would pass for integrators


def state_space(
    small: Inverted,
    D: Array,
    ends: Survey,
    measure: Gauge,
    band: Band | None,
    aim: float,
    confirmed: Array | None,
) -> tuple[Realization, StateMaps]:
    """Keep the stable and the confirmed poles, or all if `confirmed` is None, and fit the rest."""
    shape, discrete, poles = D.shape, measure.discrete, small.poles
    exact = confirmed is None
    zero = ends.at_zero(shifts_of(poles, discrete))
    real, undamped = zero.copy(), is_undamped(poles, discrete) & exact
    confirmed = np.zeros(0) if confirmed is None else confirmed
    for pole in confirmed[~ends.at_zero(shifts_of(confirmed, discrete))]:
        if not real.all():
            k = np.where(real, np.inf, abs(poles - pole)).argmin()
            real[k], undamped[k] = True, is_undamped(np.array(pole), discrete)
    pairs = np.flatnonzero(small.form.A.diagonal(-1))
    real[pairs] = real[pairs + 1] = real[pairs] | real[pairs + 1]
    limited = band is not None and np.isfinite(band[1])
    if band is not None and limited:
        fast = beyond_band(poles, band, discrete) & ~real
    else:
        fast = infinite_poles(small.signals(*shape), ends, measure, aim, real, exact)
    false = ~(real | fast | exact) & (damping(poles, discrete) <= 0)
    dropped, rest = small.separate(fast | false)
    kept = ~(fast | false)
    at_zero, others, _ = rest.state_space().separate(zero[kept])
    whole: Realization = onto_boundary(others, undamped[kept & ~zero])
    if at_zero.order:
        whole = integrators(at_zero, shape, measure, minimal=not exact) + whole
    maps = StateMaps(whole.B[:, shape[1] :].T, whole.C[shape[0] :])
    whole = leading_signals(whole, *shape)
    added = static_gain(0 * D, discrete)
    if dropped.form.order and band is not None and limited:
        added = stable_fit(dropped.signals(*shape), band, measure, max(aim, _CLOSEST_FIT))
    elif dropped.form.order:
        constant = small.signals(*shape).separate(fast | (false & discrete))[0]
        added = _remains(dropped.signals(*shape), constant, ends, measure, aim)
    padding = (0, 0), (0, added.order)
    maps = StateMaps(np.pad(maps.W, padding), np.pad(maps.V, padding))
    return replace(whole + added, D=D + added.D), maps


def _remains(
    dropped: Inverted, constant: Inverted, ends: Survey, measure: Gauge, aim: float
) -> Realization:
    """What the dropped poles leave: a feedthrough, and a faint lag that keeps the DC gain."""
    discrete = measure.discrete
    at_dc, D = (part.response(np.array([float(discrete)]))[0].real for part in (dropped, constant))
    D = np.where((abs(D) > 10 * aim * measure.scale) & (not ends.regular), D, 0)
    lag = at_dc - D
    if ends.radius or (abs(lag) <= _SAME_DC * measure.scale).all():
        return static_gain(D, discrete)
    rate = _LAG_RATE * (min(measure.slowest, 1.0) if discrete else measure.slowest)
    fit = highpass_polynomial(np.array([lag, -lag]), rate)
    return Realization(fit.A + discrete * np.eye(fit.order), fit.B, fit.C, D, discrete)


def beyond_band(poles: Array, band: Band, discrete: bool) -> Array:
    """The poles, as values of s or z, that are too fast to be worth a state each."""
    sizes = np.r_[0, np.sort(abs(poles))]
    least = _ABOVE_BAND * (1 if discrete else band[1])
    cuts = sizes[1:][(sizes[1:] > _APART * sizes[:-1]) & (sizes[1:] > least)]
    return np.asarray(abs(poles) >= cuts.min(initial=np.inf))


def stable_fit(part: Inverted, band: Band, gauge: Gauge, aim: float) -> Realization:
    """A stable model with the response of `part` in a band that holds none of its poles.

    It is a polynomial in h = s/(s + a), with a just far enough out to keep its gain there modest.
    All its terms but the constant have the factor 1 − h: so D is the value at zero frequency, and
    a reduction spends no states on undoing it.
    """
    discrete, (low, high) = gauge.discrete, band
    nearest = abs(shifts_of(part.poles, discrete)).min()
    a = float(np.clip(nearest, 2 * high, _ABOVE_BAND * high))
    s = 1j * (low + (high - low) * np.sin(np.linspace(0, np.pi / 2, 4 * _MOST_TERMS)))
    values, h = part.response(points_of(s, discrete)), s / (s + a)
    flat, unit = values.reshape(len(s), -1), abs(h[-1])
    for terms in range(1, _MOST_TERMS + 1):
        basis = (h / unit)[:, None] ** np.arange(terms)
        basis[:, 1:] *= 1 - h[:, None]
        fit = np.linalg.lstsq(np.r_[basis.real, basis.imag], np.r_[flat.real, flat.imag])[0]
        if gauge.relative((basis @ fit - flat).reshape(values.shape), values).max() <= aim:
            break
    fit = (fit.T / unit ** np.arange(terms)).T.reshape(-1, *values.shape[1:])
    powers = np.r_[fit, 0 * fit[:1]]
    powers[2:] -= fit[1:]
    return highpass_polynomial(powers if terms > 1 else fit, a).to_timebase(discrete)


def highpass_polynomial(coefficients: Array, a: float) -> Realization:
    """Σ cₖ (s/(s + a))ᵏ, as a chain of sections on the side with fewer signals."""
    terms, outputs, inputs = len(coefficients) - 1, *coefficients.shape[1:]
    if outputs < inputs:
        return highpass_polynomial(coefficients.swapaxes(1, 2), a).dual()
    tails = np.cumsum(coefficients[::-1], axis=0)[::-1]
    A = np.kron(-a * np.triu(np.ones((terms, terms))).T, np.eye(inputs))
    B = np.kron(np.full((terms, 1), a), np.eye(inputs))
    return Realization(A, B, -tails[1:].swapaxes(0, 1).reshape(outputs, -1), tails[0], False)
