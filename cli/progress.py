"""Progress on standard error: bars in a terminal, and a few plain lines in a log."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TaskID,
    TextColumn,
    TimeElapsedColumn,
)

from somnoflow.flows.runtime.progress import on_progress

_LINES_PER_STEP = 4


@contextmanager
def progress_bars(hidden: bool = False) -> Iterator[Callable[[str, int, int], None]]:
    console = Console(stderr=True)
    live = console.is_terminal and not hidden
    bars = Progress(
        SpinnerColumn("line"),
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
    )
    starting = bars.add_task("Starting", total=None)
    steps: dict[str, TaskID] = {}

    def report(label: str, done: int, total: int) -> None:
        if label not in steps:
            steps[label] = bars.add_task(label, total=total)
            bars.update(starting, visible=False)
        bars.update(steps[label], completed=done)
        lines_due = done * _LINES_PER_STEP // total
        lines_printed = (done - 1) * _LINES_PER_STEP // total
        if not live and not hidden and total > 1 and lines_due > lines_printed:
            console.print(f"{label}: {done}/{total}", highlight=False)

    token = on_progress.set(report)
    if live:
        bars.start()
    try:
        yield report
    finally:
        if live:
            bars.stop()
        on_progress.reset(token)
