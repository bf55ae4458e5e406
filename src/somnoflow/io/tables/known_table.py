"""Tables whose headings are known beforehand, as a device's are."""

from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from somnoflow.errors import RecordingError
from somnoflow.io.options import ReadOptions
from somnoflow.io.tables.columns import ColumnMap, map_columns
from somnoflow.io.tables.number_table import NumberTable
from somnoflow.io.tables.reader import TableSignals, read_signals, to_recording
from somnoflow.io.text.head import Head
from somnoflow.recording import Recording


@dataclass(frozen=True)
class KnownTable:
    """The layout of a device's table, as patterns for its plain headings.

    The user's `--column` overrides it.
    """

    headings: tuple[str, ...]
    """The headings that it is recognised by. The first is that of the time, if it `has_times`."""
    kinds: dict[str, str]
    """The heading of each kind of signal. The first is read, unless `--kind` names another."""
    flag: str | None = None
    """The heading of a column that marks the intervals which the device distrusts."""
    has_times: bool = True

    def recognises(self, head: Head) -> bool:
        return head.has_headings(*self.headings)

    def open(self, path: Path, options: ReadOptions) -> tuple[NumberTable, ColumnMap]:
        table = NumberTable.under(path, self.headings)
        kind = options.kind if options.kind in self.kinds else next(iter(self.kinds))
        column = table.headed(self.kinds[kind])
        if column is None and not options.names_signal_columns:
            raise RecordingError(f"{path.name}: has no column of {kind}. Choose another kind.")
        flag = table.headed(self.flag) if self.flag else None
        time = table.headed(f"({self.headings[0]})$") if self.has_times else None
        known = ColumnMap(time, {column or 0: kind}, flag=flag)
        return table, map_columns(table, options, known)

    def signals(self, path: Path, options: ReadOptions) -> list[TableSignals]:
        return read_signals(*self.open(path, options), options)

    def read(self, path: Path, options: ReadOptions) -> list[Recording]:
        return [to_recording(signals, options) for signals in self.signals(path, options)]


def refuse_other_sensor(path: Path, what: str, instead: str) -> NoReturn:
    raise RecordingError(
        f"{path.name}: is {what}, with no heartbeat or breathing that somnoflow reads. "
        f"Give {instead}, or the whole folder."
    )
