"""The figures of one night or nap, each with its interval, or withheld."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from somnoflow.evaluation.sleep_summary import (
    LEAST_SCORED_FOR_SHARES,
    sleep_summary,
    unsupported_figures,
)
from somnoflow.evaluation.summary_agreement import APNEA_INDEX, PROPORTIONAL_TO_TIME
from somnoflow.evaluation.summary_errors import SummaryErrors, best_estimates, interval_of
from somnoflow.events.indices import CountedTime, minutes_asleep
from somnoflow.events.inputs import EventInputs
from somnoflow.events.kinds import EVENT_KINDS
from somnoflow.hypnogram import EPOCH_MIN, EPOCH_S, TASKS, Stage, is_asleep, unscored
from somnoflow.staging.periods import Origin, Period
from somnoflow.support.arrays import TextArray

_EVENT_INDICES = {"apnea-or-hypopnea": "ahi", "desaturation": "odi", "limb-movement": "plmi"}
# Apneas are found as trains, and against the rest of their night.
_LEAST_JUDGED_MIN = 20
_DENOMINATORS = ("scored_min", "unscored_min")


@dataclass(frozen=True)
class Estimate:
    """A figure and its 90 % interval. What is not known is NaN."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan


@dataclass
class Summary:
    figures: dict[str, Estimate] = field(default_factory=dict)
    denominators: dict[str, float] = field(default_factory=dict)
    """The minutes that the figures rest on."""
    withheld: list[str] = field(default_factory=list)

    def withhold(self, figure: str) -> None:
        self.figures[figure] = Estimate()
        if figure not in self.withheld:
            self.withheld.append(figure)

    def columns(self) -> dict[str, float]:
        columns = {}
        for name, estimate in self.figures.items():
            columns[name] = estimate.value
            columns[f"{name}_low"] = estimate.low
            columns[f"{name}_high"] = estimate.high
        return columns | self.denominators


def summarise_sleep(stages: TextArray, period: Period, task: str, errors: SummaryErrors) -> Summary:
    """The sleep figures of one night or nap. `stages` are the whole recording's."""
    recorded = stages[period.in_bed]
    in_bed = _pad_unscored(recorded, period.off.n_unrecorded, period.on.n_unrecorded)
    counted = sleep_summary(in_bed, list(TASKS[task]))
    summary = Summary(denominators={name: counted[name] for name in _DENOMINATORS})
    for name, value in best_estimates(counted, counted["scored_min"], errors).items():
        if name in _DENOMINATORS:
            continue
        low, high = interval_of(name, value, counted["scored_min"], errors)
        # The unscored time may have been all sleep, or all wake.
        if name in PROPORTIONAL_TO_TIME:
            high += counted["unscored_min"]
        summary.figures[name] = Estimate(value, low, high)
    _allow_for_the_ends(summary, period)
    # A detected lights off is placed by the sleep, so the time between them would say nothing.
    if period.off.origin in (Origin.DETECTED, Origin.GUESSED):
        summary.figures["onset_latency_min"] = Estimate()
    longest_in_bed = _pad_unscored(recorded, period.off.n_hidden, period.on.n_hidden)
    longest_counted = sleep_summary(longest_in_bed, list(TASKS[task]))
    for name in unsupported_figures(longest_in_bed, longest_counted):
        summary.withhold(name)
    return summary


def summarise_no_rest(stages: TextArray, task: str, n_nearly_resting: int) -> Summary:
    """The summary of a recording with no rest in it: no time in bed, and no sleep."""
    counted = sleep_summary(stages, list(TASKS[task]))
    summary = Summary(
        figures={name: Estimate() for name in counted if name not in _DENOMINATORS},
        denominators={name: counted[name] for name in _DENOMINATORS},
    )
    at_most_min = n_nearly_resting * EPOCH_MIN + counted["unscored_min"]
    is_unsupported = "total_sleep_min" in unsupported_figures(stages, counted)
    for name in ("time_in_bed_min", "total_sleep_min"):
        summary.figures[name] = Estimate(value=0, low=0, high=at_most_min)
        if is_unsupported:
            summary.withhold(name)
    return summary


