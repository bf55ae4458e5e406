"""What the jobs that end in a run share: publishing it, and its leaderboard."""

import math
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from somnoflow.flows.results import markdown
from somnoflow.flows.results.base import FlowResult, StoredReport
from somnoflow.flows.results.markdown import Artifact
from somnoflow.storage import kinds, pointers
from somnoflow.storage.records import RunDetails
from somnoflow.storage.result_store import Commit, ResultStore
from somnoflow.storage.tables import read_table
from somnoflow.tasks.steps.reports import REPORT, recordings_left_out, stored_report
from somnoflow.tasks.steps.run_tables import RunSpec

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Row = TypeVar("Row", bound="DataclassInstance")


@dataclass(frozen=True)
class LeaderboardRow:
    """A candidate's scores on a task and a cohort, as means over nights."""

    model: str
    task: str
    cohort: str
    optimistic: bool
    kappa: float
    kappa_low: float
    kappa_high: float
    """The ends of the 95 % interval."""
    accuracy: float
    nights: int
    paper_kappa: float
    reference: str
    trivial_accuracy: float = math.nan
    """That of always giving the commonest class."""


class ResultWithRun(FlowResult):
    """For a job that ends in a run. Its dataclass has these fields, and may have `leaderboard`."""

    run: str
    run_url: str
    simulated: bool
    failures: dict[str, str]
    notes: list[str]
    report_url: str

    @property
    def has_failures(self) -> bool:
        return bool(self.failures)

    def log_lines(self) -> list[str]:
        return self.notes

    def artifacts(self, store_url: str) -> list[Artifact]:
        made = []
        rows = [asdict(row) for row in getattr(self, "leaderboard", ())]
        for row in rows:
            row["optimistic"] = "OPTIMISTIC" if row["optimistic"] else ""
        if rows:
            warning = [markdown.SIMULATED_IN_BOLD] if self.simulated else []
            made.append(Artifact("leaderboard", "Leaderboard", [*warning, markdown.table(rows)]))
        made.append(Artifact("exclusions", "Left out", [self._left_out(store_url)]))
        return made

    def report(self) -> StoredReport:
        return StoredReport(self.run, self.report_url, self.simulated)

    def _left_out(self, store_url: str) -> str:
        store = ResultStore.open(store_url)
        rows = recordings_left_out(store, store.get(kinds.RUNS, self.run)).to_dict("records")
        told = {row["reason"] for row in rows}
        for name, cause in self.failures.items():
            if cause not in told:
                rows.append({"cohort": "", "recording": name, "status": "failed", "reason": cause})
        return markdown.table(rows)


@dataclass(frozen=True)
class PublishedRun:
    store: ResultStore
    commit: Commit[RunDetails]
    report_url: str

    @property
    def url(self) -> str:
        return self.store.url_of(self.commit)

    def table(self, name: str) -> pd.DataFrame:
        return read_table(self.store, self.commit, name)


def publish(store: ResultStore, run: RunSpec) -> PublishedRun:
    """Give a written run its report, and make it the latest."""
    commit = store.get(kinds.RUNS, run.key)
    report = stored_report(store, commit)
    pointers.save_latest_run(store, run.job, run.key)
    for cohort in commit.details.cohorts:
        pointers.save_success(store, cohort, run.job)
    return PublishedRun(store, commit, f"{store.url_of(report)}/{REPORT}")


def rows_as(row_type: type[Row], table: pd.DataFrame) -> list[Row]:
    """A dataclass per row, from the columns that are named like its fields."""
    if table.empty:
        return []
    columns = [field.name for field in fields(row_type)]
    return [row_type(**row) for row in table[columns].to_dict("records")]
