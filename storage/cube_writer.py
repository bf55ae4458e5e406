"""Writing a cohort's cube: every recording's features, stages and quality in one Zarr group."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somnoflow import __version__
from somnoflow.cohort_rules.epoch_rules import select_epochs
from somnoflow.features import GROUPS, group_named, group_version
from somnoflow.features.night import FeatureGroup
from somnoflow.features.usable import EPOCH_MEASURES
from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.signals.quality import SIGNALS
from somnoflow.storage.recordings import add_quality_coordinates
from somnoflow.storage.records import (
    CubeDetails,
    CubePartDetails,
    CubeRecording,
    FeaturesDetails,
    Member,
)
from somnoflow.storage.result_store import FOLDERS_FORMAT, READER_THREADS, Commit, Draft
from somnoflow.storage.zarr_io import TEXT, ArrayLayout, Group, GroupWriter, load_group

_FEATURES_PER_CHUNK = 16
_MOST_RECORDINGS_PER_CHUNK = 32


@dataclass(frozen=True)
class Row:
    """A recording that goes into a cube."""

    member: Member
    features: Commit[FeaturesDetails]


@dataclass(frozen=True)
class CubeLayout:
    """All that the writers of one cube must agree on."""

    n_recordings: int
    n_epochs: int
    group_names: tuple[str, ...]
    recordings_per_chunk: int
    is_sharded: bool
    """Whether all the features of a chunk's recordings share a file."""

    @classmethod
    def of(cls, rows: Sequence[Row], is_sharded: bool) -> "CubeLayout":
        computed = {name for row in rows for name in row.features.details.groups}
        order = list(GROUPS)
        groups = sorted(map(group_named, computed), key=lambda group: order.index(group.name))
        # Both one night and one feature should be a small part of the cube, in few enough files.
        per_chunk = min(math.ceil(math.sqrt(len(rows)) / 3), _MOST_RECORDINGS_PER_CHUNK)
        return cls(
            n_recordings=len(rows),
            n_epochs=max(row.features.details.n_epochs for row in rows),
            group_names=tuple(group.name for group in groups),
            recordings_per_chunk=per_chunk,
            is_sharded=is_sharded,
        )

    @property
    def groups(self) -> list[FeatureGroup]:
        return [group_named(name) for name in self.group_names]

    @property
    def feature_names(self) -> list[str]:
        return [feature.name for group in self.groups for feature in group.features]

    def epoch_arrays(self) -> list[ArrayLayout]:
        """The arrays that are written a few recordings at a time."""
        by_epoch = ("recording", "epoch")
        shape = (self.n_recordings, self.n_epochs)
        chunk = (self.recordings_per_chunk, max(self.n_epochs, 1))
        n_features = len(self.feature_names)
        shard_width = math.ceil(n_features / _FEATURES_PER_CHUNK) * _FEATURES_PER_CHUNK
        measures = (len(SIGNALS), len(EPOCH_MEASURES))
        unscored = Stage.UNSCORED.value
        return [
            ArrayLayout(
                name="features",
                dimensions=(*by_epoch, "feature"),
                shape=(*shape, n_features),
                dtype=np.dtype(np.float32),
                chunks=(*chunk, _FEATURES_PER_CHUNK),
                shards=(*chunk, shard_width) if self.is_sharded else None,
                attributes={"coordinates": "onset_s unit window_s description feature_set source"},
            ),
            ArrayLayout(
                name="quality",
                dimensions=(*by_epoch, "signal", "measure"),
                shape=(*shape, *measures),
                dtype=np.dtype(np.float32),
                chunks=(*chunk, *measures),
            ),
            ArrayLayout("stage", by_epoch, shape, TEXT, chunk, fill_text=unscored),
            ArrayLayout("stage_used", by_epoch, shape, TEXT, chunk, fill_text=unscored),
        ]


