"""Train the shipped models on the real recordings, and measure the figures on their cards.

    python recipes/train_shipped.py DATA STORE

DATA holds the folders slpdb, ucddb, sleep-accel and apnea-ecg. Everything is seeded.
"""

import multiprocessing
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any

os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")

import numpy as np
import pandas as pd
from scipy import special

from somnoflow.evaluation.agreement import confusion_matrix, kappa
from somnoflow.evaluation.inference import bootstrap_interval
from somnoflow.evaluation.tables import Rows, add_rows
from somnoflow.events.kinds import MINUTES, OURS
from somnoflow.flows.events import detect_events
from somnoflow.flows.ingest import ingest
from somnoflow.flows.sweep import sweep
from somnoflow.flows.train import figures_of, train
from somnoflow.models import shipped
from somnoflow.models.archive import load_model, model_bytes
from somnoflow.models.model import Figure, Model
from somnoflow.settings import EventSettings, IngestSettings, SweepSettings, TrainSettings
from somnoflow.storage import open_store

CREDITS = {
    "slpdb": "MIT-BIH Polysomnographic Database (Ichimaru and Moody 1999)",
    "ucddb": "St Vincent's University Hospital / University College Dublin Sleep Apnea Database",
    "sleep-accel": "Heart rate from a wrist-worn wearable, with PSG stages (Walch et al. 2019)",
    "apnea-ecg": "Apnea-ECG Database, the learning set (Penzel et al. 2000)",
}
SOURCE = "All are from PhysioNet (Goldberger et al. 2000), as labelled by their own experts."
PATIENTS, TASKS = ["slpdb", "ucddb"], ["stages3", "stages4"]
DESIGNED = "The method was designed on these same records, so expect somewhat less on others."
LIMITS = {
    shipped.BEATS: [
        "The cohorts are small, and are adults referred for sleep apnea, mostly men.",
        "It was measured from beat times: it is unmeasured on BCG and on whole nights of ECG.",
        "It is unmeasured on children, irregular rhythms and pacemakers.",
        DESIGNED,
    ],
    shipped.HEART_RATE: [
        "Only sleep-accel is from a watch, all of one kind. "
        "In the others the rate is made from beats.",
        "The cohorts are small, and most of the people were referred for sleep apnea.",
        "It needs a reading every few seconds.",
    ],
    shipped.APNEA: [
        "It averages a model of the Apnea-ECG nights and a model of all three cohorts.",
        "It finds trains of apneas, and misses most lone hypopneas.",
        "On some people without apnea it calls much of the night apnea, "
        "so it is no screening test.",
        "The cohorts are small, and it is unmeasured on BCG.",
        DESIGNED,
    ],
}


class Recipe:
    def __init__(self, store: str, pool: ProcessPoolExecutor) -> None:
        self._store, self._pool = store, pool

    def run(self, work: Callable[[Any], None], jobs: Sequence[Any], label: str) -> list[Any]:
        return list(self._pool.map(work, jobs))

    def stager(self, name: str, cohorts: list[str], features: list[str]) -> None:
        settings = TrainSettings(tasks=TASKS, features=features, folds=0)
        model = load_model(train(self._store, cohorts, None, settings, self).model_url)
        shared = {"tasks": TASKS, "models": [OURS], "features": features, "inner_folds": 0}
        across = SweepSettings(**shared, protocol="cohorts")
        figures = self._figures(cohorts, SweepSettings(**shared)) + self._figures(cohorts, across)
        save(name, model, sorted(figures, key=lambda one: one.task))

    def apnea(self) -> None:
        """The first model is right more often on its own database, and the second elsewhere."""
        own, every = ["apnea-ecg"], ["apnea-ecg", *PATIENTS]
        settings = TrainSettings(tasks=[MINUTES], folds=0)
        first, second = (
            load_model(train(self._store, one, None, settings, self).model_url)
            for one in (own, every)
        )
        outside = self._minutes(every, protocol="cohorts", test_cohorts=PATIENTS)
        minutes = self._minutes(every)
        others = pd.concat([self._minutes(own), outside]).loc[minutes.index, "p_apnea"]
        called = special.logit(minutes["p_apnea"]) + special.logit(others) > 0
        figures = []
        for cohort, rows in minutes.assign(called=called, true=minutes["truth"] == "apnea").groupby(
            "cohort"
        ):
            right = (rows["called"] == rows["true"]).astype(float)
            low, high = bootstrap_interval(right, rows["subject"], 0)
            agreement = kappa(
                confusion_matrix(rows["true"].to_numpy(int), rows["called"].to_numpy(int), 2)
            )
            nights = rows.index.get_level_values("recording").nunique()
            where = {
                "task": MINUTES,
                "protocol": "8-fold-by-person",
                "cohort": cohort,
                "nights": nights,
            }
            figures.append(
                Figure(**where, kappa=agreement, accuracy=right.mean(), low=low, high=high)
            )
        save(shipped.APNEA, replace(second, apnea=first.apnea + second.apnea), figures)

    def _figures(self, cohorts: list[str], settings: SweepSettings) -> list[Figure]:
        """Two classes are the three merged, as `stage` gives them."""
        run, store = sweep(self._store, cohorts, settings, self).run, open_store(self._store)
        three, rows = store.predictions(run).query("task == 'stages3'"), Rows()
        merged = {
            one: np.where(three[one] == "wake", "wake", "sleep") for one in ("truth", "predicted")
        }
        labels = {"task": "stages2", "protocol": three["protocol"].iloc[0]}
        add_rows(rows, three.assign(**merged, p_sleep=1 - three["p_wake"]), labels, {}, 0)
        return figures_of(pd.DataFrame(rows.summary)) + figures_of(store.table("summary", run))

    def _minutes(self, cohorts: list[str], **more: Any) -> pd.DataFrame:
        settings = EventSettings(types=[MINUTES], models=[OURS], **more)
        minutes = open_store(self._store).predictions(
            detect_events(self._store, cohorts, settings, self).run
        )
        return minutes[minutes["truth"] != "unscored"].set_index(["recording", "onset_s"])


def save(name: str, model: Model, figures: list[Figure]) -> None:
    changes = {
        "name": name,
        "trained_on": [f"{cohort}: {CREDITS[cohort]}" for cohort in model.card.trained_on],
        "accuracy": figures,
        "limits": [SOURCE, *LIMITS[name], shipped.RESEARCH_ONLY],
    }
    assert not model.card.simulated
    content = model_bytes(replace(model, card=model.card.model_copy(update=changes)))
    shipped.shipped_path(name).resolve().write_bytes(content)
    print(f"{name}: {len(content) / 1e6:.1f} MB", flush=True)


def main(data: str, store: str) -> None:
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        recipe = Recipe(store, pool)
        for name in CREDITS:
            ingest(f"{data}/{name}", store, name, None, IngestSettings(features=["ours"]), recipe)
        recipe.stager(shipped.BEATS, PATIENTS, ["ours"])
        recipe.stager(
            shipped.HEART_RATE, ["sleep-accel", *PATIENTS], ["ours-heart-rate", "ours-time"]
        )
        recipe.apnea()


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 3 else sys.exit(__doc__)
