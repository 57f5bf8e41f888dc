"""Delay models: no other library reduces them, so the yardstick is one Schur form of A."""

from functools import partial

import numpy as np
import scipy.io
import scipy.linalg

import mor_ext as mor

from .common import MODELS, peak_bytes, print_header, print_row, timed


def heated_rod() -> mor.DelayStateSpace:
    """The public model, by implicit Euler steps of 0.1."""
    data = scipy.io.loadmat(MODELS / "delay_heated_rod.mat")
    A = np.linalg.inv(np.eye(100) - 0.1 * data["A0"])
    return mor.DelayStateSpace(A, 0.1 * A @ data["A1"], 0.1 * A @ data["B"], data["C"], 0, 10, 0.1)


def random_model(n: int, share: float) -> mor.DelayStateSpace:
    """Dense; Ad is a share of the size at which some delay would make it unstable."""
    rng = np.random.default_rng(n)
    A, Ad = rng.standard_normal((2, n, n))
    A *= 0.8 / np.abs(np.linalg.eigvals(A)).max()
    z = np.exp(1j * np.linspace(0, np.pi, 60))[:, None, None]
    Ad *= share / np.abs(np.linalg.eigvals(np.linalg.inv(z * np.eye(n) - A) @ Ad)).max()
    B, C = rng.standard_normal((2, 2, n))
    return mor.DelayStateSpace(A, Ad, B.T, C, 0, 10)


def outcome(sys: mor.DelayStateSpace, epsilon: float) -> str:
    try:
        result = mor.analyze(sys, "delay", epsilon=epsilon).reduce(6)
    except ValueError:
        return "refused as infeasible"
    return f"DC error {result.dc_error:.1e}, bound {result.error_bound:.1e}"


def main() -> None:
    cases = [
        ("examples.delayed_heat_rod(200)", mor.examples.delayed_heat_rod(200), 1.0),
        ("random, 200 states", random_model(200, 0.5), 1.0),
        ("random, 100 states, near the edge", random_model(100, 0.98), np.inf),
    ]
    if (MODELS / "delay_heated_rod.mat").exists():
        cases.insert(0, ("delay_heated_rod, 100 states", heated_rod(), 1.0))
    print_header("to order 6", "seconds", "× Schur form", "peak MiB", "outcome")
    for label, sys, epsilon in cases:
        work = partial(outcome, sys, epsilon)
        (seconds, text), schur = timed(work), timed(partial(scipy.linalg.schur, sys.A), 1)[0]
        print_row(label, seconds, round(seconds / schur), round(peak_bytes(work) / 2**20), text)

    print_header("delay", "response at 1000 frequencies, × delay 5", "20,000 steps, × delay 5")
    g, omega, times = mor.examples.delay_example(), np.linspace(0, np.pi, 1000), []
    for delay in 5, 10_000:
        sys = mor.DelayStateSpace(g.A, g.Ad, g.B, g.C, g.D, delay)
        works = partial(sys.frequency_response, omega), partial(sys.step_response, 20_000)
        times.append([timed(work, 1)[0] for work in works])
    print_row("10,000", *np.divide(times[1], times[0]))
