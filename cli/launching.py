"""Running a job from the command line: progress bars, the summary, and the exit status."""

from typing import Any

from typer import Exit

SOME_FAILED = 3


def run_job(job: str, verbose: bool, dry_run: bool = False, **parameters: Any) -> None:
    from somnoflow.cli import display
    from somnoflow.cli.progress import progress_bars
    from somnoflow.flows.launch import launch
    from somnoflow.flows.steps import parts_of

    if dry_run:
        from somnoflow.flows import dry_run as planning

        display.show_plan(planning.dry_run(job, **parameters))
        return
    with progress_bars(hidden=verbose):
        result = launch(job, parameters, verbose)
    display.SHOW[job](result)
    if any(getattr(part, "failures", None) for part in parts_of(result)):
        raise Exit(SOME_FAILED)
