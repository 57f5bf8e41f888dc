"""The models of scipy.signal, as models of python-control."""

from typing import Any

import control as ct
import numpy as np
import scipy.signal

from .checks import checked_timebase, real_array

# Roots that were computed one by one are conjugate, or real, only to this relative accuracy.
_CONJUGATE = 1e-12


def from_scipy(sys: Any, role: str = "sys") -> Any:
    """The python-control model equal to one of scipy.signal. Anything else comes back as it is."""
    if not isinstance(sys, (scipy.signal.lti, scipy.signal.dlti)):
        return sys
    # scipy marks continuous time with None, which python-control takes for "either".
    dt = (checked_timebase(sys.dt) or True) if isinstance(sys, scipy.signal.dlti) else 0
    if isinstance(sys, scipy.signal.TransferFunction):
        numerators = np.atleast_2d(real_array(f"the numerator of {role}", sys.num))
        denominator = real_array(f"the denominator of {role}", sys.den)
        rows = [[numerator] for numerator in numerators]
        return ct.TransferFunction(rows, [[denominator.copy()] for _ in rows], dt, name=role)
    if isinstance(sys, scipy.signal.ZerosPolesGain):
        matrices = _cascade(sys, role)
    else:
        matrices = [real_array(f"{role}.{key}", getattr(sys, key)) for key in "ABCD"]
    return ct.StateSpace(*matrices, dt, name=role, remove_useless_states=False)


def _cascade(sys: Any, role: str) -> list[Any]:
    """A, B, C and D of second-order sections in series.

    Multiplied out, the poles of a narrow filter of order 12 already move past the unit circle.
    """
    zeros, poles = sys.zeros.astype(complex), sys.poles.astype(complex)
    gain = real_array(f"the gain of {role}", sys.gain)
    if zeros.ndim > 1 or gain.size != 1:
        raise ValueError(f"{role} has zeros or gains for several outputs; pass {role}.to_ss()")
    real_array(f"the list of zeros and poles of {role}", np.abs(np.r_[zeros, poles]))
    if len(zeros) > len(poles):
        raise ValueError(
            f"{role} is improper: it has more zeros than poles, which no state-space model can "
            "hold; add fast poles"
        )
    free, sections = _factors(poles, role), []
    for roots in _factors(zeros, role):  # each goes with the nearest poles that have room for it
        distances = [abs(p[0] - roots[0]) if len(p) >= len(roots) else np.inf for p in free]
        sections.append((roots, free.pop(int(np.argmin(distances)))))
    sections += [(np.zeros(0), roots) for roots in free]
    share = abs(gain.item()) ** (1 / max(len(sections), 1))
    A, B, C = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0))
    D = (np.sign(gain) if sections else gain).reshape(1, 1)
    for above, below in sections:
        denominator, order = np.poly(below).real, len(below)
        numerator = share * np.r_[np.zeros(order - len(above)), np.real(np.poly(above))]
        a, b = np.eye(order, k=-1), np.eye(order, 1)
        a[:1] = -denominator[1:]
        c, d = (numerator - numerator[0] * denominator)[None, 1:], numerator[0]
        A = np.block([[A, np.zeros((len(A), order))], [b @ C, a]])
        B, C, D = np.vstack([B, b @ D]), np.hstack([d * C, c]), d * D
    return [A, B, C, D]


def _factors(roots: Any, role: str) -> list[Any]:
    """The roots in twos that each give a real quadratic, and last a real one that is left over."""
    slack = _CONJUGATE * np.abs(roots)
    upper, lower = roots[roots.imag > slack], roots[roots.imag < -slack]
    gaps = np.abs(upper[:, None] - lower.conj()).min(axis=1, initial=np.inf)
    if len(upper) != len(lower) or (gaps > _CONJUGATE * np.abs(upper)).any():
        raise ValueError(
            f"{role} has a complex zero or pole without its conjugate, and only real models are "
            "supported; add the conjugate"
        )
    real = np.sort(roots[np.abs(roots.imag) <= slack].real)
    pairs = [np.array([root, root.conjugate()]) for root in upper]
    return pairs + [real[k : k + 2] for k in range(0, len(real), 2)]
