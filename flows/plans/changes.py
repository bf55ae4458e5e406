"""What has changed in a cohort since it was last ingested, and so why work is needed."""

from collections.abc import Collection

from somnoflow.errors import LocationError
from somnoflow.io.sources.source import Source
from somnoflow.storage import kinds, pointers
from somnoflow.storage.records import CubeRecording, Provenance
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.steps.ingest_specs import RecordingSpec


def changes_since(
    store: ResultStore,
    earlier: pointers.Cohort | None,
    specs: list[RecordingSpec],
    found: Collection[str],
    pending: Collection[str],
) -> dict[str, str]:
    """By recording. One that is just as it was is not listed."""

    def told(spec: RecordingSpec, change: str) -> str:
        return change if spec.name in pending else f"{change}, but stored already"

    commit = store.find(kinds.CUBES, earlier.cube) if earlier else None
    if earlier is None or commit is None:
        return {spec.name: told(spec, "new") for spec in specs}

    cube = commit.details
    before = {recording.name: recording for recording in cube.recordings}
    included = {spec.name for spec in specs}
    changes = {}
    for name in [*before, *cube.excluded, *earlier.failures]:
        if name not in found:
            changes[name] = "removed"
        elif name in before and name not in included:
            changes[name] = "now excluded"
    for spec in specs:
        if spec.name in earlier.failures:
            if spec.name in pending:
                changes[spec.name] = "failed before"
        elif spec.name in before:
            change = _change_in_results(spec, before[spec.name])
            if change:
                changes[spec.name] = told(spec, change)
            elif _is_described_otherwise(spec, before[spec.name]):
                changes[spec.name] = "its subject or covariates changed"
        elif spec.name not in cube.excluded:
            changes[spec.name] = told(spec, "new")
        elif cube.members.get(spec.name) != spec.features_key:
            changes[spec.name] = told(spec, "excluded before")
    return dict(sorted(changes.items()))


def cohort_changes(earlier: pointers.Cohort | None, provenance: Provenance) -> list[str]:
    """What has changed for the cohort as a whole."""
    if earlier is None:
        return []
    if earlier.source != provenance.source:
        return [f"The cohort {earlier.name!r} came from {earlier.source} before, and is replaced."]
    before = earlier.settings | {"dataset": earlier.dataset}
    now = provenance.settings | {"dataset": provenance.dataset}
    return [
        f"The setting {name!r} was {before[name]!r} before, and is now {value!r}."
        for name, value in now.items()
        if name in before and before[name] != value
    ]


def check_nothing_is_hidden(
    store: ResultStore, earlier: pointers.Cohort | None, source: Source
) -> None:
    """Recordings in a folder that can no longer be read must not count as removed."""
    if earlier is None or not source.unlisted:
        return
    cube = store.find(kinds.CUBES, earlier.cube)
    if cube is None:
        return
    paths = [path for recording in cube.details.recordings for path in recording.files]
    for folder in source.unlisted:
        if any(path.startswith(f"{folder}/") for path in paths):
            raise LocationError(
                f"{source.url}/{folder}: holds recordings of this cohort, and cannot be read. "
                "Check its permissions."
            )


def _change_in_results(spec: RecordingSpec, before: CubeRecording) -> str | None:
    if before.features_key == spec.features_key:
        return None
    if before.fingerprints != spec.fingerprints:
        return "its files changed"
    if before.signals_key != spec.signals_key:
        return "how it is read changed"
    if before.intervals_key != spec.intervals_key:
        return "a detector changed"
    return "the feature sets changed"


def _is_described_otherwise(spec: RecordingSpec, before: CubeRecording) -> bool:
    return before.subject != spec.entry.subject or before.covariates != spec.entry.covariates
