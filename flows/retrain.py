"""The job `retrain`: the shipped stager's design, on the open scored cohorts of PhysioNet.

It is `ingest` for each cohort, `train`, and a `sweep` that tests each cohort after the others.
"""

from dataclasses import dataclass, replace

from somnoflow.errors import CohortError, SettingsError, StoreError, unknown_name
from somnoflow.flows.ingest import IngestResult, ingest_flow, preview_ingest
from somnoflow.flows.runtime.artifacts import Artifact
from somnoflow.flows.runtime.flow import FlowResult, Preview, flow
from somnoflow.flows.sweep import SweepResult, preview_sweep, sweep_flow
from somnoflow.flows.train import TrainResult, preview_train, train_flow
from somnoflow.io.building.roles import NO_CHANNEL
from somnoflow.io.catalogue import physionet_datasets
from somnoflow.models.files.measuring import measure_stages
from somnoflow.models.files.model import Figure
from somnoflow.recording import Role
from somnoflow.settings import (
    IngestJobSettings,
    IngestSettings,
    SweepJobSettings,
    SweepSettings,
    TrainJobSettings,
    TrainSettings,
)
from somnoflow.storage import open_store
from somnoflow.storage.tables import PREDICTIONS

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
class RetrainResult(FlowResult):
    cohorts: list[IngestResult]
    train: TrainResult
    """Its accuracy is by person."""
    sweep: SweepResult | None
    """Across cohorts, if there are several."""
    across_cohorts: list[Figure]

    @property
    def _parts(self) -> list[FlowResult]:
        sweeps = [self.sweep] if self.sweep else []
        return [*self.cohorts, self.train, *sweeps]

    @property
    def has_failures(self) -> bool:
        return any(part.has_failures for part in self._parts)

    @property
    def with_both_protocols(self) -> TrainResult:
        return replace(self.train, accuracy=self.train.accuracy + self.across_cohorts)

    def log_lines(self) -> list[str]:
        return [line for part in self._parts for line in part.log_lines()]

    def artifacts(self, store_url: str) -> list[Artifact]:
        return self.with_both_protocols.artifacts(store_url)


def preview_retrain(
    store: str,
    datasets: list[str] | None,
    out: str | None,
    folds: int,
    from_bucket: bool,
    settings: IngestJobSettings,
) -> Preview:
    plan = _Plan.of(datasets, folds, from_bucket, settings)
    previews = [preview_ingest(url, store, None, None, plan.ingest) for url in plan.sources]
    last_steps = Preview(True, ["Then train the model, and cross-validate it."])
    if any(preview.has_work for preview in previews):
        previews.append(last_steps)
    else:
        try:
            previews.append(preview_train(store, plan.cohorts, out, plan.train))
            if plan.across:
                previews.append(preview_sweep(store, plan.cohorts, plan.across))
        except (CohortError, StoreError):
            # A cohort's cube may be stored but not yet named. If more is wrong, the run says so.
            previews.append(last_steps)
    return Preview(
        has_work=any(preview.has_work for preview in previews),
        steps=[step for preview in previews for step in preview.steps],
        failures={name: cause for part in previews for name, cause in part.failures.items()},
        notes=[note for preview in previews for note in preview.notes],
    )


@flow("somnoflow-retrain", preview_retrain)
def retrain_flow(
    store: str,
    datasets: list[str] | None = None,
    out: str | None = None,
    folds: int = 8,
    from_bucket: bool = False,
    settings: IngestJobSettings = IngestJobSettings(),
) -> RetrainResult:
    """Fetch open cohorts from PhysioNet, and train and cross-validate the shipped design on them.

    Args:
        store: The folder or bucket for the results.
        datasets: Their names. By default cap, hmc and challenge-2018.
        out: Where to copy the model file. By default it stays in the store.
        folds: The folds of the cross-validation by person.
        from_bucket: Download from PhysioNet's open bucket, and not from its website.
        settings: How to ingest, and where to run.

    Returns:
        The results of the jobs, and the accuracy on each cohort after training on the others.

    Raises:
        SomnoflowError: If a cohort cannot be listed, or has no usable recording.
    """
    plan = _Plan.of(datasets, folds, from_bucket, settings)
    cohorts = [ingest_flow(url, store, settings=plan.ingest) for url in plan.sources]
    trained = train_flow(store, plan.cohorts, out, plan.train)
    if plan.across is None:
        return RetrainResult(cohorts, trained, sweep=None, across_cohorts=[])
    swept = sweep_flow(store, plan.cohorts, settings=plan.across)
    predictions = open_store(store).table(PREDICTIONS, swept.run)
    measured = measure_stages([predictions], plan.across.sweep.seed)
    return RetrainResult(cohorts, trained, swept, measured.accuracy)


@dataclass(frozen=True)
class _Plan:
    """The settings of the jobs that this one is made of."""

    cohorts: list[str]
    sources: list[str]
    ingest: IngestJobSettings
    train: TrainJobSettings
    across: SweepJobSettings | None

    @classmethod
    def of(
        cls, datasets: list[str] | None, folds: int, from_bucket: bool, settings: IngestJobSettings
    ) -> "_Plan":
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
