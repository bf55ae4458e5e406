"""`somnoflow stage`."""

import gc
import os
from contextlib import closing
from typing import Annotated

from typer import Argument, Exit, Option

from somnoflow.cli import options
from somnoflow.cli.launching import SOME_FAILED

_LIGHTS = "Seconds from the start, or a time of day such as 23:05."
_WORKERS = "Processes for a folder; by default one per core. With 0, this one does the work."
_TIMEOUT = "Stop a recording that takes longer; by default 30 in a folder."
# These workers import while the folder is listed, before it is known how many are needed.
_MOST_STARTED_EARLY = 2
_IMPORTS = ["somnoflow.api.stage_task", "somnoflow.report.night_plot", "numba", "scipy.signal"]


def stage(
    source: Annotated[str, Argument(metavar="SOURCE", help="A recording, or a folder of them.")],
    out: Annotated[str, Option(metavar="DIR", help="The folder for the tables and reports.")],
    classes: options.Classes = None,
    models: options.ModelFiles = None,
    lights_off: Annotated[str | None, Option(metavar="TIME", help=_LIGHTS)] = None,
    lights_on: Annotated[str | None, Option(metavar="TIME", help=_LIGHTS)] = None,
    assume_rest: options.AssumeRest = False,
    dataset: options.Dataset = None,
    channels: options.Channels = None,
    kind: options.Kind = None,
    columns: options.Columns = None,
    rate_hz: options.Rate = None,
    interval_unit: options.IntervalUnit = None,
    stage_scheme: options.StageScheme = None,
    scoring_epoch_s: options.ScoringEpoch = None,
    timezone: options.Timezone = None,
    date_order: options.DateOrder = None,
    event_channels: options.EventChannels = False,
    source_options: options.SourceOptions = None,
    settings_file: options.SettingsFile = None,
    workers: Annotated[int | None, Option(min=0, metavar="N", help=_WORKERS)] = None,
    timeout_minutes: Annotated[
        float | None, Option("--timeout", metavar="MINUTES", help=_TIMEOUT)
    ] = None,
) -> None:
    """Stage new nights, or whole days, with a trained model, with no store and no server."""
    flags = dict(locals())
    gc.set_threshold(1_000_000)  # One night is staged before the first search for garbage.
    # The imports below are slow, and `--help` must not wait for them.
    from somnoflow.support.subprocesses import SubprocessPool, usable_cores

    with closing(SubprocessPool()) as pool:
        if os.path.isdir(source):  # noqa: PTH112
            n_workers = usable_cores() if workers is None else workers
            pool.start(_IMPORTS, min(n_workers, _MOST_STARTED_EARLY))
        settings = options.build_settings(flags)

        from somnoflow.api.stage_files import Workers, make_request, stage_source
        from somnoflow.cli.progress import progress_bars
        from somnoflow.cli.stage_display import show_staged

        request = make_request(
            model=models or settings.apply.models,
            classes=classes or settings.apply.classes,
            lights_off=lights_off,
            lights_on=lights_on,
            assume_rest=assume_rest or settings.apply.assume_rest,
        )
        sharing = Workers(workers, timeout_minutes, pool)
        with options.reaching(source, source_options), progress_bars() as progress:
            result = stage_source(source, out, request, dataset, settings.ingest, sharing, progress)
    show_staged(result, out)
    if result.failures:
        raise Exit(SOME_FAILED)
