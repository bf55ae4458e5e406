"""The memory and time of fitting the model `network` on generated nights, streamed from a store.

python benchmarks/network_memory.py    # 8 minutes and 6 GB of disk
"""

import multiprocessing
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

from harness import PeakMemory, print_table  # isort: skip

import numpy as np
from generated import generate_night, store_cohort

from somnoflow.features import FeatureTable, feature_names, select_groups
from somnoflow.features.usable import EPOCH_MEASURES
from somnoflow.flows.plans.sweep import plan_sweep
from somnoflow.settings import SweepSettings
from somnoflow.signals.quality import SIGNALS
from somnoflow.storage.keys import make_key
from somnoflow.storage.recordings import save_features
from somnoflow.storage.records import FeaturesDetails, Member
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.steps.sweep import FitSpec, fit_splits

_COHORT_SIZES = (600, 2000)
_TESTED_NIGHTS = 4
_EPOCHS = 1000
# More passes take no more memory, and each takes as long as these.
_PASSES = {"passes": 1, "tuning_passes": 1}
_GROUPS = select_groups(["ours", "series"])
_NAMES = [feature.name for group in _GROUPS for feature in group.features]


@dataclass(frozen=True)
class Cost:
    core_s: float
    peak_bytes: int


def store_night(store: ResultStore, person: int) -> Member:
    """A night with every input: beats, heart rate, breathing and our features."""
    values, stages = generate_night(person, _EPOCHS, len(_NAMES))
    for group, usual in (("series-beats", 0.9), ("series-heart-rate", 67.0)):
        columns = np.isin(_NAMES, feature_names(group))
        values[:, columns] = usual * np.exp(0.03 * values[:, columns])
    details = FeaturesDetails(
        n_epochs=_EPOCHS,
        stage_counts=Counter(stages.tolist()),
        groups=[group.name for group in _GROUPS],
        skipped={},
        verdicts={},
        origins={},
        simulated=True,
        files=[],
        signals_key="",
        intervals_key="",
    )
    name = f"p{person:04}"
    key = make_key(name=name)
    quality = np.full((_EPOCHS, len(SIGNALS), len(EPOCH_MEASURES)), np.nan, np.float32)
    save_features(store, key, FeatureTable(_NAMES, values, {}), stages, quality, details)
    return Member(name=name, subject=name, covariates={}, features_key=key)


def measured_fit(spec: FitSpec) -> Cost:
    """The task that a sweep gives to a worker."""
    began_s = time.process_time()
    with PeakMemory() as memory:
        fit_splits(spec)
    return Cost(time.process_time() - began_s, memory.largest)


def main(folder: str) -> None:
    store = ResultStore.create(folder)
    n_people = _TESTED_NIGHTS + max(_COHORT_SIZES)
    members = [store_night(store, person) for person in range(n_people)]
    store_cohort(store, members[-_TESTED_NIGHTS:], "tested")
    settings = SweepSettings(
        models=[{"model": "network", "parameters": _PASSES}],
        tasks=["stages4"],
        protocol="cohorts",
        test_cohorts=["tested"],
    )
    rows = []
    for n_nights in _COHORT_SIZES:
        cohort = f"nights{n_nights}"
        store_cohort(store, members[:n_nights], cohort)
        (spec,) = plan_sweep(store, [cohort, "tested"], settings).pending
        # A new process, so that only the fit's own memory is counted.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:
            cost = worker.submit(measured_fit, spec).result()
        each_ms = 1000 * cost.core_s / (n_nights * sum(_PASSES.values()))
        peak = f"{cost.peak_bytes / 1e9:.2f} GB"
        rows.append([n_nights, peak, f"{cost.core_s:.0f} s", f"{each_ms:.0f} ms"])
    title = f"Two passes over nights of {_EPOCHS} epochs and {len(_NAMES)} columns"
    print_table(title, ["Nights", "Peak memory", "Core time", "Per night and pass"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(temporary)
