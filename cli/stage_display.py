"""What `somnoflow stage` prints when it ends."""

import math
from typing import TYPE_CHECKING

import pandas as pd

from somnoflow.cli.terminal import say, say_all, show_table, table_of
from somnoflow.io.sources.own_outputs import COHORT_PAGE, REPORT
from somnoflow.report.wording import HEADLINES, INTERVALS, with_interval

if TYPE_CHECKING:
    from somnoflow.api.stage_files import StagedSource


def show_staged(result: "StagedSource", out: str) -> None:
    """Print the summaries, the warnings, the failures and where the report is."""
    summary = result.summary
    show_summaries(summary)
    if "optimistic" in summary and summary["optimistic"].eq(True).any():
        say("* OPTIMISTIC: the model was trained on someone of this name.", "bold yellow")
    warnings = list(result.notes)
    for overview in result.overviews:
        warnings += [f"{overview.name}: {warning}" for warning in overview.warnings]
    say_all("Warnings:", warnings, "yellow")
    say_all("Recordings that failed:", result.failures.values(), "bold red")
    page = COHORT_PAGE if len(result.overviews) > 1 else result.overviews[0].name + REPORT
    say(f"The results are in {out}. Open {out.rstrip('/')}/{page}")


def show_summaries(summary: pd.DataFrame) -> None:
    """Print a table with a line for each night."""
    lines = [_line(row) for _, row in summary.iterrows()]
    show_table(table_of(lines, wrapped=["recording", *HEADLINES.values()]))
    say(f"Staged by {', '.join(summary['model'].unique())}.")
    if summary["total_sleep_min_low"].notna().any():
        say(INTERVALS)


def _line(row: pd.Series) -> dict[str, str]:
    line = {"recording": row["recording"]}
    for name, heading in HEADLINES.items():
        line[heading] = with_interval(row, name)
    kappa = row.get("kappa", math.nan)
    line["kappa"] = "" if math.isnan(kappa) else f"{kappa:.2f}"
    if row.get("optimistic") is True:
        line["kappa"] += " *"
    return line
