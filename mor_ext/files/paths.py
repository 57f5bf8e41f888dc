"""The paths that users give, and writing to one without harm to what is there."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any


def user_path(path: Any) -> Path:
    """A path with `~` expanded. A name that only starts with one stays as it is."""
    if not isinstance(path, (str, os.PathLike)):
        raise TypeError(f"path must be a string or a Path, not {type(path).__name__}")
    return Path(os.path.expanduser(path))


def check_target(path: Path) -> None:
    """Refuse a path that cannot be written. Worth calling before the work, too."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder of {path} does not exist; create it first")
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the name of a file")
    if target.exists() and not target.is_file():
        raise OSError(f"{path} is not an ordinary file; give another name")
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise PermissionError(f"{path} is read-only; give another name, or allow writing to it")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise PermissionError(f"the folder of {path} is read-only; give another folder")


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` once it is whole, and is removed if it is not."""
    check_target(path)
    target = Path(os.path.realpath(path))  # a link stays a link
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        cause = error.strerror or error
        raise type(error)(f"{path} could not be written ({cause}), and is as it was") from error
    finally:
        draft.unlink(missing_ok=True)
