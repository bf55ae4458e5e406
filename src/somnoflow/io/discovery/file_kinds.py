"""What each file of a source is, going by its first lines and its name."""

import posixpath
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from somnoflow.errors import PluginError, RecordingError
from somnoflow.io.clocks.timeline import EARLIEST_UNIX_S
from somnoflow.io.devices.format import Format
from somnoflow.io.devices.registry import all_formats, package_that_reads, plugin_formats, recognise
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading.readers import TEXT_SUFFIXES
from somnoflow.io.scorings.text_scoring import looks_like_hypnogram
from somnoflow.io.sources.source import Source
from somnoflow.io.tables.columns import ColumnMap, kind_of
from somnoflow.io.tables.number_table import MOMENT, NumberTable
from somnoflow.io.tables.reader import layout_of_head
from somnoflow.io.tables.row_times import find_rate_hz
from somnoflow.io.text.cells import parse_number
from somnoflow.io.text.head import HEAD_BYTES, Head, suffix_of
from somnoflow.io.text.workbook import WORKBOOK_SUFFIXES
from somnoflow.support.registry import Package

_ALWAYS_OPENED_SUFFIXES = (*TEXT_SUFFIXES, ".xml", ".json")
_FILES_PER_BATCH = 500
# A table of people's mean heart rates has a heading like a recording's, but few rows or no times.
_FEWEST_ROWS = 30


@dataclass(frozen=True)
class FileKind:
    """What a file's name and first lines show it to be."""

    format: Format | None = None
    session: str | None = None
    is_hypnogram: bool = False
    """Most of its lines name a stage, or it is an XML scoring."""
    describes_itself: bool = False
    """It is a table whose headings say which signals it holds."""
    may_hold_several: bool = False
    is_list_of_codes: bool = False
    """Each line ends in one digit, as a hypnogram of numbered stages does."""

    @property
    def is_scoring(self) -> bool:
        return self.is_hypnogram or bool(self.format and self.format.read_scoring)

    @property
    def is_account_export(self) -> bool:
        return self.format is not None and self.format.is_account_export

    @property
    def named_by_program(self) -> bool:
        return self.format is not None and self.format.named_by_program

    @property
    def rank(self) -> int:
        """Its format's place in the order in which formats are tried."""
        return 0 if self.format is None else all_formats().index(self.format)


def identify_files(
    source: Source, paths: Iterable[str], options: ReadOptions
) -> dict[str, FileKind]:
    """Tell what each file is, by path.

    Only text, JSON, XML, the formats' own suffixes and the file that the user has named are
    opened. The other files are judged by their names.
    """
    paths = list(paths)
    suffixes = set(_ALWAYS_OPENED_SUFFIXES)
    for file_format in all_formats():
        suffixes.update(file_format.suffixes)
    to_open = [path for path in paths if suffix_of(path) in suffixes or path == source.only]
    identified = {}
    for path, content in _first_bytes(source, to_open):
        try:
            head = Head.of_bytes(path, content)
            identified[path] = _identify_file(head, options, is_named=path == source.only)
        except PluginError:
            raise
        except Exception:
            # No stray file may stop a cohort. If it is a recording, reading it will fail alone.
            continue
    return {
        path: identified.get(path) or _identify_file(Head(path, b""), options) for path in paths
    }


def format_packages(source: Source, paths: Iterable[str]) -> dict[str, Package]:
    """Find the files that a plugin's format reads, and give each one's package by its path.

    Only files with a suffix of some plugin are opened, so without plugins this costs nothing.
    """
    suffixes: set[str] = set()
    for file_format in plugin_formats().values():
        suffixes.update(file_format.suffixes)
    to_open = [path for path in source.present(paths) if suffix_of(path) in suffixes]
    packages = {}
    for path, content in _first_bytes(source, to_open):
        package = package_that_reads(_head_as_when_read(source, path, content))
        if package is not None:
            packages[path] = package
    return packages


def _head_as_when_read(source: Source, path: str, content: bytes) -> Head:
    """The readers choose a format without the file's folder, and see a workbook as text."""
    if suffix_of(path) in WORKBOOK_SUFFIXES:
        # A damaged workbook fails later, when its recording is read.
        with suppress(RecordingError, OSError), source.local(path) as copy:
            return Head.of_file(copy)
    return Head.of_bytes(posixpath.basename(path), content)


def _first_bytes(source: Source, paths: list[str]) -> Iterator[tuple[str, bytes]]:
    """Give each path with its first bytes. A bucket is asked for many files at once."""
    for first in range(0, len(paths), _FILES_PER_BATCH):
        batch = paths[first : first + _FILES_PER_BATCH]
        yield from source.heads(batch, HEAD_BYTES).items()


def _identify_file(head: Head, options: ReadOptions, is_named: bool = False) -> FileKind:
    """`is_named` says that the user gave this very file, and not its folder."""
    if file_format := recognise(head):
        session = file_format.session(head) if file_format.session else None
        return FileKind(file_format, session, may_hold_several=file_format.may_hold_several)
    if head.suffix == ".xml":
        return FileKind(is_hypnogram=bool(re.search(r"<(PSGAnnotation|CMPStudyConfig)", head.text)))
    if not head.content or head.suffix == ".json" or head.is_binary:
        return FileKind()
    read_as = layout_of_head(head, options)
    if read_as is not None:
        table, mapping = read_as
        has_signal_heading = _has_signal_heading(table, mapping)
        # A table of signals may have the stages in a column beside them.
        user_says_signals = options.names_signal_columns or (is_named and options.kind)
        if has_signal_heading or user_says_signals or not looks_like_hypnogram(head.lines):
            return FileKind(
                describes_itself=has_signal_heading and _is_timed(table, mapping, options),
                may_hold_several=_may_span_weeks(table, mapping) or mapping.person is not None,
                is_list_of_codes=_is_list_of_codes(head),
            )
    return FileKind(
        is_hypnogram=looks_like_hypnogram(head.lines), is_list_of_codes=_is_list_of_codes(head)
    )


def _has_signal_heading(table: NumberTable, mapping: ColumnMap) -> bool:
    if mapping.time in mapping.kinds:
        # A time column holds the beats if the heading of a count beside it says so.
        return any(kind_of(heading) for heading in table.headings)
    return any(kind_of(table.headings[column]) for column in mapping.kinds)


def _is_timed(table: NumberTable, mapping: ColumnMap, options: ReadOptions) -> bool:
    """Whether a table has enough rows for a recording, and says when each one was."""
    if len(table.sample) < _FEWEST_ROWS:
        return False
    if {"rr-intervals", "beat-times"} & set(mapping.kinds.values()):
        return True
    return mapping.time is not None or find_rate_hz(table, options) is not None


def _may_span_weeks(table: NumberTable, mapping: ColumnMap) -> bool:
    """Whether a table is a heart rate with dates, as a wearable's long export is."""
    if set(mapping.kinds.values()) != {"heart-rate"} or mapping.time is None:
        return False
    first_time = parse_number(table.sample[0][mapping.time]) or 0.0
    return table.types[mapping.time] == MOMENT or first_time > EARLIEST_UNIX_S


def _is_list_of_codes(head: Head) -> bool:
    lines = [line for line in head.lines[1:200] if line.strip()]
    return bool(lines) and all(re.search(r"(^|[\s,;])-?\d\s*$", line[-20:]) for line in lines)
