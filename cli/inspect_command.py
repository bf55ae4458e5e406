"""`somnoflow inspect`."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

from rich import box
from rich.table import Table
from rich.text import Text
from typer import Argument, Option

from somnoflow.cli import options
from somnoflow.cli.terminal import printable, say, say_all, show_table
from somnoflow.notes import first_few

if TYPE_CHECKING:
    from somnoflow.api.inspection import ChannelReport, ColumnReport, FileReport
    from somnoflow.io.options import ReadOptions

_MOST_SHOWN = 5


def inspect(
    file: Annotated[
        str, Argument(metavar="FILE", help="A recording, a scoring, or one recording's folder.")
    ],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    channels: options.Channels = None,
    kind: options.Kind = None,
    columns: options.Columns = None,
    rate_hz: options.Rate = None,
    interval_unit: options.IntervalUnit = None,
    stage_scheme: options.StageScheme = None,
    scoring_epoch_s: options.ScoringEpoch = None,
    timezone: options.Timezone = None,
    date_order: options.DateOrder = None,
    source_options: options.SourceOptions = None,
    settings_file: options.SettingsFile = None,
) -> None:
    """Show a file's format, start, channels, columns, gaps and scoring, and every repair made."""
    read_options = _read_options(locals())
    from somnoflow.api.inspection import inspect_file

    with options.reaching(file, source_options):
        report = inspect_file(file, read_options)
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        _show(report)


def _read_options(flags: Mapping[str, object]) -> "ReadOptions":
    """Importing the settings takes as long as the rest, so it is left out if there are none."""
    from somnoflow.io.options import ReadOptions

    given = {name for name, value in flags.items() if value is not None}
    if given <= {"file", "as_json"}:
        return ReadOptions()
    return options.build_settings(flags).ingest.read_options()


def _show(report: "FileReport") -> None:
    say(first_few(report["files"]), "bold")
    say(f"Format: {report['format']}")
    say(f"Start: {_start(report)}")
    say(f"Time zone: {report['zone'] or 'not stated'}")
    simulated = " (simulated)" if report["simulated"] else ""
    say(f"Duration: {_elapsed(report['duration_s'])}{simulated}")
    say(f"Gaps: {_gaps(report['gaps_s'])}")
    if report["columns"]:
        _show_columns(report["columns"])
    if report["channels"]:
        _show_channels(report["channels"])
    if report["annotated_beats"]:
        say(f"Beats: {report['annotated_beats']:,}")
    if report["heart_rate_readings"]:
        say(f"Heart rate readings: {report['heart_rate_readings']:,}")
    say(f"Epochs: {_counts(report['stages'])}")
    say(f"Events: {_counts(report['events'])}")
    say_all("Repairs and warnings:", report["warnings"], "yellow")


def _show_columns(columns: list["ColumnReport"]) -> None:
    used = [f"{column['name']} ({column['use']})" for column in columns if column["use"]]
    ignored = [column["name"] for column in columns if not column["use"]]
    say(f"Columns used: {', '.join(used)}")
    say(f"Columns ignored: {', '.join(ignored) or 'none'}")


def _show_channels(channels: list["ChannelReport"]) -> None:
    table = Table("channel", "rate", "role", box=box.SIMPLE_HEAD)
    for channel in channels:
        rate = f"{channel['rate_hz']:g} Hz" if channel["rate_hz"] else "irregular"
        table.add_row(Text(printable(channel["label"])), rate, channel["role"] or "-")
    show_table(table)


def _counts(count_by_name: dict[str, int]) -> str:
    if not count_by_name:
        return "none scored"
    return ", ".join(f"{count:,} {name}" for name, count in count_by_name.items())


def _start(report: "FileReport") -> str:
    """The date identifies a patient, so only whether there is one is shown."""
    clocks = [report["start"]] if report["start"] else []
    if report["start_utc"]:
        clocks.append(f"{report['start_utc']} UTC")
    if not clocks:
        return "unknown"
    date = "on a known date" if report["date_known"] else "date unknown"
    return f"{' = '.join(clocks)}, {date}"


def _gaps(gaps_s: list[list[float]]) -> str:
    if not gaps_s:
        return "none"
    total_s = sum(stop_s - start_s for start_s, stop_s in gaps_s)
    longest_first = sorted(gaps_s, key=lambda gap_s: gap_s[1] - gap_s[0], reverse=True)
    longest = longest_first[:_MOST_SHOWN]
    spans = [f"{_elapsed(start_s)} to {_elapsed(stop_s)}" for start_s, stop_s in sorted(longest)]
    which = "; the longest are" if len(gaps_s) > _MOST_SHOWN else ":"
    return f"{len(gaps_s):,}, lasting {_elapsed(total_s)} in all{which} {', '.join(spans)}"


def _elapsed(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
