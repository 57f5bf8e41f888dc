"""LQG and mixed-sensitivity controllers, reduced for their loops, beside each of the starts."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import control as ct
import numpy as np
import slycot

import mor_ext as mor

from .common import print_header, print_row, public_model, timed
from .hinf import modal_response, sweep


def lqg(P: Any) -> Any:
    """With unit weights on the inputs and the outputs."""
    F = ct.lqr(P.A, P.B, P.C.T @ P.C, np.eye(P.ninputs))[0]
    L = ct.lqe(P.A, P.B, P.C, np.eye(P.ninputs), np.eye(P.noutputs))[0]
    return ct.ss(P.A - P.B @ F - L @ P.C, L, F, 0)


def mixsyn(P: Any, bandwidth: float) -> Any:
    """That of control.mixsyn, but by bisection alone: its last scan takes minutes on CDplayer."""
    sensitivity = ct.ss(ct.tf([0.5, bandwidth], [1, bandwidth / 100]))
    effort = ct.ss([], [], [], np.eye(P.ninputs))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # augw calls control's deprecated connect
        G = ct.augw(P, ct.append(*[sensitivity] * P.noutputs), effort)
    sizes = G.nstates, G.ninputs, G.noutputs, P.ninputs, P.noutputs
    return ct.ss(*slycot.sb10ad(*sizes, 1e6, G.A, G.B, G.C, G.D, job=1)[1:5])


def designs() -> Iterator[tuple[str, Any, Any]]:
    """Each plant is scaled and balanced, so that the Riccati solvers succeed."""
    plants = [
        ("chain", mor.examples.mass_spring_chain(20), 1, 0.01),
        ("CDplayer", public_model("CDplayer"), 1e-3, 10),
        ("ac10", public_model("ac10"), 1e-3, 0.1),
    ]
    for name, sys, scale, bandwidth in plants:
        if sys is not None:
            P = mor.balreal(sys * scale)
            yield f"{name}, LQG", P, lqg(P)
            yield f"{name}, mixsyn", P, mixsyn(P, bandwidth)


def four_blocks(P: Any, K: Any) -> Any:
    """[I; K] (I + PK)⁻¹ [I, P], as the loop of diag(P, K) with its signals crossed."""
    p, m = P.noutputs, P.ninputs
    crossed = np.block([[np.zeros((m, p)), -np.eye(m)], [np.eye(p), np.zeros((p, m))]])
    loop = ct.feedback(ct.append(P, K), crossed, sign=1)  # from (w, d) to (y − d, u)
    return loop * np.roll(np.eye(m + p), m, axis=0) + np.diag([1.0] * p + [0.0] * m)


def verified(P: Any, K: Any, reduced: Any) -> list[float]:
    """The relative error by control.linfnorm, and by a sweep."""
    before, after = four_blocks(P, K), four_blocks(P, reduced)
    if after.poles().real.max() >= 0:
        return [np.inf, np.inf]
    points = sweep(np.append(before.poles(), after.poles()), False)
    first, second = modal_response(before, points), modal_response(after, points)
    change, gain = (np.linalg.norm(T, 2, axis=(1, 2)).max() for T in (second - first, first))
    return [ct.linfnorm(after - before)[0] / ct.linfnorm(before)[0], float(change / gain)]


def cells(name: str, P: Any, K: Any) -> None:
    starts = ["truncate", "matchdc", "coprime", "weighted"]
    for order in (4, 8):
        taken, ours = timed(partial(mor.compare, K, order, "controller", plant=P), 2)
        others = mor.compare(K, order, starts, plant=P, input_weight=ct.feedback(P, K))
        result = ours["controller"]
        errors = [result.relative_error, *verified(P, K, result.sys)]
        errors += [others[method].relative_error for method in starts]
        print_row(name, K.nstates, order, taken, *(float(error) for error in errors))


def main() -> None:
    print("The relative error around the loop; inf where the loop is unstable.")
    ours = "controller", "by linfnorm", "by a sweep"
    print_header(
        "design", "states", "order", "s", *ours, "balred", "matchdc", "coprime", "weighted"
    )
    for design in designs():
        cells(*design)
