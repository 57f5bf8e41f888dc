"""MATLAB's .mat files of versions 5 to 7, which are a tree of tagged elements.

`scipy.io.loadmat` trusts the tags, so that one damaged byte can crash the interpreter.
"""

import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from .variables import DEEPEST, Items, Unusable, Variables, matlab_object, oversized

# The types of element.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_NUMBERS |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
# The classes of array, with the numeric ones between _SPARSE and _FUNCTION, and two flags.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_BYTES, _LOGICAL, _COMPLEX = 9, 0x200, 0x800


def read_v5(path: Path) -> Variables:
    variables: Variables = {}
    with path.open("rb") as file:
        order, end = "<" if file.read(128).endswith(b"IM") else ">", path.stat().st_size
        while (start := file.tell()) < end:
            tag = file.read(8)
            kind, length = np.frombuffer(tag.ljust(8), order + "u4").tolist()
            if start + 8 + length > end:
                raise EOFError("it ends in the middle of a variable")
            opening = tag + file.read(min(length, 2**16))
            if kind == _COMPRESSED:
                opening = zlib.decompressobj().decompress(opening[8:], 2**16)
            array = _Array(memoryview(opening)[8:], order)
            # Only MATLAB's own data for objects, which is an array of bytes, has no name.
            if not array.name and array.kind != _BYTES:
                raise ValueError("a variable has no name")
            if not array.oversized:
                file.seek(start)
                data = memoryview(file.read(8 + length))
                data = memoryview(zlib.decompress(data[8:])) if kind == _COMPRESSED else data
                array = _Elements(data, order).array()
            for name, value in array.items(array.name) if array.name else ():
                variables[name] = Unusable("stored twice") if name in variables else value
            file.seek(start + 8 + length)
    return variables


class _Elements:
    """Reads one element after another."""

    def __init__(self, data: memoryview, order: str) -> None:
        self.rest, self.order = data, order

    def take(self) -> tuple[int, memoryview]:
        kind, length = np.frombuffer(self.rest[:8], self.order + "u4", 2).tolist()
        start, end = 8, 8 + length + -length % 8
        if kind >> 16:  # up to four bytes fit in the tag
            (length, kind), start, end = divmod(kind, 2**16), 4, 8
        if start + length > min(end, len(self.rest)):
            raise EOFError("an element is longer than its variable")
        data, self.rest = self.rest[start : start + length], self.rest[end:]
        return kind, data

    def numbers(self, element: tuple[int, memoryview] | None = None) -> Any:
        kind, data = element or self.take()
        if kind not in _NUMBERS:
            raise ValueError(f"an element of type {kind} stands in place of numbers")
        return np.frombuffer(data, self.order + _NUMBERS[kind]).astype(_NUMBERS[kind], copy=False)

    def word(self) -> str:
        return str(self.take()[1], "latin-1")

    def array(self) -> "_Array":
        kind, data = self.take()
        if kind != _MATRIX:
            raise ValueError(f"an element of type {kind} stands in place of an array")
        return _Array(data, self.order)


class _Array(_Elements):
    """An array, whose contents are read only on request."""

    def __init__(self, data: memoryview, order: str) -> None:
        super().__init__(data, order)
        self.flags = int(self.numbers()[0]) if data else _CHAR  # [] may have no elements at all
        self.kind = self.flags & 0xFF
        self.shape = tuple(self.numbers().tolist()) if data and self.kind != _OPAQUE else (0, 0)
        self.name = self.word() if data else ""
        if not _CELL <= self.kind <= _OPAQUE + 1 or min(self.shape, default=-1) < 0:
            raise ValueError("an array has no valid class and shape")
        self.oversized = None if self.kind == _SPARSE else oversized(self.shape)

    def items(self, name: str) -> Items:
        """The variable, or the fields of a struct under dotted names."""
        if self.kind != _STRUCT or self.oversized or name.count(".") >= DEEPEST:
            yield name, self.oversized or self._value()
            return
        width, names, count = int(self.numbers()[0]), self.word(), math.prod(self.shape)
        fields = [names[k : k + width].partition("\0")[0] for k in range(0, len(names), width or 1)]
        for k in range(1, count + 1 if fields else 0):
            for field in fields:
                yield from self.array().items(f"{name}{f'({k})' * (count > 1)}.{field}")

    def _value(self) -> Any:
        if self.kind == _OPAQUE:
            self.word()  # the type system, before the class
        if self.kind in (_OBJECT, _OPAQUE):
            return matlab_object(self.word())
        if self.kind == _CHAR:
            return self._text()
        if self.kind == _CELL:
            cells = [self.array() for _ in range(math.prod(self.shape))]
            if all(cell.kind == _CHAR for cell in cells):
                return ["".join(cell._text()) for cell in cells]
            return Unusable("a cell array")
        if self.kind == _SPARSE:
            rows, starts = self.numbers(), self.numbers()
            count = starts[-1]
            if self.flags & _LOGICAL:  # MATLAB marks its bytes as doubles
                kind, data = self.take()
                values = self.numbers((2 if len(data) <= len(rows) else kind, data)) != 0
            else:
                values = self._entries()
            M = scipy.sparse.csc_array((values[:count], rows[:count], starts), shape=self.shape)
            M.check_format()
            return M
        if _SPARSE < self.kind < _FUNCTION:
            values = self._entries().reshape(self.shape, order="F")
            return values != 0 if self.flags & _LOGICAL else values
        return Unusable("not an array")

    def _entries(self) -> Any:
        return self.numbers() + 1j * self.numbers() if self.flags & _COMPLEX else self.numbers()

    def _text(self) -> list[str]:
        """A string for each row."""
        if 0 in self.shape:
            return []
        element, height = self.take(), self.shape[0]
        if element[0] == _UTF8:
            text = str(element[1], "utf-8", "replace")
        else:
            text = self.numbers(element).astype("<u2").tobytes().decode("utf-16-le", "replace")
        if height == 1:
            return [text]
        return [text[k::height].rstrip(" \0") for k in range(min(height, len(text)))]
