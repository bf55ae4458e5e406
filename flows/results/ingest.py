"""The result of `ingest`, and publishing it."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from somnoflow.flows.plans.changes import cohort_changes
from somnoflow.flows.plans.ingest import IngestPlan
from somnoflow.flows.results import markdown
from somnoflow.flows.results.base import FlowResult
from somnoflow.flows.results.markdown import Artifact
from somnoflow.hypnogram import Stage
from somnoflow.io.catalogue import Catalogue
from somnoflow.notes import texts, warnings_first
from somnoflow.storage import kinds, pointers
from somnoflow.storage.records import CubeDetails, CubeRecording
from somnoflow.storage.result_store import Commit, ResultStore, now
from somnoflow.tasks.steps.ingest_specs import CubeSpec, RecordingSpec
from somnoflow.tasks.steps.spec import Failure

_NOTES_IN_ARTIFACT = 8


@dataclass(frozen=True)
class IngestResult(FlowResult):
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
    changes: dict[str, str]
    """How each recording differs from the last time, if it does."""

    @property
    def has_failures(self) -> bool:
        return bool(self.failures)

    def log_lines(self) -> list[str]:
        counts = Counter(self.changes.values())
        return [f"{count} recordings: {change}" for change, count in counts.items()] + self.notes

    def artifacts(self, store_url: str) -> list[Artifact]:
        left_out = self.excluded | self.failures
        rows = [{"recording": name, "reason": reason} for name, reason in left_out.items()]
        exclusions = Artifact("exclusions", "Left out", [markdown.table(rows)])
        return [self.changes_artifact(), exclusions]

    def changes_artifact(self) -> Artifact:
        rows = [{"recording": name, "change": change} for name, change in self.changes.items()]
        paragraphs = [
            f"Cube: {markdown.text(self.cube_url)}",
            *map(markdown.text, self.notes[:_NOTES_IN_ARTIFACT]),
            markdown.table(rows),
        ]
        return Artifact("changes", "What changed in the cohort", paragraphs)


def make_current(store: ResultStore, spec: CubeSpec, cube: Commit[CubeDetails]) -> None:
    cohort = pointers.Cohort(
        name=spec.name,
        cube=cube.key,
        cube_folder=str(cube.folder),
        source=spec.provenance.source,
        dataset=spec.provenance.dataset,
        settings=spec.provenance.settings,
        failures=spec.failures,
        updated=now(),
    )
    pointers.save_cohort(store, cohort)


def publish_ingest(plan: IngestPlan, failed: Sequence[Failure[RecordingSpec]] = ()) -> IngestResult:
    """Make the written cube the cohort's current one."""
    spec = plan.cube_spec(failed)
    cube = plan.store.get(kinds.CUBES, spec.key)
    make_current(plan.store, spec, cube)
    recordings = cube.details.recordings
    computed = {spec.name for spec in plan.pending}
    n_epochs = sum(recording.n_epochs for recording in recordings)
    n_unscored = sum(recording.used_counts.get(Stage.UNSCORED, 0) for recording in recordings)
    notes = cohort_changes(plan.earlier, plan.selection.provenance)
    notes += _source_notes(plan.selection.catalogue)
    notes += _recording_notes(recordings)
    return IngestResult(
        cohort=plan.selection.cohort,
        cube_url=plan.store.url_of(cube),
        n_recordings=len(recordings),
        n_computed=sum(recording.name in computed for recording in recordings),
        n_subjects=len({recording.subject for recording in recordings}),
        n_labelled_epochs=n_epochs - n_unscored,
        simulated=any(recording.simulated for recording in recordings),
        failures=spec.failures,
        excluded=cube.details.excluded,
        notes=notes,
        changes=plan.changes(),
    )


def _source_notes(catalogue: Catalogue) -> list[str]:
    notes = texts(catalogue.cohort_notes) + catalogue.notes
    predicted = [path for path in catalogue.source.predicted if path.endswith(".stages.csv")]
    if predicted:
        notes.append(
            f"Passed over {len(predicted)} hypnograms from `somnoflow stage`, "
            f"such as {predicted[0]}. To use a corrected one as a scoring, delete its report."
        )
    assumed = [entry.subject for entry in catalogue.entries if entry.subject_assumed]
    if assumed:
        notes.append(
            f"Subjects were assumed from the file names: {len(set(assumed))} in {len(assumed)} "
            "recordings. If that is wrong, so are the folds: give a manifest or --subject-pattern."
        )
    return notes


def _recording_notes(recordings: list[CubeRecording]) -> list[str]:
    changed_by_rules: Counter[str] = Counter()
    n_lacking: Counter[str] = Counter()
    skipped_groups = defaultdict(list)
    of_recordings = []
    for recording in recordings:
        changed_by_rules += Counter(recording.changed_by_rules)
        n_lacking.update(set(recording.skipped.values()))
        for group, signal in recording.skipped.items():
            skipped_groups[signal].append(group)
        of_recordings += recording.typed_notes()
    notes = []
    if changed_by_rules:
        counts = ", ".join(f"{count:,} by {rule}" for rule, count in changed_by_rules.items())
        notes.append(f"Epochs dropped or given another stage: {counts}.")
    notes += texts(warnings_first(of_recordings))
    for signal, groups in skipped_groups.items():
        names = ", ".join(dict.fromkeys(groups))
        notes.append(f"Not computed for {n_lacking[signal]} recordings without {signal}: {names}.")
    return notes
