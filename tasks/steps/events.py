"""Event detection's tasks: each recording's inputs, the detectors on their folds, and the run."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache

from somnoflow.errors import CohortError, one_line
from somnoflow.events.cycles import CYCLES_VERSION
from somnoflow.events.detectors import (
    Detection,
    detect_minutes,
    detect_within_night,
    train_detector,
)
from somnoflow.events.inputs import EventInputs, gather_inputs
from somnoflow.events.kinds import MINUTES
from somnoflow.events.tables import REFERENCE, Detected, event_tables
from somnoflow.events.trials import EventNight, LeftOut, Trial
from somnoflow.features import group_version
from somnoflow.models.files.shipped import APNEA, shipped, shipped_digest
from somnoflow.storage import kinds
from somnoflow.storage.event_inputs import load_event_inputs, save_event_inputs
from somnoflow.storage.keys import make_key
from somnoflow.storage.recordings import load_night
from somnoflow.storage.records import DetectionDetails
from somnoflow.storage.result_store import ResultStore
from somnoflow.storage.tables import PREDICTIONS, read_table, write_tables
from somnoflow.support.registry import Package
from somnoflow.tasks.steps.run_tables import RunContent, RunSpec

INPUTS_VERSION = 1
DETECTION_VERSION = 1
RUN_VERSION = 3
APNEA_FEATURE_SETS = ("ours-beats", "ours-heart-rate")
_NIGHTS_CACHED = 48
InputsReader = Callable[[EventNight], EventInputs]


@dataclass(frozen=True)
class InputsSpec:
    store_url: str
    name: str
    signals_key: str
    intervals_key: str
    signals: tuple[str, ...]
    envelope: str
    packages: tuple[Package, ...] = ()

    @cached_property
    def key(self) -> str:
        # Only the beats have cycles. Other signals' inputs keep the keys that they first had.
        cycles_version = CYCLES_VERSION if "beats" in self.signals else 1
        return make_key(
            versions=[INPUTS_VERSION, cycles_version, *map(group_version, APNEA_FEATURE_SETS)],
            intervals=self.intervals_key,
            signals=self.signals,
            envelope=self.envelope,
        )


def prepare_recording(spec: InputsSpec) -> None:
    store = ResultStore.on_worker(spec.store_url)
    night = load_night(store, spec.signals_key, spec.intervals_key)
    inputs = gather_inputs(night, spec.signals, spec.envelope)
    save_event_inputs(store, spec.key, inputs, spec.intervals_key)


def inputs_reader(store: ResultStore) -> InputsReader:
    @lru_cache(_NIGHTS_CACHED)
    def read(key: str) -> EventInputs:
        return load_event_inputs(store, store.get(kinds.EVENT_INPUTS, key))

    return lambda night: read(night.inputs_key)


def night_key(night: EventNight) -> dict[str, str | bool]:
    """What a night adds to the key of a result."""
    return {**night.names, "evidence_key": night.inputs_key, "scored": night.scored}


@dataclass(frozen=True)
class SeededTrial:
    """A trial, with the settings that its result also depends on."""

    trial: Trial
    templates: int
    seed: int

    @cached_property
    def key(self) -> str:
        trial = self.trial
        return make_key(
            version=DETECTION_VERSION,
            file=shipped_digest() if trial.model == APNEA else False,
            model=trial.model,
            kind=trial.kind,
            fold=trial.fold,
            train=[night_key(night) for night in trial.train],
            test=[night_key(night) for night in trial.test],
            within_night=trial.within_night,
            templates=self.templates,
            seed=self.seed,
        )


@dataclass(frozen=True)
class TrialsSpec:
    store_url: str
    name: str
    trials: tuple[SeededTrial, ...]
    packages: tuple[Package, ...] = ()


def run_trials(spec: TrialsSpec) -> None:
    """A detector that its training nights cannot support is a result too, and is stored as one."""
    store = ResultStore.on_worker(spec.store_url)
    read = inputs_reader(store)
    for seeded in spec.trials:
        trial = seeded.trial
        inputs_keys = [night.inputs_key for night in trial.train + trial.test]
        made_from = {kinds.EVENT_INPUTS.name: inputs_keys}
        try:
            detections = _detect(seeded, read)
        except CohortError as error:
            details = DetectionDetails(untrained=one_line(error), made_from=made_from)
            store.commit(kinds.DETECTIONS, seeded.key, details)
            continue
        by_night = zip(trial.test, detections, strict=True)
        detected = Detected.joined(
            [Detected.of(trial, night, read(night), detection) for night, detection in by_night]
        )
        tables = {
            "nights": detected.nights,
            "events": detected.events,
            REFERENCE: detected.reference,
        }
        if detected.minutes is not None:
            tables[PREDICTIONS] = detected.minutes
        draft = store.draft(kinds.DETECTIONS, seeded.key)
        write_tables(draft, tables)
        draft.commit(DetectionDetails(model=trial.model, task=trial.kind, made_from=made_from))


def _detect(seeded: SeededTrial, read: InputsReader) -> list[Detection]:
    trial = seeded.trial
    if trial.within_night:
        return [
            detect_within_night(trial.model, trial.kind, read(night), seeded.templates, seeded.seed)
            for night in trial.test
        ]
    if trial.model == APNEA:
        return [detect_minutes(shipped(APNEA).apnea, read(night)) for night in trial.test]
    training = ((night.subject, read(night)) for night in trial.train)
    detector = train_detector(trial.model, trial.kind, training, seeded.templates, seeded.seed)
    return [detector(read(night)) for night in trial.test]


@dataclass(frozen=True, kw_only=True)
class EventsRun(RunSpec):
    job = "events"
    trials: tuple[SeededTrial, ...]
    left_out: list[LeftOut]
    known_ahi: dict[tuple[str, str], float]
    """The covariate, by cohort and recording."""
    simulated: bool
    seed: int

    @cached_property
    def key(self) -> str:
        return make_key(
            version=RUN_VERSION,
            cubes=self.cubes,
            trials=[seeded.key for seeded in self.trials],
            missing=[asdict(night) for night in self.left_out],
            failed=sorted(self.failures),
            settings=self.settings,
        )

    def gather(self, store: ResultStore) -> RunContent:
        detections = [(seeded.trial, _read_detected(store, seeded)) for seeded in self.trials]
        tables = event_tables(detections, self.left_out, self.known_ahi, self.simulated, self.seed)
        return RunContent(tables, tables["indices"])


def _read_detected(store: ResultStore, seeded: SeededTrial) -> Detected:
    commit = store.get(kinds.DETECTIONS, seeded.key)
    has_minutes = seeded.trial.kind == MINUTES
    return Detected(
        nights=read_table(store, commit, "nights"),
        events=read_table(store, commit, "events"),
        reference=read_table(store, commit, REFERENCE),
        minutes=read_table(store, commit, PREDICTIONS) if has_minutes else None,
    )
