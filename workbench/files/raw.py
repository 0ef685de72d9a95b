"""A file's bytes, within a limit, and the encoding that the first of them give away."""

import codecs
from pathlib import Path

from .._errors import WorkbenchError

# The longer marks first: that of UTF-32 begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def bytes_of(path: Path, most: int, too_large: str) -> bytes:
    """Beyond `most` bytes the file is refused, with the message `too_large`."""
    pieces: list[bytes] = []
    try:
        if path.stat().st_size > most:
            raise WorkbenchError(too_large)
        with path.open("rb") as file:  # a pipe has no size
            while piece := file.read(2**20):
                pieces.append(piece)
                most -= len(piece)
                if most < 0:
                    raise WorkbenchError(too_large)
    except OSError as error:
        raise WorkbenchError(f"cannot read the file: {error.strerror}.") from None
    return b"".join(pieces)


def marked_encoding(data: bytes) -> str | None:
    """By the byte-order mark, or by the zero byte that UTF-16 puts beside a Latin letter."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if data[:2].count(0) == 1:
        return "utf-16-le" if data[0] else "utf-16-be"
    return None
