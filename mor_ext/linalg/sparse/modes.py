"""The modes of a sparse model in a band of natural frequencies, with none left out.

The band is a ring in the plane of the poles. It is cut into square cells, which are taken by rising
frequency; a cell is done once it lies in a disc whose poles are all known.
"""

from __future__ import annotations

import heapq
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ..._feedback import announce
from ..dense.mode import Mode, s_plane
from ..realization import Array
from .clues import Region
from .discs import disc_at
from .first_disc import first_disc
from .lu import SingularMatrix
from .realization import SparseRealization

_MOST_STATES = 2000  # beyond, the mode shapes alone are a dense model's worth of memory
_MOST_DISCS, _MOST_CELLS = 300, 50_000
_POLES_PER_DISC = 48  # more would converge slowly, and fewer waste the factorisation
_FEW_POLES = 8  # for a disc that is after one pole
_LARGEST_CELL, _SMALLEST_CELL = 0.5, 1e-9  # half diagonals, over the distance from zero frequency
_ACROSS = 0.7  # of the band's width: the radius beyond which a disc would mostly hold other modes
_TOUCHING = 1.5  # half sides from an axis: the centre of a cell that touches it is 1, the next 3
_ODD = 1.0371  # on the size of the first cells; it keeps shifts off round-number poles
_FASTEST = 1e16  # of the first disc's radius: no pole is looked for beyond
_BESIDE = 1e-3  # of its distance from zero frequency: a shift is set this far off a suspected pole
_AROUND = 20  # times that distance: how far from a suspected pole the true one is looked for


@dataclass(frozen=True, order=True)
class _Cell:
    """A square in the upper half plane, and the range of natural frequencies that it may hold."""

    low: float
    high: float = field(compare=False)
    centre: complex = field(compare=False)
    half: float = field(compare=False)  # of its side

    @staticmethod
    def at(centre: complex, half: float, discrete: bool) -> _Cell:
        size, spread = abs(centre), np.sqrt(2) * half
        if discrete and spread >= size:
            return _Cell(max(-np.log(size + spread), 0), np.inf, centre, half)
        if discrete:
            size, spread = abs(np.log(centre)), -np.log1p(-spread / size)
        return _Cell(max(size - spread, 0), size + spread, centre, half)

    def quarters(self, discrete: bool) -> list[_Cell]:
        steps = np.array([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j]) * self.half / 2
        return [_Cell.at(self.centre + step, self.half / 2, discrete) for step in steps]


