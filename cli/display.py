"""The summary that a command ends with."""

from rich import box
from rich.table import Table
from rich.text import Text

from somnoflow.cli.terminal import say, say_all, show_table
from somnoflow.flows.ingest import IngestResult
from somnoflow.flows.sweep import SweepResult

_NOTES_SHOWN = 8
_SIMULATED = (
    "The data is SIMULATED: these figures show that the pipeline runs, not how accurate it is."
)


def show(ingest: IngestResult | None, sweep: SweepResult | None) -> None:
    if ingest:
        say(
            f"Cohort {ingest.cohort}: {ingest.n_recordings} recordings of {ingest.n_subjects} "
            f"subjects, {ingest.n_labelled_epochs:,} labelled epochs "
            f"({ingest.n_computed} computed, {ingest.n_recordings - ingest.n_computed} reused)",
            "bold",
        )
    if sweep:
        reused = sweep.n_fits - sweep.n_computed
        say(f"Sweep, {sweep.protocol}: {sweep.n_computed} fits computed, {reused} reused", "bold")
        show_table(_leaderboard(sweep))
    results = [result for result in (sweep, ingest) if result]
    if any(result.simulated for result in results):
        say(_SIMULATED if sweep else "The data is SIMULATED.", "bold yellow")
    notes = [note for result in results for note in result.notes]
    if ingest and ingest.excluded:
        excluded = [f"{name}: {reason}" for name, reason in ingest.excluded.items()]
        say_all(f"Excluded by the rules ({len(excluded)}):", _first_few(excluded), "yellow")
    say_all("Notes:", _first_few(notes), "yellow")
    for result, what in ((ingest, "Recordings"), (sweep, "Models")):
        if result:
            say_all(f"{what} that failed:", result.failures.values(), "bold red")
    say("Results:", "bold")
    if ingest:
        say(f"  features     {ingest.cube_url}")
    if sweep:
        say(f"  metrics      {sweep.run_url}/metrics.parquet")
        say(f"  predictions  {sweep.run_url}/predictions.parquet")


def _first_few(lines: list[str]) -> list[str]:
    hidden = len(lines) - _NOTES_SHOWN
    more = [f"... and {hidden} more: see open_store(URL).notes(COHORT)."]
    return lines if hidden <= 1 else lines[:_NOTES_SHOWN] + more


def _leaderboard(sweep: SweepResult) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("model", overflow="fold")
    table.add_column("task")
    for heading in ("kappa per night", "SD", "accuracy", "nights"):
        table.add_column(heading, justify="right")
    for row in sweep.leaderboard:
        figures = (f"{row.kappa:.3f}", f"{row.kappa_sd:.3f}", f"{row.accuracy:.1%}")
        table.add_row(Text(row.model), row.task, *figures, str(row.n_nights))
    return table
