"""`somnoflow inspect`."""

import json
from typing import Annotated, Any

from typer import Argument, Option

from somnoflow.cli import options


def inspect(
    file: Annotated[str, Argument(metavar="FILE", help="A recording or a scoring; a path or URL.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    channels: options.Channels = None,
    kind: options.Kind = None,
    columns: options.Columns = None,
    rate_hz: options.Rate = None,
    interval_unit: options.IntervalUnit = None,
    stage_scheme: options.StageScheme = None,
    scoring_epoch_s: options.ScoringEpoch = None,
    settings_file: options.SettingsFile = None,
) -> None:
    """Show a file's channels and their roles, its scoring, and every repair made."""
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

    say(", ".join(report["files"]), "bold")
    minutes, seconds = divmod(round(report["duration_s"]), 60)
    simulated = " (simulated)" if report["simulated"] else ""
    say(f"Duration: {minutes // 60}:{minutes % 60:02}:{seconds:02}{simulated}")
    if report["channels"]:
        table = Table("channel", "rate", "role", box=box.SIMPLE_HEAD)
        for channel in report["channels"]:
            rate = f"{channel['rate_hz']:g} Hz" if channel["rate_hz"] else "irregular"
            table.add_row(Text(printable(channel["label"])), rate, channel["role"] or "-")
        show_table(table)
    if report["annotated_beats"]:
        say(f"Beats: {report['annotated_beats']:,}")
    for heading, counts in (("Epochs", report["stages"]), ("Events", report["events"])):
        listed = ", ".join(f"{count:,} {name}" for name, count in counts.items())
        say(f"{heading}: {listed or 'none scored'}")
    say_all("Repairs and warnings:", report["warnings"], "yellow")
