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
        for entry in archive.infolist():
            if b"PK\1\2" in entry.comment + entry.extra:
                raise ValueError("one entry of its directory runs into the next")
            name = entry.filename.removesuffix(".npy")
            with archive.open(entry) as file:  # this tests the name against its second copy
                if name == entry.filename:
                    variables[name] = Unusable("a file in a zip archive", "unpack the archive")
                    continue
                old = npy.read_magic(file) == (1, 0)
                read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
                shape, _, dtype = read_header(file)
                variables[name] = _PICKLED if dtype.hasobject else oversized(shape)
                if variables[name] is None:
                    file.seek(0)
                    value = npy.read_array(file, allow_pickle=False)
                    if file.read(1):  # the checksum is tested only at the end
                        raise ValueError(f"{name} is longer than its header says")
                    variables[name] = value.ravel().tolist() if dtype.kind == "U" else value
    return variables
