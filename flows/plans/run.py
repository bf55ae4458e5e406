"""Planning `run`: the ingest, and the sweep of the cube that it would end with."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

from somnoflow.errors import CohortError
from somnoflow.flows.plans.ingest import IngestPlan, plan_ingest, select_cohort
from somnoflow.flows.plans.preview import Preview
from somnoflow.flows.plans.sweep import SweepPlan, plan_sweep
from somnoflow.settings import RunJobSettings
from somnoflow.storage.result_store import ResultStore


@dataclass(frozen=True)
class RunPlan:
    ingest: IngestPlan
    sweep: SweepPlan | CohortError
    """Or why the cohort cannot be swept. It is brought up to date all the same."""


def preview_run(
    store: ResultStore,
    source: str,
    dataset: str | None,
    cohort: str | None,
    settings: RunJobSettings,
) -> Preview:
    selection = select_cohort(source, dataset, cohort, settings.ingest)
    plan = plan_ingest(store, selection)
    ingesting = plan.preview()
    if ingesting.has_work:
        names = ", ".join(candidate.name for candidate in settings.sweep.candidates())
        step = f"Sweep: fit {names} again, unless the new cube has the same values as the last."
        return replace(ingesting, steps=[*ingesting.steps, step])
    try:
        cubes = {selection.cohort: plan.stored_cube or plan.cube_spec().key}
        with explained_by(plan.known_failures):
            sweep = plan_sweep(store, [selection.cohort], settings.sweep, cubes)
    except CohortError as error:
        if plan.is_current():
            raise
        steps = [*ingesting.steps, f"Sweep: cannot run: {error}"]
        return replace(ingesting, steps=steps, finished_plan=RunPlan(plan, error))
    sweeping = sweep.preview()
    finished = None if sweeping.has_work else RunPlan(plan, sweep)
    return replace(ingesting, steps=ingesting.steps + sweeping.steps, finished_plan=finished)


@contextmanager
def explained_by(failures: Mapping[str, str]) -> Iterator[None]:
    """When a cohort is too small to sweep, the recordings that failed are the likely reason."""
    try:
        yield
    except CohortError as error:
        if not failures:
            raise
        first = next(iter(failures.values()))
        raise CohortError(f"{error} {len(failures)} failed, such as {first}") from None
