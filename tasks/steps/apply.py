"""Staging a stored recording with trained models, and gathering the nights into a run."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from somnoflow import __version__
from somnoflow.evaluation.tables import concatenated, trained_model_tables, with_constants
from somnoflow.models.files.archive import parse_model
from somnoflow.staging.night import StagedNight, reference_hypnogram, stage_night
from somnoflow.staging.request import StagingRequest
from somnoflow.storage import kinds
from somnoflow.storage.keys import make_key, package_versions
from somnoflow.storage.recordings import load_night
from somnoflow.storage.records import RunExtras, StagingDetails, StagingLabels
from somnoflow.storage.result_store import ResultStore
from somnoflow.storage.tables import PREDICTIONS, read_table, write_tables
from somnoflow.support.arrays import TextArray
from somnoflow.support.registry import Package
from somnoflow.tasks.steps.reports import REPORT
from somnoflow.tasks.steps.run_tables import RunContent, RunSpec
from somnoflow.tasks.steps.train import stored_model

APPLY_VERSION = 3
_NIGHT_TABLES = ("sleep", "naps", "physiology", "apnea", "events")


@dataclass(frozen=True)
class ModelsSpec:
    """What is asked of every night."""

    keys: tuple[str, ...]
    """Those of the user's models in the store."""
    shipped_digest: str
    feature_versions: tuple[tuple[str, int | str], ...]
    """The features are computed anew from the intervals, so their versions are part of the key."""
    packages: tuple[Package, ...]
    classes: int | None
    assume_rest: bool


@dataclass(frozen=True)
class StagingSpec:
    store_url: str
    cohort: str
    name: str
    subject: str
    signals_key: str
    intervals_key: str
    sleep_wake_only: bool
    models: ModelsSpec

    @property
    def packages(self) -> tuple[Package, ...]:
        return self.models.packages

    @cached_property
    def key(self) -> str:
        return make_key(
            versions=[APPLY_VERSION, __version__, self.models.shipped_digest],
            who=[self.name, self.subject],
            signals=self.signals_key,
            intervals=self.intervals_key,
            models=self.models.keys,
            classes=[self.models.classes, self.sleep_wake_only],
            assume_rest=self.models.assume_rest,
            features=dict(self.models.feature_versions),
            **package_versions(self.packages),
        )


def stage_stored_recording(spec: StagingSpec) -> None:
    from somnoflow.report.night import night_report  # Matplotlib is slow to import.

    store = ResultStore.on_worker(spec.store_url)
    night = load_night(store, spec.signals_key, spec.intervals_key)
    request = _request(spec.store_url, spec.models)
    staged, model = stage_night(night, spec.name, spec.subject, request, spec.sleep_wake_only)
    draft = store.draft(kinds.STAGINGS, spec.key)
    scored = reference_hypnogram(night.recording, request.task, spec.sleep_wake_only)
    write_tables(draft, _tables_of(staged, scored))
    draft.write({REPORT: night_report(staged, night, model.card).encode()})
    draft.commit(
        StagingDetails(
            made_from={
                kinds.INTERVALS.name: [spec.intervals_key],
                kinds.MODELS.name: list(spec.models.keys),
            },
            labels=StagingLabels(
                model=staged.model,
                task=request.task,
                protocol="trained-model",
                optimistic=model.card.may_know(spec.name, spec.subject),
            ),
            simulated=bool(staged.summary["simulated"].any()),
            clock_s=night.recording.steady_clock_s,
            warnings=staged.warnings,
        )
    )


def _tables_of(staged: StagedNight, scored: TextArray) -> dict[str, pd.DataFrame]:
    epochs = pd.DataFrame(
        {
            "epoch": np.arange(len(scored), dtype=np.int32),
            "stage": scored,
            "truth": staged.reference,
            "predicted": staged.stages["stage"],
        }
    )
    tables = {
        PREDICTIONS: epochs.join(staged.stages.drop(columns=["onset_s", "stage"])),
        "sleep": staged.summary.assign(warnings=" ".join(staged.warnings)),
        "naps": staged.naps,
        "physiology": staged.physiology,
        "apnea": pd.DataFrame() if staged.apnea is None else staged.apnea,
        "events": staged.events,
    }
    return {
        name: table.drop(columns="recording", errors="ignore") for name, table in tables.items()
    }


@lru_cache(maxsize=1)
def _request(store_url: str, spec: ModelsSpec) -> StagingRequest:
    """A worker loads the models once for all its nights."""
    store = ResultStore.on_worker(store_url)
    models = [parse_model(stored_model(store, key), key) for key in spec.keys]
    return StagingRequest.of(models, spec.classes, assume_rest=spec.assume_rest)


@dataclass(frozen=True, kw_only=True)
class ApplyRun(RunSpec):
    job = "apply"
    nights: tuple[StagingSpec, ...]

    @cached_property
    def key(self) -> str:
        nights = [night.key for night in self.nights]
        return make_key(cubes=self.cubes, nights=nights, failures=self.failures)

    def gather(self, store: ResultStore) -> RunContent:
        commits = [store.get(kinds.STAGINGS, night.key) for night in self.nights]
        simulated = any(commit.details.simulated for commit in commits)
        predictions = []
        parts = defaultdict(list)
        for night, commit in zip(self.nights, commits, strict=True):
            names = {"cohort": night.cohort, "subject": night.subject, "recording": night.name}
            labels = {**commit.details.labels.model_dump(), "simulated": simulated}
            epochs = read_table(store, commit, PREDICTIONS)
            predictions.append(with_constants({**labels, **names, "fold": -1}, epochs))
            for name in _NIGHT_TABLES:
                table = read_table(store, commit, name)
                if len(table):
                    parts[name].append(with_constants(names, table))
        tables = trained_model_tables(concatenated(predictions))
        tables |= {name: concatenated(parts[name]) for name in _NIGHT_TABLES}
        stagings = [(night.cohort, night.name, night.key) for night in self.nights]
        return RunContent(tables, tables[PREDICTIONS], RunExtras(stagings=stagings))
