"""Text files as people save them: the one place that finds the encoding and the lines."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from somnoflow.errors import RecordingError
from somnoflow.io.limits import (
    MAX_LINE_CHARACTERS,
    MAX_SMALL_FILE_BYTES,
    MAX_TEXT_BYTES,
    check_size,
)
from somnoflow.io.text.workbook import is_workbook, sheets_as_text

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
GZIP_MARK = b"\x1f\x8b"
_PIECE_BYTES = 1024**2
_HIGHEST_DEFLATE_RATIO = 1032
# Invisible marks that editors and DOS leave, and the typographer's spaces and minus.
_REPLACEMENTS = {
    "\ufeff": "",
    "\u200b": "",
    "\x1a": "",
    "\0": "",
    "\xa0": " ",
    "\u202f": " ",
    "\u2212": "-",
}
# East Asian keyboards type letters and digits in these forms.
_FULL_WIDTH = re.compile("[\uff01-\uff5e]+")


def encoding_of(head: bytes) -> str:
    """Tell a file's encoding from its first bytes.

    A byte order mark or the zeros of UTF-16 decide. Otherwise it is UTF-8 if that is valid, and
    else Windows' Western code page.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even_bytes = head[:200:2]
    odd_bytes = head[1:200:2]
    if _are_utf16(low_bytes=even_bytes, high_bytes=odd_bytes):
        return "utf-16-le"
    if _are_utf16(low_bytes=odd_bytes, high_bytes=even_bytes):
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=len(head) < _PIECE_BYTES)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def _are_utf16(low_bytes: bytes, high_bytes: bytes) -> bool:
    """In UTF-16, the high byte of a Latin letter or a digit is zero."""
    return high_bytes.count(0) > 0.8 * len(high_bytes) and 0 not in low_bytes


def decode(content: bytes) -> str:
    return _tidied(content.decode(encoding_of(content), errors="replace"))


def decode_bytes(content: bytes) -> str:
    """Decode a field of a binary file: as UTF-8 if it is valid, else as Windows' Latin-1."""
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def text_pieces(path: Path, limit: int) -> Generator[str, None, None]:
    """A file's text, a megabyte at a time, whatever its encoding, line ends and compression.

    A workbook gives its first sheet that is not empty, with tabs between the cells.
    """
    if is_workbook(path):
        yield _tidied(next(iter(sheets_as_text(path)), ""))
        return
    with unpacked(path, limit) as binary:
        encoding = encoding_of(binary.read(_PIECE_BYTES))
        binary.seek(0)
        decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
        with_plain_line_ends = io.IncrementalNewlineDecoder(decoder, translate=True)
        size = 0
        while content := binary.read(_PIECE_BYTES):
            size += len(content)
            check_size(size, limit, path)
            yield _tidied(with_plain_line_ends.decode(content))
        yield _tidied(with_plain_line_ends.decode(b"", final=True))


def line_blocks(path: Path, limit: int = MAX_TEXT_BYTES) -> Generator[list[str], None, None]:
    """A file's lines, in blocks of about a megabyte. `limit` is its largest size in bytes."""
    rest = ""
    for piece in text_pieces(path, limit):
        *lines, rest = (rest + piece).split("\n")
        if len(rest) > MAX_LINE_CHARACTERS:
            raise RecordingError(
                f"{path.name}: has a line of over a million characters, so it is not a table. "
                "Save it with one row per line."
            )
        yield lines
    yield [rest]


def read_lines(path: Path, limit: int = MAX_SMALL_FILE_BYTES) -> list[str]:
    return list(chain.from_iterable(line_blocks(path, limit)))


@contextmanager
def unpacked(path: Path, limit: int) -> Iterator[io.BufferedIOBase]:
    """Open a file's bytes, through gzip if it is compressed.

    The size that gzip declares can be false, so the caller must also count what it reads.
    """
    with path.open("rb") as file:
        is_compressed = file.read(len(GZIP_MARK)) == GZIP_MARK
        size = file.seek(0, io.SEEK_END)
        if is_compressed:
            # The trailer gives the size, and allows a refusal before any work. It can also lie, or
            # be any four bytes of a file cut short, so it is believed only if deflate can reach it.
            file.seek(max(size - 4, 0))
            claimed = int.from_bytes(file.read(), "little")
            size = claimed if claimed <= _HIGHEST_DEFLATE_RATIO * size else 0
        check_size(size, limit, path)
        file.seek(0)
        try:
            yield gzip.GzipFile(fileobj=file) if is_compressed else file
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise RecordingError(
                f"{path.name}: its compression is damaged or cut short. Copy it again."
            ) from None


def _tidied(text: str) -> str:
    # On text that is not all ASCII, this is many times faster than `str.translate`.
    for mark, replacement in _REPLACEMENTS.items():
        text = text.replace(mark, replacement)
    if text.isascii():
        return text
    return _FULL_WIDTH.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)
