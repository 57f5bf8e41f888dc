"""The change in a loop's four transfer functions when its controller K gives way to K + Δ.

With S = (I + PK)⁻¹, the change in [I; K] S [I, P] is L Δ (I + MΔ)⁻¹ R for

    L = [−SP; I − KSP],   M = SP,   R = [S, SP].

These are blocks of the first loop. So they are finite even at the poles of P and K.
"""

from dataclasses import replace

import numpy as np

from ...dense.feedback import stable_poles
from ...dense.schur import Schur
from ...realization import Array, Realization
from .chart import Chart
from .objective import Objective, Samples, sharp_form, squared


class Loop(Objective):
    """K is `kept` + `rest`, and a model stands for the rest. It need not be stable; the loop must.

    The arguments are in their own timebase. `blocks` are the four, of the first loop.
    """

    def __init__(
        self, plant: Realization, kept: Realization, rest: Realization, blocks: Realization
    ) -> None:
        super().__init__(rest.to_continuous())
        self._plant, self._kept, self._blocks = plant, kept, sharp_form(blocks.to_continuous())
        self.work_of_poles = 100.0 * plant.order**3  # eigenvalues are far slower than products

    def fixed_poles(self) -> Array:
        return np.append(self._blocks.poles, self.target.poles)

    def moving_poles(self, chart: Chart) -> Array | None:
        discrete = self._kept.discrete
        poles = stable_poles(self._plant, self._kept + chart.model.to_timebase(discrete))
        return (poles - 1) / (poles + 1) if discrete and poles is not None else poles

    def at(self, frequencies: Array) -> Samples:
        points, (m, p) = 1j * frequencies, self.target.D.shape
        blocks = self._blocks.response(points, np.matmul)
        left, right = np.eye(p + m, m, -p) - blocks[:, :, p:], blocks[:, :p]
        values = self.target.response(points, np.matmul)
        return Samples(frequencies, values, squared(left), squared(right.mT).mT, blocks[:, :p, p:])


def loop_weights(blocks: Schur, outputs: int) -> tuple[Schur, Schur, Schur, Schur]:
    """L, R, M and S as models, for a plant with so many outputs."""
    p, (B, C, D) = outputs, (blocks.B, blocks.C, blocks.D)
    L = replace(blocks, B=-B[:, p:], D=np.eye(len(D))[:, p:] - D[:, p:])
    R = replace(blocks, C=C[:p], D=D[:p])
    return L, R, replace(R, B=B[:, p:], D=D[:p, p:]), replace(R, B=B[:, :p], D=D[:p, :p])
