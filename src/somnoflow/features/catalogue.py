"""The tables of feature groups and of features, with those that installed plugins add.

To add a group, write a `FeatureGroup` and list it in `BUILT_IN_GROUPS`. Another package lists its
own under the entry point group `somnoflow.features`. Asking for something built in imports no
plugin.
"""

import re
from collections.abc import Iterable, Iterator, Mapping

from somnoflow.errors import PluginError
from somnoflow.features.groups.fonseca_coupling import FONSECA_COUPLING
from somnoflow.features.groups.fonseca_ecg import FONSECA_ECG
from somnoflow.features.groups.fonseca_respiration import FONSECA_RESPIRATION
from somnoflow.features.groups.fonseca_rr import FONSECA_RR
from somnoflow.features.groups.goldammer import GOLDAMMER_HRV, GOLDAMMER_RESPIRATION, GOLDAMMER_TIME
from somnoflow.features.groups.ours_beats import OURS_BEATS
from somnoflow.features.groups.ours_bed import OURS_BED
from somnoflow.features.groups.ours_heart_rate import OURS_HEART_RATE
from somnoflow.features.groups.ours_respiration import OURS_RESPIRATION
from somnoflow.features.groups.park import PARK
from somnoflow.features.groups.series import SERIES_BEATS, SERIES_BREATHING, SERIES_HEART_RATE
from somnoflow.features.groups.thesis_hrv import THESIS_HRV
from somnoflow.features.groups.thesis_lfcc import THESIS_LFCC_BCG, THESIS_LFCC_ECG
from somnoflow.features.groups.thesis_rv import THESIS_RV
from somnoflow.features.groups.time_of_night import TIME_OF_NIGHT
from somnoflow.features.night import Feature, FeatureGroup, Need
from somnoflow.support.registry import Package, Registry

BUILT_IN_GROUPS: dict[str, FeatureGroup] = {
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
        SERIES_BEATS,
        SERIES_HEART_RATE,
        SERIES_BREATHING,
    )
}
ALL = "all"
SERIES = "series"
"""The one built-in family that is not in `all`, since only the model `network` reads it."""


def family_of(group_name: str) -> str:
    """The part before the first hyphen, which selects related groups: `thesis` for `thesis-rv`."""
    return group_name.split("-")[0]


def _groups_by_feature(groups: Iterable[FeatureGroup]) -> dict[str, FeatureGroup]:
    return {feature.name: group for group in groups for feature in group.features}


BUILT_IN_SETS = frozenset({*BUILT_IN_GROUPS, *map(family_of, BUILT_IN_GROUPS)})
BUILT_IN_FEATURES = _groups_by_feature(BUILT_IN_GROUPS.values())
"""The group of each built-in feature."""


def check_definition(group: FeatureGroup, others: Iterable[FeatureGroup]) -> None:
    """Raise `ValueError` if a group is malformed, or takes a name that one of the others has."""
    if not re.fullmatch(r"[a-z][a-z0-9_-]*", group.name):
        raise ValueError("a set's name must be lower-case letters, digits, hyphens or underscores")
    if group.name not in BUILT_IN_GROUPS and group.name in {ALL, *BUILT_IN_SETS}:
        raise ValueError(f"{group.name!r} already selects built-in features")
    if not all(isinstance(need, Need) for need in group.needs):
        raise ValueError("its needs must be members of Need")
    if not group.features:
        raise ValueError("it has no features")
    taken = _groups_by_feature(others)
    for feature in group.features:
        # Other characters have a meaning in patterns and in the names of transformed features.
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", feature.name):
            raise ValueError(f"{feature.name!r} must be letters, digits and underscores")
        if feature.name in {ALL, *BUILT_IN_SETS}:
            raise ValueError(f"the feature name {feature.name!r} is the name of a set")
        if feature.name in taken:
            owner = taken[feature.name].name
            raise ValueError(f"the feature name {feature.name!r} is taken by the set {owner}")
        taken[feature.name] = group


class GroupRegistry(Registry[FeatureGroup]):
    """The feature groups by name: the built-in ones, then those of installed plugins."""

    def check(self, name: str, member: object) -> FeatureGroup:
        if not isinstance(member, FeatureGroup):
            raise TypeError("it is not a somnoflow.plugins.FeatureGroup")
        if member.name != name:
            raise ValueError(f"it is named {member.name!r}, and must be named as its entry point")
        others = [*self._built_in.values(), *self._loaded.values()]
        check_definition(member, [other for other in others if other.name != name])
        return member


GROUPS = GroupRegistry("somnoflow.features", BUILT_IN_GROUPS)


def _find_group(feature_name: str) -> FeatureGroup | None:
    if feature_name in BUILT_IN_FEATURES:
        return BUILT_IN_FEATURES[feature_name]
    return _groups_by_feature(GROUPS.values()).get(feature_name)


class _Features(Mapping[str, Feature]):
    """Every feature by name, in the order of `GROUPS`."""

    def __getitem__(self, name: str) -> Feature:
        group = _find_group(name)
        if group is None:
            raise KeyError(name)
        return next(feature for feature in group.features if feature.name == name)

    def __iter__(self) -> Iterator[str]:
        return iter(_groups_by_feature(GROUPS.values()))

    def __len__(self) -> int:
        return sum(len(group.features) for group in GROUPS.values())


FEATURES: Mapping[str, Feature] = _Features()


def group_of(feature_name: str) -> FeatureGroup:
    """The group that computes a feature.

    Raises:
        PluginError: Neither somnoflow nor an installed plugin has that feature.

    Examples:
        >>> group_of("time_elapsed").name
        'ours-time'
    """
    group = _find_group(feature_name)
    if group is None:
        raise _not_installed(f"the feature {feature_name!r}")
    return group


def group_named(group_name: str) -> FeatureGroup:
    """The group that a store, a model file or a planned run names.

    Raises:
        PluginError: Neither somnoflow nor an installed plugin has that group.
    """
    if group_name not in GROUPS:
        raise _not_installed(f"the feature set {group_name!r}")
    return GROUPS[group_name]


def group_version(group_name: str) -> int | str:
    """A group's version, for cache keys and model files.

    Returns:
        A built-in group's `version`. For a plugin's group, a text such as `1 (lab-features 0.3)`,
        so that a new release of the package also renews the cache.

    Raises:
        PluginError: Neither somnoflow nor an installed plugin has that group.
    """
    version = group_named(group_name).version
    package = GROUPS.package_of(group_name)
    if package is None:
        return version
    return f"{version} ({package})"


def feature_packages(group_names: Iterable[str]) -> tuple[Package, ...]:
    """The plugin packages that provide these groups, sorted and each once.

    Raises:
        PluginError: Neither somnoflow nor an installed plugin has one of the groups.
    """
    packages = {GROUPS.package_of(group_named(name).name) for name in group_names}
    return tuple(sorted(package for package in packages if package is not None))


def _not_installed(what: str) -> PluginError:
    return PluginError(
        f"{what} is not part of somnoflow, and no installed package adds it. "
        "Install the package that provides it, here and on every worker."
    )
