"""The nights that a run works on, and reading them from the cubes."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from somnoflow.cohort_rules.epoch_rules import select_epochs
from somnoflow.evaluation.protocols import NightId, seeded_by_name, shuffled_stages
from somnoflow.features.transforms import transform
from somnoflow.hypnogram import StageProbabilities, unscored
from somnoflow.models.stagers.cross_validation import LazyNight
from somnoflow.storage import kinds
from somnoflow.storage.keys import make_key
from somnoflow.storage.records import CubeDetails
from somnoflow.storage.result_store import ResultStore
from somnoflow.support.arrays import FloatArray

if TYPE_CHECKING:
    import xarray as xr

_NIGHTS_PER_READ = 64
CACHE_BYTES = 600e6
"""What a fit keeps in memory of its nights: about 300 with all our features in three transforms."""
MOST_NIGHTS_TO_SHARE = 300
"""With more nights than this, fits need the memory that sharing their work would take."""


@dataclass(frozen=True)
class NightSet:
    """What all models of a run share. Elsewhere a night is given by its position in `nights`."""

    cubes: dict[str, str]
    """Their keys, by cohort."""
    values_keys: dict[str, str]
    """The same, but for a cube that has the values of an earlier one, that one's key."""
    nights: tuple[NightId, ...]
    rules: list[str]
    seed: int
    shuffle_stages: bool
    training_only: dict[str, float] = field(default_factory=dict)
    """Those cohorts' weights. Their nights come after all the others."""

    @cached_property
    def key(self) -> str:
        weights = {"training_only": self.training_only} if self.training_only else {}
        return make_key(
            cubes=self.values_keys,
            nights=[asdict(night) for night in self.nights],
            rules=self.rules,
            seed=self.seed,
            shuffle_stages=self.shuffle_stages,
            **weights,
        )

    @cached_property
    def tested_nights(self) -> tuple[NightId, ...]:
        """Those that the folds are made of, which keep their positions."""
        return tuple(night for night in self.nights if night.cohort not in self.training_only)

    @property
    def subjects(self) -> list[str]:
        return [night.subject for night in self.nights]

    @property
    def made_from(self) -> dict[str, list[str]]:
        """For the commit record of a result that is computed from these nights."""
        return {kinds.CUBES.name: list(self.values_keys.values())}

    @property
    def renewed_cubes(self) -> dict[str, dict[str, str]]:
        """For a run's key. A run names its cubes, even those that needed no new fits."""
        return {} if self.cubes == self.values_keys else {"cubes": self.cubes}


def load_nights(
    store: ResultStore,
    night_set: NightSet,
    positions: Collection[int],
    features: Sequence[str],
    transforms: Sequence[str],
    whole: bool = False,
    cache_bytes: float = math.inf,
) -> dict[int, LazyNight]:
    """The window of each night that the rules leave; or the `whole` night, which no label trims.

    Features are read at first use, and cached up to `cache_bytes`. The others are read at every
    use, which is quick only in order of night.
    """
    from somnoflow.storage.recordings import load_model_labels  # Planning needs no xarray.
    from somnoflow.storage.zarr_io import open_group

    # Most models read a night once, so a large fit caches only the nights that it asks for again.
    is_large = len(positions) > MOST_NIGHTS_TO_SHARE and cache_bytes < math.inf
    reader = _FeatureReader(store, features, transforms, cache_bytes, from_second_read=is_large)
    nights = {}
    for cohort, key in night_set.cubes.items():
        commit = store.get(kinds.CUBES, key)
        cube = open_group(store, commit)
        weight = night_set.training_only.get(cohort)
        model_labelled = _model_labelled(commit.details) if weight else {}
        of_cohort = [
            position
            for position in sorted(positions)
            if night_set.nights[position].cohort == cohort
        ]
        for first in range(0, len(of_cohort), _NIGHTS_PER_READ):
            batch = of_cohort[first : first + _NIGHTS_PER_READ]
            block = cube.sel(recording=[night_set.nights[position].name for position in batch])
            with store.location.reaching():
                starts = np.zeros(len(batch), int) if whole else block["first_epoch"].values
                stops = block["n_epochs" if whole else "stop_epoch"].values
                stages = block["stage_used"].values
            for row, position in enumerate(batch):
                night = night_set.nights[position]
                if night.name in model_labelled:
                    labels = load_model_labels(store, model_labelled[night.name])
                    assert labels is not None
                    window = labels.labelled
                    labels = _shuffled(labels.within(window), night_set, night)
                    read = partial(reader.read, position, block, row, window)
                    no_stages = unscored(len(labels.values))
                    nights[position] = LazyNight(
                        night, window.start, no_stages, read, weight, labels
                    )
                    continue
                start = int(starts[row])
                rules = () if whole else night_set.rules
                used = select_epochs(stages[row, start : stops[row]], rules)
                kept = used.stages[used.first : used.stop]
                if night_set.shuffle_stages:
                    kept = shuffled_stages(kept, night_set.seed, night.name)
                window = slice(start + used.first, start + used.stop)
                read = partial(reader.read, position, block, row, window)
                nights[position] = LazyNight(night, window.start, kept, read, weight)
    return nights


def _model_labelled(cube: CubeDetails) -> dict[str, str]:
    """The keys of the features of the recordings that have a model's labels and no scorer's."""
    return {
        recording.name: recording.features_key
        for recording in cube.recordings
        if recording.model_labels and not recording.has_stages
    }


def _shuffled(
    labels: StageProbabilities, night_set: NightSet, night: NightId
) -> StageProbabilities:
    """In the control, the model's labels must say nothing either."""
    if not night_set.shuffle_stages:
        return labels
    rng = seeded_by_name(night_set.seed, night.name)
    return StageProbabilities(labels.task, rng.permutation(labels.values))


class _FeatureReader:
    """Caches the first nights and not the last, since a fit goes round them all again and again."""

    def __init__(
        self,
        store: ResultStore,
        features: Sequence[str],
        transforms: Sequence[str],
        cache_bytes: float,
        from_second_read: bool,
    ) -> None:
        self._store = store
        self._features = features
        self._transforms = transforms
        self._free_bytes = cache_bytes
        self._from_second_read = from_second_read
        self._read_before: set[int] = set()
        self._cache: dict[int, FloatArray] = {}
        self._block: xr.Dataset | None = None
        self._block_values: FloatArray = np.empty(0)

    def read(self, position: int, block: xr.Dataset, row: int, window: slice) -> FloatArray:
        if position in self._cache:
            return self._cache[position]
        if block is not self._block:
            self._block_values = self._fetch(block)
            self._block = block
        values = transform(self._block_values[row, window], self._transforms)
        is_wanted = position in self._read_before or not self._from_second_read
        self._read_before.add(position)
        if is_wanted and values.nbytes <= self._free_bytes:
            self._cache[position] = values
            self._free_bytes -= values.nbytes
        return values

    def _fetch(self, block: xr.Dataset) -> FloatArray:
        """A feature that this cohort lacks is NaN."""
        stored = set(block["feature"].values.tolist())
        present = [name for name in self._features if name in stored]
        shape = (block.sizes["recording"], block.sizes["epoch"], len(self._features))
        values = np.full(shape, np.nan, np.float32)
        with self._store.location.reaching():
            values[..., np.isin(self._features, present)] = block["features"].sel(feature=present)
        return values
