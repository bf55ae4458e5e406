"""Per-epoch features: choosing them by set or by pattern, and computing them for a night.

A set is named by a group (`thesis-rv`), by the part before a hyphen (`thesis`), or by `all`.
A plugin's group is in `all`, and never in a built-in set. The `series` groups are not in `all`.
`catalogue` lists the groups.
"""

import fnmatch
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from somnoflow.errors import PluginError, SettingsError, SomnoflowError, one_line, unknown_name
from somnoflow.features.catalogue import (
    ALL,
    BUILT_IN_FEATURES,
    BUILT_IN_GROUPS,
    BUILT_IN_SETS,
    FEATURES,
    GROUPS,
    SERIES,
    family_of,
    feature_packages,
    group_named,
    group_of,
    group_version,
)
from somnoflow.features.night import Columns, FeatureGroup, Night
from somnoflow.support.arrays import FloatArray

__all__ = [
    "FEATURES",
    "GROUPS",
    "FeatureTable",
    "compute_feature_table",
    "feature_columns",
    "feature_names",
    "feature_packages",
    "group_named",
    "group_of",
    "group_version",
    "select_groups",
    "set_names",
]


@dataclass(frozen=True)
class FeatureTable:
    """The features of one night."""

    names: list[str]
    values: FloatArray
    """By epoch and feature. NaN where an epoch's data do not give a value."""
    skipped: dict[str, str]
    """For each group that could not be computed, the inputs that the night lacks."""


def set_names() -> list[str]:
    """Every name that selects a set of features, sorted. It imports no plugin."""
    return sorted({ALL, *GROUPS, *map(family_of, GROUPS)})


def select_groups(sets: Iterable[str]) -> list[FeatureGroup]:
    """The groups that the named sets hold, each once and always in the same order.

    Raises:
        SettingsError: A name is not that of a set.

    Examples:
        >>> [group.name for group in select_groups(["park", "thesis-rv"])]
        ['thesis-rv', 'park']
    """
    wanted = set(sets)
    if wanted <= BUILT_IN_SETS:
        group_names = list(BUILT_IN_GROUPS)
    else:
        group_names = list(GROUPS)
        unknown = sorted(wanted.difference(set_names()))
        if unknown:
            raise SettingsError(unknown_name("feature set", unknown[0], set_names()))
    return [GROUPS[name] for name in group_names if wanted & _sets_holding(name)]


def feature_names(selector: str) -> list[str]:
    """The features of a set, or those whose names fit a pattern such as `lfcc_ecg_mean*`.

    A pattern that fits built-in features gives only those, so that installing a plugin does not
    change what it means.

    Raises:
        SettingsError: It selects nothing.

    Examples:
        >>> feature_names("time_*")
        ['time_elapsed', 'time_share']
    """
    if selector not in BUILT_IN_SETS:
        built_in = fnmatch.filter(BUILT_IN_FEATURES, selector)
        if built_in:
            return built_in
    if selector in BUILT_IN_SETS or selector in set_names():
        return [feature.name for group in select_groups([selector]) for feature in group.features]
    from_plugins = fnmatch.filter(FEATURES, selector)
    if from_plugins:
        return from_plugins
    choices = list(FEATURES) if "_" in selector else set_names()
    raise SettingsError(unknown_name("feature or set", selector, choices))


def feature_columns(night: Night, names: Sequence[str]) -> FloatArray:
    """The named features, by epoch and feature. One that the night lacks the inputs for is NaN.

    Raises:
        PluginError: A feature belongs to a plugin that is not installed, or that fails.
    """
    groups = {group.name: group for group in map(group_of, names)}
    table = _compute_groups(night, groups.values())
    values = np.full((night.n_epochs, len(names)), np.nan, dtype=np.float32)
    for column, name in enumerate(names):
        if name in table.names:
            values[:, column] = table.values[:, table.names.index(name)]
    return values


def compute_feature_table(night: Night, sets: Iterable[str] = (ALL,)) -> FeatureTable:
    """Compute every feature of the named sets that the night has the inputs for.

    Raises:
        SettingsError: A name is not that of a set.
        PluginError: A plugin's group fails, or does not give a value per epoch.
    """
    return _compute_groups(night, select_groups(sets))


def _sets_holding(group_name: str) -> set[str]:
    family = family_of(group_name)
    if group_name not in BUILT_IN_GROUPS and family in BUILT_IN_SETS:
        return {ALL, group_name}
    if family == SERIES:
        return {group_name, family}
    return {ALL, group_name, family}


def _compute_groups(night: Night, groups: Iterable[FeatureGroup]) -> FeatureTable:
    columns: Columns = {}
    skipped = {}
    for group in groups:
        lacking = [need for need in group.needs if not night.has(need)]
        if lacking:
            skipped[group.name] = " and ".join(lacking)
            continue
        if group.name not in night.computed:
            night.computed[group.name] = _compute_group(night, group)
        for feature in group.features:
            columns[feature.name] = night.computed[group.name][feature.name]

    values = np.empty((night.n_epochs, len(columns)), dtype=np.float32)
    for index, column in enumerate(columns.values()):
        fits_float32 = np.abs(column) < np.finfo(np.float32).max
        values[:, index] = np.where(fits_float32, column, np.nan)
    return FeatureTable(list(columns), values, skipped)


def _compute_group(night: Night, group: FeatureGroup) -> Columns:
    """A plugin's result is checked, and its failure is reported under its package's name."""
    package = GROUPS.package_of(group.name)
    if package is None:
        return group.compute(night)
    try:
        return group.checked_columns(night)
    except (SomnoflowError, MemoryError):
        raise
    except Exception as error:  # A plugin can raise anything.
        raise PluginError(
            f"the feature set {group.name} of the package {package} failed "
            f"({one_line(error).rstrip('.')}). Correct the package, or leave the set out."
        ) from error
