"""Choosing part of a cube, lazily."""

import fnmatch
from collections.abc import Iterable

import numpy as np
import xarray as xr

from somnoflow.errors import StoreError, unknown_name
from somnoflow.hypnogram import TASKS, Stage

Names = str | Iterable[str] | None
_STAGES = {
    name: stages
    for task in ("stages2", "stages3", "stages4", "stages5")
    for name, stages in TASKS[task].items()
}
_STAGES = {stage.value: (stage,) for stage in Stage} | _STAGES


def select(cube: xr.Dataset, recording: Names, subject: Names, feature: Names) -> xr.Dataset:
    """A feature may be given by its name, a pattern of names, or its set."""
    keep = np.ones(cube.sizes["recording"], dtype=bool)
    for what, wanted in (("recording", recording), ("subject", subject)):
        if wanted is not None:
            own = cube[what].values.tolist()
            keep &= np.isin(own, _known(what, wanted, own))
    if not keep.any():
        raise StoreError("no recording fits both the recordings and the subjects asked for.")
    if not keep.all():
        cube = cube.isel(recording=np.flatnonzero(keep))
    if feature is None:
        return cube
    names, sets, chosen = cube["feature"].values.tolist(), None, []
    for one in _listed(feature):
        found = fnmatch.filter(names, one)
        if not found:
            sets = sets or cube["feature_set"].values.tolist()
            found = [
                name
                for name, own in zip(names, sets, strict=True)
                if one in ("all", own, own.split("-")[0])
            ]
        chosen += found or _known("feature or set", one, [*names, *(sets or ())])
    return cube.sel(feature=list(dict.fromkeys(chosen)))


def in_stages(cube: xr.Dataset, stage: str | Iterable[str]) -> xr.DataArray:
    """By recording and epoch. A class such as `deep` stands for all the stages within it."""
    stages = {one.value for name in _known("stage", stage, _STAGES) for one in _STAGES[name]}
    return xr.apply_ufunc(
        lambda values: np.isin(values.astype("U8"), list(stages)),
        cube["stage"],
        dask="parallelized",
        output_dtypes=[bool],
    )


def _listed(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _known(what: str, names: str | Iterable[str], choices: Iterable[str]) -> list[str]:
    names, choices = _listed(names), set(choices)
    for name in names:
        if name not in choices:
            raise StoreError(unknown_name(what, name, choices))
    return names
