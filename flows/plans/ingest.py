"""Planning `ingest`: which recordings the store lacks, and which cube they make."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from somnoflow.cohort_rules.recording_rules import outside, verdicts_on_covariates
from somnoflow.errors import CohortError, SettingsError
from somnoflow.features import feature_packages
from somnoflow.flows.plans.changes import changes_since, check_nothing_is_hidden, cohort_changes
from somnoflow.flows.plans.preview import Preview
from somnoflow.io.catalogue import Catalogue, find_recordings
from somnoflow.settings import IngestJobSettings, IngestSettings
from somnoflow.storage import kinds, pointers
from somnoflow.storage.records import Member, Provenance
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.steps.ingest_specs import (
    CubeSpec,
    RecordingSpec,
    broken_rules,
    everything_excluded,
)
from somnoflow.tasks.steps.spec import Failure

_CAUSES_SHOWN = 3


def preview_ingest(
    store: ResultStore,
    source: str,
    dataset: str | None,
    cohort: str | None,
    settings: IngestJobSettings,
) -> Preview:
    return plan_ingest(store, select_cohort(source, dataset, cohort, settings.ingest)).preview()


@dataclass(frozen=True)
class CohortSelection:
    """The recordings of a source that are to make a cohort."""

    catalogue: Catalogue
    cohort: str
    settings: IngestSettings
    excluded: dict[str, str]
    """The recordings that their covariates rule out, which never have to be read."""

    @property
    def provenance(self) -> Provenance:
        return Provenance(
            dataset=self.catalogue.dataset,
            source=self.catalogue.source.url,
            settings=self.settings.model_dump(mode="json"),
        )


@dataclass(frozen=True)
class IngestPlan:
    store: ResultStore
    selection: CohortSelection
    earlier: pointers.Cohort | None
    specs: list[RecordingSpec]
    pending: list[RecordingSpec]
    known_failures: dict[str, str]

    @property
    def any_usable(self) -> bool:
        return len(self.known_failures) < len(self.specs)

    def cube_spec(self, failed: Sequence[Failure[RecordingSpec]] = ()) -> CubeSpec:
        """The cube of the recordings that did not fail."""
        new_failures = {failure.spec.name: failure.cause for failure in failed}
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
        if not members:
            causes = " ".join(list(failures.values())[:_CAUSES_SHOWN])
            raise CohortError(f"none of the {len(self.specs)} recordings could be used. {causes}")
        return CubeSpec(
            store_url=self.store.url,
            name=self.selection.cohort,
            members=tuple(members),
            rules=self.selection.settings.rules,
            provenance=self.selection.provenance,
            excluded=self.selection.excluded,
            failures=failures,
            earlier_cube=self.earlier.cube if self.earlier else None,
            packages=feature_packages(self.specs[0].group_versions),
        )

    @cached_property
    def stored_cube(self) -> str | None:
        """The key of the cube that the run would end with, if the store has it already."""
        if self.pending or not self.any_usable:
            return None
        key = self.cube_spec().key
        return key if self.store.find(kinds.CUBES, key) else None

    def is_current(self) -> bool:
        """Whether the cohort already points to the cube that the run would end with."""
        return self.earlier is not None and self.earlier.cube == self.stored_cube

    def changes(self) -> dict[str, str]:
        names = {entry.name for entry in self.selection.catalogue.entries}
        pending = {spec.name for spec in self.pending}
        changes = changes_since(self.store, self.earlier, self.specs, names, pending)
        for name in self.known_failures:
            if self.earlier is None or name not in self.earlier.failures:
                changes[name] = "cannot be read"
        return changes

    def preview(self) -> Preview:
        cube = "keep its cube" if self.is_current() else "bring its cube up to date"
        share = f"{len(self.pending)} of {len(self.specs)}"
        has_work = self.any_usable and self.stored_cube is None
        return Preview(
            finished_plan=None if has_work else self,
            steps=[
                f"Cohort {self.selection.cohort}: compute {share} recordings, and {cube}.",
                *cohort_changes(self.earlier, self.selection.provenance),
            ],
            changes=self.changes(),
            failures=self.known_failures,
            notes=self.selection.catalogue.cohort_notes,
        )


def select_cohort(
    source: str, dataset: str | None, cohort: str | None, settings: IngestSettings
) -> CohortSelection:
    if cohort is not None and not cohort.strip():
        raise SettingsError("the cohort's name is empty. Give one, or leave --cohort out.")
    catalogue = find_recordings(
        source, dataset, settings.read_options(), settings.subject_pattern, settings.manifest
    )
    excluded = {}
    for entry in catalogue.entries:
        reasons = broken_rules(verdicts_on_covariates(entry.covariates), settings.rules)
        for name, limits in settings.require.items():
            reason = outside(entry.covariates, name, limits.min, limits.max)
            if reason:
                reasons.append(f"require: {reason}")
        if reasons:
            excluded[entry.name] = "; ".join(reasons)
    if len(excluded) == len(catalogue.entries):
        raise everything_excluded(excluded)
    return CohortSelection(catalogue, cohort or catalogue.default_name, settings, excluded)


def plan_ingest(store: ResultStore, selection: CohortSelection) -> IngestPlan:
    catalogue = selection.catalogue
    specs = [
        RecordingSpec(
            store_url=store.url,
            source_url=catalogue.source.url,
            entry=entry,
            fingerprints=catalogue.fingerprints(entry),
            settings=selection.settings,
            reader_packages=catalogue.packages(entry),
            store_format=store.format_version,
        )
        for entry in catalogue.entries
        if entry.name not in selection.excluded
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
    earlier = pointers.find_cohort(store, selection.cohort)
    check_nothing_is_hidden(store, earlier, catalogue.source)
    return IngestPlan(store, selection, earlier, specs, pending, failures)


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
