"""Everything that is said of one new night: its stages, apnea, events and summary."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from somnoflow.applying.periods import Moment, Period, find_periods
from somnoflow.applying.stages import choose_model, source_task, stage_epochs
from somnoflow.arrays import TextArray
from somnoflow.errors import ModelError, RecordingError
from somnoflow.evaluation.agreement import confusion_matrix, kappa
from somnoflow.evaluation.sleep_summary import sleep_summary
from somnoflow.events.detectors import detect_minutes
from somnoflow.events.evidence import Evidence, gather_evidence
from somnoflow.events.indices import Counting, severity
from somnoflow.events.kinds import EVENT_KINDS, MINUTE_S
from somnoflow.events.spans import Spans
from somnoflow.features.night import Need, Night
from somnoflow.features.usable import uneven_breathing, usable_epochs
from somnoflow.hypnogram import EPOCH_S, NO_CLASS, TASKS, Stage, to_classes
from somnoflow.models import shipped
from somnoflow.models.model import Model
from somnoflow.recording import Role

_INDICES = {"apnea-or-hypopnea": "ahi", "desaturation": "odi", "limb-movement": "plmi"}
_SIGNALS = {kind.signal for kind in EVENT_KINDS.values()}


@dataclass(frozen=True)
class Request:
    """What is asked of every night. Without a model, the shipped one that suits it is used."""

    classes: int | None = None
    stages: Model | None = None
    apnea: Model | None = None
    lights_off: Moment = None
    lights_on: Moment = None

    @classmethod
    def of(cls, models: list[Model], classes: int | None, off: Moment, on: Moment) -> "Request":
        stages, apnea = (
            [one for one in models if getattr(one, part)] for part in ("stagers", "apnea")
        )
        if len(stages) > 1 or len(apnea) > 1:
            raise ModelError("give at most one model for stages, and one for apnea.")
        request = cls(classes, next(iter(stages), None), next(iter(apnea), None), off, on)
        if request.stages and not source_task(request.stages, request.task):
            raise ModelError(
                f"the model {request.stages.card.name} does "
                f"{' and '.join(request.stages.stagers)}, "
                f"which cannot give {request.task}. Ask for fewer classes, "
                "or train it for that task."
            )
        return request

    @property
    def apnea_model(self) -> Model:
        return self.apnea or shipped.shipped(shipped.APNEA)

    @property
    def task(self) -> str:
        """By default three classes, or as many as the user's model has."""
        if self.classes:
            return f"stages{self.classes}"
        own = next(iter(self.stages.stagers)) if self.stages else "stages3"
        return own if own.startswith("stages") else "stages2"


@dataclass(frozen=True)
class StagedNight:
    name: str
    model: str
    stages: pd.DataFrame
    """A row per epoch: `onset_s`, `stage`, `p_<class>`."""
    apnea: pd.DataFrame | None
    """A row per minute: `onset_s`, `apnea`, `p_apnea`. None without beats."""
    events: pd.DataFrame
    """`type`, `onset_s`, `duration_s`, `score`."""
    summary: pd.DataFrame
    """One row; or one for each night of a recording of days."""
    warnings: list[str]


