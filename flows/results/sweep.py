"""The result of `sweep`, and publishing it."""

from dataclasses import dataclass

from somnoflow.flows.plans.fits import training_only_cohorts
from somnoflow.flows.plans.sweep import FailedFits, SweepPlan, failed_inner_folds
from somnoflow.flows.results.runs import LeaderboardRow, ResultWithRun, publish, rows_as


@dataclass(frozen=True)
class SweepResult(ResultWithRun):
    run: str
    run_url: str
    protocol: str
    simulated: bool
    leaderboard: list[LeaderboardRow]
    n_fits: int
    n_computed: int
    failures: dict[str, str]
    """Why each candidate whose fitting failed is not in the tables."""
    skipped: list[str]
    """The candidates that these cohorts cannot support, with the reasons."""
    notes: list[str]
    report_url: str = ""


def publish_sweep(plan: SweepPlan, failed: FailedFits = ()) -> SweepResult:
    run = plan.run_without(failed)
    published = publish(plan.planner.store, run)
    summary = published.table("summary")
    ranked = summary.sort_values(["task", "cohort", "kappa"], ascending=[True, True, False])
    keys = {fit.key(split) for fit in run.fits for split in fit.splits}
    computed = {fit.key(split) for fit in plan.pending for split in fit.splits}
    notes = plan.planner.all_notes
    notes += [str(cohort) for cohort in training_only_cohorts(plan.planner)]
    for task, cause in failed_inner_folds(failed).items():
        notes.append(f"No nested estimate for {task}, as an inner fold failed. {cause}")
    return SweepResult(
        run=run.key,
        run_url=published.url,
        protocol=" and ".join(summary["protocol"].unique()),
        simulated=run.simulated,
        leaderboard=rows_as(LeaderboardRow, ranked),
        n_fits=len(keys),
        n_computed=len(keys & computed),
        failures=run.failures,
        skipped=plan.skipped,
        notes=notes,
        report_url=published.report_url,
    )
