"""The flow and the task of orchestration.py, in a module that Dask's workers can import."""

import os
import random
import time
from dataclasses import dataclass
from pathlib import Path

from prefect import flow, task

from somnoflow.flows.results.base import FlowResult
from somnoflow.flows.runtime.fan_out import batches_of_one, batches_of_recordings, gather
from somnoflow.flows.runtime.supervision import FLOW_OPTIONS, supervised
from somnoflow.settings import IngestJobSettings
from somnoflow.tasks.batch import TASK_OPTIONS, Batch

NAP_LOG = "NAP_LOG"
"""The environment variable that names the file of each nap's start and end."""


@dataclass(frozen=True)
class Nap:
    name: str
    seconds: float
    packages: tuple[()] = ()


@task(**TASK_OPTIONS)
def sleep(batch: Batch[Nap]) -> None:
    """In the worker's own thread, as one machine cannot hold a subprocess for each of 500."""
    for nap in batch.specs:
        began = time.time()
        time.sleep(nap.seconds)
        with Path(os.environ[NAP_LOG]).open("a") as log:
            log.write(f"{began} {time.time()}\n")


@flow(**FLOW_OPTIONS)
@supervised
def sleep_flow(
    count: int, mean_s: float, batched: bool, settings: IngestJobSettings, store: str = ""
) -> FlowResult:
    """As with real recordings, the longest naps take twice as long as the shortest."""
    share_of_mean = random.Random(0).uniform
    naps = [Nap(f"night {number}", mean_s * share_of_mean(2 / 3, 4 / 3)) for number in range(count)]
    batches = batches_of_recordings(naps) if batched else batches_of_one(naps)
    assert not gather("Naps", batches, sleep.map(batches))
    return FlowResult()
