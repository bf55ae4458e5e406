"""The name and the first lines of a file, by which its format is recognised."""

import re
import zlib
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath

from somnoflow.io.limits import MAX_EXPORT_BYTES
from somnoflow.io.text.cells import plain
from somnoflow.io.text.decoding import GZIP_MARK, decode, text_pieces
from somnoflow.io.text.workbook import WORKBOOK_SUFFIXES, is_workbook

HEAD_BYTES = 32 * 1024
_TOP_LINES = 12


def suffix_of(name: str) -> str:
    """A file's suffix in lower case, ignoring a last .gz: "a.CSV.gz" gives ".csv"."""
    return PurePosixPath(name.lower().removesuffix(".gz")).suffix


@dataclass(frozen=True)
class Head:
    """The beginning of a file, from which its format is recognised.

    `path` has forward slashes. `content` is the first 32 kB, after undoing any gzip compression.
    """

    path: str
    content: bytes

    @classmethod
    def of_bytes(cls, path: str, content: bytes) -> "Head":
        if content.startswith(GZIP_MARK):
            with suppress(zlib.error):  # Reading the file will say that it is damaged.
                content = zlib.decompressobj(wbits=31).decompress(content, HEAD_BYTES)
        return cls(path, content[:HEAD_BYTES])

    @classmethod
    def of_file(cls, path: Path) -> "Head":
        if suffix_of(path.name) in WORKBOOK_SUFFIXES and is_workbook(path):
            with closing(text_pieces(path, MAX_EXPORT_BYTES)) as pieces:
                return cls.of_bytes(path.name, next(pieces).encode())
        with path.open("rb") as file:
            return cls.of_bytes(path.name, file.read(HEAD_BYTES))

    @property
    def name(self) -> str:
        """The file's name, without its folder."""
        return self.path.rpartition("/")[2]

    @property
    def folder(self) -> str:
        return self.path.rpartition("/")[0]

    @property
    def suffix(self) -> str:
        """Such as ".csv": in lower case, and under any .gz."""
        return suffix_of(self.path)

    @cached_property
    def lines(self) -> list[str]:
        """The lines of text, without a last one that may be cut short."""
        if len(self.content) < HEAD_BYTES:
            return decode(self.content).splitlines()
        whole = self.content.rstrip(bytes(range(128, 256)))  # It may end within a character.
        lines = decode(whole).splitlines()
        return lines[:-1] or lines

    @cached_property
    def text(self) -> str:
        """The lines as one text, whatever the file's encoding and line ends."""
        return "\n".join(self.lines)

    @cached_property
    def _top_names(self) -> list[list[str]]:
        filled = [line for line in self.lines if line.strip(" \t,;")]
        return [names_in(line) for line in filled[:_TOP_LINES]]

    def has_headings(self, *patterns: str) -> bool:
        """Whether one of the first lines has a cell for each pattern, in any order."""
        return any(has_all(names, patterns) for names in self._top_names)

    @property
    def is_binary(self) -> bool:
        """Whether over 1 % of the text is control characters, or none of the bytes are text."""
        if self.content and not self.text:
            return True
        n_controls = len(re.findall(r"[\x01-\x08\x0e-\x1f]", self.text))
        return n_controls > len(self.text) / 100


def names_in(line: str) -> list[str]:
    """A line's cells in the form that `cells.plain` gives, whatever the delimiter."""
    return [plain(cell) for cell in re.split(r"[,;\t|]", line[:4000])]


def has_all(names: Sequence[str], patterns: Sequence[str]) -> bool:
    """Whether each pattern matches the whole of some name."""
    return all(_has_match(names, pattern) for pattern in patterns)


def _has_match(names: Sequence[str], pattern: str) -> bool:
    return any(re.fullmatch(pattern, name) for name in names)
