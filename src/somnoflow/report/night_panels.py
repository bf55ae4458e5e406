"""What the plot of one recording shows: stages, probabilities, rates, events and usable signal.

`night_svg` draws these panels for a report, and `night_plot` as a Matplotlib figure.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from somnoflow.events.indices import minutes_asleep
from somnoflow.events.kinds import MINUTE_S
from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.report.colours import REASON_COLOURS, STAGE_COLOURS, classes_in, display_name
from somnoflow.report.page import GREY, INK, ORANGE
from somnoflow.report.time_axis import Tick, ticks
from somnoflow.signals.quality import SIGNALS, spans_of
from somnoflow.staging.result import StagedNight
from somnoflow.support.arrays import BoolArray, FloatArray, TextArray

_RATE_COLUMNS = {
    "Heart rate, per minute": "heart_rate_bpm",
    "Breathing rate, per minute": "breathing_rate_per_min",
}
# Each step is at most twice the one before, so that every axis gets at least two ticks.
_RATE_TICK_STEPS = (0.5, 1, 2, 2.5, 5, 10, 20, 25, 50, 100)
_MOST_RATE_TICKS = 4
_TIME_AXIS_HEIGHT_IN = 0.7
_USABLE_COLOUR = "#009e73"


@dataclass(frozen=True)
class Bars:
    spans_s: FloatArray
    """A (start, stop) row for each bar."""
    low: float
    high: float
    colour: str
    outline_pt: float = 0.0
    """An outline keeps the shortest bars visible."""


@dataclass(frozen=True)
class Line:
    times_s: FloatArray
    values: FloatArray
    """NaN breaks the line."""
    colour: str
    width_pt: float
    dashed: bool = False


@dataclass(frozen=True)
class Area:
    times_s: FloatArray
    lows: FloatArray
    highs: FloatArray
    colour: str


Mark = Bars | Line | Area


@dataclass(frozen=True)
class Panel:
    title: str
    height_in: float
    bottom: float
    top: float
    """The values at its two edges. Lanes are counted downward, so this may be the smaller."""
    tick_labels: dict[float, str]
    marks: list[Mark]
    """Later ones cover earlier ones."""
    legend: dict[str, str] = field(default_factory=dict)
    """Colours by name."""


@dataclass(frozen=True)
class NightPanels:
    panels: list[Panel]
    """From the top."""
    duration_s: float
    time_ticks: list[Tick]
    time_label: str

    @property
    def height_in(self) -> float:
        return sum(panel.height_in for panel in self.panels) + _TIME_AXIS_HEIGHT_IN


def night_panels(staged: StagedNight) -> NightPanels:
    """The panels that this recording has."""
    classes = classes_in(staged.stages)
    duration_s = len(staged.stages) * EPOCH_S
    centres_s = (np.arange(len(staged.stages)) + 0.5) * EPOCH_S

    panels = [_stages_panel(staged, classes)]
    if (staged.reference != Stage.UNSCORED).any():
        panels.append(_class_lanes("Reference", classes, _hypnogram(staged.reference, classes)))
    panels.append(_probability_panel(staged.stages, centres_s))
    for title, column in _RATE_COLUMNS.items():
        if column in staged.signals:
            panels.append(_rate_panel(title, centres_s, staged.signals[column].to_numpy(float)))
    if event_spans_s := _event_spans_s(staged):
        panels.append(_events_panel(event_spans_s))
    panels.append(_usable_panel(staged.signals, centres_s))

    has_clock = staged.start_clock_s is not None
    return NightPanels(
        panels,
        duration_s,
        time_ticks=ticks(duration_s, staged.start_clock_s, most=13),
        time_label="Time of day" if has_clock else "Time from the start of the recording",
    )


def _stages_panel(staged: StagedNight, classes: list[str]) -> Panel:
    """The hypnogram, over shading for the time that the stager did not decide, and the lights."""
    top = -0.5
    bottom = len(classes) - 0.5
    marks: list[Mark] = []
    legend = {}
    reasons = staged.stages["reason"].to_numpy(str)
    for reason, colour in REASON_COLOURS.items():
        if (reasons == reason).any():
            marks.append(Bars(_spans_s(reasons == reason), top, bottom, colour))
            legend[display_name(reason)] = colour
    marks += _hypnogram(staged.stages["stage"].to_numpy("U8"), classes)
    for light_s in staged.summary[["lights_off_s", "lights_on_s"]].to_numpy().ravel():
        if 0 < light_s < len(staged.stages) * EPOCH_S:
            marks.append(Line(np.full(2, light_s), np.array([bottom, top]), INK, 0.8, dashed=True))
    return _class_lanes("Stages", classes, marks, legend)


def _class_lanes(
    title: str, classes: list[str], marks: list[Mark], legend: dict[str, str] | None = None
) -> Panel:
    return Panel(
        title,
        height_in=1.3,
        bottom=len(classes) - 0.5,
        top=-0.5,
        tick_labels={lane: display_name(name) for lane, name in enumerate(classes)},
        marks=marks,
        legend=legend or {},
    )


def _hypnogram(stages: TextArray, classes: list[str]) -> list[Mark]:
    """A thin line that steps from lane to lane, under a bar for each run of a class."""
    lanes = np.full(len(stages), np.nan)
    bars = []
    for lane, name in enumerate(classes):
        lanes[stages == name] = lane
        bars.append(Bars(_spans_s(stages == name), lane - 0.25, lane + 0.25, STAGE_COLOURS[name]))
    starts = np.flatnonzero(np.r_[True, stages[1:] != stages[:-1]])
    corners_s = np.column_stack([starts, np.r_[starts[1:], len(stages)]]).ravel() * EPOCH_S
    return [Line(corners_s, np.repeat(lanes[starts], 2), GREY, 0.5), *bars]


def _probability_panel(stages: pd.DataFrame, centres_s: FloatArray) -> Panel:
    marks: list[Mark] = []
    lows = np.zeros(len(stages))
    for name in reversed(classes_in(stages)):
        highs = lows + np.nan_to_num(stages[f"p_{name}"].to_numpy(float))
        marks.append(Area(centres_s, lows, highs, STAGE_COLOURS[name]))
        lows = highs
    return Panel("Probability", 1.1, bottom=0, top=1, tick_labels={0: "0", 1: "1"}, marks=marks)


def _rate_panel(title: str, centres_s: FloatArray, rates: FloatArray) -> Panel:
    known = rates[np.isfinite(rates)]
    if not len(known):
        return Panel(title, 1.0, bottom=0, top=1, tick_labels={}, marks=[])
    margin = max(0.05 * float(np.ptp(known)), 0.5)
    bottom = float(known.min()) - margin
    top = float(known.max()) + margin
    tick_labels = {tick: f"{tick:g}" for tick in _rate_ticks(bottom, top)}
    return Panel(title, 1.0, bottom, top, tick_labels, [Line(centres_s, rates, INK, 0.7)])


def _rate_ticks(bottom: float, top: float) -> list[float]:
    for step in _RATE_TICK_STEPS:
        multiples = range(math.ceil(bottom / step), math.floor(top / step) + 1)
        if len(multiples) <= _MOST_RATE_TICKS:
            return [multiple * step for multiple in multiples]
    return [math.ceil(bottom), math.floor(top)]


def _events_panel(spans_by_label: dict[str, FloatArray]) -> Panel:
    return Panel(
        "Events",
        height_in=0.3 * len(spans_by_label) + 0.2,
        bottom=len(spans_by_label) - 0.5,
        top=-0.5,
        tick_labels=dict(enumerate(spans_by_label)),
        marks=[
            Bars(spans_s, lane - 0.35, lane + 0.35, ORANGE, outline_pt=0.3)
            for lane, spans_s in enumerate(spans_by_label.values())
        ],
    )


def _usable_panel(signals: pd.DataFrame, centres_s: FloatArray) -> Panel:
    names = [name for name in SIGNALS if f"usable_{name}" in signals]
    marks: list[Mark] = []
    for lane, name in enumerate(names):
        lows = np.full(len(signals), float(lane))
        shares = np.nan_to_num(signals[f"usable_{name}"].to_numpy(float))
        marks.append(Area(centres_s, lows, lows + 0.8 * shares, _USABLE_COLOUR))
    return Panel(
        "Usable signal",
        height_in=0.6,
        bottom=-0.1,
        top=max(len(names), 1) - 0.1,
        tick_labels={lane + 0.4: name for lane, name in enumerate(names)},
        marks=marks,
    )


def _spans_s(marked_epochs: BoolArray) -> FloatArray:
    return spans_of(marked_epochs) * EPOCH_S


def _event_spans_s(staged: StagedNight) -> dict[str, FloatArray]:
    """The spans of each kind of event, by its label."""
    spans_s = {}
    if staged.apnea is not None:
        asleep = minutes_asleep(staged.stages["stage"].to_numpy("U8"))
        has_apnea = staged.apnea["apnea"].to_numpy() == 1
        spans_s["apnea, from beats"] = spans_of(asleep & has_apnea) * MINUTE_S
    for kind, events in staged.events.groupby("type"):
        onsets_s = events["onset_s"].to_numpy(float)
        stops_s = onsets_s + events["duration_s"].to_numpy(float)
        spans_s[kind.replace("-", " ")] = np.column_stack([onsets_s, stops_s])
    return spans_s
