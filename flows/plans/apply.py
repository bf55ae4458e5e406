"""Planning `apply`: which recordings these models have not staged yet."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

from somnoflow.errors import CohortError
from somnoflow.features import feature_packages, group_version
from somnoflow.features.catalogue import BUILT_IN_GROUPS, SERIES, family_of
from somnoflow.flows.plans.cohorts import Cubes, as_list, cubes_of, keys_of, unwritten
from somnoflow.flows.plans.preview import Preview
from somnoflow.models.files.archive import parse_model, read_model_file
from somnoflow.models.files.model import Model
from somnoflow.models.files.shipped import shipped_digest
from somnoflow.models.registry import MODELS
from somnoflow.settings import ApplyJobSettings, ApplySettings
from somnoflow.staging.request import StagingRequest
from somnoflow.storage import kinds
from somnoflow.storage.result_store import ResultStore
from somnoflow.support.registry import Package
from somnoflow.tasks.steps.apply import ApplyRun, ModelsSpec, StagingSpec
from somnoflow.tasks.steps.run_tables import failure_name
from somnoflow.tasks.steps.spec import Failure

_KEY_LENGTH = 24


def preview_apply(
    store: ResultStore, cohort: str | list[str] | None, settings: ApplyJobSettings
) -> Preview:
    plan = plan_apply(store, as_list(cohort), settings.apply)
    has_work = plan.pending or unwritten(store, plan.run_without([]))
    steps = [f"Stage {len(plan.pending)} of {len(plan.nights)} recordings."]
    return Preview(steps, None if has_work else plan)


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
