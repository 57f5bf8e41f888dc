"""What a method promises of a result, put to the audit; and the words for what it finds."""

from dataclasses import replace

import numpy as np

from ..linalg.realization import Array, Realization
from ..plants.assessment import Assessment, Responses
from ..plants.audit import Breach, Claim, breach_of, dc_breach
from ..systems.transfer import IN_STATE_SPACE
from .base import Reducer
from .outcome import Outcome


def complaints(outcome: Outcome, tol: float | None) -> tuple[list[str], bool]:
    """The warnings that a result deserves, and whether another try of the method could help."""
    reducer, plant, order = outcome.reducer, outcome.plant, outcome.model.order
    unstable, breach = _findings(outcome, outcome.assessment, tol)
    if not (unstable or breach):
        return [], False
    own_unstable, own_breach = unstable, breach
    if plant.source.fractions is not None:  # the coefficients may be all that is wrong
        own_unstable, own_breach = _findings(outcome, reducer.assess(outcome.reduction, None), tol)
    messages = []
    if unstable:
        rounded = f"rounding its coefficients did that, so {IN_STATE_SPACE}"
        messages.append(
            f"the reduction to order {order} is not stable, although what it replaces is; "
            + (reducer.if_unstable if own_unstable else rounded)
        )
    if breach and not (own_unstable and reducer.keeps_stability):
        cause, remedy = f" in going back to a transfer function of order {order}", IN_STATE_SPACE
        if own_breach:
            cause, remedy = "", _remedy(reducer, own_breach)
        messages.append(f"digits were lost{cause}: {_in_words(breach, reducer)}; {remedy}")
    return messages, (own_unstable and reducer.keeps_stability) or own_breach is not None


def _findings(
    outcome: Outcome, assessment: Assessment, tol: float | None
) -> tuple[bool, Breach | None]:
    """Whether stability is lost, and which other promise."""
    reducer, plant, reduction = outcome.reducer, outcome.plant, outcome.reduction
    claim = _claim(outcome, assessment, tol)
    breach = None
    if reduction.matches_dc:
        breach = dc_breach(claim, plant.at_dc, plant.discrete, reducer.gain)
        if breach and reducer.audited:  # the plant's gain may put it in proportion
            breach = dc_breach(claim, plant.at_dc, plant.discrete, plant.witness.gain)
    in_doubt = reducer.uses_stand_in or claim.bound is not None or claim.intended
    if breach is None and reducer.audited and in_doubt:
        breach = breach_of(claim, plant.witness)
    return assessment.lost_stability, breach


def _claim(outcome: Outcome, assessment: Assessment, tol: float | None) -> Claim:
    reducer, model, claim = outcome.reducer, outcome.reduction.model, assessment.claim()
    cut = model if reducer.only_cuts and isinstance(model, Realization) else None
    if outcome.reduction.exact:
        return replace(claim, bound=outcome.plant.distance, cut=cut)
    if outcome.bound is not None and (reducer.bounds_peak or reducer.bounds_dc):
        band = None if reducer.bounds_peak else (0, 0)
        return replace(claim, bound=outcome.bound, band=band, tol=tol, cut=cut)
    own = reducer.own_error
    if own is None or outcome.bound in (None, np.inf):
        return replace(claim, band=reducer.aim.band)

    def metric(frequencies: Array, full: Array, error: Array) -> Array:
        part = full - assessment.kept(frequencies)
        return own.error(assessment, Responses(frequencies, error, part))

    poles = np.append(claim.poles, own.poles)
    return replace(claim, bound=outcome.bound, metric=metric, poles=poles)


def _remedy(reducer: Reducer, breach: Breach) -> str:
    if breach.promise == "tol":
        return "rounding the model's own numbers does that much there, so ask for a larger tol"
    if reducer.audited and reducer.uses_stand_in and not reducer.plant.witness.is_faithful:
        return reducer.plant.stand_in.remedy
    return reducer.if_inaccurate


def _in_words(breach: Breach, reducer: Reducer) -> str:
    source = reducer.plant.source
    unit = "rad/sample" if source.dt is True else "rad/s"
    where = f"at {breach.frequency / source.period:.3g} {unit}"
    if breach.promise == "dc":
        return f"the DC gain is off by {breach.error:.1e}"
    if breach.promise == "drift" or (breach.limit == 0 and reducer.own_error is None):
        return f"the response is off by {breach.share:.0e} of the gain {where}"
    what = reducer.own_error.label if reducer.own_error else "error"
    limit = "tol=" if breach.promise == "tol" else "its bound of "
    return f"the {what} reaches {breach.error:.4g} {where}, above {limit}{breach.limit:.4g}"