class ModeSearch:
    """It begins with the disc round zero frequency, which aims at `first` poles."""

    def __init__(
        self, model: SparseRealization, band: tuple[float, float], first: int, region: Region
    ) -> None:
        self._model, self._band, high = model, band, band[1]
        reach = np.expm1(min(high, np.log(_FASTEST))) if model.discrete else high
        disc, self._rest = first_disc(model, reach, first)
        self.states_at_zero = sum(mode.order for mode in disc.modes)
        self._discs, self._region, self._crowded = [disc], region, disc.crowded
        half = _ODD * (1 + reach if model.discrete else min(reach, _FASTEST * disc.radius))
        sides = (-1, 1) if half < np.inf else ()
        self._cells = [_Cell.at(complex(side * half, half), half, model.discrete) for side in sides]
        self.stuck = False  # whether the poles that come next are too many, or too crowded

    @property
    def modes(self) -> list[Mode]:
        return [mode for disc in self._discs for mode in disc.modes]

    @property
    def rest(self) -> Array:
        """The static gain of the model without them."""
        return self._rest - sum(mode.static_gain for disc in self._discs[1:] for mode in disc.modes)

    @property
    def error(self) -> float:
        """The largest relative error of the modes' terms that a true solve showed."""
        return max(disc.error for disc in self._discs)

    @property
    def complete_to(self) -> float:
        """The frequency up to which no mode of the band is missing; inf if none is."""
        return self._cells[0].low if self._cells else np.inf

    @property
    def states(self) -> int:
        """How many the band has below `complete_to`."""
        every = np.concatenate([[], *(mode.frequencies for mode in self.modes)])
        return int(np.count_nonzero((self._band[0] <= every) & (every < self.complete_to)))

    def sweep(self, states: int) -> None:
        """Go on until there are so many, or the band is done."""
        discrete, width = self._model.discrete, self._band[1] - self._band[0]
        for _ in range(_MOST_CELLS):
            if not self._cells:
                return
            cell = self._cells[0]
            spread, rate = np.sqrt(2) * cell.half, abs(cell.centre - discrete)
            done = self._is_empty(cell) or self._depth(cell.centre) > spread
            if (
                not done
                and spread <= _LARGEST_CELL * rate
                and self._depth(shift := self._shift_for(cell)) <= 0
            ):
                if (found := self.states) >= states:
                    return
                spent = len(self._discs) > _MOST_DISCS or found > _MOST_STATES
                if spent or self._crowded or spread < _SMALLEST_CELL * rate:
                    break
                announce("modes", f"shift {len(self._discs) + 1}, {found} states")
                self._add(shift, _ACROSS * width * (abs(shift) if discrete else 1), _POLES_PER_DISC)
                self._crowded = self._discs[-1].crowded
            heapq.heappop(self._cells)
            for quarter in [] if done else cell.quarters(discrete):
                heapq.heappush(self._cells, quarter)
        self.stuck = True

    def _is_empty(self, cell: _Cell) -> bool:
        """Whether it is outside the band, or where the model can have no pole."""
        x, y, edge = cell.centre.real, cell.centre.imag, _TOUCHING * cell.half
        barred = {
            Region.PLANE: False,
            Region.LEFT_HALF: x > 0,
            Region.IMAGINARY_AXIS: not -edge < x < 0,
            Region.NEGATIVE_AXIS: x > 0 or y > edge,
        }
        return barred[self._region] or cell.high < self._band[0] or cell.low > self._band[1]

    def _shift_for(self, cell: _Cell) -> complex:
        """A point of the band by the cell; on the real axis or the stability boundary if it can be.

        That is where the poles of rods and structures lie, which then converge from both sides.
        """
        discrete, point, edge = self._model.discrete, cell.centre, _TOUCHING * cell.half
        real = point.imag < edge
        s = complex(s_plane(np.array(point.real if real else point), discrete))
        if not real and abs(abs(point) - 1 if discrete else point.real) < edge:
            s = complex(_BESIDE * min(abs(s), self._band[1] - self._band[0]), s.imag)
        if not (real and s.imag):  # a negative z is at the Nyquist frequency, and stays there
            s *= np.clip(abs(s), *self._band) / abs(s)
        shift = np.exp(s) if discrete else s
        return complex(shift.real, 0 if real else abs(shift.imag))

    def look_at(self, poles: Array) -> None:
        """Add the modes nearest to where these poles are thought to be."""
        for pole in poles.real + 1j * abs(poles.imag):
            if not self.holds(pole):
                step = _BESIDE * abs(pole - self._model.discrete)
                shift = complex(pole.real + step, pole.imag if pole.imag > 4 * step else 0)
                self._add(shift, _AROUND * step, _FEW_POLES)

    def holds(self, point: complex) -> bool:
        """Whether any pole there is known."""
        return self._depth(complex(point.real, abs(point.imag))) > 0

    def _depth(self, point: complex) -> float:
        """How far inside a disc a point of the upper half plane is; negative if it is in none."""
        return max(disc.radius - abs(point - disc.centre) for disc in self._discs)

    def _add(self, shift: complex, reach: float, count: int) -> None:
        with suppress(SingularMatrix):  # the shift is a pole, which the next disc will hold
            self._discs.append(disc_at(self._model, shift, reach, count, self._discs))