class CubeWriter:
    """Writes a few recordings at a time, so that memory does not grow with the cohort."""

    def __init__(self, draft: Draft[CubeDetails], layout: CubeLayout) -> None:
        self._draft = draft
        self._layout = layout
        self._arrays = layout.epoch_arrays()
        self._column_of = {name: column for column, name in enumerate(layout.feature_names)}

    def write_rows(
        self, first_row: int, rows: Sequence[Row], epoch_rules: Collection[str]
    ) -> CubePartDetails:
        """Write recordings that fill whole chunks, and tell what the rules did to each."""
        store = self._draft.store
        per_chunk = self._layout.recordings_per_chunk
        if first_row % per_chunk:
            raise ValueError(f"row {first_row} is not the first of a chunk of {per_chunk}.")
        writer = GroupWriter(self._draft, {})
        arrays = {layout.name: writer.create(layout) for layout in self._arrays}
        recordings: list[CubeRecording] = []
        file_names: list[str] = []
        with ThreadPoolExecutor(READER_THREADS) as pool:
            for offset in range(0, len(rows), per_chunk):
                of_chunk = rows[offset : offset + per_chunk]
                nights = list(pool.map(lambda row: load_group(store, row.features), of_chunk))
                described, blocks = self._blocks(of_chunk, nights, epoch_rules)
                start = first_row + offset
                for name, block in blocks.items():
                    arrays[name][start : start + len(block)] = block
                recordings += described
                file_names += writer.send_chunks()
        return CubePartDetails(recordings=recordings, files=file_names)

    def commit(self, details: CubeDetails) -> Commit[CubeDetails]:
        """Once every row is written, add the small arrays and the metadata, and publish."""
        layout = self._layout
        attributes = {
            "format_version": FOLDERS_FORMAT,
            "somnoflow_version": __version__,
            "epoch_s": EPOCH_S,
            "feature_versions": {name: group_version(name) for name in layout.group_names},
            **details.provenance.model_dump(),
        }
        writer = GroupWriter(self._draft, attributes)
        for array in self._arrays:
            writer.create(array)
        _add_recording_variables(writer, details.recordings)
        _add_feature_variables(writer, layout.groups)
        writer.add("epoch", ["epoch"], np.arange(layout.n_epochs))
        writer.add("onset_s", ["epoch"], np.arange(layout.n_epochs) * EPOCH_S)
        add_quality_coordinates(writer, EPOCH_MEASURES)
        return writer.commit(details)

    def _blocks(
        self, rows: Sequence[Row], nights: list[Group], epoch_rules: Collection[str]
    ) -> tuple[list[CubeRecording], dict[str, NDArray[Any]]]:
        """What the rules did to each recording, and these recordings' part of each array."""
        blocks = {
            array.name: np.full((len(rows), *array.shape[1:]), array.fill_value, array.dtype)
            for array in self._arrays
        }
        recordings = []
        for index, (row, night) in enumerate(zip(rows, nights, strict=True)):
            stages = night["stage"].values
            length = len(stages)
            columns = [self._column_of[name] for name in night["feature"].values.tolist()]
            used = select_epochs(stages, epoch_rules)
            blocks["features"][index][:length, columns] = night["features"].values
            blocks["quality"][index, :length] = night["quality"].values
            blocks["stage"][index, :length] = stages
            blocks["stage_used"][index, :length] = used.stages
            recordings.append(
                CubeRecording(
                    **row.member.model_dump(),
                    **row.features.details.model_dump(),
                    first_epoch=int(used.first),
                    stop_epoch=int(used.stop),
                    used_counts=Counter(used.stages.tolist()),
                    changed_by_rules=used.changed,
                )
            )
        return recordings, blocks


def _add_recording_variables(
    writer: GroupWriter[CubeDetails], recordings: list[CubeRecording]
) -> None:
    writer.add("recording", ["recording"], [recording.name for recording in recordings])
    for name in ("subject", "n_epochs", "simulated", "first_epoch", "stop_epoch"):
        writer.add(name, ["recording"], [getattr(recording, name) for recording in recordings])
    for name in ("beats", "breaths"):
        origins = [recording.origins.get(name, "") for recording in recordings]
        writer.add(f"{name}_from", ["recording"], origins)
    writer.add("files", ["recording"], [", ".join(recording.files) for recording in recordings])
    known = sorted({name for recording in recordings for name in recording.covariates})
    covariates = np.empty((len(recordings), len(known)))
    for index, recording in enumerate(recordings):
        covariates[index] = [recording.covariates.get(name, np.nan) for name in known]
    writer.add("covariates", ["recording", "covariate"], covariates)
    writer.add("covariate", ["covariate"], np.array(known, dtype=str))


def _add_feature_variables(writer: GroupWriter[CubeDetails], groups: list[FeatureGroup]) -> None:
    features = [feature for group in groups for feature in group.features]
    group_of_each = [group for group in groups for _ in group.features]
    writer.add("feature", ["feature"], [feature.name for feature in features])
    for name in ("unit", "window_s", "description"):
        writer.add(name, ["feature"], [getattr(feature, name) for feature in features])
    writer.add("feature_set", ["feature"], [group.name for group in group_of_each])
    writer.add("source", ["feature"], [group.source for group in group_of_each])