def add_apnea_index(
    summary: Summary, apnea: pd.DataFrame, stages: TextArray, in_bed: slice, errors: SummaryErrors
) -> None:
    """Add the minutes of apnea per hour, of the sleep in bed that could be judged."""
    within = apnea["onset_s"].between(in_bed.start * EPOCH_S, in_bed.stop * EPOCH_S, "left")
    asleep = apnea[within & minutes_asleep(stages)]
    judged = asleep[asleep["p_apnea"].notna()]
    index = 60 * judged["apnea"].mean()
    summary.denominators["apnea_scored_min"] = len(judged)
    low, high = interval_of(APNEA_INDEX, index, len(judged), errors)
    summary.figures[APNEA_INDEX] = Estimate(index, low, high)
    # The unscored time may have been sleep too.
    most_sleep_min = len(asleep) + np.sum(stages[in_bed] == Stage.UNSCORED) * EPOCH_MIN
    least_judged_min = max(LEAST_SCORED_FOR_SHARES * most_sleep_min, _LEAST_JUDGED_MIN)
    if within.any() and len(judged) < least_judged_min:
        summary.withhold(APNEA_INDEX)


def add_event_indices(
    summary: Summary, stages: TextArray, in_bed: slice, event_inputs: EventInputs
) -> None:
    """Add AHI, ODI and PLMI: events per hour of the sleep in which their channel was usable.

    They have no interval, since the rules that find them were never scored on held-out nights.
    """
    asleep = np.zeros(len(stages), dtype=bool)
    asleep[in_bed] = is_asleep(stages[in_bed])
    n_unscored = np.sum(stages[in_bed] == Stage.UNSCORED)
    least_counted_min = LEAST_SCORED_FOR_SHARES * (asleep.sum() + n_unscored) * EPOCH_MIN
    # Counting takes a scorer's stages, and any stage of sleep will do.
    hypnogram = np.where(asleep, Stage.N2, Stage.WAKE)
    for kind, name in _EVENT_INDICES.items():
        usable = event_inputs.usable.get(EVENT_KINDS[kind].signal)
        if not usable:
            continue
        counting = CountedTime.of(kind, hypnogram, usable)
        counted_min = 60 * counting.hours
        summary.denominators[f"{name}_sleep_min"] = counted_min
        summary.figures[name] = Estimate(counting.index(kind, event_inputs.found[kind]))
        if counted_min < least_counted_min:
            summary.withhold(name)


def _pad_unscored(stages: TextArray, n_before: int, n_after: int) -> TextArray:
    return np.concatenate([unscored(n_before), stages, unscored(n_after)])


def _allow_for_the_ends(summary: Summary, period: Period) -> None:
    """Widen what depends on lights off and on, by as much as those are uncertain."""
    figures = summary.figures
    in_bed_min = figures["time_in_bed_min"].value
    if period.has_end(Origin.GUESSED):
        return
    longest_min = (period.on.latest - period.off.earliest) * EPOCH_MIN
    shortest_min = max(period.on.earliest - period.off.latest, 0) * EPOCH_MIN
    figures["time_in_bed_min"] = Estimate(in_bed_min, shortest_min, longest_min)
    # A shorter time in bed would hold less of the sleep, and a longer one more wake.
    sleep = figures["total_sleep_min"]
    figures["total_sleep_min"] = _widened(
        sleep,
        below=sleep.value * (1 - shortest_min / in_bed_min),
        above=sleep.value * (longest_min / in_bed_min - 1),
        highest=longest_min,
    )
    efficiency = figures["efficiency_percent"]
    below = efficiency.value * (1 - in_bed_min / longest_min)
    figures["efficiency_percent"] = _widened(efficiency, below, above=0, highest=100)


def _widened(estimate: Estimate, below: float, above: float, highest: float) -> Estimate:
    """The estimate with a second, independent error added. The two add as squares."""
    low = estimate.value - np.hypot(estimate.value - estimate.low, below)
    high = estimate.value + np.hypot(estimate.high - estimate.value, above)
    return Estimate(estimate.value, float(np.maximum(low, 0)), float(np.minimum(high, highest)))
