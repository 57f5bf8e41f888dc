"""Models built from formulas, for trying things out with nothing to download."""

import control as ct
import numpy as np
import scipy.linalg
import scipy.sparse

from .linalg.realization import Array
from .systems.checks import real_number, whole_number
from .systems.delay import DelayStateSpace
from .systems.second_order import SecondOrderStateSpace
from .systems.sparse import SparseStateSpace

__all__ = [
    "aggregation_example",
    "bilinear_example",
    "cantilever",
    "delay_example",
    "delayed_heat_rod",
    "heat_plate",
    "heat_rod",
    "jet_inlet",
    "mass_spring_chain",
    "penzl",
]


def __dir__() -> list[str]:
    return __all__


def _second_difference(n: int) -> Array:
    return np.eye(n, k=-1) - 2 * np.eye(n) + np.eye(n, k=1)


def mass_spring_chain(masses: int = 20, *, damping: float = 0.05) -> ct.StateSpace:
    """Unit masses joined by unit springs, the first tied to a wall; two states for each mass.

    The input is a force on the free end, and the output its position. The damping matrix is
    `damping` times (K + I/10), for the stiffness matrix K.
    """
    n = whole_number("masses", masses, 1)
    K, identity = -_second_difference(n), np.eye(n)
    K[-1, -1] = 1
    A = np.block([[0 * K, identity], [-K, -damping * (K + identity / 10)]])
    B, C = np.eye(2 * n)[:, [-1]], np.eye(2 * n)[[n - 1]]
    return ct.ss(A, B, C, 0, dt=0, name="chain", inputs="force", outputs="position")


def heat_rod(n: int = 100) -> ct.StateSpace:
    """A rod of unit length and diffusivity, in n cells, with DC gain 1.

    The input is the temperature of one end, and the output that of the other, which is insulated.
    """
    n = whole_number("n", n, 1)
    A = n**2 * _second_difference(n)
    A[-1, -1] = -(n**2)
    B, C = n**2 * np.eye(n, 1), np.eye(1, n, n - 1)
    return ct.ss(A, B, C, 0, dt=0, name="rod", inputs="heater", outputs="temperature")


