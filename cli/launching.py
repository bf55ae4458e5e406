"""Running a job from the command line: progress bars, the summary, and the exit status."""

from collections.abc import Callable, Mapping
from typing import Any

from typer import Exit

from somnoflow.cli import display, options
from somnoflow.flows.jobs import JOBS

SOME_FAILED = 3


def run_job(
    name: str, show: Callable[[Any], None], flags: Mapping[str, Any], for_flow: list[str]
) -> None:
    """Run the job's flow, and print its result with `show`.

    The flags named in `for_flow` are the flow's parameters. The others override its settings.
    """
    job = JOBS[name]
    settings = options.build_settings(flags, section="ingest" if job.ingests else name)
    parameters = {flag: flags[flag] for flag in for_flow}

    from somnoflow.cli.progress import progress_bars
    from somnoflow.flows.runtime.launch import launch, preview

    if flags["dry_run"]:
        display.show_preview(preview(job, settings, parameters))
        return
    with progress_bars(hidden=flags["verbose"]):
        result = launch(job, settings, parameters, flags["verbose"], display.say_warnings)
    show(result)
    if result.has_failures:
        raise Exit(SOME_FAILED)
