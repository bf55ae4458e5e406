"""The parts that the jobs' summaries share."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING

from somnoflow.cli.terminal import figure, say, say_all, show_table, table_of
from somnoflow.notes import first_few

if TYPE_CHECKING:
    from somnoflow.flows.plans.preview import Preview
    from somnoflow.flows.results.runs import LeaderboardRow, ResultWithRun

_NOTES_SHOWN = 8


def show_preview(preview: "Preview") -> None:
    first_step, *other_steps = preview.steps
    say(first_step, "bold")
    say_changes(preview.changes, every_name=True)
    for step in other_steps:
        say(step, "bold")
    say_all("Known to fail, and not read again:", preview.failures.values(), "bold red")
    say_notes([note.text for note in preview.notes if not note.is_warning])
    say_warnings(preview)
    say("This was a dry run. Nothing was written.")


def say_warnings(preview: "Preview") -> None:
    say_all("Warnings:", [note.text for note in preview.notes if note.is_warning], "bold yellow")


def show_leaderboard(leaderboard: list["LeaderboardRow"]) -> None:
    from somnoflow.report.wording import interval

    rows = []
    for row in leaderboard:
        paper = "" if math.isnan(row.paper_kappa) else f"{row.paper_kappa:.2f} {row.reference}"
        rows.append(
            {
                "model": marked(row.model, row.optimistic),
                "task": row.task,
                "cohort": row.cohort,
                "kappa": figure(row.kappa),
                "95 % interval": interval(row.kappa_low, row.kappa_high) or "",
                "accuracy": f"{row.accuracy:.1%}",
                "trivial guess": figure(row.trivial_accuracy, ".1%"),
                "nights": str(row.nights),
                "paper": paper,
            }
        )
    show_table(table_of(rows))


def marked(model: str, optimistic: bool) -> str:
    """`say_optimistic` explains the star."""
    return f"{model} *" if optimistic else model


def say_optimistic(reason: str) -> None:
    say(f"* OPTIMISTIC: {reason}", "bold yellow")


def say_simulated() -> None:
    from somnoflow.report.wording import SIMULATED

    say(SIMULATED, "bold yellow")


def say_changes(changes: Mapping[str, str], every_name: bool = False) -> None:
    names_by_change = defaultdict(list)
    for name, change in changes.items():
        names_by_change[change].append(name)
    for change, names in names_by_change.items():
        listed = ", ".join(names) if every_name else first_few(names)
        say(f"  {change}: {listed}")


def say_notes(
    notes: list[str], heading: str = "Notes:", the_rest: str = "open_store(URL).notes(COHORT)"
) -> None:
    """The first few, and where to see the rest."""
    n_hidden = len(notes) - _NOTES_SHOWN
    if n_hidden > 1:
        notes = [*notes[:_NOTES_SHOWN], f"... and {n_hidden} more: see {the_rest}."]
    say_all(heading, notes, "yellow")


def say_failures(what: str, failures: Mapping[str, str]) -> None:
    say_all(f"{what} that failed:", failures.values(), "bold red")


def say_results(urls: Mapping[str, str]) -> None:
    say("Results:", "bold")
    for name, url in urls.items():
        say(f"  {name:<12} {url}")


def urls_of(result: "ResultWithRun", *tables: str) -> dict[str, str]:
    """Those of some of a run's tables, and of its report."""
    urls = {name: f"{result.run_url}/{name}.parquet" for name in tables}
    return urls | {"report": result.report_url}
