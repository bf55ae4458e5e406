"""Prefect's flows: what runs, and in which order.

Each job of `jobs.JOBS` has a module here with its `@flow`, which plans, maps tasks, gathers and
publishes. `plans/` finds what the store lacks, `results/` publishes, and `runtime/` has what all
flows share: the cluster, credentials, cancelling and artifacts.

Importing Prefect takes seconds, and neither a plan nor its result needs it. So a flow, such as
`somnoflow.flows.sweep_flow`, is imported when it is first asked for.
"""

from typing import Any

from somnoflow.flows.jobs import JOBS

__all__ = sorted(job.flow_name for job in JOBS.values())


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return JOBS[name.removesuffix("_flow")].flow()
