"""The text of a file, gzipped or not, in whichever encoding it was saved."""

import codecs
import gzip
import io
import zlib
from pathlib import Path

UNREADABLE = (ValueError, OSError, EOFError, zlib.error)
_CHUNK = 2**20
# UTF-32's first, as one of them starts with one of UTF-16's.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}


def read_text(file: Path, length: int = -1) -> str:
    """The text, or that of so many bytes, with plain line breaks."""
    with _opened(file) as stream:
        text = _decoded(stream.read(length))
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def opening(file: Path) -> str:
    """The first few lines; nothing if they cannot be read."""
    try:
        return read_text(file, 400)
    except UNREADABLE:
        return ""


def is_longer(file: Path, most: int) -> bool:
    """Whether a file has more than so many bytes when unpacked. This takes no memory."""
    with _opened(file) as stream:
        if not isinstance(stream, gzip.GzipFile):
            return file.stat().st_size > most
        while stream.tell() <= most and stream.read(_CHUNK):
            pass
        return stream.tell() > most


def _opened(file: Path) -> io.BufferedIOBase:
    return gzip.open(file) if file.suffix.lower() == ".gz" else file.open("rb")


def _decoded(data: bytes) -> str:
    for marks, encoding in _MARKS.items():
        if data.startswith(marks):
            return data.decode(encoding, "replace")
    if data[:2].count(0) == 1:  # UTF-16 without a mark, which starts with a plain letter or digit
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:  # which code page it is matters only to titles and comments
        return data.decode("cp1252", "replace")
