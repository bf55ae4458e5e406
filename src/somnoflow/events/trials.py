"""Which event detectors are trained on which nights, and applied to which."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from somnoflow.evaluation.folds import Split, assign_folds, partly_scored_folds
from somnoflow.evaluation.protocols import NightId, Protocol, can_part_cohorts
from somnoflow.events.kinds import EVENT_KINDS, MINUTES, OURS, THESIS_MODELS, can_do, learns
from somnoflow.recording import EventType
from somnoflow.support.wording import counted

# These bound a task's memory and time. More training nights than this add little.
_MOST_TRAINING_NIGHTS = 150
_MOST_TEST_NIGHTS = 40
_NOT_A_SCORING = {EventType.LIGHTS_OFF, EventType.LIGHTS_ON}
_NO_FOLD = -1


@dataclass(frozen=True)
class EventNight:
    cohort: str
    subject: str
    recording: str
    inputs_key: str
    """The key of what the detectors need of it."""
    event_types: frozenset[str] = frozenset()
    """Those that its scorer marked."""
    lacking: Mapping[str, str] = field(default_factory=dict, hash=False)
    """Why each missing signal is missing."""
    scored: bool = False
    """For the kind of event at hand."""

    @property
    def names(self) -> dict[str, str]:
        """The columns that say which night a row is of."""
        return {"cohort": self.cohort, "subject": self.subject, "recording": self.recording}


@dataclass(frozen=True)
class Trial:
    """One detector, trained once and applied to some nights."""

    model: str
    kind: str
    protocol: str
    """As the tables call it."""
    fold: int
    train: tuple[EventNight, ...]
    test: tuple[EventNight, ...]

    @property
    def within_night(self) -> bool:
        """Each half of a night trains the detector of its other half, which is optimistic."""
        return self.protocol == "within-night"


@dataclass(frozen=True)
class LeftOut:
    """A night that a detector was not applied to."""

    model: str
    task: str
    cohort: str
    subject: str
    recording: str
    status: str
    reason: str

    @classmethod
    def of(cls, night: EventNight, model: str, kind: str, status: str, reason: str) -> "LeftOut":
        return cls(model, kind, night.cohort, night.subject, night.recording, status, reason)


@dataclass
class Trials:
    trials: list[Trial] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)


def plan_trials(
    nights: Sequence[EventNight],
    kinds: Sequence[str],
    models: Sequence[str],
    protocol: Protocol,
    shipped_apnea_model: str,
) -> Trials:
    """The trials of every model on every kind of event that it can detect.

    `shipped_apnea_model` stands in for ours where no night has scored apneas to learn from.
    """
    planned = Trials()
    for kind in kinds:
        signal = EVENT_KINDS[kind].signal
        able = [model for model in models if can_do(model, kind)]
        with_signal = []
        for night in marked_as_scored(nights, kind):
            if signal in night.lacking:
                reason = night.lacking[signal]
                planned.left_out += [
                    LeftOut.of(night, model, kind, "no-signal", reason) for model in able
                ]
            else:
                with_signal.append(night)
        if not with_signal:
            continue
        any_scored = any(night.scored for night in with_signal)
        for model in able:
            if not learns(model, kind):
                planned.trials += _untrained(model, kind, "untrained", with_signal)
            elif kind == MINUTES and model == OURS and not any_scored:
                planned.trials += _untrained(
                    shipped_apnea_model, kind, "trained-model", with_signal
                )
            else:
                _add_cross_validation(planned, model, kind, with_signal, protocol)
    return planned


def marked_as_scored(nights: Sequence[EventNight], kind: str) -> list[EventNight]:
    """A night is scored for a kind if it has any scored event, and its cohort has that kind.

    So a night without apneas counts as one, while a night that nobody scored does not.
    """
    types = set(EVENT_KINDS[kind].types)
    cohorts = {night.cohort for night in nights if types & night.event_types}
    return [
        replace(night, scored=night.cohort in cohorts and bool(night.event_types - _NOT_A_SCORING))
        for night in nights
    ]


def unsure_notes(nights: Iterable[EventNight]) -> list[str]:
    """A line for each cohort in which some nights have events that are marked as unsure."""
    n_nights = Counter(night.cohort for night in nights if EventType.UNSURE in night.event_types)
    return [
        f"{cohort}: {counted(count, 'night has', 'nights have')} events marked as unsure, which "
        "the reference counts as neither apnea nor hypopnea. If the study used that tag for one of "
        "them, ingest with a manifest that says which in the column 'unsure means'."
        for cohort, count in n_nights.items()
    ]


def training_sample(nights: Sequence[EventNight], seed: int) -> tuple[EventNight, ...]:
    """All of the nights, or a seeded sample of very many."""
    rank = assign_folds((night.inputs_key for night in nights), len(nights), seed)
    return tuple(night for night in nights if rank[night.inputs_key] < _MOST_TRAINING_NIGHTS)


def _untrained(model: str, kind: str, label: str, nights: list[EventNight]) -> list[Trial]:
    return _in_batches(Trial(model, kind, label, _NO_FOLD, train=(), test=tuple(nights)))


def _in_batches(trial: Trial) -> list[Trial]:
    return [
        replace(trial, test=trial.test[first : first + _MOST_TEST_NIGHTS])
        for first in range(0, len(trial.test), _MOST_TEST_NIGHTS)
    ]


def _add_cross_validation(
    planned: Trials, model: str, kind: str, nights: list[EventNight], protocol: Protocol
) -> None:
    if protocol.name == "within-night" and kind == MINUTES:
        protocol = replace(protocol, name="people")
    scored = {position for position, night in enumerate(nights) if night.scored}
    label = _label(protocol, [nights[position] for position in scored])
    used: set[int] = set()
    for fold, split in enumerate(_splits(nights, protocol)):
        trained_on = split.among(scored).train
        if not trained_on:
            continue
        used.update(trained_on, split.test)
        train = training_sample([nights[position] for position in trained_on], protocol.seed)
        test = tuple(nights[position] for position in split.test)
        if protocol.name == "within-night":
            train = ()  # The test night trains its own detectors.
        planned.trials += _in_batches(Trial(model, kind, label, fold, train, test))
    reason = _why_untrained(model, bool(scored))
    for position, night in enumerate(nights):
        if position not in used:
            planned.left_out.append(LeftOut.of(night, model, kind, "no-training", reason))


def _splits(nights: list[EventNight], protocol: Protocol) -> list[Split]:
    ids = [NightId(night.cohort, night.recording, night.subject) for night in nights]
    if protocol.name == "within-night":
        return [split for split in protocol.splits(ids) if nights[split.test[0]].scored]
    if protocol.name == "cohorts":
        cohorts = [night.cohort for night in nights]
        return protocol.splits(ids) if can_part_cohorts(cohorts, protocol.test_cohorts) else []
    subjects = [night.subject for night in nights]
    scored = [night.scored for night in nights]
    return partly_scored_folds(subjects, scored, protocol.folds, protocol.seed)


def _label(protocol: Protocol, scored: list[EventNight]) -> str:
    if protocol.name == "people":
        n_people = len({night.subject for night in scored})
        return f"{min(protocol.folds, n_people)}-fold-by-person"
    return protocol.label([])


def _why_untrained(model: str, any_scored: bool) -> str:
    if not any_scored:
        return "no night has these events scored"
    if model in THESIS_MODELS:
        return "nobody else has these events scored (or use --protocol within-night)"
    return "nobody else has these events scored"
