"""Planning `events`: first each recording's inputs, then the detectors on their folds."""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace

import pandas as pd

from somnoflow.errors import CohortError
from somnoflow.evaluation.protocols import Protocol, check_cohorts_can_be_parted
from somnoflow.events.kinds import EVENT_KINDS
from somnoflow.events.trials import EventNight, LeftOut, plan_trials
from somnoflow.flows.plans.cohorts import Cubes, as_list, cubes_of, keys_of, unwritten
from somnoflow.flows.plans.preview import Preview
from somnoflow.models.files.shipped import APNEA
from somnoflow.notes import Note, Severity, first_few, texts, warnings_first
from somnoflow.settings import EventJobSettings, EventSettings
from somnoflow.storage import kinds
from somnoflow.storage.result_store import READER_THREADS, ResultStore
from somnoflow.tasks.steps.events import EventsRun, InputsSpec, SeededTrial, TrialsSpec
from somnoflow.tasks.steps.run_tables import failure_name
from somnoflow.tasks.steps.spec import Failure


def preview_events(
    store: ResultStore, cohort: str | list[str] | None, settings: EventJobSettings
) -> Preview:
    return plan_inputs(store, as_list(cohort), settings.events).preview()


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
            return Preview([*steps, "Events: then run the detectors that need them."])
        plan = self.plan_detectors([])
        count = sum(len(spec.trials) for spec in plan.pending)
        steps.append(f"Events: run {count} of {len(plan.trials)} folds of the detectors.")
        has_work = plan.pending or unwritten(self.store, plan.run_without([]))
        return Preview(steps, None if has_work else plan)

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
            causes = [*failures.values(), *outcome_notes(pd.DataFrame(map(asdict, left_out)))]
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


def outcome_notes(indices: pd.DataFrame) -> list[str]:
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
