"""A run's report, from its stored tables."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from somnoflow.errors import StoreError, unknown_name
from somnoflow.storage import kinds, pointers
from somnoflow.storage.keys import make_key
from somnoflow.storage.records import CubeRecording, Derived, RunDetails, StagingDetails
from somnoflow.storage.result_store import Commit, ResultStore
from somnoflow.storage.tables import PREDICTIONS, read_table
from somnoflow.tasks.steps.run_tables import failure_name

if TYPE_CHECKING:
    from somnoflow.report.overview import RecordingOverview

REPORT_VERSION = 2
REPORT = "report.html"
Run = Commit[RunDetails]
NightLink = Callable[[Commit[StagingDetails]], str]
"""Gives the address at which a run's page looks for a night's report."""


def stored_report(store: ResultStore, run: Run) -> Commit[Derived]:
    """The run's report, which is made if the store lacks it."""
    left_out = recordings_left_out(store, run)
    key = make_key(version=REPORT_VERSION, run=run.key, left_out=left_out.to_numpy().tolist())
    commit = store.find(kinds.REPORTS, key)
    if commit:
        return commit
    draft = store.draft(kinds.REPORTS, key)
    draft.write({REPORT: render_run(store, run, left_out, _link_within_store).encode()})
    return draft.commit(Derived(made_from={kinds.RUNS.name: [run.key]}))


def render_run(store: ResultStore, run: Run, left_out: pd.DataFrame, link: NightLink) -> str:
    from somnoflow.report.run import ReportedRun, run_report  # Matplotlib is slow to import.

    details = run.details
    cubes = [store.get(kinds.CUBES, key).details for key in details.cubes]
    reported = ReportedRun(
        key=run.key,
        job=details.job,
        cohorts=details.cohorts,
        provenance=details.settings | details.libraries,
        simulated=any(recording.simulated for cube in cubes for recording in cube.recordings),
        table_names=details.tables,
        table=partial(read_table, store, run),
        left_out=left_out,
        overviews=_overviews(store, run, link),
    )
    return run_report(reported)


def night_report_of(store: ResultStore, run: Run, recording: str) -> bytes:
    keys = _stagings_of(run)
    if not keys:
        raise StoreError(
            f"the run {run.key} has no reports on nights. Make them with `somnoflow apply`."
        )
    if recording not in keys:
        raise StoreError(unknown_name("recording", recording, keys))
    return store.read_file(store.get(kinds.STAGINGS, keys[recording]), REPORT)


def recordings_left_out(store: ResultStore, run: Run) -> pd.DataFrame:
    """Those that failed, that the rules excluded, and that the run could not use."""
    rows = []
    used = set(run.details.nights)
    for cohort, key in zip(run.details.cohorts, run.details.cubes, strict=True):
        cube = store.get(kinds.CUBES, key).details
        pointer = pointers.find_cohort(store, cohort)
        # A newly added file that fails makes no new cube, so only the pointer knows of it.
        failures = pointer.failures if pointer and pointer.cube == key else cube.failures
        rows += [(cohort, name, "failed", cause) for name, cause in failures.items()]
        rows += [(cohort, name, "excluded", reason) for name, reason in cube.excluded.items()]
        for recording in cube.recordings:
            if (cohort, recording.name) not in used:
                reason = _why_not_used(run.details, cohort, recording)
                status = "not tested" if cohort in run.details.training_only else "not used"
                rows.append((cohort, recording.name, status, reason))
    return pd.DataFrame(rows, columns=["cohort", "recording", "status", "reason"])


def _why_not_used(run: RunDetails, cohort: str, recording: CubeRecording) -> str:
    failure = run.failures.get(failure_name(cohort, recording.name, run.cohorts))
    if failure:
        return failure
    if cohort in run.training_only and (recording.has_stages or recording.model_labels):
        return "is for training only"
    if recording.model_labels and not recording.has_stages:
        return "is model-labelled, so it serves only for training"
    return "lacks the models' inputs" if recording.has_stages else "has no scored stages"


def _link_within_store(staging: Commit[StagingDetails]) -> str:
    return f"../../{staging.folder}/{REPORT}"


def _stagings_of(run: Run) -> dict[str, str]:
    """The keys of an `apply` run's nights, by name; with the cohort's where a name recurs."""
    uses = Counter(name for _, name, _ in run.details.stagings)
    keys = {}
    for cohort, name, key in run.details.stagings:
        keys[f"{cohort}: {name}" if uses[name] > 1 else name] = key
    return keys


def _overviews(store: ResultStore, run: Run, link: NightLink) -> list["RecordingOverview"]:
    """Empty for other jobs, and for a run of the first release, which gave no reasons."""
    from somnoflow.report.overview import RecordingOverview

    if "physiology" not in run.details.tables:
        return []
    overviews = []
    for name, key in _stagings_of(run).items():
        staging = store.get(kinds.STAGINGS, key)
        epochs = read_table(store, staging, PREDICTIONS)
        overviews.append(
            RecordingOverview(
                name=name,
                link=link(staging),
                stages=epochs.assign(stage=epochs["predicted"]).filter(regex="^(stage|reason|p_)"),
                summary=read_table(store, staging, "sleep"),
                warnings=staging.details.warnings,
                clock_s=staging.details.clock_s,
            )
        )
    return overviews
