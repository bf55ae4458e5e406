"""The cohort's cube: every recording's features, stages and quality in one Zarr group."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from somnoflow import __version__
from somnoflow.features import GROUPS
from somnoflow.features.night import Feature, FeatureGroup
from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.signals.quality import MEASURES, SIGNALS
from somnoflow.storage.nights import add_quality_coordinates
from somnoflow.storage.shelf import FORMAT_VERSION, Commit, Kind, Shelf
from somnoflow.storage.zarr_io import GroupWriter, open_group

_FEATURES_PER_CHUNK = 16
_MAX_RECORDINGS_PER_CHUNK = 32
_READERS = 8


@dataclass(frozen=True)
class Member:
    """A recording's place in a cohort."""

    name: str
    subject: str
    features_key: str


def save_cube(
    shelf: Shelf, key: str, members: Sequence[Member], provenance: dict[str, Any]
) -> Commit:
    """Assemble a few recordings at a time, so that memory does not grow with the cohort."""
    with ThreadPoolExecutor(_READERS) as pool:
        commits = list(pool.map(lambda one: shelf.get(Kind.FEATURES, one.features_key), members))
    recordings = [
        {"name": member.name, "subject": member.subject, **commit.details}
        for member, commit in zip(members, commits, strict=True)
    ]
    computed = {name for recording in recordings for name in recording["groups"]}
    groups = [group for name, group in GROUPS.items() if name in computed]
    columns = [(group, feature) for group in groups for feature in group.features]
    n_epochs = max(recording["n_epochs"] for recording in recordings)
    attributes = {
        "format_version": FORMAT_VERSION,
        "somnoflow_version": __version__,
        "epoch_s": EPOCH_S,
        "feature_versions": {group.name: group.version for group in groups},
        **provenance,
    }
    writer = GroupWriter(shelf.draft(Kind.CUBES, key, ".zarr"), attributes)
    _add_coordinates(writer, recordings, columns, n_epochs)
    _fill(writer, shelf, commits, [feature.name for _, feature in columns], n_epochs)
    return writer.commit({"recordings": recordings, "groups": [group.name for group in groups]})


def _add_coordinates(
    writer: GroupWriter,
    recordings: list[dict[str, Any]],
    columns: list[tuple[FeatureGroup, Feature]],
    n_epochs: int,
) -> None:
    writer.add("recording", ["recording"], [recording["name"] for recording in recordings])
    for name in ("subject", "n_epochs", "simulated"):
        writer.add(name, ["recording"], [recording[name] for recording in recordings])
    for name in ("beats", "breaths"):
        origins = [recording["origins"].get(name, "") for recording in recordings]
        writer.add(f"{name}_from", ["recording"], origins)
    writer.add("files", ["recording"], [", ".join(recording["files"]) for recording in recordings])
    writer.add("epoch", ["epoch"], np.arange(n_epochs))
    writer.add("onset_s", ["epoch"], np.arange(n_epochs) * EPOCH_S)
    writer.add("feature", ["feature"], [feature.name for _, feature in columns])
    for name in ("unit", "window_s", "description"):
        writer.add(name, ["feature"], [getattr(feature, name) for _, feature in columns])
    writer.add("feature_set", ["feature"], [group.name for group, _ in columns])
    writer.add("source", ["feature"], [group.source for group, _ in columns])
    add_quality_coordinates(writer)


def _fill(
    writer: GroupWriter, shelf: Shelf, commits: list[Commit], names: list[str], n_epochs: int
) -> None:
    # Both one night and one feature should be a small part of the cube, in few enough files.
    per_chunk = min(math.ceil(math.sqrt(len(commits)) / 3), _MAX_RECORDINGS_PER_CHUNK)
    nights = {"recording": len(commits), "epoch": n_epochs}
    features = writer.declare(
        "features",
        nights | {"feature": len(names)},
        np.float32,
        (per_chunk, n_epochs, _FEATURES_PER_CHUNK),
        {"coordinates": "onset_s unit window_s description feature_set source"},
    )
    unscored = Stage.UNSCORED.value
    stage = writer.declare("stage", nights, str, (per_chunk, n_epochs), fill_value=unscored)
    measured = {"signal": len(SIGNALS), "measure": len(MEASURES)}
    quality = writer.declare(
        "quality", nights | measured, np.float32, (per_chunk, n_epochs, *measured.values())
    )

    def load(commit: Commit) -> xr.Dataset:
        with shelf.location.reaching():
            return open_group(shelf, commit).load()

    column_of = {name: index for index, name in enumerate(names)}
    with ThreadPoolExecutor(_READERS) as pool:
        for first in range(0, len(commits), per_chunk):
            block = list(pool.map(load, commits[first : first + per_chunk]))
            values = np.full((len(block), *features.shape[1:]), np.nan, np.float32)
            stages = np.full((len(block), n_epochs), unscored, np.dtypes.StringDType())
            shares = np.full((len(block), *quality.shape[1:]), np.nan, np.float32)
            for row, night in enumerate(block):
                length = night.sizes["epoch"]
                columns = [column_of[name] for name in night["feature"].values.tolist()]
                values[row][:length, columns] = night["features"].values
                stages[row, :length] = night["stage"].values
                shares[row, :length] = night["quality"].values
            rows = slice(first, first + len(block))
            features[rows], stage[rows], quality[rows] = values, stages, shares
            writer.flush()