def heat_plate(side: int = 50) -> SparseStateSpace:
    """A unit square with cold edges, on a side × side grid, as a sparse model.

    The two inputs heat the left and the bottom quarter. The two outputs are the mean temperatures
    of the right and the top half.
    """
    n = whole_number("side", side, 1)
    line = (n + 1) ** 2 * scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(n, n))
    y, x = np.divmod(np.arange(n * n), n)
    B = np.column_stack([x < n / 4, y < n / 4]).astype(float)
    C = np.vstack([x >= n // 2, y >= n // 2]) / (n * (n - n // 2))
    return SparseStateSpace(scipy.sparse.kronsum(line, line), B, C, name="plate")


def cantilever(elements: int = 50, *, damping: float = 0.02) -> SecondOrderStateSpace:
    """A steel strip of 1 m × 50 mm × 5 mm, clamped at one end, in Euler-Bernoulli elements.

    Each node has a deflection and a slope. The input is a force on the free end in N, and the
    output its deflection in m. Rayleigh damping gives the first and the fifth mode, at 26 and
    1492 rad/s, the ratio `damping`. The condition of K grows as the fourth power of `elements`, so
    more than a few hundred cost digits and gain none.
    """
    n, ratio = whole_number("elements", elements, 1), real_number("damping", damping)
    h, rigidity, line_density = 1 / n, 210e9 * 0.05 * 0.005**3 / 12, 7850 * 0.05 * 0.005
    stiffness = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    mass = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    # From the free unknowns to the four of each element, with its slopes times its length.
    left, right = (
        scipy.sparse.kron(scipy.sparse.eye_array(n, k=k - 1), np.eye(4, 2, -2 * k) * [1, h])
        for k in (0, 1)
    )
    ends = (left + right).tocsr()
    K, M = (
        ends.T @ scipy.sparse.kron(scipy.sparse.eye_array(n), element) @ ends
        for element in (
            rigidity / h**3 * np.array(stiffness),
            line_density * h / 420 * np.array(mass),
        )
    )
    first, fifth = np.sqrt(rigidity / line_density) * np.array([1.8751, 14.1372]) ** 2
    rayleigh = 2 * ratio / (first + fifth) * (first * fifth * M + K)
    tip = np.eye(1, 2 * n, 2 * n - 2)
    return SecondOrderStateSpace(
        M, rayleigh, K, tip.T, tip, name="cantilever", inputs="force", outputs="deflection"
    )


def penzl() -> ct.StateSpace:
    """Penzl's 1006 states: resonances at 100, 200 and 400 rad/s, and poles at −1 … −1000."""
    resonances = [[[-1, w], [-w, -1]] for w in (100, 200, 400)]
    A = scipy.linalg.block_diag(*resonances, -np.diag(np.arange(1.0, 1001)))
    B = np.append(np.full(6, 10.0), np.ones(1000))
    return ct.ss(A, B[:, None], B[None], 0, dt=0, name="penzl")


def jet_inlet() -> ct.TransferFunction:
    """The supersonic jet engine inlet of the impulse response Gramian paper: discrete, order 7."""
    numerator = [2.0434, -4.9825, 6.57, -5.8189, 3.636, -1.4105, 0.2997]
    denominator = [1, -2.46, 3.433, -3.333, 2.546, -1.584, 0.7478, -0.252]
    return ct.tf(numerator, denominator, True, name="inlet")


def aggregation_example(number: int = 1) -> ct.StateSpace:
    """Example 1 (not controllable) or 2 of the aggregation paper: continuous, five states."""
    if number == 1:
        blocks = [[0, -2], [3, -5]], [[0, -2, -2], [3, -5, -5], [-7, 6, -9]]
        b, c = [0, 0, 2, 5, 1], [1, 1, 1, 0, 0]
    elif number == 2:
        blocks = [[0, 3], [-2, -5]], [[0, 3, -7], [-2, -5, 6], [-2, -5, -1]]
        b, c = [0, 1, 0, 1, 0], [1, 0, 2, 1, 5]
    else:
        raise ValueError(f"the paper has examples 1 and 2, not {number!r}")
    return ct.ss(scipy.linalg.block_diag(*blocks), b, c, 0, dt=0, name=f"aggregation{number}")


def bilinear_example() -> ct.StateSpace:
    """The example of the bilinear paper: discrete, six states, three of them unstable."""
    A = np.diag([0.5, -0.7, 0.9, 1.2, -1.4, 1.5]) + np.diag([2, 1, 1, 1, 2], 1)
    return ct.ss(A, 0.5 * np.eye(6, 1, -5), 0.5 * np.eye(1, 6), 1, True, name="unstable")


def delay_example() -> DelayStateSpace:
    """The example of Du and Ding: four states and a delay of five samples."""
    A = [
        [0.26, -0.12, 0.14, 0.21],
        [-0.13, 0.37, -0.19, -0.11],
        [0.12, -0.21, 0.31, 0.13],
        [-0.23, 0.32, -0.37, -0.48],
    ]
    Ad = [
        [0.13, -0.11, 0.02, -0.11],
        [0.10, 0.11, -0.12, 0.23],
        [0.21, -0.23, 0.25, 0.11],
        [0.04, -0.37, -0.23, 0.34],
    ]
    return DelayStateSpace(A, Ad, np.eye(4, 1), [[1, 0, 1, 1]], 0, 5, name="delayed")


def delayed_heat_rod(n: int = 100) -> DelayStateSpace:
    """A rod with delayed feedback: v_t = v_xx − 2 sin(x) (v(x, t) − v(π − x, t − 1)) + u.

    It has cold ends at 0 and π, n grid points, and the mean of v as its output. Implicit Euler
    steps of 0.1 make the delay 10 samples.
    """
    n, step = whole_number("n", n, 1), 0.1
    feedback = np.diag(2 * np.sin(np.pi * np.arange(1, n + 1) / (n + 1)))
    A = np.linalg.inv(
        np.eye(n) - step * (((n + 1) / np.pi) ** 2 * _second_difference(n) - feedback)
    )
    Ad, B = step * A @ feedback[:, ::-1], step * A @ np.ones((n, 1))
    return DelayStateSpace(A, Ad, B, np.full((1, n), 1 / n), 0, 10, step, name="delayed_rod")
