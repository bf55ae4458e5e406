"""What a stored cube says of its values, and whether two cubes have the same.

Zarr is imported late, since `gc` and a plan with nothing to do need only `values_key`.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somnoflow.storage import kinds
from somnoflow.storage.records import CubeDetails, CubeRecording
from somnoflow.storage.result_store import READER_THREADS, Commit, ResultStore


def values_key(cube: Commit[CubeDetails]) -> str:
    """The key under which the fits on a cube are cached."""
    return cube.details.same_values_as or cube.key


def feature_versions(store: ResultStore, cube: Commit[CubeDetails]) -> dict[str, int | str]:
    """The version of each feature set, as it was when the cube's features were computed."""
    from somnoflow.storage.zarr_io import load_attributes

    return load_attributes(store, cube)["feature_versions"]


def has_same_values(
    store: ResultStore, earlier: Sequence[CubeRecording], later: Sequence[CubeRecording]
) -> bool:
    """Whether two cubes, made under the same rules, have equal people, features and stages."""
    if list(map(_outline, earlier)) != list(map(_outline, later)):
        return False
    earlier_keys = [recording.features_key for recording in earlier]
    later_keys = [recording.features_key for recording in later]
    with ThreadPoolExecutor(READER_THREADS) as pool:
        are_same = all(pool.map(partial(_same_features, store), earlier_keys, later_keys))
        pool.shutdown(cancel_futures=True)
    return are_same


def _outline(recording: CubeRecording) -> tuple[object, ...]:
    """What must be equal, of all that can be compared without reading an array."""
    return (
        recording.name,
        recording.subject,
        recording.covariates,
        recording.simulated,
        recording.groups,
        recording.n_epochs,
        recording.first_epoch,
        recording.stop_epoch,
        recording.used_counts,
        recording.model_labels,
    )


def _same_features(store: ResultStore, earlier_key: str, later_key: str) -> bool:
    from somnoflow.storage.zarr_io import load_group

    if earlier_key == later_key:
        return True
    earlier_commit = store.find(kinds.FEATURES, earlier_key)
    if earlier_commit is None:
        return False
    earlier = load_group(store, earlier_commit)
    later = load_group(store, store.get(kinds.FEATURES, later_key))
    names = {"features", "feature", "stage", "model_labels", "stage_class"}.intersection(later)
    return all(_are_equal(earlier[name].values, later[name].values) for name in names)


def _are_equal(earlier: NDArray[Any], later: NDArray[Any]) -> bool:
    return np.array_equal(earlier, later, equal_nan=later.dtype.kind == "f")
