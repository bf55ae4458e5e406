"""The job `retrain`: the shipped stager's design, on the open scored cohorts of PhysioNet.

It is `ingest` for each cohort, `train`, and a `sweep` that tests each cohort after the others.
"""

from prefect import flow

from somnoflow.flows.ingest import ingest_flow
from somnoflow.flows.plans.retrain import RetrainJobs
from somnoflow.flows.results.retrain import RetrainResult, retrain_result
from somnoflow.flows.runtime.supervision import FLOW_OPTIONS, supervised
from somnoflow.flows.sweep import sweep_flow
from somnoflow.flows.train import train_flow
from somnoflow.settings import IngestJobSettings


@flow(name="somnoflow-retrain", **FLOW_OPTIONS)
@supervised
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
    jobs = RetrainJobs.of(datasets, folds, from_bucket, settings)
    cohorts = [ingest_flow.fn(url, store, settings=jobs.ingest) for url in jobs.sources]
    trained = train_flow.fn(store, jobs.cohorts, out, jobs.train)
    swept = sweep_flow.fn(store, jobs.cohorts, settings=jobs.across) if jobs.across else None
    return retrain_result(store, cohorts, trained, swept)
