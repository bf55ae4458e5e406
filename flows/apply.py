"""The job `apply`: staging stored cohorts with trained models, computing only what is missing."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field

from somnoflow.errors import CohortError
from somnoflow.features import feature_packages, group_version
from somnoflow.features.catalogue import BUILT_IN_GROUPS, SERIES, family_of
from somnoflow.flows.runs import (
    Cubes,
    LeaderboardRow,
    PublishedRun,
    ResultWithRun,
    as_list,
    cubes_of,
    keys_of,
    publish,
    rows_as,
    unwritten,
)
from somnoflow.flows.runtime.executor import Failure, fan_out, run_all
from somnoflow.flows.runtime.flow import Preview, flow
from somnoflow.models.files.archive import parse_model, read_model_file
from somnoflow.models.files.model import Model
from somnoflow.models.files.shipped import shipped_digest
from somnoflow.models.registry import MODELS
from somnoflow.settings import ApplyJobSettings, ApplySettings
from somnoflow.staging.request import StagingRequest
from somnoflow.staging.tables import Row
from somnoflow.storage import kinds, pointers
from somnoflow.storage.leases import leased
from somnoflow.storage.result_store import ResultStore
from somnoflow.support.registry import Package
from somnoflow.tasks.apply import ApplyRun, ModelsSpec, StagingSpec, stage_stored_recording
from somnoflow.tasks.run_tables import failure_name, write_run
from somnoflow.tasks.train import save_model

_NIGHTS_SHOWN = 20
_KEY_LENGTH = 24


@dataclass(frozen=True)
class ApplyResult(ResultWithRun):
    run: str
    run_url: str
    simulated: bool
    n_recordings: int
    n_computed: int
    models: dict[str, int]
    """How many nights each staged."""
    leaderboard: list[LeaderboardRow]
    """Empty unless some nights have scored stages."""
    failures: dict[str, str]
    notes: list[str]
    report_url: str = ""
    first_nights: list[Row] = field(default_factory=list)
    """The first few rows of the table `sleep`."""


def preview_apply(
    store: str, cohort: str | list[str] | None, settings: ApplyJobSettings
) -> Preview:
    plan = plan_apply(ResultStore.open(store), as_list(cohort), settings.apply)
    has_work = bool(plan.pending or unwritten(plan.store, plan.run_without([])))
    return Preview(has_work, [f"Stage {len(plan.pending)} of {len(plan.nights)} recordings."])


@flow("somnoflow-apply", preview_apply)
def apply_flow(
    store: str, cohort: str | list[str], settings: ApplyJobSettings = ApplyJobSettings()
) -> ApplyResult:
    """Stage stored cohorts with a trained model.

    Args:
        store: The folder or bucket that holds the cohort.
        cohort: The cohort's name, or several.
        settings: Which model to use, and where to run.

    Returns:
        The run's id and URL, the first nights' summaries, and the recordings that failed.

    Raises:
        SomnoflowError: If a model file cannot be read, or no recording can be staged.
    """
    with leased(ResultStore.open(store), "apply") as results:
        plan = plan_apply(results, as_list(cohort), settings.apply)
        # Workers share nothing but the store, so the user's model files are copied into it.
        for key, content in plan.model_files.items():
            if not results.find(kinds.MODELS, key):
                save_model(results, key, content, trained_here=False)
        failed = fan_out(stage_stored_recording, plan.pending, "Recordings", isolated=True)
        run = plan.run_without(failed)
        run_all(write_run, unwritten(results, run), "Metrics")
        return _result(plan, run, publish(results, run))


@dataclass(frozen=True)
class ApplyPlan:
    store: ResultStore
    settings: ApplySettings
    cubes: Cubes
    model_files: dict[str, bytes]
    """By their keys in the store."""
    request: StagingRequest
    nights: list[StagingSpec]
    pending: list[StagingSpec]

    def run_without(self, failed: Sequence[Failure[StagingSpec]]) -> ApplyRun:
        failures = {
            failure_name(failure.spec.cohort, failure.spec.name, self.cubes): failure.cause
            for failure in failed
        }
        lost = {failure.spec for failure in failed}
        finished = tuple(night for night in self.nights if night not in lost)
        if not finished:
            raise CohortError(f"nothing could be staged. {failed[0].cause}")
        return ApplyRun(
            store_url=self.store.url,
            cubes=keys_of(self.cubes),
            settings=self.settings.model_dump(mode="json") | {"model_keys": [*self.model_files]},
            failures=failures,
            packages=finished[0].packages,
            nights=finished,
        )


def plan_apply(store: ResultStore, cohorts: list[str], settings: ApplySettings) -> ApplyPlan:
    cubes = cubes_of(store, cohorts)
    model_files = {}
    models = []
    for url in settings.models:
        content = read_model_file(url)
        model_files[hashlib.sha256(content).hexdigest()[:_KEY_LENGTH]] = content
        models.append(parse_model(content, url))
    request = StagingRequest.of(models, settings.classes)
    usual = [name for name in BUILT_IN_GROUPS if family_of(name) != SERIES]
    groups = sorted({*usual, *(name for model in models for name in model.features.versions)})
    models_spec = ModelsSpec(
        keys=tuple(model_files),
        shipped_digest=shipped_digest(),
        feature_versions=tuple((name, group_version(name)) for name in groups),
        packages=feature_packages(groups) + _stager_packages(models),
        classes=settings.classes,
        assume_rest=settings.assume_rest,
    )
    nights = [
        StagingSpec(
            store_url=store.url,
            cohort=cohort,
            name=recording.name,
            subject=recording.subject,
            signals_key=recording.signals_key,
            intervals_key=recording.intervals_key,
            sleep_wake_only=recording.sleep_wake_only,
            models=models_spec,
        )
        for cohort, cube in cubes.items()
        for recording in cube.details.recordings
    ]
    done = store.keys(kinds.STAGINGS)
    pending = [night for night in nights if night.key not in done]
    return ApplyPlan(store, settings, cubes, model_files, request, nights, pending)


def _stager_packages(models: list[Model]) -> tuple[Package, ...]:
    packages = set()
    for model in models:
        for stager in model.stagers.values():
            name = MODELS.name_of(type(stager))
            package = MODELS.package_of(name) if name else None
            if package:
                packages.add(package)
    return tuple(sorted(packages))


def _result(plan: ApplyPlan, run: ApplyRun, published: PublishedRun) -> ApplyResult:
    sleep = published.table("sleep")
    nights = sleep.drop_duplicates(["cohort", "recording"])
    notes = _other_detectors(plan)
    notes += [f"{row.recording}: {row.warnings}" for row in nights.itertuples() if row.warnings]
    return ApplyResult(
        run=run.key,
        run_url=published.url,
        simulated=bool(sleep["simulated"].any()),
        n_recordings=len(run.nights),
        n_computed=len(plan.pending) - len(run.failures),
        models=nights["model"].value_counts().to_dict(),
        leaderboard=rows_as(LeaderboardRow, published.table("summary")),
        failures=run.failures,
        notes=notes,
        report_url=published.report_url,
        first_nights=sleep.head(_NIGHTS_SHOWN).to_dict("records"),
    )


def _other_detectors(plan: ApplyPlan) -> list[str]:
    """The stored beats and breaths are used as they are, whatever the model was trained with."""
    notes = []
    model = plan.request.stages
    for name in plan.cubes:
        cohort = pointers.get_cohort(plan.store, name)
        for setting in ("beat_detector", "breath_detector"):
            ingested = cohort.detector(setting)
            trained = getattr(model.features, setting) if model else "default"
            if ingested != trained:
                notes.append(
                    f"{name} was ingested with the {setting} {ingested}, "
                    f"and the model was trained with {trained}."
                )
    return notes
