"""A run's report, from its stored tables."""

from collections import Counter
from functools import partial

import pandas as pd

from somnoflow.errors import StoreError, unknown_name
from somnoflow.storage import pointers
from somnoflow.storage.keys import make_key
from somnoflow.storage.shelf import Commit, Kind, Shelf
from somnoflow.storage.tables import read_table
from somnoflow.tasks.run_tables import failure_name

REPORT_VERSION = 1
REPORT = "report.html"


def report_of(shelf: Shelf, run: Commit) -> Commit:
    """Made if the store lacks it."""
    left_out = recordings_left_out(shelf, run)
    key = make_key(version=REPORT_VERSION, run=run.key, left_out=left_out.to_numpy().tolist())
    if commit := shelf.find(Kind.REPORTS, key):
        return commit
    draft = shelf.draft(Kind.REPORTS, key)
    draft.write({REPORT: render_run(shelf, run, left_out).encode()})
    return draft.commit({"made_from": {Kind.RUNS: [run.key]}})


def render_run(shelf: Shelf, run: Commit, left_out: pd.DataFrame) -> str:
    from somnoflow.report.run import Run, run_report  # Matplotlib is slow to import.

    cubes = [shelf.get(Kind.CUBES, key).details for key in run.details["cubes"]]
    simulated = any(one["simulated"] for cube in cubes for one in cube["recordings"])
    table = partial(_table, shelf, run)
    return run_report(Run(run.key, run.details, simulated, table, left_out))


def night_report_of(shelf: Shelf, run: Commit, recording: str) -> bytes:
    nights = run.details.get("stagings", ())
    uses = Counter(name for _, name, _ in nights)
    keys = {f"{cohort}: " * (uses[name] > 1) + name: key for cohort, name, key in nights}
    if not keys:
        raise StoreError(
            f"the run {run.key} has no reports on nights. Make them with `somnoflow apply`."
        )
    if recording not in keys:
        raise StoreError(unknown_name("recording", recording, keys))
    return shelf.read_file(shelf.get(Kind.STAGINGS, keys[recording]), REPORT)


def recordings_left_out(shelf: Shelf, run: Commit) -> pd.DataFrame:
    """Those that failed, that the rules excluded, and that the run could not use."""
    rows, used = [], set(map(tuple, run.details["nights"]))
    cohorts = run.details["cohorts"]
    for name, key in zip(cohorts, run.details["cubes"], strict=True):
        cube, cohort = shelf.get(Kind.CUBES, key).details, pointers.find_cohort(shelf, name)
        # A newly added file that fails makes no new cube, so only the cohort knows of it.
        failures = cohort.failures if cohort and cohort.cube == key else cube["failures"]
        rows += [(name, one, "failed", cause) for one, cause in failures.items()]
        rows += [(name, one, "excluded", reason) for one, reason in cube["excluded"].items()]
        for one in cube["recordings"]:
            if (name, one["name"]) not in used:
                bare = set(one["used_counts"]) <= {"unscored", "movement"}
                own = run.details.get("failures", {}).get(failure_name(name, one["name"], cohorts))
                reason = own or ("has no scored stages" if bare else "lacks the models' inputs")
                rows.append((name, one["name"], "not used", reason))
    return pd.DataFrame(rows, columns=["cohort", "recording", "status", "reason"])


def _table(shelf: Shelf, run: Commit, name: str, **values: str) -> pd.DataFrame:
    return read_table(shelf, run, f"{name}.parquet", **values)
