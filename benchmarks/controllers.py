"""LQG and mixed-sensitivity controllers for three plants, reduced by each method."""

from collections.abc import Iterator
from typing import Any

import control as ct
import numpy as np
import slycot

import mor_ext as mor

from .common import public_model


def lqg(P: Any) -> Any:
    """With unit weights on the inputs and the outputs."""
    F = ct.lqr(P.A, P.B, P.C.T @ P.C, np.eye(P.ninputs))[0]
    L = ct.lqe(P.A, P.B, P.C, np.eye(P.ninputs), np.eye(P.noutputs))[0]
    return ct.ss(P.A - P.B @ F - L @ P.C, L, F, 0)


def mixsyn(P: Any, bandwidth: float) -> Any:
    """A sensitivity of 1 % at low frequency and 2 at high, and a constant weight on the effort."""
    sensitivity = ct.ss(ct.tf([0.5, bandwidth], [1, bandwidth / 100]))
    effort = ct.ss([], [], [], np.eye(P.ninputs))
    G = ct.augw(P, ct.append(*[sensitivity] * P.noutputs), effort)
    sizes = G.nstates, G.ninputs, G.noutputs, P.ninputs, P.noutputs
    return ct.ss(*slycot.sb10ad(*sizes, 1e6, G.A, G.B, G.C, G.D, job=1)[1:5])


def designs() -> Iterator[tuple[str, Any, Any]]:
    """Each plant is balanced and has a gain near 10, so that the Riccati solvers succeed."""
    plants = {"chain": mor.examples.mass_spring_chain(20)}
    plants |= {name: public_model(name) for name in ("CDplayer", "ac10")}
    for (name, P), bandwidth in zip(plants.items(), (0.01, 10, 0.1), strict=True):
        if P is not None:
            P = mor.balreal(P * SCALES[name])
            yield f"{name}, LQG", P, lqg(P)
            yield f"{name}, mixsyn", P, mixsyn(P, bandwidth)


SCALES = {"chain": 1, "CDplayer": 1e-3, "ac10": 1e-3}
