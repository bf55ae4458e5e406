"""What every flow does around its steps: credentials, a cluster, outages, the log and artifacts."""

import time
from collections import Counter
from typing import Any

from prefect import get_run_logger
from prefect.runtime import flow_run

from somnoflow.errors import OutageError
from somnoflow.flows.artifacts import publish_artifacts
from somnoflow.flows.credentials import credentials_from
from somnoflow.flows.dask_executor import DaskExecutor
from somnoflow.flows.ingest import IngestResult
from somnoflow.flows.steps import STEPS, parts_of
from somnoflow.settings import Settings
from somnoflow.settings.section import Section

_FIRST_WAIT_S, _LONGEST_WAIT_S = 5.0, 120.0


def operate(job: str, settings: Section, **parameters: Any) -> Any:
    """After an outage the steps simply start again, and find in the store all that was done."""
    whole, log = Settings(**dict(settings)), get_run_logger()
    waited_s, wait_s = 0.0, _FIRST_WAIT_S
    with credentials_from(whole.cluster.credentials_block), DaskExecutor(whole.cluster) as executor:
        while True:
            done_before = executor.n_done
            try:
                result = STEPS[job](executor, settings=whole, **parameters)
                publish_artifacts(parts_of(result), parameters["store"])
                break
            except OutageError as error:
                if executor.n_done > done_before:  # So it is a new outage.
                    waited_s, wait_s = 0.0, _FIRST_WAIT_S
                if waited_s + wait_s > 60 * whole.cluster.outage_minutes:
                    raise
                log.warning("Trying again in %.0f s: %s", wait_s, error)
                time.sleep(wait_s)
                waited_s, wait_s = waited_s + wait_s, min(2 * wait_s, _LONGEST_WAIT_S)
    for part in parts_of(result):
        if isinstance(part, IngestResult):
            for reason, count in Counter(part.changes.values()).items():
                log.info("%d recordings: %s", count, reason)
        for note in part.notes:
            log.info("%s", note)
    return result


def run_name() -> str:
    """Such as `sweep slpdb 2031-05-04 03:00`."""
    given = flow_run.parameters
    cohort = (
        given.get("cohort")
        or given.get("dataset")
        or str(given.get("source", "")).rstrip("/").rpartition("/")[2]
    )
    names = cohort if isinstance(cohort, str) else "+".join(cohort)
    parts = (
        str(flow_run.flow_name).removeprefix("somnoflow-"),
        names[:60],
        f"{flow_run.scheduled_start_time:%Y-%m-%d %H:%M}",
    )
    return " ".join(filter(None, parts))
