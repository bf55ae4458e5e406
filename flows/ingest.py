"""From a source to a cohort's cube, computing only what the store lacks."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from somnoflow.datasets.catalogue import Found, find_recordings
from somnoflow.errors import CohortError, SettingsError
from somnoflow.flows.executor import Executor, failures_of, run_all
from somnoflow.hypnogram import Stage
from somnoflow.settings import IngestSettings
from somnoflow.storage import pointers
from somnoflow.storage.shelf import Kind, Shelf, now
from somnoflow.tasks.cube import (
    CubeJob,
    Member,
    assemble_cube,
    everything_excluded,
    exclusion_by_covariates,
)
from somnoflow.tasks.recording import RecordingJob, process_recording

_CAUSES_SHOWN = 3


@dataclass(frozen=True)
class IngestResult:
    cohort: str
    cube_url: str
    n_recordings: int
    n_computed: int
    """The others were in the store already."""
    n_subjects: int
    n_labelled_epochs: int
    simulated: bool
    failures: dict[str, str]
    excluded: dict[str, str]
    """The recordings that the cohort's rules leave out, with the reasons."""
    notes: list[str]
    """About the whole cohort first, then about single recordings."""


def ingest(
    source_url: str,
    store_url: str,
    dataset: str | None,
    cohort: str | None,
    settings: IngestSettings,
    executor: Executor,
) -> IngestResult:
    if cohort is not None and not cohort.strip():
        raise SettingsError("the cohort's name is empty. Give one, or leave --cohort out.")
    found = find_recordings(
        source_url, dataset, settings.read_options(), settings.subject_pattern, settings.manifest
    )
    cohort, source_url = cohort or found.default_name, found.source.url
    reasons = {one.name: exclusion_by_covariates(one.covariates, settings) for one in found.entries}
    excluded = {name: reason for name, reason in reasons.items() if reason}
    if len(excluded) == len(found.entries):
        raise everything_excluded(excluded)
    shelf = Shelf.create(store_url)
    jobs = [
        RecordingJob(shelf.url, source_url, entry, found.fingerprints(entry), settings)
        for entry in found.entries
        if entry.name not in excluded
    ]
    computed, failures = _process(shelf, jobs, executor)
    members = [
        Member(job.name, job.entry.subject, job.entry.covariates, job.features_key)
        for job in jobs
        if job.name not in failures
    ]
    if not members:
        causes = " ".join(list(failures.values())[:_CAUSES_SHOWN])
        raise CohortError(f"none of the {len(jobs)} recordings could be used. {causes}")

    used = settings.model_dump(mode="json")
    provenance = {"dataset": found.dataset, "source": source_url, "settings": used}
    cube_job = CubeJob(
        shelf.url, cohort, tuple(members), settings.rules, provenance, excluded, failures
    )
    if not shelf.find(Kind.CUBES, cube_job.key):
        run_all(executor, assemble_cube, [cube_job], "Cube")
    cube = shelf.get(Kind.CUBES, cube_job.key)
    recordings = cube.details["recordings"]

    earlier = pointers.find_cohort(shelf, cohort)
    notes = _notes(found, recordings)
    if earlier and earlier.source != source_url:
        notes.insert(
            0, f"The cohort {cohort!r} came from {earlier.source} before, and was replaced."
        )
    pointers.save_cohort(
        shelf,
        pointers.Cohort(
            cohort, cube.key, str(cube.folder), source_url, found.dataset, used, failures, now()
        ),
    )
    return IngestResult(
        cohort=cohort,
        cube_url=shelf.url_of(cube),
        n_recordings=len(recordings),
        n_computed=sum(recording["name"] in computed for recording in recordings),
        n_subjects=len({recording["subject"] for recording in recordings}),
        n_labelled_epochs=sum(
            one["n_epochs"] - one["used_counts"].get(Stage.UNSCORED, 0) for one in recordings
        ),
        simulated=any(recording["simulated"] for recording in recordings),
        failures=failures,
        excluded=cube.details["excluded"],
        notes=notes,
    )


def _notes(found: Found, recordings: list[dict[str, Any]]) -> list[str]:
    notes = list(found.notes)
    if assumed := [entry for entry in found.entries if entry.subject_assumed]:
        notes.append(
            f"Subjects were assumed from the file names: {len({one.subject for one in assumed})} "
            f"in {len(assumed)} recordings. If that is wrong, so are the folds: give a manifest "
            "or --subject-pattern."
        )
    changed = sum((Counter(one["changed_by_rules"]) for one in recordings), Counter[str]())
    if changed:
        counts = ", ".join(f"{count:,} by {rule}" for rule, count in changed.items())
        notes.append(f"Epochs dropped or given another stage: {counts}.")
    own = [note for recording in recordings for note in recording["notes"]]
    # A long list is cut short on screen, so the notes that cast doubt on results come first.
    return notes + sorted(own, key=lambda note: "MISMATCH" not in note) + _skipped_notes(recordings)


def _process(
    shelf: Shelf, jobs: list[RecordingJob], executor: Executor
) -> tuple[set[str], dict[str, str]]:
    """Which recordings were computed, and the cause of each that failed, now or before."""
    done, rejected = shelf.keys(Kind.FEATURES), shelf.keys(Kind.REJECTIONS)
    undone = [job for job in jobs if job.features_key not in done]
    failures = {
        job.name: shelf.get(Kind.REJECTIONS, job.rejection_key).details["cause"]
        for job in undone
        if job.rejection_key in rejected
    }
    failures |= {job.name: job.entry.problem for job in jobs if job.entry.problem}
    pending = [job for job in undone if job.name not in failures]
    failures |= failures_of(pending, executor.run(process_recording, pending, "Recordings"))
    return {job.name for job in pending}, dict(sorted(failures.items()))


def _skipped_notes(recordings: list[dict[str, Any]]) -> list[str]:
    groups_by_need: dict[str, dict[str, None]] = {}
    lacking: Counter[str] = Counter()
    for recording in recordings:
        lacking.update(set(recording["skipped"].values()))
        for group, need in recording["skipped"].items():
            groups_by_need.setdefault(need, {})[group] = None
    return [
        f"Not computed for {lacking[need]} recordings without {need}: {', '.join(groups)}."
        for need, groups in groups_by_need.items()
    ]
