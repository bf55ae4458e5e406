"""The summary that a command ends with."""

import math

from rich import box
from rich.table import Table
from rich.text import Text

from somnoflow.cli.terminal import printable, say, say_all, show_table
from somnoflow.flows.ingest import IngestResult
from somnoflow.flows.sweep import SweepResult
from somnoflow.tasks.results import NESTED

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
        say("Kappa and accuracy are means over nights.")
        if any(row.model == NESTED for row in sweep.leaderboard):
            say(f"The best of several flatters. {NESTED} is what choosing it really gives.")
        if any(row.optimistic for row in sweep.leaderboard):
            say(
                "* OPTIMISTIC: the test data shaped this figure. It only reproduces a paper.",
                "bold yellow",
            )
        say_all("Skipped:", sweep.skipped, "yellow")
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
    """A column that would say the same in every row is left out."""
    rows: list[dict[str, str | Text]] = [
        {
            "model": Text(row.model + " *" * row.optimistic),
            "task": row.task,
            "cohort": Text(printable(row.cohort)),
            "kappa": _figure(row.kappa),
            "95 % interval": ""
            if math.isnan(row.kappa_low)
            else f"{row.kappa_low:.2f} to {row.kappa_high:.2f}",
            "accuracy": f"{row.accuracy:.1%}",
            "nights": str(row.nights),
            "paper": Text(
                ""
                if math.isnan(row.paper_kappa)
                else f"{row.paper_kappa:.2f} {printable(row.reference)}"
            ),
        }
        for row in sweep.leaderboard
    ]
    shown = [name for name in rows[0] if any(str(row[name]) for row in rows)]
    if len({row.cohort for row in sweep.leaderboard}) == 1:
        shown.remove("cohort")
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in shown:
        table.add_column(name, overflow="fold", no_wrap=name not in ("model", "paper"))
    for row in rows:
        table.add_row(*(row[name] for name in shown))
    return table


def _figure(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.3f}"
