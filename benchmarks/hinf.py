"""The H∞ error as a multiple of its lower bound σ(r+1), beside control.balred and pyMOR."""

from functools import partial
from typing import Any

import control as ct
import numpy as np
import scipy.linalg
from pymor.reductors.bt import BTReductor
from pymor.reductors.h2 import IRKAReductor

import mor_ext as mor

from .common import from_pymor, print_header, print_row, public_model, timed, to_pymor


def modal_response(sys: Any, points: np.ndarray) -> np.ndarray:
    """From eigenvectors, which nothing in mor_ext or SLICOT uses for this."""
    poles, V = scipy.linalg.eig(sys.A)
    return (sys.C @ V / (points[:, None, None] - poles)) @ np.linalg.solve(V, sys.B) + sys.D


def sweep(poles: np.ndarray, discrete: bool) -> np.ndarray:
    """A logarithmic grid, and 41 points across each resonance."""
    s = np.log(poles) if discrete else poles
    across = [pole.imag + np.linspace(-3, 3, 41) * pole.real for pole in s[s.imag > 0]]
    grid = np.geomspace(abs(s).min() / 1e3, abs(s).max() * 1e3, 2000)
    w = np.concatenate([[0], grid, *across])
    return np.exp(1j * np.minimum(w, np.pi)) if discrete else 1j * w


def swept_error(sys: Any, reduced: Any) -> float:
    points = sweep(np.append(sys.poles(), reduced.poles()), bool(sys.dt))
    error = modal_response(sys, points) - modal_response(reduced, points)
    return float(np.linalg.norm(error, 2, axis=(1, 2)).max())


def by_pymor(reductor: Any, sys: Any, order: int) -> Any:
    return from_pymor(reductor(to_pymor(sys)).reduce(order))


def cells(name: str, sys: Any, orders: tuple[int, ...]) -> None:
    """Level sets take minutes at 1000 states, so there they see a truncation exact to rounding."""
    sigma = mor.hsvd(sys)
    compact = mor.balreal(sys) if sys.nstates > 500 else sys
    peers = [ct.balred, *(partial(by_pymor, each) for each in (BTReductor, IRKAReductor))]
    for order in orders:
        taken, ours = timed(partial(mor.hinf_optimal_reduction, sys, order), 2)
        others = [mor.hankel_norm_reduction(sys, order)]
        others += [mor.balred(sys, order)] if sys.dt else [peer(sys, order) for peer in peers]
        errors = [ct.linfnorm(compact - G)[0] for G in (ours, *others)]
        errors.insert(1, swept_error(sys, ours))
        ratios = [f"{error / sigma[order]:.3f}" for error in errors]
        print_row(name, order, taken, *ratios, *["–"] * (6 - len(ratios)))


def main() -> None:
    models = {name: public_model(name) for name in ("build", "CDplayer", "iss")}
    models = {name: sys for name, sys in models.items() if sys is not None}
    print("The peers take no discrete model; for the inlet, balred is ours.")
    peers = "hankel_norm", "control.balred", "pyMOR BT", "pyMOR IRKA"
    print_header("model", "order", "s", "hinf, by linfnorm", "by a sweep", *peers)
    cells("jet inlet", ct.ss(mor.examples.jet_inlet()), (2, 3, 4, 5))
    for name, sys in models.items():
        cells(name, sys, (4, 8, 12, 20))
    cells("Penzl", mor.examples.penzl(), (4, 8, 12))

    print_header("model", "rtol", "states by balred", "by hinf", "its error ÷ gain", "s")
    for name in sorted(models.keys() & {"build", "iss"}):
        sys = models[name]
        taken, ours = timed(partial(mor.hinf_optimal_reduction, sys, rtol=0.01), 2)
        error = ct.linfnorm(sys - ours)[0] / ct.linfnorm(sys)[0]
        print_row(name, 0.01, mor.balred(sys, rtol=0.01).nstates, ours.nstates, error, taken)
