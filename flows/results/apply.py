"""The result of `apply`, and publishing it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from somnoflow.flows.plans.apply import ApplyPlan
from somnoflow.flows.results.runs import LeaderboardRow, ResultWithRun, publish, rows_as
from somnoflow.staging.tables import Row
from somnoflow.storage import pointers
from somnoflow.tasks.steps.apply import StagingSpec
from somnoflow.tasks.steps.spec import Failure

_NIGHTS_SHOWN = 20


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


def publish_apply(plan: ApplyPlan, failed: Sequence[Failure[StagingSpec]] = ()) -> ApplyResult:
    run = plan.run_without(failed)
    published = publish(plan.store, run)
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
