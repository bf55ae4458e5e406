"""Per-epoch features. A new group is one module and one line of `GROUPS`."""

import fnmatch
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from somnoflow.arrays import FloatArray
from somnoflow.errors import SettingsError, unknown_name
from somnoflow.features.fonseca_coupling import FONSECA_COUPLING
from somnoflow.features.fonseca_ecg import FONSECA_ECG
from somnoflow.features.fonseca_respiration import FONSECA_RESPIRATION
from somnoflow.features.fonseca_rr import FONSECA_RR
from somnoflow.features.goldammer import GOLDAMMER_HRV, GOLDAMMER_RESPIRATION, GOLDAMMER_TIME
from somnoflow.features.night import FeatureGroup, Night
from somnoflow.features.ours_beats import OURS_BEATS
from somnoflow.features.ours_bed import OURS_BED
from somnoflow.features.ours_heart_rate import OURS_HEART_RATE
from somnoflow.features.ours_respiration import OURS_RESPIRATION
from somnoflow.features.park import PARK
from somnoflow.features.thesis_hrv import THESIS_HRV
from somnoflow.features.thesis_lfcc import THESIS_LFCC_BCG, THESIS_LFCC_ECG
from somnoflow.features.thesis_rv import THESIS_RV
from somnoflow.features.time_of_night import TIME_OF_NIGHT

GROUPS: dict[str, FeatureGroup] = {
    group.name: group
    for group in (
        THESIS_HRV,
        THESIS_RV,
        THESIS_LFCC_ECG,
        THESIS_LFCC_BCG,
        PARK,
        GOLDAMMER_HRV,
        GOLDAMMER_RESPIRATION,
        GOLDAMMER_TIME,
        FONSECA_RESPIRATION,
        FONSECA_RR,
        FONSECA_ECG,
        FONSECA_COUPLING,
        OURS_BEATS,
        OURS_HEART_RATE,
        OURS_RESPIRATION,
        OURS_BED,
        TIME_OF_NIGHT,
    )
}
FEATURES = {feature.name: feature for group in GROUPS.values() for feature in group.features}
# A group is selected by its name, by the part before a hyphen ("thesis"), or by "all".
SET_NAMES = sorted({"all", *GROUPS, *(name.split("-")[0] for name in GROUPS)})


@dataclass(frozen=True)
class FeatureTable:
    names: list[str]
    values: FloatArray
    """By epoch and feature. NaN where an epoch's data do not give a value."""
    skipped: dict[str, str]
    """What each group that could not be computed lacks."""


def select_groups(sets: Iterable[str]) -> list[FeatureGroup]:
    """The groups that the named sets hold, each once and always in the same order."""
    wanted = set(sets)
    for name in sorted(wanted.difference(SET_NAMES)):
        raise SettingsError(unknown_name("feature set", name, SET_NAMES))
    return [group for name, group in GROUPS.items() if wanted & {"all", name, name.split("-")[0]}]


def feature_names(selector: str) -> list[str]:
    """The features of a set; or those whose names fit a pattern, such as `lfcc_ecg_mean*`."""
    if selector in SET_NAMES:
        return [feature.name for group in select_groups([selector]) for feature in group.features]
    every = feature_names("all")
    if matching := fnmatch.filter(every, selector):
        return matching
    choices = every if "_" in selector else SET_NAMES
    raise SettingsError(unknown_name("feature or set", selector, choices))


def feature_columns(night: Night, names: Sequence[str]) -> FloatArray:
    """The named features, by epoch. One that the night lacks the inputs for is NaN."""
    wanted = set(names)
    groups = [
        group.name
        for group in GROUPS.values()
        if any(feature.name in wanted for feature in group.features)
    ]
    table = compute_features(night, groups)
    values = np.full((night.n_epochs, len(names)), np.nan, dtype=np.float32)
    for column, name in enumerate(names):
        if name in table.names:
            values[:, column] = table.values[:, table.names.index(name)]
    return values


def compute_features(night: Night, sets: Iterable[str] = ("all",)) -> FeatureTable:
    """Every feature of the named sets that the night has the inputs for."""
    columns: dict[str, FloatArray] = {}
    skipped = {}
    for group in select_groups(sets):
        if lacking := [need for need in group.needs if not night.has(need)]:
            skipped[group.name] = " and ".join(lacking)
        else:
            computed = night.computed.get(group.name) or group.compute(night)
            night.computed[group.name] = computed
            columns |= {feature.name: computed[feature.name] for feature in group.features}
    values = np.empty((night.n_epochs, len(columns)), dtype=np.float32)
    for index, column in enumerate(columns.values()):
        values[:, index] = np.where(np.abs(column) < np.finfo(np.float32).max, column, np.nan)
    return FeatureTable(list(columns), values, skipped)