def stage_night(
    night: Night, name: str, subject: str, request: Request
) -> tuple[StagedNight, Model]:
    model, need = choose_model(night, name, request.stages)
    if not source_task(model, request.task):
        raise RecordingError(
            f"{name}: has only breathing, which cannot tell light sleep from deep. Use --classes 3."
        )
    usable = usable_epochs(night, need)
    periods = find_periods(night, usable, name, request.lights_off, request.lights_on)
    stages, warnings = stage_epochs(night, model, request.task, usable, periods)
    evidence = gather_evidence(night, _SIGNALS, envelope=None)
    apnea = _apnea(evidence, request) if "beats" in evidence.usable else None
    if need == Need.BEATS and night.series.bed and not night.recording.with_role(Role.ECG):
        warnings.append("The beats are from a bed sensor, on which accuracy is unmeasured.")
    if need == Need.RESPIRATION and np.sum(uneven_breathing(night) & usable) > usable.sum() / 2:
        warnings.append("The breathing is as uneven as noise or apnea. Do not trust the stages.")
    cards = [model.card] + ([] if apnea is None else [request.apnea_model.card])
    simulated = [card.name for card in cards if card.simulated]
    warnings += [f"The model {name} was trained on SIMULATED data." for name in simulated]
    if night.recording.simulated:
        warnings.append("The recording is SIMULATED.")
    predicted, rows = stages["stage"].to_numpy("U8"), []
    for period in periods:
        row: dict[str, Any] = {"recording": name, "model": model.card.name}
        row |= {} if apnea is None else {"apnea_model": cards[1].name}
        row |= _summary(predicted, period, request.task, evidence, apnea)
        if agreement := _agreement(
            evidence.stages[period.staged], predicted[period.staged], request.task
        ):
            row |= agreement | {"optimistic": model.card.may_know(name, subject)}
        rows.append(row | {"simulated": night.recording.simulated or bool(simulated)})
    events = [
        (kind, start_s, stop_s - start_s, score)
        for kind, found in evidence.found.items()
        if kind != "apnea-or-hypopnea"
        for start_s, stop_s, score in found.rows()
    ]
    table = pd.DataFrame(events, columns=["type", "onset_s", "duration_s", "score"])
    table = table.sort_values("onset_s", ignore_index=True)
    notes = night.recording.notes + night.series.notes
    return StagedNight(
        name, model.card.name, stages, apnea, table, pd.DataFrame(rows), warnings + notes
    ), model


def _apnea(evidence: Evidence, request: Request) -> pd.DataFrame:
    """A minute without beats has no probability, and is not called apnea."""
    found = detect_minutes(request.apnea_model.apnea, evidence)
    onsets_s = np.arange(len(found.scores)) * round(MINUTE_S)
    return pd.DataFrame(
        {"onset_s": onsets_s, "apnea": found.positive.astype(int), "p_apnea": found.scores}
    )


def _summary(
    predicted: TextArray, period: Period, task: str, evidence: Evidence, apnea: pd.DataFrame | None
) -> dict[str, Any]:
    off_s, on_s = period.in_bed.start * EPOCH_S, period.in_bed.stop * EPOCH_S
    row: dict[str, Any] = {"lights_off_s": off_s, "lights_on_s": on_s}
    row |= sleep_summary(predicted[period.in_bed], list(TASKS[task]))
    if apnea is not None:
        minutes = apnea[apnea["onset_s"].between(off_s, on_s, "left") & apnea["p_apnea"].notna()]
        row["apnea_minutes_per_hour"] = 60 * minutes["apnea"].mean()
    asleep = np.zeros(len(predicted), dtype=bool)
    asleep[period.in_bed] = ~np.isin(predicted[period.in_bed], [Stage.WAKE, Stage.UNSCORED])
    for kind, column in _INDICES.items():
        if usable := evidence.usable.get(EVENT_KINDS[kind].signal, Spans.of([])):
            counting = Counting.of(kind, np.where(asleep, Stage.N2, Stage.WAKE), usable)
            row[column] = counting.index(kind, evidence.found[kind])
    return row | ({"severity": severity(row["ahi"])} if "ahi" in row else {})


def _agreement(scored: TextArray, predicted: TextArray, task: str) -> dict[str, Any]:
    truth, called = to_classes(scored, task), pd.Index(list(TASKS[task])).get_indexer(predicted)
    both = (truth != NO_CLASS) & (called != NO_CLASS)
    confusion = confusion_matrix(truth[both], called[both], len(TASKS[task]))
    return (
        {"kappa": kappa(confusion), "accuracy": np.trace(confusion) / both.sum()}
        if both.any()
        else {}
    )
