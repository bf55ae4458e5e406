"""Tables of stagers, feature sets, formats and datasets, which other packages can add to."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata
from typing import Generic, TypeVar

from somnoflow.errors import MissingPackageError, PluginError, one_line

Member = TypeVar("Member")
GROUPS = ("somnoflow.stagers", "somnoflow.features", "somnoflow.formats", "somnoflow.datasets")
"""The entry point groups."""


@dataclass(frozen=True, order=True)
class Package:
    """An installed distribution other than somnoflow. Its version is part of the cache keys."""

    name: str
    version: str

    def __str__(self) -> str:
        return f"{self.name} {self.version}"


class Registry(Mapping[str, Member], Generic[Member]):
    """The built-in members by name, followed by those that entry points add.

    Listing the names imports no plugin. A plugin is imported when its member is first used.
    """

    def __init__(self, group: str, built_in: Mapping[str, Member]) -> None:
        self._group = group
        self._built_in = dict(built_in)
        self._loaded: dict[str, Member] = {}

    def __getstate__(self) -> dict[str, object]:
        """A flow is pickled with its menus, for processes that may lack our plugins."""
        return {"_group": self._group, "_built_in": self._built_in, "_loaded": {}}

    @abstractmethod
    def check(self, name: str, member: object) -> Member:
        """Give back a plugin's member, or raise `TypeError` or `ValueError` with what is wrong."""

    def __iter__(self) -> Iterator[str]:
        return iter([*self._built_in, *self._entry_points])

    def __len__(self) -> int:
        return len(self._built_in) + len(self._entry_points)

    def __contains__(self, name: object) -> bool:
        return name in self._built_in or name in self._entry_points

    def __getitem__(self, name: str) -> Member:
        if name in self._built_in:
            return self._built_in[name]
        if name not in self._loaded:
            self._loaded[name] = self._load(self._entry_points[name])
        return self._loaded[name]

    def package_of(self, name: str) -> Package | None:
        """None for a member that is built in."""
        if name in self._built_in:
            return None
        return _package(self._entry_points[name])

    @cached_property
    def _entry_points(self) -> dict[str, metadata.EntryPoint]:
        found: dict[str, metadata.EntryPoint] = {}
        for entry_point in sorted(_installed().select(group=self._group), key=lambda one: one.name):
            name = entry_point.name
            if name in self._built_in or name in found:
                owner = _package(found[name]).name if name in found else "somnoflow"
                raise PluginError(
                    f"the package {_package(entry_point)} adds {name!r} to {self._group}, and "
                    f"{owner} has that name already. Rename it, or uninstall the package."
                )
            found[name] = entry_point
        return found

    def _load(self, entry_point: metadata.EntryPoint) -> Member:
        try:
            return self.check(entry_point.name, entry_point.load())
        except Exception as error:  # A plugin's import can raise anything.
            raise PluginError(
                f"the package {_package(entry_point)} adds {entry_point.name!r} to {self._group}, "
                f"which cannot be used ({one_line(error).rstrip('.')}). "
                "Correct the package, or uninstall it."
            ) from error


def require_packages(packages: Iterable[Package]) -> None:
    """Raise `MissingPackageError` unless this process has these very versions.

    A worker with another version would store its results under the wrong key.
    """
    for package in packages:
        try:
            installed = metadata.version(package.name)
        except metadata.PackageNotFoundError:
            raise MissingPackageError(
                f"this worker lacks the package {package}. Install it on every worker."
            ) from None
        if installed != package.version:
            raise MissingPackageError(
                f"this worker has {package.name} {installed}, and the run was planned with "
                f"{package.version}. Install the same version on every worker."
            )


@cache
def _installed() -> metadata.EntryPoints:
    """Reading every package's metadata takes a while, so all the registries share one reading."""
    every = metadata.entry_points()
    return metadata.EntryPoints(
        entry_point for group in GROUPS for entry_point in every.select(group=group)
    )


def _package(entry_point: metadata.EntryPoint) -> Package:
    assert entry_point.dist is not None
    return Package(entry_point.dist.name, entry_point.dist.version)
