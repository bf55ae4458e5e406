"""The job `events`: detecting sleep events in stored cohorts, computing only what is missing."""

import math
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace

import pandas as pd

from somnoflow.errors import CohortError
from somnoflow.evaluation.protocols import Protocol, check_cohorts_can_be_parted
from somnoflow.events.kinds import EVENT_KINDS, MINUTES
from somnoflow.events.trials import EventNight, LeftOut, plan_trials
from somnoflow.events.unsure import unsure_notes
from somnoflow.flows.runs import (
    Cubes,
    PublishedRun,
    ResultWithRun,
    as_list,
    cubes_of,
    keys_of,
    publish,
    rows_as,
    unwritten,
)
from somnoflow.flows.runtime.executor import Failure, fan_out, run_all
from somnoflow.flows.runtime.flow import Preview, flow
from somnoflow.models.files.shipped import APNEA
from somnoflow.notes import Note, Severity, first_few, texts, warnings_first
from somnoflow.settings import EventJobSettings, EventSettings
from somnoflow.storage import kinds
from somnoflow.storage.leases import leased
from somnoflow.storage.result_store import READER_THREADS, ResultStore
from somnoflow.tasks.events import (
    EventsRun,
    InputsSpec,
    SeededTrial,
    TrialsSpec,
    prepare_recording,
    run_trials,
)
from somnoflow.tasks.run_tables import failure_name, write_run


@dataclass(frozen=True)
class MeanIndex:
    """What a detector found in a cohort."""

    model: str
    task: str
    cohort: str
    optimistic: bool
    nights: int
    index: float
    """The mean over nights."""
    unit: str


@dataclass(frozen=True)
class EventLeaderboardRow:
    """A detector's scores, pooled over a cohort's scored nights, at the real prevalence."""

    model: str
    task: str
    cohort: str
    optimistic: bool
    nights: int
    accuracy: float
    kappa: float
    event_f1: float
    trivial_accuracy: float = math.nan
    """That of never calling the event, or of always calling it if that is more often right."""


@dataclass(frozen=True)
class EventsResult(ResultWithRun):
    run: str
    run_url: str
    simulated: bool
    n_recordings: int
    found: list[MeanIndex]
    leaderboard: list[EventLeaderboardRow]
    failures: dict[str, str]
    """By recording, or by detector and fold."""
    notes: list[str]
    report_url: str = ""


def preview_events(
    store: str, cohort: str | list[str] | None, settings: EventJobSettings
) -> Preview:
    return plan_inputs(ResultStore.open(store), as_list(cohort), settings.events).preview()


@flow("somnoflow-events", preview_events)
def events_flow(
    store: str, cohort: str | list[str], settings: EventJobSettings = EventJobSettings()
) -> EventsResult:
    """Detect sleep events, and score the detectors where events were scored.

    Args:
        store: The folder or bucket that holds the cohort.
        cohort: The cohort's name, or several.
        settings: What to detect, and where to run.

    Returns:
        The run's id and URL, each detector's mean index per hour, and its scores.

    Raises:
        SomnoflowError: If no recording has the signal of any of the events.
    """
    with leased(ResultStore.open(store), "events") as results:
        inputs = plan_inputs(results, as_list(cohort), settings.events)
        failed_nights = fan_out(prepare_recording, inputs.pending, "Recordings", isolated=True)
        # The folds depend on which signals and scored events the nights turn out to have.
        plan = inputs.plan_detectors(failed_nights)
        failed_trials = fan_out(run_trials, plan.pending, "Detectors")
        run = plan.run_without(failed_trials)
        run_all(write_run, unwritten(results, run), "Metrics")
        return _result(plan, run, publish(results, run))


