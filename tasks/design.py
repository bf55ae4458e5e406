"""The nights that a run works on, and reading them from the cubes."""

import zlib
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from somnoflow.arrays import FloatArray, TextArray
from somnoflow.cohort.epoch_rules import select_epochs
from somnoflow.evaluation.protocols import NightId
from somnoflow.features.transforms import transform
from somnoflow.hypnogram import NO_CLASS, to_classes
from somnoflow.storage.keys import make_key
from somnoflow.storage.shelf import Kind, Shelf
from somnoflow.storage.zarr_io import open_group

_NIGHTS_PER_READ = 64
_NEEDED = ("first_epoch", "stop_epoch", "n_epochs", "features", "stage_used")


@dataclass(frozen=True)
class Design:
    """What all models of a run share."""

    cubes: dict[str, str]
    """Keys, by cohort."""
    nights: tuple[NightId, ...]
    rules: list[str]
    seed: int
    shuffle_stages: bool

    @cached_property
    def key(self) -> str:
        return make_key(**asdict(self))

    @property
    def origin(self) -> dict[str, dict[str, list[str]]]:
        """For a commit record, by which `gc` knows how long to keep the result."""
        return {"made_from": {Kind.CUBES: list(self.cubes.values())}}


@dataclass(frozen=True)
class LoadedNight:
    first: int
    """The epoch at which its window begins."""
    values: FloatArray
    stages: TextArray


def load_nights(
    shelf: Shelf,
    design: Design,
    wanted: Collection[int],
    features: Sequence[str],
    transforms: Sequence[str],
    whole: bool = False,
) -> dict[int, LoadedNight]:
    """The window that the rules leave; or the `whole` night, whose ends no label has moved."""
    loaded = {}
    for cohort, key in design.cubes.items():
        places = [at for at in sorted(wanted) if design.nights[at].cohort == cohort]
        cube = open_group(shelf, shelf.get(Kind.CUBES, key))
        stored = set(cube["feature"].values.tolist())
        columns = [index for index, name in enumerate(features) if name in stored]
        cube = cube.sel(feature=[features[index] for index in columns])
        for first in range(0, len(places), _NIGHTS_PER_READ):
            some = places[first : first + _NIGHTS_PER_READ]
            block = cube.sel(recording=[design.nights[at].name for at in some])
            with shelf.location.reaching():
                parts = [block[name].values for name in _NEEDED]
            for at, start, stop, length, values, stages in zip(some, *parts, strict=True):
                start, stop = (0, length) if whole else (start, stop)
                used = select_epochs(stages[start:stop], () if whole else design.rules)
                window = np.full((used.stop - used.first, len(features)), np.nan, np.float32)
                window[:, columns] = values[start + used.first : start + used.stop]
                stages = used.stages[used.first : used.stop]
                if design.shuffle_stages:
                    _shuffle(stages, [design.seed, zlib.crc32(design.nights[at].name.encode())])
                loaded[at] = LoadedNight(
                    int(start) + used.first, transform(window, transforms), stages
                )
    return loaded


def _shuffle(stages: TextArray, seed: list[int]) -> None:
    scored = to_classes(stages, "stages2") != NO_CLASS
    stages[scored] = np.random.default_rng(seed).permutation(stages[scored])
