"""Planning `retrain`: the settings and the plans of the jobs that it is made of."""

from dataclasses import dataclass
from typing import cast

from somnoflow.errors import SettingsError, unknown_name
from somnoflow.flows.plans.ingest import IngestPlan, plan_ingest, select_cohort
from somnoflow.flows.plans.preview import Preview
from somnoflow.flows.plans.sweep import SweepPlan, plan_sweep
from somnoflow.flows.plans.train import TrainPlan, preview_train
from somnoflow.io.building.roles import NO_CHANNEL
from somnoflow.io.catalogue import physionet_datasets
from somnoflow.recording import Role
from somnoflow.settings import (
    IngestJobSettings,
    IngestSettings,
    SweepJobSettings,
    SweepSettings,
    TrainJobSettings,
    TrainSettings,
)
from somnoflow.storage.result_store import ResultStore

OPEN_COHORTS = ("cap", "hmc", "challenge-2018")
# As `stages-from-beats` was made. The fewer classes are sums of these four.
SHIPPED_DESIGN = TrainSettings(
    tasks=["stages4"],
    parameters={"trees": 100, "wide_context": True, "shrinkage": 0.1},
    features=["ours-beats", "ours-heart-rate", "ours-time"],
)
# The design reads only the heartbeat. The breathing would take three times the ECG's room.
_ONLY_ECG = {Role.RESPIRATION.value: NO_CHANNEL, Role.HEART_RATE.value: NO_CHANNEL}


@dataclass(frozen=True)
class RetrainPlan:
    """The plans of its jobs, when none of them needs a task."""

    cohorts: list[IngestPlan]
    train: TrainPlan
    across: SweepPlan | None


def preview_retrain(
    store: ResultStore,
    datasets: list[str] | None,
    out: str | None,
    folds: int,
    from_bucket: bool,
    settings: IngestJobSettings,
) -> Preview:
    jobs = RetrainJobs.of(datasets, folds, from_bucket, settings)
    ingests = [
        plan_ingest(store, select_cohort(url, None, None, jobs.ingest.ingest))
        for url in jobs.sources
    ]
    previews = [plan.preview() for plan in ingests]
    finished = None
    if all(plan.is_current() for plan in ingests):
        training = preview_train(store, jobs.cohorts, out, jobs.train)
        across = plan_sweep(store, jobs.cohorts, jobs.across.sweep) if jobs.across else None
        previews += [training, across.preview()] if across else [training]
        if not any(preview.has_work for preview in previews):
            finished = RetrainPlan(ingests, cast(TrainPlan, training.finished_plan), across)
    else:
        previews.append(Preview(["Then train the model, and cross-validate it."]))
    return Preview(
        steps=[step for preview in previews for step in preview.steps],
        finished_plan=finished,
        failures={name: cause for part in previews for name, cause in part.failures.items()},
        notes=[note for preview in previews for note in preview.notes],
    )


@dataclass(frozen=True)
class RetrainJobs:
    """The settings of the jobs that this one is made of."""

    cohorts: list[str]
    sources: list[str]
    ingest: IngestJobSettings
    train: TrainJobSettings
    across: SweepJobSettings | None

    @classmethod
    def of(
        cls, datasets: list[str] | None, folds: int, from_bucket: bool, settings: IngestJobSettings
    ) -> "RetrainJobs":
        cohorts = list(dict.fromkeys(datasets or OPEN_COHORTS))
        for name in cohorts:
            if name not in physionet_datasets():
                raise SettingsError(unknown_name("PhysioNet dataset", name, physionet_datasets()))
        if folds < 2:
            raise SettingsError("folds must be 2 or more.")
        scheme = "physionet+s3" if from_bucket else "physionet"
        across = SweepSettings(
            tasks=list(SHIPPED_DESIGN.tasks),
            models=[SHIPPED_DESIGN.candidate()],
            protocol="cohorts",
            inner_folds=0,
        )
        return cls(
            cohorts=cohorts,
            sources=[f"{scheme}://{name}" for name in cohorts],
            ingest=IngestJobSettings(ingest=_for_the_design(settings.ingest)),
            train=TrainJobSettings(train=SHIPPED_DESIGN.model_copy(update={"folds": folds})),
            across=SweepJobSettings(sweep=across) if len(cohorts) > 1 else None,
        )


def _for_the_design(given: IngestSettings) -> IngestSettings:
    """Store only the design's channel and features, unless the user has chosen others."""
    usual = IngestSettings()
    changes: dict[str, object] = {}
    if given.channels == usual.channels:
        changes["channels"] = _ONLY_ECG
    if given.features == usual.features:
        changes["features"] = SHIPPED_DESIGN.features
    return given.model_copy(update=changes)
