"""What the plans share: the cohorts' cubes, and whether a run is stored already."""

from collections.abc import Iterable, Mapping

from somnoflow.errors import SettingsError, unknown_name
from somnoflow.storage import kinds, pointers
from somnoflow.storage.records import CubeDetails
from somnoflow.storage.result_store import Commit, ResultStore
from somnoflow.tasks.steps.run_tables import RunSpec

Cubes = dict[str, Commit[CubeDetails]]
"""By cohort, in order of name."""


def unwritten(store: ResultStore, run: RunSpec) -> list[RunSpec]:
    """The run, unless the store has its tables."""
    return [] if store.find(kinds.RUNS, run.key) else [run]


def cubes_of(
    store: ResultStore,
    cohorts: list[str],
    test_cohorts: Iterable[str] = (),
    planned: Mapping[str, str] | None = None,
) -> Cubes:
    """The cohorts' current cubes. `planned` has the keys of those that are about to be current."""
    if not cohorts:
        known = ", ".join(pointers.cohort_names(store))
        raise SettingsError(f"name a cohort with --cohort. The store has: {known}.")
    unknown = [name for name in test_cohorts if name not in cohorts]
    if unknown:
        raise SettingsError(f"test_cohorts: {unknown_name('cohort', unknown[0], cohorts)}")
    cubes = {}
    for name in sorted(cohorts):
        key = (planned or {}).get(name) or pointers.get_cohort(store, name).cube
        cubes[name] = store.get(kinds.CUBES, key)
    return cubes


def keys_of(cubes: Cubes) -> dict[str, str]:
    return {cohort: cube.key for cohort, cube in cubes.items()}


def as_list(cohort: str | list[str] | None) -> list[str]:
    """Each name once."""
    if isinstance(cohort, str):
        return [cohort]
    return list(dict.fromkeys(cohort or []))
