"""The commands that take things out of a store."""

from pathlib import PurePath
from typing import Annotated
from urllib.parse import quote

from typer import Option

from somnoflow.cli import options
from somnoflow.cli.terminal import say
from somnoflow.errors import SettingsError

Run = Annotated[str | None, Option(metavar="ID", help="A run's id; by default the latest.")]
Several = list[str] | None


def report(
    store: options.StoreUrl,
    out: Annotated[str, Option(metavar="FILE", help="Where to write it.")] = "report.html",
    run: Run = None,
    recording: Annotated[
        str | None, Option(metavar="NAME", help="One night of an `apply` run.")
    ] = None,
    store_options: options.StoreOptions = None,
) -> None:
    """Write a run's report as one HTML file. An `apply` run's nights go in a folder beside it."""
    from somnoflow.storage.export import writing
    from somnoflow.storage.pointers import get_run
    from somnoflow.storage.records import StagingDetails
    from somnoflow.storage.result_store import Commit, ResultStore
    from somnoflow.tasks.steps.reports import (
        REPORT,
        night_report_of,
        recordings_left_out,
        render_run,
    )

    if not out.lower().endswith((".html", ".htm")):
        raise SettingsError(f"{out}: the report's name must end in .html.")
    with options.reaching(store, store_options):
        results = ResultStore.open(store)
    commit = get_run(results, run)

    def copy_out(staging: Commit[StagingDetails]) -> str:
        """Write a night's report, and give its address from the run's."""
        place = f"{out.rpartition('.')[0]}-nights/{staging.key}.html"
        with writing(place) as path:
            path.write_bytes(results.read_file(staging, REPORT))
        return "./" + quote("/".join(PurePath(place).parts[-2:]))

    if recording:
        page = night_report_of(results, commit, recording)
    else:
        page = render_run(results, commit, recordings_left_out(results, commit), copy_out).encode()
    with writing(out) as path:
        path.write_bytes(page)
    say(f"Wrote {out}")


def export(
    store: options.StoreUrl,
    out: Annotated[str, Option(metavar="FILE", help="Ending in .parquet, .csv or .nc.")],
    cohort: Annotated[
        str | None, Option(metavar="NAME", help="Export this cohort's features.")
    ] = None,
    recording: Annotated[Several, Option(metavar="NAME", help="Repeatable.")] = None,
    subject: Annotated[Several, Option(metavar="NAME", help="Repeatable.")] = None,
    feature: Annotated[
        Several, Option(metavar="NAME", help="A name, pattern or set. Repeatable.")
    ] = None,
    stage: Annotated[
        Several, Option(metavar="NAME", help="Such as rem or deep. Repeatable.")
    ] = None,
    table: Annotated[
        str | None, Option(metavar="NAME", help="Export a run's table, such as metrics.")
    ] = None,
    run: Run = None,
    store_options: options.StoreOptions = None,
) -> None:
    """Export a cohort's features, or a run's table."""
    from somnoflow.storage import open_store
    from somnoflow.storage.export import export_features, export_tables

    with options.reaching(store, store_options):
        opened = open_store(store)
    if table and (cohort or recording or subject or feature or stage):
        raise SettingsError(
            "--table exports a whole table. Leave out the flags that select features."
        )
    if table:
        export_tables([opened.table(table, run)], out)
    elif cohort and not run:
        cube = opened.features(
            cohort, recording=recording, subject=subject, feature=feature, stage=stage
        )
        export_features(cube, stage, out)
    else:
        raise SettingsError(
            f"give either --table, or --cohort with one of: {', '.join(opened.cohorts())}."
        )
    say(f"Wrote {out}")
