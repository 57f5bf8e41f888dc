"""Sets of Matrix Market files, one for each matrix.

The parser is strict where `scipy.io.mmread` is not: that reads 1.5D-03 as 1.5 and 2,5 as 2, and
doubles the entries of a symmetric matrix that lists both triangles.
"""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from ..._feedback import warn
from .variables import Unusable, Variables, oversized

_BANNER = re.compile(r"\s*%+\s*matrixmarket\s+matrix\s+(coordinate|array)\s+(\w+)\s+([\w-]+)", re.I)
_SUFFIXES = re.compile(r"(\.(mtx|mm|txt|gz))+$", re.I)
_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def is_market(path: Path) -> bool:
    """Whether the name or the first line of a file says that it is in this format."""
    if re.search(r"\.(mtx|mm|[abde])(\.gz)?$", path.name, re.I):
        return True
    try:
        return bool(_BANNER.match(_text(path, 400)))
    except (OSError, EOFError, zlib.error):
        return False


def read_set(path: Path) -> Variables:
    """The matrices in a folder, those with a common stem, or those that go with one file."""
    folder = path if path.is_dir() else path.parent
    files = [file for file in sorted(folder.iterdir()) if file.is_file() and file.name[0] != "."]
    if path != folder:
        stem = _split(path)[0] if path.exists() else path.name.rstrip("._-")
        files = [file for file in files if _split(file)[0].lower() == stem.lower()]
    variables: Variables = {}
    spellings: dict[str, str] = {}  # of each stem, which is one set in any letter case
    # A damaged file of the set must not pass for an absent one, so its name is enough.
    for file in (file for file in files if is_market(file) or _split(file)[1] in tuple("ABCDE")):
        stem, role = _split(file)
        stem = spellings.setdefault(stem.lower(), stem)
        name = f"{stem}.{role}" if stem and path == folder else role
        try:
            if name in variables:
                raise ValueError("another file gives the same matrix")
            variables[name] = _parse(_text(file), file.name)
        except (ValueError, OSError, EOFError, zlib.error) as error:
            remedy = f"{str(error).split(';')[0]}; correct or remove {file.name}"
            variables[name] = Unusable("an unreadable Matrix Market file", remedy)
    return variables


def _split(file: Path) -> tuple[str, str]:
    """('rail', 'A') for rail.A, rail.A.mtx, rail_A.mtx and A_rail.mtx; ('', 'A') for A.mtx."""
    name = _SUFFIXES.sub("", file.name)
    if match := re.fullmatch(r"(.*)[._-]([a-emk]|mass|ts|dt)", name, re.I):
        return match[1], match[2]
    if match := re.fullmatch(r"([a-emk]|mass|ts|dt)[._-](.*)", name, re.I):
        return match[2], match[1]
    stem, _, role = name.rpartition(".")
    return stem, role


def _text(file: Path, length: int = -1) -> str:
    with (gzip.open if file.suffix.lower() == ".gz" else open)(file, "rb") as stream:
        data = stream.read(length)
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig", errors="replace")


def _parse(text: str, name: str) -> Any:
    banner = _BANNER.match(text)
    if not banner or banner[3].lower() not in _MIRROR:
        raise ValueError("its first line is not like %%MatrixMarket matrix coordinate real general")
    layout, field, symmetry = map(str.lower, banner.groups())
    if field not in ("real", "double", "integer"):
        raise ValueError(f"it holds {field} data, and only real matrices are supported")
    body = re.sub(r"%.*", "", text[banner.end() :].replace("\r", "\n")).strip("\x1a").strip()
    sizes, _, body = body.partition("\n")
    sparse, mirror = layout == "coordinate", _MIRROR[symmetry]
    if not re.fullmatch(r"\d{1,9}\s+\d{1,9}" + r"\s+\d+" * sparse, sizes.strip()):
        raise ValueError(f"its size line reads {sizes[:40]!r}")
    m, n, *stated = map(int, sizes.split())
    if mirror and m != n:
        raise ValueError(f"it is marked {symmetry}, but is not square")
    if not sparse and oversized((m, n)):
        return oversized((m, n))
    shape = (stated[0], 3) if sparse else (n * (n + mirror) // 2 if mirror else m * n, 1)
    fortran = str.maketrans("dD", "ee")
    table = (
        np.loadtxt(io.StringIO(body.translate(fortran)), ndmin=2)
        if body
        else np.zeros((0, shape[1]))
    )
    if len(table) != shape[0]:
        cause = "it is truncated: " * (len(table) < shape[0])
        raise ValueError(f"{cause}it has {len(table)} entries, and its size line says {shape[0]}")
    if table.shape != shape:
        raise ValueError(f"its lines have {table.shape[1]} numbers in place of {shape[1]}")
    if body and re.search(r"[\r\n][^%\r\n]*\d\.?\Z", text[-200:]):
        warn(
            f"{name} may be truncated in its last number, {body[-40:].split()[-1]}, which no line "
            "break follows; add one if the number is right"
        )
    if sparse:
        return _from_entries(table, (m, n), mirror)
    if not mirror:
        return table.reshape(n, m).T
    upper = np.zeros((n, n))
    upper[np.triu_indices(n, mirror < 0)] = table[:, 0]
    return upper.T + mirror * np.triu(upper, 1)


def _from_entries(table: Any, shape: tuple[int, int], mirror: int) -> Any:
    places, values = table[:, :2], table[:, 2]
    if not ((places == np.floor(places)) & (places >= 1) & (places <= shape)).all():
        raise ValueError("it has an index that is not a whole number from 1 to the matrix's size")
    i, j = places.T.astype(np.intc) - 1
    if mirror:
        if (i < j).any() and (i > j).any():
            raise ValueError("it lists both triangles, so it must be marked general")
        off = i != j
        i, j, values = np.r_[i, j[off]], np.r_[j, i[off]], np.r_[values, mirror * values[off]]
    return scipy.sparse.coo_array((values, (i, j)), shape=shape)