@dataclass(frozen=True)
class InputsPlan:
    """The first step: what the detectors need of each recording."""

    store: ResultStore
    settings: EventSettings
    cubes: Cubes
    nights: list[EventNight]
    pending: list[InputsSpec]

    def plan_detectors(self, failed: Sequence[Failure[InputsSpec]]) -> "DetectorsPlan":
        """For when the first step has run."""
        causes = {failure.spec.key: failure.cause for failure in failed}
        failures = {
            failure_name(night.cohort, night.recording, self.cubes): causes[night.inputs_key]
            for night in self.nights
            if night.inputs_key in causes
        }
        prepared = [night for night in self.nights if night.inputs_key not in causes]
        with ThreadPoolExecutor(READER_THREADS) as pool:
            nights = list(pool.map(self._with_details, prepared))
        settings = self.settings
        protocol = Protocol(
            settings.protocol,
            folds=settings.folds,
            test_cohorts=tuple(settings.test_cohorts),
            seed=settings.seed,
        )
        planned = plan_trials(nights, settings.types, settings.models, protocol, APNEA)
        trials = []
        for trial in planned.trials:
            templates = settings.templates if trial.model == "hmm-templates" else 0
            trials.append(SeededTrial(trial, templates, settings.seed))
        pending = _pending_trials(self.store, trials)
        return DetectorsPlan(self, nights, failures, trials, pending, planned.left_out)

    def preview(self) -> Preview:
        steps = [f"Events: prepare {len(self.pending)} of {len(self.nights)} recordings."]
        if self.pending:
            return Preview(True, [*steps, "Events: then run the detectors that need them."])
        plan = self.plan_detectors([])
        count = sum(len(spec.trials) for spec in plan.pending)
        steps.append(f"Events: run {count} of {len(plan.trials)} folds of the detectors.")
        return Preview(bool(plan.pending or unwritten(self.store, plan.run_without([]))), steps)

    def _with_details(self, night: EventNight) -> EventNight:
        details = self.store.get(kinds.EVENT_INPUTS, night.inputs_key).details
        return replace(night, event_types=frozenset(details.scored), lacking=details.lacking)


@dataclass(frozen=True)
class DetectorsPlan:
    """The second step: each detector on each of its folds."""

    inputs: InputsPlan
    nights: list[EventNight]
    failed_nights: dict[str, str]
    trials: list[SeededTrial]
    pending: list[TrialsSpec]
    left_out: list[LeftOut]

    def run_without(self, failed: Sequence[Failure[TrialsSpec]]) -> EventsRun:
        """The run of the trials that gave detections."""
        store = self.inputs.store
        cubes = self.inputs.cubes
        failures = self.failed_nights | {failure.spec.name: failure.cause for failure in failed}
        finished = []
        left_out = list(self.left_out)
        for seeded in self.trials:
            commit = store.find(kinds.DETECTIONS, seeded.key)
            if commit is None:
                left_out += _test_nights(seeded, "failed", "its job failed")
            elif commit.details.untrained:
                left_out += _test_nights(seeded, "no-training", commit.details.untrained)
            else:
                finished.append(seeded)
        if not finished:
            causes = [*failures.values(), *_notes(pd.DataFrame(map(asdict, left_out)))]
            raise CohortError(f"{', '.join(cubes)}: nothing could be detected. {causes[0]}")
        known_ahi = {}
        simulated = False
        for cohort, cube in cubes.items():
            for recording in cube.details.recordings:
                simulated |= recording.simulated
                if "ahi" in recording.covariates:
                    known_ahi[cohort, recording.name] = recording.covariates["ahi"]
        return EventsRun(
            store_url=store.url,
            cubes=keys_of(cubes),
            settings=self.inputs.settings.model_dump(mode="json"),
            failures=failures,
            trials=tuple(finished),
            left_out=left_out,
            known_ahi=known_ahi,
            simulated=simulated,
            seed=self.inputs.settings.seed,
        )


