"""Excel workbooks as text, so that every reader of tables reads their sheets too."""

import datetime
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

from somnoflow.errors import RecordingError
from somnoflow.io.limits import MAX_SMALL_FILE_BYTES, check_size

WORKBOOK_SUFFIXES = (".xlsx", ".xls")
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)
# A sheet's XML is about eight times the size of the same table as text.
_MAX_UNPACKED_BYTES = 8 * MAX_SMALL_FILE_BYTES
_MAX_CELLS = 10_000_000
_CELL_REFERENCE = re.compile(rb"""\br=["']([A-Za-z]{1,7})(\d{1,10})""")


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in WORKBOOK_MARKS


def sheets_as_text(path: Path) -> list[str]:
    """Each sheet that is not empty, with tabs between its cells, and dates in ISO form."""
    from python_calamine import CalamineError, CalamineWorkbook

    check_size(path.stat().st_size, MAX_SMALL_FILE_BYTES, path)
    try:
        if zipfile.is_zipfile(path):
            _check_extent(path)
        with path.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
        sheets = [workbook.get_sheet_by_name(name).to_python() for name in workbook.sheet_names]
    except (CalamineError, OSError, *ZIP_DAMAGE):
        raise RecordingError(
            f"{path.name}: is no workbook that can be read. Save it as CSV."
        ) from None
    return [_sheet_as_text(rows) for rows in sheets if rows]


def _sheet_as_text(rows: Iterable[Iterable[object]]) -> str:
    lines = ["\t".join(map(_as_text, row)) for row in rows]
    return "\n".join(lines)


def _check_extent(path: Path) -> None:
    """Refuse a workbook too large to hold in memory.

    A sheet is held as a full rectangle, so one far-off cell is enough.
    """
    with zipfile.ZipFile(path) as archive:
        unpacked_bytes = sum(member.file_size for member in archive.infolist())
        check_size(unpacked_bytes, _MAX_UNPACKED_BYTES, path)
        for name in archive.namelist():
            n_rows = 0
            n_columns = 0
            for match in _CELL_REFERENCE.finditer(archive.read(name)):
                n_columns = max(n_columns, _column_number(match[1]))
                n_rows = max(n_rows, int(match[2]))
            if n_rows * n_columns > _MAX_CELLS:
                raise RecordingError(
                    f"{path.name}: a sheet spans over {_MAX_CELLS:,} cells. Save it as CSV."
                )


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        # The exponent of a fraction keeps 1.024 from looking like a thousand and twenty-four.
        return str(int(cell)) if cell.is_integer() else f"{cell:.15e}"
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(str(cell).replace('"', "").split())
