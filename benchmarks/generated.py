"""Cohorts of generated features, written straight into a store. Accuracy on them means nothing."""

from collections import Counter

import numpy as np
from in_process import Executor, InProcess, executing_on
from scipy import ndimage

from somnoflow.features import FeatureTable, feature_names, select_groups
from somnoflow.features.usable import EPOCH_MEASURES
from somnoflow.flows.cube import build_cube
from somnoflow.flows.results.ingest import make_current
from somnoflow.signals.quality import SIGNALS
from somnoflow.simulation.person import Person
from somnoflow.simulation.sleep import simulate_hypnogram
from somnoflow.storage import kinds
from somnoflow.storage.keys import make_key
from somnoflow.storage.recordings import save_features
from somnoflow.storage.records import FeaturesDetails, Member, Provenance
from somnoflow.storage.result_store import ResultStore
from somnoflow.support.arrays import FloatArray, TextArray
from somnoflow.tasks.steps.ingest_specs import CubeSpec

_STAGES = np.array(["n1", "n2", "n3", "rem", "wake"])
Night = tuple[FloatArray, TextArray]


def generate_night(
    person: int, n_epochs: int, n_features: int = 49, groups: int = 1, night: int = 0
) -> Night:
    """The people of a group, `person % groups`, share their levels and how each stage shows."""
    group = np.random.default_rng([0, person % groups])
    own = np.random.default_rng([1, person])
    rng = np.random.default_rng([2, person, night])
    shape = len(_STAGES), n_features
    signs = 0.3 * group.standard_normal(shape) + 0.15 * own.standard_normal(shape)
    levels = 0.3 * group.standard_normal(n_features) + 0.15 * own.standard_normal(n_features)
    stages = simulate_hypnogram(Person.draw(own), n_epochs, rng)
    noise = 2 * ndimage.gaussian_filter1d(rng.standard_normal((n_epochs, n_features)), 1, axis=0)
    return (levels + signs[np.searchsorted(_STAGES, stages)] + noise).astype(np.float32), stages


def store_night(store: ResultStore, name: str, night: Night, features: str = "goldammer") -> Member:
    """`name` is the person's, then perhaps an underscore and the night's."""
    values, stages = night
    key = make_key(name=name, stages=stages.tolist(), total=float(np.nansum(values)))
    details = FeaturesDetails(
        n_epochs=len(stages),
        stage_counts=Counter(stages.tolist()),
        groups=[group.name for group in select_groups([features])],
        skipped={},
        verdicts={},
        origins={},
        simulated=True,
        files=[],
        signals_key="",
        intervals_key="",
    )
    table = FeatureTable(feature_names(features), values, {})
    quality = np.full((len(stages), len(SIGNALS), len(EPOCH_MEASURES)), np.nan, np.float32)
    save_features(store, key, table, stages, quality, details)
    return Member(name=name, subject=name.split("_")[0], covariates={}, features_key=key)


def store_cohort(
    store: ResultStore,
    members: list[Member],
    cohort: str = "generated",
    executor: Executor | None = None,
) -> None:
    provenance = Provenance(dataset="", source="", settings={})
    spec = CubeSpec(store.url, cohort, tuple(members), rules=[], provenance=provenance)
    with executing_on(executor or InProcess()):
        build_cube(store, spec)
    make_current(store, spec, store.get(kinds.CUBES, spec.key))
