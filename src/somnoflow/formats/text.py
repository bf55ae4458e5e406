"""Text files as people save them: the one place that decodes and reads columns of numbers."""

import codecs
import re
from pathlib import Path

import numpy as np

from somnoflow.arrays import FloatArray
from somnoflow.errors import RecordingError
from somnoflow.formats.limits import MAX_TEXT_BYTES

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_MAX_HEADING_LINES = 20


def decode(content: bytes) -> str:
    """Text in the encoding that the bytes mark; else UTF-8; else Windows' Western code page."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    head = content[:200]
    for zeros, others, encoding in (
        (head[1::2], head[::2], "utf-16-le"),
        (head[::2], head[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in others:
            return content.decode(encoding, errors="replace")
    return decode_bytes(content).removeprefix("\ufeff")


def decode_bytes(content: bytes) -> str:
    """A field of a binary file: UTF-8 if it is valid, else Windows' superset of Latin-1."""
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def read_lines(path: Path) -> list[str]:
    """A file's lines, whatever its encoding and line ends."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise RecordingError(
            f"{path.name}: larger than the limit of {MAX_TEXT_BYTES // 1024**2} MB for text. "
            "Split it into nights."
        )
    return re.split(r"\r\r\n|\r\n|\r|\n", decode(path.read_bytes()).rstrip("\x1a\x00"))


def read_column(path: Path) -> FloatArray:
    """One number per line. Blank lines, comments and a heading are passed over."""
    values: list[float] = []
    headings = 0
    for number, line in enumerate(read_lines(path), start=1):
        cell = line.strip().strip(",;").strip().strip("\"'").strip()
        if not cell or cell.startswith("#"):
            continue
        if _NUMBER.fullmatch(cell):
            values.append(float(cell.replace(",", ".")))
        elif not values and headings < _MAX_HEADING_LINES and re.search(r"[^\W\d]{3}", cell):
            headings += 1
        else:
            raise RecordingError(
                f"{path.name}: line {number} is not a single number. "
                "The file should hold one number per line."
            )
    if not values:
        raise RecordingError(f"{path.name}: holds no numbers. Fetch or export the file again.")
    return np.array(values)
