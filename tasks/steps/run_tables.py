"""Writing a run's tables and its record. Every job that ends in a run does it here."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import ClassVar

from pydantic import JsonValue

from somnoflow.storage import kinds
from somnoflow.storage.records import RunDetails, RunExtras
from somnoflow.storage.result_store import ResultStore
from somnoflow.support.deferred import pd
from somnoflow.support.registry import Package

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "lightgbm", "numba")


@dataclass(frozen=True)
class TableInParts:
    """A table that is too long to hold in memory. Its parts have the same columns."""

    parts: Iterable[pd.DataFrame]


@dataclass(frozen=True)
class RunContent:
    tables: Mapping[str, pd.DataFrame | TableInParts]
    nights: pd.DataFrame
    """A table whose `cohort` and `recording` are the nights that the run accounts for."""
    extras: RunExtras = field(default_factory=RunExtras)


@dataclass(frozen=True, kw_only=True)
class RunSpec(ABC):
    """A job's subclass says which stored results make up the run, and gathers them."""

    job: ClassVar[str]
    name: str = "tables"
    store_url: str
    cubes: dict[str, str]
    """Their keys, by cohort."""
    settings: dict[str, JsonValue]
    failures: dict[str, str]
    packages: tuple[Package, ...] = ()

    @property
    @abstractmethod
    def key(self) -> str:
        """The run's id."""

    @abstractmethod
    def gather(self, store: ResultStore) -> RunContent: ...


def write_run(spec: RunSpec) -> None:
    from somnoflow.storage.tables import write_table, write_table_in_parts

    store = ResultStore.on_worker(spec.store_url)
    content = spec.gather(store)
    draft = store.draft(kinds.RUNS, spec.key)
    for name, table in content.tables.items():
        if isinstance(table, TableInParts):
            write_table_in_parts(draft, name, table.parts)
        else:
            write_table(draft, name, table)
    nights = content.nights[["cohort", "recording"]].drop_duplicates()
    libraries = {name: version(name) for name in _LIBRARIES}
    libraries |= {package.name: package.version for package in spec.packages}
    draft.commit(
        RunDetails(
            job=spec.job,
            cohorts=list(spec.cubes),
            cubes=list(spec.cubes.values()),
            tables=list(content.tables),
            nights=nights.to_numpy().tolist(),
            settings=spec.settings,
            failures=spec.failures,
            libraries=libraries,
            **content.extras.model_dump(exclude_unset=True),
        )
    )


def failure_name(cohort: str, recording: str, cohorts: Collection[str]) -> str:
    """What a recording is called among a run's failures."""
    return f"{cohort}: {recording}" if len(cohorts) > 1 else recording