def plan_inputs(store: ResultStore, cohorts: list[str], settings: EventSettings) -> InputsPlan:
    cubes = cubes_of(store, cohorts, settings.test_cohorts)
    if settings.protocol == "cohorts":
        check_cohorts_can_be_parted(cohorts, settings.test_cohorts)
    signals = tuple(sorted({EVENT_KINDS[kind].signal for kind in settings.types}))
    done = store.keys(kinds.EVENT_INPUTS)
    nights = []
    pending = {}  # By key, as a recording can be in two cohorts.
    for cohort, cube in cubes.items():
        for recording in cube.details.recordings:
            spec = InputsSpec(
                store_url=store.url,
                name=recording.name,
                signals_key=recording.signals_key,
                intervals_key=recording.intervals_key,
                signals=signals,
                envelope=settings.envelope,
            )
            nights.append(EventNight(cohort, recording.subject, recording.name, spec.key))
            if spec.key not in done:
                pending[spec.key] = spec
    return InputsPlan(store, settings, cubes, nights, list(pending.values()))


def _pending_trials(store: ResultStore, trials: list[SeededTrial]) -> list[TrialsSpec]:
    """One model's trials on the same nights are one task, which then reads each night once."""
    done = store.keys(kinds.DETECTIONS)
    batches = defaultdict(list)
    for seeded in trials:
        if seeded.key not in done:
            trial = seeded.trial
            batches[trial.model, trial.fold, trial.test[0].recording].append(seeded)
    specs = []
    for (model, _, first_night), batch in batches.items():
        name = f"{model} on {first_night}"
        if len(batch[0].trial.test) > 1:
            name += " and others"
        specs.append(TrialsSpec(store.url, name, tuple(batch)))
    return specs


def _test_nights(seeded: SeededTrial, status: str, reason: str) -> list[LeftOut]:
    trial = seeded.trial
    return [LeftOut.of(night, trial.model, trial.kind, status, reason) for night in trial.test]


def _result(plan: DetectorsPlan, run: EventsRun, published: PublishedRun) -> EventsResult:
    indices = published.table("indices")
    return EventsResult(
        run=run.key,
        run_url=published.url,
        simulated=run.simulated,
        n_recordings=len(plan.nights),
        found=_found(indices[indices["events"].notna()]),
        leaderboard=rows_as(EventLeaderboardRow, published.table("summary")),
        failures=run.failures,
        notes=unsure_notes(plan.nights) + _notes(indices),
        report_url=published.report_url,
    )


def _found(indices: pd.DataFrame) -> list[MeanIndex]:
    found = []
    for (task, model, cohort), nights in indices.groupby(["task", "model", "cohort"]):
        periods = sorted(per.removeprefix("hour of ") for per in nights["per"].unique())
        counted = " min" if task == MINUTES else ""
        unit = f"{counted}/h of {' or '.join(periods)}"
        optimistic = bool(nights["optimistic"].any())
        mean_index = nights["index"].mean()
        found.append(MeanIndex(model, task, cohort, optimistic, len(nights), mean_index, unit))
    return sorted(found, key=lambda row: list(EVENT_KINDS).index(row.task))


def _notes(indices: pd.DataFrame) -> list[str]:
    """Nights that had the same outcome share a line. Those that were not looked at come first."""
    if indices.empty:
        return []
    kinds_by_outcome = defaultdict(list)
    without_events = indices[indices["status"] != "events"]
    for (kind, model, status, reason), nights in without_events.groupby(
        ["task", "model", "status", "reason"]
    ):
        names = first_few(list(nights["recording"]))
        if status == "no-events":
            outcome = Note(f"{model} found none in {names}.")
        elif status == "no-signal":
            outcome = Note(f"not looked for in {names}; {reason.rstrip('.')}.", Severity.WARNING)
        else:
            text = f"{model} was not applied to {names}; {reason.rstrip('.')}."
            outcome = Note(text, Severity.WARNING)
        kinds_by_outcome[outcome].append(kind)
    notes = [
        outcome.about(", ".join(dict.fromkeys(event_kinds)))
        for outcome, event_kinds in kinds_by_outcome.items()
    ]
    return texts(warnings_first(notes))
