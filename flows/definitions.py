"""The entry points of the deployments.

Prefect servers have `somnoflow.flows.definitions.NAME_flow` on record, so these names must stay.
"""

from somnoflow.flows.apply import apply_flow
from somnoflow.flows.events import events_flow
from somnoflow.flows.individualize import individualize_flow
from somnoflow.flows.ingest import ingest_flow
from somnoflow.flows.reprocess import reprocess_flow
from somnoflow.flows.retrain import retrain_flow
from somnoflow.flows.run import run_flow
from somnoflow.flows.sweep import sweep_flow
from somnoflow.flows.train import train_flow

__all__ = [
    "apply_flow",
    "events_flow",
    "individualize_flow",
    "ingest_flow",
    "reprocess_flow",
    "retrain_flow",
    "run_flow",
    "sweep_flow",
    "train_flow",
]
