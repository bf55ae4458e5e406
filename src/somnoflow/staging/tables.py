"""The tables that sum up a staged recording: its nights, naps, physiology, events and signals."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from somnoflow.evaluation.agreement import confusion_matrix, kappa
from somnoflow.events.ahi_tracking import AHI_CORRELATION_COLUMN
from somnoflow.events.indices import severity
from somnoflow.events.inputs import EventInputs
from somnoflow.events.kinds import MINUTES
from somnoflow.features import windows
from somnoflow.features.night import Need, Night
from somnoflow.hypnogram import EPOCH_S, NO_CLASS, TASKS, Stage, class_names, to_classes, unscored
from somnoflow.models.files.model import Model
from somnoflow.signals.quality import MEASURES, SIGNALS
from somnoflow.staging.apnea import ahi_correlation, apnea_index_note
from somnoflow.staging.periods import Origin, Period, Periods
from somnoflow.staging.physiology import physiology_by_stage
from somnoflow.staging.sparse_readings import errors_for
from somnoflow.staging.summary import (
    Summary,
    add_apnea_index,
    add_event_indices,
    summarise_no_rest,
    summarise_sleep,
)
from somnoflow.support.arrays import TextArray

# One epoch holds too few breaths for a steady median.
_BREATHING_WINDOW_S = 2 * EPOCH_S

Row = dict[str, str | float | bool]


@dataclass(frozen=True)
class Findings:
    """What was found in a recording, epoch by epoch."""

    night: Night
    """Without its irregular rhythm."""
    task: str
    periods: Periods
    stages: TextArray
    """The classes that the model gave."""
    reference: TextArray
    """The stages that the scorer gave, if they can be compared with those."""
    model: Model
    apnea: pd.DataFrame | None
    apnea_model: Model
    event_inputs: EventInputs

    @property
    def simulated(self) -> bool:
        apnea_is_simulated = self.apnea is not None and self.apnea_model.card.simulated
        return self.night.recording.simulated or self.model.card.simulated or apnea_is_simulated


@dataclass(frozen=True)
class PeriodTables:
    summary: pd.DataFrame
    naps: pd.DataFrame
    physiology: pd.DataFrame
    withheld: list[str]
    """The figures that any row of the summary withholds."""


def period_tables(findings: Findings, name: str, subject: str) -> PeriodTables:
    """The summary, naps and physiology. A recording with no rest still has a summary row."""
    names: Row = {"recording": name, "model": findings.model.card.name}
    if findings.apnea is not None:
        names["apnea_model"] = findings.apnea_model.card.name
        names[AHI_CORRELATION_COLUMN] = ahi_correlation(findings.apnea_model.card)
        names["apnea_index_note"] = apnea_index_note(findings.apnea_model.card)
    nights: Sequence[Period | None] = findings.periods.nights or [None]
    rows = []
    physiology = []
    withheld = []
    for period, epochs in zip(nights, _epochs_of_each_night(findings), strict=True):
        summary = _summarise(findings, period)
        row = names | _figures(period, summary)
        agreement = _agreement(findings, epochs)
        if agreement:
            row |= agreement | {"optimistic": findings.model.card.may_know(name, subject)}
        rows.append(row | {"simulated": findings.simulated})
        withheld += summary.withheld
        table = _physiology(findings, period, epochs)
        table.insert(0, "recording", name)
        table.insert(1, "night", len(rows))
        physiology.append(table)
    naps = []
    for nap in findings.periods.naps:
        figures = _figures(nap, _summarise(findings, nap))
        naps.append(names | figures | {"simulated": findings.simulated})
    return PeriodTables(
        summary=pd.DataFrame(rows),
        naps=pd.DataFrame(naps),
        physiology=pd.concat(physiology, ignore_index=True),
        withheld=list(dict.fromkeys(withheld)),
    )


def event_table(event_inputs: EventInputs) -> pd.DataFrame:
    """The events that our rules found, in order of time."""
    events = []
    for kind, found in event_inputs.found.items():
        if kind == "apnea-or-hypopnea":  # These are listed under their own kinds.
            continue
        for start_s, stop_s, score in found.rows():
            events.append((kind, start_s, stop_s - start_s, score))
    table = pd.DataFrame(events, columns=["type", "onset_s", "duration_s", "score"])
    return table.sort_values("onset_s", ignore_index=True)


def _summarise(findings: Findings, period: Period | None) -> Summary:
    """`period` is None for a recording with no rest."""
    if period:
        errors = errors_for(findings.night, findings.model.card, findings.task)
        summary = summarise_sleep(findings.stages, period, findings.task, errors)
    else:
        summary = summarise_no_rest(
            findings.stages, findings.task, findings.periods.n_nearly_resting
        )
    in_bed = period.in_bed if period else slice(0, 0)
    if findings.apnea is not None:
        errors = findings.apnea_model.card.errors.get(MINUTES, {})
        add_apnea_index(summary, findings.apnea, findings.stages, in_bed, errors)
    add_event_indices(summary, findings.stages, in_bed, findings.event_inputs)
    if period and period.has_end(Origin.DETECTED) and findings.periods.day_is_like_night:
        for figure in summary.figures:
            summary.withhold(figure)
    return summary


def _figures(period: Period | None, summary: Summary) -> Row:
    """The columns of the summary that say when the period was, and what was found in it."""
    row: Row = {
        "lights_off_s": np.nan,
        "lights_on_s": np.nan,
        "lights_off_from": "",
        "lights_on_from": "",
    }
    if period:
        row["lights_off_s"] = (period.off.epoch - period.off.n_unrecorded) * EPOCH_S
        row["lights_on_s"] = (period.on.epoch + period.on.n_unrecorded) * EPOCH_S
        row["lights_off_from"] = period.off.origin.value
        row["lights_on_from"] = period.on.origin.value
    row.update(summary.columns())
    if "ahi" in summary.figures:
        row["severity"] = severity(summary.figures["ahi"].value)
    row["withheld"] = " ".join(summary.withheld)
    return row


def _epochs_of_each_night(findings: Findings) -> list[slice]:
    """The epochs to compare with the scoring, for each night.

    The whole recording is parted halfway between nights, so that missed sleep counts too.
    """
    halfway = [
        (earlier.on.epoch + later.off.epoch) // 2
        for earlier, later in pairwise(findings.periods.nights)
    ]
    return [slice(start, stop) for start, stop in pairwise([0, *halfway, len(findings.stages)])]


def _agreement(findings: Findings, epochs: slice) -> Row:
    """Cohen's kappa and accuracy against the recording's own scoring. Empty if it has none."""
    classes = pd.Index(list(TASKS[findings.task]))
    truth = to_classes(findings.reference[epochs], findings.task)
    predicted = classes.get_indexer(findings.stages[epochs])
    compared = (truth != NO_CLASS) & (predicted != NO_CLASS)
    if not compared.any():
        return {}
    confusion = confusion_matrix(truth[compared], predicted[compared], len(classes))
    return {
        "kappa": kappa(confusion),
        "accuracy": np.trace(confusion) / compared.sum(),
        "trivial_accuracy": confusion.sum(axis=1).max() / compared.sum(),
    }


def _physiology(findings: Findings, period: Period | None, epochs: slice) -> pd.DataFrame:
    """Physiology by the scorer's stages if this night has any, and else by the model's."""
    if period and period.has_end(Origin.GIVEN):
        epochs = period.in_bed
    classes = unscored(len(findings.stages))
    classes[epochs] = class_names(findings.reference[epochs], findings.task)
    is_scored = (classes != Stage.UNSCORED).any()
    if period and not is_scored:
        classes[period.in_bed] = findings.stages[period.in_bed]
    table = physiology_by_stage(findings.night, classes, findings.task)
    table.insert(0, "stages_from", "scoring" if is_scored else findings.model.card.name)
    return table.assign(simulated=findings.simulated)


def signal_table(night: Night) -> pd.DataFrame:
    """A row per epoch, with columns only for the signals that the night has.

    `usable_cardiac` and `usable_respiration` are shares of the epoch, from 0 to 1.
    """
    table = pd.DataFrame({"onset_s": np.arange(night.n_epochs) * round(EPOCH_S)})
    if night.has(Need.HEART_RATE):
        table["heart_rate_bpm"] = windows.mean(night.heart_rate_bpm.reshape(night.n_epochs, -1))
    if night.has(Need.RESPIRATION):
        peaks = night.breaths.peaks
        within = windows.Windows.of_intervals(peaks.times_s, night.centres_s, _BREATHING_WINDOW_S)
        table["breathing_rate_per_min"] = 60 / windows.median(within.rows(peaks.lengths_s))
    for index, signal in enumerate(SIGNALS):
        coverage = night.series.quality[:, index, MEASURES.index("coverage")]
        if np.isnan(coverage).all():
            continue
        noisy = np.nan_to_num(night.series.quality[:, index, MEASURES.index("noisy")])
        usable = np.nan_to_num(np.minimum(coverage, 1 - noisy))
        if signal == "cardiac":
            usable[night.irregular] = 0
        table[f"usable_{signal}"] = usable
    return table
