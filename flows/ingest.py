"""From a source to a cohort's cube, computing only what the store lacks."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from somnoflow.datasets import find_entries, get_dataset
from somnoflow.datasets.source import Source, stem_of
from somnoflow.errors import CohortError, SettingsError, SomnoflowError, one_line
from somnoflow.flows.executor import Executor, run_one
from somnoflow.hypnogram import Stage
from somnoflow.settings import IngestSettings
from somnoflow.storage import pointers
from somnoflow.storage.cube import Member
from somnoflow.storage.shelf import Kind, Shelf, now
from somnoflow.tasks.cube import CubeJob, assemble_cube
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
    layout = get_dataset(dataset)
    if cohort is not None and not cohort.strip():
        raise SettingsError("the cohort's name is empty. Give one, or leave --cohort out.")
    source = Source.scan(source_url)
    entries = find_entries(source, layout, settings.subject_pattern)
    dataset = dataset or "folder"
    folder = stem_of(source.only) if source.only else source.location.name
    cohort = cohort or (folder if dataset == "folder" else dataset)
    shelf = Shelf.create(store_url)
    jobs = [
        RecordingJob(
            shelf.url,
            source.location.url,
            dataset,
            entry,
            {part: source.fingerprints[path] for part, path in entry.files.items()},
            settings,
        )
        for entry in entries
    ]
    n_computed, failures = _process(shelf, jobs, executor)
    members = [
        Member(job.name, job.entry.subject, job.features_key)
        for job in jobs
        if job.name not in failures
    ]
    if not members:
        causes = " ".join(list(failures.values())[:_CAUSES_SHOWN])
        raise CohortError(f"none of the {len(jobs)} recordings could be used. {causes}")

    used = settings.model_dump(mode="json")
    provenance = {"dataset": dataset, "source": source.location.url, "settings": used}
    cube_job = CubeJob(shelf.url, cohort, tuple(members), provenance)
    if not shelf.find(Kind.CUBES, cube_job.key):
        run_one(executor, assemble_cube, cube_job, "Cube")
    cube = shelf.get(Kind.CUBES, cube_job.key)
    recordings = cube.details["recordings"]
    n_subjects = len({member.subject for member in members})

    notes = []
    earlier = pointers.find_cohort(shelf, cohort)
    if earlier and earlier.source != source.location.url:
        notes.append(f"The cohort {cohort!r} came from {earlier.source} before, and was replaced.")
    if not layout.knows_subjects and not settings.subject_pattern:
        notes.append(
            f"Subjects were assumed from the file names: {n_subjects} in {len(members)} "
            "recordings. If that is wrong, so are the folds: set --subject-pattern."
        )
    notes += _skipped_notes(recordings)
    notes += [note for recording in recordings for note in recording["notes"]]
    pointers.save_cohort(
        shelf,
        pointers.Cohort(
            cohort, cube.key, str(cube.folder), source.location.url, dataset, used, failures, now()
        ),
    )
    return IngestResult(
        cohort=cohort,
        cube_url=shelf.url_of(cube),
        n_recordings=len(members),
        n_computed=n_computed,
        n_subjects=n_subjects,
        n_labelled_epochs=sum(
            one["n_epochs"] - one["stage_counts"].get(Stage.UNSCORED, 0) for one in recordings
        ),
        simulated=any(recording["simulated"] for recording in recordings),
        failures=failures,
        notes=notes,
    )


def _process(
    shelf: Shelf, jobs: list[RecordingJob], executor: Executor
) -> tuple[int, dict[str, str]]:
    """How many recordings were computed, and the cause of each that failed, now or before."""
    done, rejected = shelf.keys(Kind.FEATURES), shelf.keys(Kind.REJECTIONS)
    undone = [job for job in jobs if job.features_key not in done]
    failures = {
        job.name: shelf.get(Kind.REJECTIONS, job.rejection_key).details["cause"]
        for job in undone
        if job.rejection_key in rejected
    }
    pending = [job for job in undone if job.name not in failures]
    errors = executor.run(process_recording, pending, "Recordings")
    for job, error in zip(pending, errors, strict=True):
        if error:
            named = "" if isinstance(error, SomnoflowError) else f"{job.name}: "
            failures[job.name] = named + one_line(error)
    return errors.count(None), dict(sorted(failures.items()))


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
