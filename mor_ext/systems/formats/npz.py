"""NumPy's .npz archives. Nothing is ever unpickled."""

import zipfile
from pathlib import Path

from numpy.lib import format as npy

from .variables import Unusable, Variables, oversized

_PICKLED = Unusable(
    "a pickled Python object",
    "unpickling can run any code, so it is never done; save dense arrays with numpy.savez, and "
    "sparse matrices with scipy.io.savemat",
)


def read_npz(path: Path) -> Variables:
    variables: Variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            if name == member:
                variables[name] = Unusable("a file in a zip archive", "unpack the archive")
                continue
            with archive.open(member) as file:
                old = npy.read_magic(file) == (1, 0)
                shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                    file
                )
                variables[name] = _PICKLED if dtype.hasobject else oversized(shape)
                if variables[name] is None:
                    file.seek(0)
                    value = npy.read_array(file, allow_pickle=False)
                    variables[name] = value.ravel().tolist() if dtype.kind == "U" else value
    return variables
