"""`somnoflow stage`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from somnoflow.cli import options
from somnoflow.cli.launching import SOME_FAILED

if TYPE_CHECKING:
    from somnoflow.standalone import StageResult

_LIGHTS = "Seconds from the start, or a time of day such as 23:05."


def stage(
    source: Annotated[str, Argument(metavar="SOURCE", help="A recording, or a folder of them.")],
    out: Annotated[str, Option(metavar="DIR", help="The folder for the tables and reports.")],
    classes: options.Classes = None,
    models: options.ModelFiles = None,
    lights_off: Annotated[str | None, Option(metavar="TIME", help=_LIGHTS)] = None,
    lights_on: Annotated[str | None, Option(metavar="TIME", help=_LIGHTS)] = None,
    dataset: options.Dataset = None,
    channels: options.Channels = None,
    kind: options.Kind = None,
    columns: options.Columns = None,
    rate_hz: options.Rate = None,
    interval_unit: options.IntervalUnit = None,
    stage_scheme: options.StageScheme = None,
    scoring_epoch_s: options.ScoringEpoch = None,
    event_channels: options.EventChannels = False,
    settings_file: options.SettingsFile = None,
) -> None:
    """Stage new nights with a trained model, with no store and no server."""
    settings = options.build_settings(locals())
    from somnoflow.cli.progress import progress_bars
    from somnoflow.standalone import make_request, stage_source

    request = make_request(
        models or settings.apply.models, classes or settings.apply.classes, lights_off, lights_on
    )
    with progress_bars() as progress:
        result = stage_source(source, out, request, dataset, settings.ingest, progress)
    _show(result, out)
    if result.failures:
        raise Exit(SOME_FAILED)


def _show(result: "StageResult", out: str) -> None:
    from somnoflow.cli.terminal import figure, say, say_all, show_table, table_of

    rows = result.summary.to_dict("records")
    headings = {
        "total_sleep_min": "sleep, min",
        "efficiency_percent": "efficiency, %",
        "rem_percent": "REM, %",
        "apnea_minutes_per_hour": "apnea, min/h",
        "ahi": "AHI",
    }
    shown = [
        {"recording": row["recording"], "model": row["model"]}
        | {heading: figure(row[name], ".0f") for name, heading in headings.items() if name in row}
        | (
            {"kappa": figure(row["kappa"], ".2f") + " *" * (row["optimistic"] is True)}
            if "kappa" in row
            else {}
        )
        for row in rows
    ]
    show_table(table_of(shown))
    if any(row.get("optimistic") is True for row in rows):
        say("* OPTIMISTIC: the model was trained on someone of this name.", "bold yellow")
    warnings = [f"{name}: {one}" for name, night in result.nights.items() for one in night.warnings]
    say_all("Warnings:", result.notes + warnings, "yellow")
    say_all("Recordings that failed:", result.failures.values(), "bold red")
    first = next(iter(result.nights))
    say(f"The results are in {out}. Open {out.rstrip('/')}/{first}.report.html")
