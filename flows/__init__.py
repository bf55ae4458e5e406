"""Prefect flows: what runs, and in which order.

Importing Prefect takes seconds, and planning a run does not need it. So the flows are imported
when first asked for.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from somnoflow.flows.definitions import (
        apply_flow,
        events_flow,
        individualize_flow,
        ingest_flow,
        reprocess_flow,
        run_flow,
        sweep_flow,
        train_flow,
    )

__all__ = [
    "apply_flow",
    "events_flow",
    "individualize_flow",
    "ingest_flow",
    "reprocess_flow",
    "run_flow",
    "sweep_flow",
    "train_flow",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from somnoflow.flows import definitions

    return getattr(definitions, name)
