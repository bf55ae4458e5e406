"""The job `ingest`: from a source to a cohort's cube, computing only what the store lacks."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

from somnoflow.cohort_rules.recording_rules import outside, verdicts_on_covariates
from somnoflow.errors import CohortError, SettingsError
from somnoflow.features import feature_packages
from somnoflow.flows.changes import changes_since, check_nothing_is_hidden, cohort_changes
from somnoflow.flows.runtime import artifacts
from somnoflow.flows.runtime.artifacts import Artifact
from somnoflow.flows.runtime.executor import fan_out
from somnoflow.flows.runtime.flow import FlowResult, Preview, flow
from somnoflow.hypnogram import Stage
from somnoflow.io.catalogue import Catalogue, find_recordings
from somnoflow.io.cohorts.registry import DATASETS
from somnoflow.notes import texts, warnings_first
from somnoflow.settings import IngestJobSettings, IngestSettings
from somnoflow.settings.section import menu, one_of
from somnoflow.storage import kinds, pointers
from somnoflow.storage.leases import leased
from somnoflow.storage.records import CubeDetails, CubeRecording, Member, Provenance
from somnoflow.storage.result_store import Commit, ResultStore, now
from somnoflow.tasks.ingest_specs import CubeSpec, RecordingSpec, broken_rules, everything_excluded

DatasetName = Annotated[str, one_of("dataset", DATASETS), menu(DATASETS)]
_CAUSES_SHOWN = 3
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
        exclusions = Artifact("exclusions", "Left out", [artifacts.table(rows)])
        return [self.changes_artifact(), exclusions]

    def changes_artifact(self) -> Artifact:
        rows = [{"recording": name, "change": change} for name, change in self.changes.items()]
        paragraphs = [
            f"Cube: {artifacts.text(self.cube_url)}",
            *map(artifacts.text, self.notes[:_NOTES_IN_ARTIFACT]),
            artifacts.table(rows),
        ]
        return Artifact("changes", "What changed in the cohort", paragraphs)


def preview_ingest(
    source: str, store: str, dataset: str | None, cohort: str | None, settings: IngestJobSettings
) -> Preview:
    survey = survey_source(source, dataset, cohort, settings.ingest)
    return plan_ingest(ResultStore.open_or_empty(store), survey).preview()


@flow("somnoflow-ingest", preview_ingest)
def ingest_flow(
    source: str,
    store: str,
    dataset: DatasetName | None = None,
    cohort: str | None = None,
    settings: IngestJobSettings = IngestJobSettings(),
) -> IngestResult:
    """Bring a cohort's feature cube up to date with its raw files.

    Args:
        source: The folder or bucket of recordings.
        store: The folder or bucket for the results.
        dataset: The layout of a known dataset. By default the source is a plain folder.
        cohort: The cohort's name in the store. By default the dataset's, else the folder's.
        settings: How to ingest, and where to run.

    Returns:
        The cube's URL, the counts of recordings and people, and the recordings that failed.

    Raises:
        SomnoflowError: If no recording can be used. The stored cohort then stays as it was.
    """
    # A wrong source is found before a store is made for it.
    survey = survey_source(source, dataset, cohort, settings.ingest)
    with leased(ResultStore.create(store), "ingest") as results:
        plan = plan_ingest(results, survey)
        cube_spec = plan.cube_spec(_process_recordings(plan.pending))
        if not cube_spec.members:
            causes = " ".join(list(cube_spec.failures.values())[:_CAUSES_SHOWN])
            raise CohortError(f"none of the {len(plan.specs)} recordings could be used. {causes}")
        cube = results.find(kinds.CUBES, cube_spec.key) or _build_cube(results, cube_spec)
        make_current(results, cube_spec, cube)
        return _result(plan, cube, cube_spec.failures)


def _process_recordings(specs: list[RecordingSpec]) -> dict[str, str]:
    """Gives the cause of each failure. Only a run with work to do imports the science."""
    if not specs:
        return {}
    from somnoflow.tasks.ingest import process_recording

    failed = fan_out(process_recording, specs, "Recordings", isolated=True)
    return {failure.spec.name: failure.cause for failure in failed}


def _build_cube(store: ResultStore, spec: CubeSpec) -> Commit[CubeDetails]:
    from somnoflow.flows.cube import build_cube

    build_cube(store, spec)
    return store.get(kinds.CUBES, spec.key)


@dataclass(frozen=True)
class Survey:
    """What a source holds."""

    found: Catalogue
    cohort: str
    settings: IngestSettings
    excluded: dict[str, str]
    """The recordings that their covariates rule out, which never have to be read."""

    @property
    def provenance(self) -> Provenance:
        return Provenance(
            dataset=self.found.dataset,
            source=self.found.source.url,
            settings=self.settings.model_dump(mode="json"),
        )


@dataclass(frozen=True)
class IngestPlan:
    store: ResultStore
    survey: Survey
    earlier: pointers.Cohort | None
    specs: list[RecordingSpec]
    pending: list[RecordingSpec]
    known_failures: dict[str, str]

    def cube_spec(self, new_failures: dict[str, str]) -> CubeSpec:
        failures = dict(sorted((self.known_failures | new_failures).items()))
        members = [
            Member(
                name=spec.name,
                subject=spec.entry.subject,
                covariates=spec.entry.covariates,
                features_key=spec.features_key,
            )
            for spec in self.specs
            if spec.name not in failures
        ]
        return CubeSpec(
            store_url=self.store.url,
            name=self.survey.cohort,
            members=tuple(members),
            rules=self.survey.settings.rules,
            provenance=self.survey.provenance,
            excluded=self.survey.excluded,
            failures=failures,
            earlier_cube=self.earlier.cube if self.earlier else None,
            packages=feature_packages(self.specs[0].group_versions),
        )

    def stored_cube(self) -> str | None:
        """The key of the cube that the run would end with, if the store has it already."""
        return self._stored_cube

    @cached_property
    def _stored_cube(self) -> str | None:
        if self.pending:
            return None
        key = self.cube_spec({}).key
        return key if self.store.find(kinds.CUBES, key) else None

    def is_current(self) -> bool:
        """Whether the cohort already points to the cube that the run would end with."""
        return self.earlier is not None and self.earlier.cube == self.stored_cube()

    def changes(self) -> dict[str, str]:
        names = {entry.name for entry in self.survey.found.entries}
        pending = {spec.name for spec in self.pending}
        changes = changes_since(self.store, self.earlier, self.specs, names, pending)
        for name in self.known_failures:
            if self.earlier is None or name not in self.earlier.failures:
                changes[name] = "cannot be read"
        return changes

    def preview(self) -> Preview:
        cube = "keep its cube" if self.is_current() else "bring its cube up to date"
        share = f"{len(self.pending)} of {len(self.specs)}"
        any_usable = len(self.known_failures) < len(self.specs)
        return Preview(
            has_work=any_usable and self.stored_cube() is None,
            steps=[
                f"Cohort {self.survey.cohort}: compute {share} recordings, and {cube}.",
                *cohort_changes(self.earlier, self.survey.provenance),
            ],
            changes=self.changes(),
            failures=self.known_failures,
            notes=self.survey.found.cohort_notes,
        )


def survey_source(
    source: str, dataset: str | None, cohort: str | None, settings: IngestSettings
) -> Survey:
    if cohort is not None and not cohort.strip():
        raise SettingsError("the cohort's name is empty. Give one, or leave --cohort out.")
    found = find_recordings(
        source, dataset, settings.read_options(), settings.subject_pattern, settings.manifest
    )
    excluded = {}
    for entry in found.entries:
        reasons = broken_rules(verdicts_on_covariates(entry.covariates), settings.rules)
        for name, limits in settings.require.items():
            reason = outside(entry.covariates, name, limits.min, limits.max)
            if reason:
                reasons.append(f"require: {reason}")
        if reasons:
            excluded[entry.name] = "; ".join(reasons)
    if len(excluded) == len(found.entries):
        raise everything_excluded(excluded)
    return Survey(found, cohort or found.default_name, settings, excluded)


def plan_ingest(store: ResultStore, survey: Survey) -> IngestPlan:
    found = survey.found
    specs = [
        RecordingSpec(
            store_url=store.url,
            source_url=found.source.url,
            entry=entry,
            fingerprints=found.fingerprints(entry),
            settings=survey.settings,
            reader_packages=found.packages(entry),
            store_format=store.format_version,
        )
        for entry in found.entries
        if entry.name not in survey.excluded
    ]
    unfinished = _unfinished(store, specs)
    rejected = store.keys(kinds.REJECTIONS)
    failures = {}
    for spec in unfinished:
        if spec.rejection_key in rejected:
            failures[spec.name] = store.get(kinds.REJECTIONS, spec.rejection_key).details.cause
    for spec in specs:
        if spec.entry.problem:
            failures[spec.name] = spec.entry.problem
    pending = [spec for spec in unfinished if spec.name not in failures]
    earlier = pointers.find_cohort(store, survey.cohort)
    check_nothing_is_hidden(store, earlier, found.source)
    return IngestPlan(store, survey, earlier, specs, pending, failures)


def _unfinished(store: ResultStore, specs: list[RecordingSpec]) -> list[RecordingSpec]:
    signals = store.keys(kinds.SIGNALS)
    intervals = store.keys(kinds.INTERVALS)
    features = store.keys(kinds.FEATURES)

    def is_finished(spec: RecordingSpec) -> bool:
        if spec.signals_key not in signals or spec.features_key not in features:
            return False
        if spec.intervals_key in intervals:
            return True
        # In an upgraded store the features can name intervals that have another key.
        return store.get(kinds.FEATURES, spec.features_key).details.intervals_key in intervals

    return [spec for spec in specs if not is_finished(spec)]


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


def _result(plan: IngestPlan, cube: Commit[CubeDetails], failures: dict[str, str]) -> IngestResult:
    recordings = cube.details.recordings
    computed = {spec.name for spec in plan.pending}
    n_epochs = sum(recording.n_epochs for recording in recordings)
    n_unscored = sum(recording.used_counts.get(Stage.UNSCORED, 0) for recording in recordings)
    notes = cohort_changes(plan.earlier, plan.survey.provenance)
    notes += _source_notes(plan.survey.found)
    notes += _recording_notes(recordings)
    return IngestResult(
        cohort=plan.survey.cohort,
        cube_url=plan.store.url_of(cube),
        n_recordings=len(recordings),
        n_computed=sum(recording.name in computed for recording in recordings),
        n_subjects=len({recording.subject for recording in recordings}),
        n_labelled_epochs=n_epochs - n_unscored,
        simulated=any(recording.simulated for recording in recordings),
        failures=failures,
        excluded=cube.details.excluded,
        notes=notes,
        changes=plan.changes(),
    )


def _source_notes(found: Catalogue) -> list[str]:
    notes = texts(found.cohort_notes) + found.notes
    predicted = [path for path in found.source.predicted if path.endswith(".stages.csv")]
    if predicted:
        notes.append(
            f"Passed over {len(predicted)} hypnograms from `somnoflow stage`, "
            f"such as {predicted[0]}. To use a corrected one as a scoring, delete its report."
        )
    assumed = [entry.subject for entry in found.entries if entry.subject_assumed]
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
