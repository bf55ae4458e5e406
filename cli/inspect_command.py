"""`somnoflow inspect`."""

import json
from typing import Annotated, Any

from typer import Argument, Option

from somnoflow.cli import options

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
    settings_file: options.SettingsFile = None,
) -> None:
    """Show a file's format, start, channels, columns, gaps and scoring, and every repair made."""
    settings = options.build_settings(locals())
    from somnoflow.inspection import inspect_file

    report = inspect_file(file, settings.ingest.read_options())
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        _show(report)


def _show(report: dict[str, Any]) -> None:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    from somnoflow.cli.terminal import printable, say, say_all, show_table

    say(_first_few(report["files"]), "bold")
    say(f"Format: {report['format']}")
    say(f"Start: {_start(report)}")
    say(f"Time zone: {report['zone'] or 'not stated'}")
    simulated = " (simulated)" if report["simulated"] else ""
    say(f"Duration: {_elapsed(report['duration_s'])}{simulated}")
    say(f"Gaps: {_gaps(report['gaps_s'])}")
    if report["columns"]:
        used = [
            f"{column['name']} ({column['use']})" for column in report["columns"] if column["use"]
        ]
        ignored = [column["name"] for column in report["columns"] if not column["use"]]
        say(f"Columns used: {', '.join(used)}")
        say(f"Columns ignored: {', '.join(ignored) or 'none'}")
    if report["channels"]:
        table = Table("channel", "rate", "role", box=box.SIMPLE_HEAD)
        for channel in report["channels"]:
            rate = f"{channel['rate_hz']:g} Hz" if channel["rate_hz"] else "irregular"
            table.add_row(Text(printable(channel["label"])), rate, channel["role"] or "-")
        show_table(table)
    if report["annotated_beats"]:
        say(f"Beats: {report['annotated_beats']:,}")
    if report["heart_rate_readings"]:
        say(f"Heart rate readings: {report['heart_rate_readings']:,}")
    for heading, counts in (("Epochs", report["stages"]), ("Events", report["events"])):
        listed = ", ".join(f"{count:,} {name}" for name, count in counts.items())
        say(f"{heading}: {listed or 'none scored'}")
    say_all("Repairs and warnings:", report["warnings"], "yellow")


def _start(report: dict[str, Any]) -> str:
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
    longest = sorted(gaps_s, key=lambda gap_s: gap_s[0] - gap_s[1])[:_MOST_SHOWN]
    spans = [f"{_elapsed(start_s)} to {_elapsed(stop_s)}" for start_s, stop_s in sorted(longest)]
    which = "; the longest are" if len(gaps_s) > _MOST_SHOWN else ":"
    return f"{len(gaps_s):,}, lasting {_elapsed(total_s)} in all{which} {', '.join(spans)}"


def _elapsed(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def _first_few(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_SHOWN} more" if len(names) > _MOST_SHOWN else ""
    return ", ".join(names[:_MOST_SHOWN]) + more
