"""The plot of one recording: stages, probabilities, rates, events and usable signal.

A report and `plot_night` show the same drawing, whose time axis is in hours.
"""

import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.markers import TICKDOWN
from matplotlib.ticker import MaxNLocator

from somnoflow.events.indices import minutes_asleep
from somnoflow.events.kinds import MINUTE_S
from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.report.colours import REASON_COLOURS, STAGE_COLOURS, classes_in, display_name
from somnoflow.report.page import GREY, INK, ORANGE, WIDTH_IN, Section, label, plot_style
from somnoflow.report.time_axis import ticks
from somnoflow.signals.quality import SIGNALS, spans_of
from somnoflow.staging.result import StagedNight
from somnoflow.support.arrays import FloatArray, TextArray

_DESCRIPTION = "Stages in 30 s epochs. Dashed lines are the ends of the time in bed."
_RATE_COLUMNS = {
    "Heart rate, per minute": "heart_rate_bpm",
    "Breathing rate, per minute": "breathing_rate_per_min",
}
_USABLE_COLOUR = "#009e73"
_HOUR_S = 3600
_EPOCH_H = EPOCH_S / _HOUR_S

_HYPNOGRAM_HEIGHT_IN = 1.3
_TITLE_HEIGHT_IN = 0.3
_TIME_AXIS_HEIGHT_IN = 0.7
# The margins of the report's plot. The browser chooses the font, so a character's width is a guess.
_CHARACTER_WIDTH_IN = 0.075
_TICK_WIDTH_IN = 0.15
_RIGHT_MARGIN_IN = 0.22
_BOTTOM_MARGIN_IN = 0.45


@dataclass(frozen=True)
class _Panel:
    title: str
    height_in: float
    draw: Callable[[Axes], None]


class NotebookFigure(Figure):
    """A figure that Jupyter shows although pyplot, and so the user's backend, is never touched."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png")
        return png.getvalue()


def night_figure(staged: StagedNight) -> Figure:
    """The plot by itself. With no report around it, its title carries the marks of doubt."""
    title = f"{label(staged.name)}, staged by {label(staged.model)}"
    if staged.summary["simulated"].any():
        title += ". SIMULATED"
    if "optimistic" in staged.summary and staged.summary["optimistic"].eq(True).any():
        title += ". OPTIMISTIC: trained on this person"
    if staged.summary["doubtful"].any():
        title += ". DOUBTFUL: see its warnings"
    panels = _panels(staged)
    with plot_style():
        size_in = (WIDTH_IN, _height_in(panels) + _TITLE_HEIGHT_IN)
        figure = NotebookFigure(size_in, layout="constrained")
        figure.suptitle(title)
        _draw_night(figure, staged, panels, sharex=True)
        # Ticks are made when first drawn, and must be made in our style.
        figure.draw_without_rendering()
    return figure


def night_section(staged: StagedNight) -> Section:
    """The plot for a report. It will not be zoomed or resized, and is drawn in half the time."""
    panels = _panels(staged)
    section = Section("The recording")
    with section.figure(_DESCRIPTION, _height_in(panels), fixed_layout=True) as figure:
        _draw_night(figure, staged, panels, sharex=False)
        _mark_times_on_upper_panels(figure)
        _set_margins(figure)
    return section


def _height_in(panels: list[_Panel]) -> float:
    return sum(panel.height_in for panel in panels) + _TIME_AXIS_HEIGHT_IN


def _mark_times_on_upper_panels(figure: Figure) -> None:
    """One line of markers stands in for a panel's ticks, each of which would be five artists."""
    *upper, lowest = figure.axes
    times_h = lowest.get_xticks()
    for axes in upper:
        axes.xaxis.set_visible(False)
        (line,) = axes.plot(times_h, np.zeros(len(times_h)), transform=axes.get_xaxis_transform())
        line.set(linestyle="", marker=TICKDOWN, markersize=3.5, color="black", clip_on=False)


def _set_margins(figure: Figure) -> None:
    """Leave room for the longest label and for the titles. A layout engine would draw all twice."""
    n_characters = 0
    for axes in figure.axes:
        labels = axes.yaxis.get_major_formatter().format_ticks(list(axes.get_yticks()))
        n_characters = max([n_characters, *map(len, labels)])
        axes.yaxis.set_label_coords(0, 0)  # Or the ticks are measured, to place an empty label.
    height_in = figure.get_figheight()
    n_panels = len(figure.axes)
    mean_panel_in = (height_in - _BOTTOM_MARGIN_IN) / n_panels - _TITLE_HEIGHT_IN
    figure.subplots_adjust(
        left=(n_characters * _CHARACTER_WIDTH_IN + _TICK_WIDTH_IN) / WIDTH_IN,
        right=1 - _RIGHT_MARGIN_IN / WIDTH_IN,
        bottom=_BOTTOM_MARGIN_IN / height_in,
        top=1 - _TITLE_HEIGHT_IN / height_in,
        hspace=_TITLE_HEIGHT_IN / mean_panel_in,
    )


def _panels(staged: StagedNight) -> list[_Panel]:
    """Those that this recording has, from the top."""
    classes = classes_in(staged.stages)
    panels = [_Panel("Stages", _HYPNOGRAM_HEIGHT_IN, partial(_draw_stages, staged))]
    if (staged.reference != Stage.UNSCORED).any():
        draw_reference = partial(_draw_hypnogram, staged.reference, classes)
        panels.append(_Panel("Reference", _HYPNOGRAM_HEIGHT_IN, draw_reference))
    panels.append(_Panel("Probability", 1.1, partial(_draw_probabilities, staged.stages)))
    for title, column in _RATE_COLUMNS.items():
        if column in staged.signals:
            rates = staged.signals[column].to_numpy(float)
            panels.append(_Panel(title, 1.0, partial(_draw_rates, rates)))
    if spans_s := _event_spans_s(staged):
        panels.append(_Panel("Events", 0.3 * len(spans_s) + 0.2, partial(_draw_events, spans_s)))
    panels.append(_Panel("Usable signal", 0.6, partial(_draw_usable_signal, staged.signals)))
    return panels


def _draw_night(figure: Figure, staged: StagedNight, panels: list[_Panel], sharex: bool) -> None:
    heights_in = [panel.height_in for panel in panels]
    all_axes = figure.subplots(len(panels), sharex=sharex, height_ratios=heights_in)
    duration_s = len(staged.stages) * EPOCH_S
    for axes, panel in zip(all_axes, panels, strict=True):
        axes.set_xlim(0, duration_s / _HOUR_S)
        axes.set_title(panel.title, loc="left", y=1, pad=3)
        panel.draw(axes)
    lowest = all_axes[-1]
    marks = ticks(duration_s, staged.start_clock_s, most=13)
    lowest.set_xticks([mark.time_s / _HOUR_S for mark in marks], [mark.label for mark in marks])
    has_clock = staged.start_clock_s is not None
    lowest.set_xlabel("Time of day" if has_clock else "Time from the start of the recording")


def _draw_stages(staged: StagedNight, axes: Axes) -> None:
    """The hypnogram, over shading for the time that the stager did not decide, and the lights."""
    classes = classes_in(staged.stages)
    reasons = staged.stages["reason"].to_numpy(str)
    shadings = []
    for reason, colour in REASON_COLOURS.items():
        spans_h = spans_of(reasons == reason) * _EPOCH_H
        if len(spans_h):
            shadings.append(_draw_bars(axes, spans_h, -0.5, len(classes) - 0.5, colour))
            shadings[-1].set_label(display_name(reason))
    if shadings:
        axes.legend(
            handles=shadings, loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0
        )
    _draw_hypnogram(staged.stages["stage"].to_numpy("U8"), classes, axes)
    for light_s in staged.summary[["lights_off_s", "lights_on_s"]].to_numpy().ravel():
        if 0 < light_s < len(staged.stages) * EPOCH_S:
            axes.axvline(light_s / _HOUR_S, color=INK, linewidth=0.8, linestyle="--")


def _draw_hypnogram(stages: TextArray, classes: list[str], axes: Axes) -> None:
    """A thin line that steps from lane to lane, under a bar for each run of a class."""
    _set_lanes(axes, [display_name(name) for name in classes])
    lanes = np.full(len(stages), np.nan)
    for lane, name in enumerate(classes):
        lanes[stages == name] = lane
    starts = np.flatnonzero(np.r_[True, stages[1:] != stages[:-1]])
    corners_h = np.column_stack([starts, np.r_[starts[1:], len(stages)]]).ravel() * _EPOCH_H
    axes.plot(corners_h, np.repeat(lanes[starts], 2), color=GREY, linewidth=0.5, zorder=1.1)
    for lane, name in enumerate(classes):
        spans_h = spans_of(stages == name) * _EPOCH_H
        _draw_bars(axes, spans_h, lane - 0.25, lane + 0.25, STAGE_COLOURS[name]).set_zorder(1.2)


def _draw_probabilities(stages: pd.DataFrame, axes: Axes) -> None:
    axes.set_ylim(0, 1)
    axes.set_yticks([0, 1], ["0", "1"])
    classes = classes_in(stages)
    probabilities = np.nan_to_num(stages[[f"p_{name}" for name in classes]].to_numpy(float))
    # Each area reaches down to 0, and the later classes cover its lower part.
    for position, name in enumerate(classes):
        _draw_area(axes, 0, probabilities[:, position:].sum(axis=1), STAGE_COLOURS[name])


def _draw_rates(rates: FloatArray, axes: Axes) -> None:
    is_known = np.isfinite(rates)
    if not is_known.any():
        axes.set_yticks([])
        return
    known = rates[is_known]
    margin = max(0.05 * np.ptp(known), 0.5)
    axes.set_ylim(known.min() - margin, known.max() + margin)
    axes.yaxis.set_major_locator(MaxNLocator(nbins=5, steps=[1, 2, 2.5, 5, 10]))
    axes.yaxis.set_major_formatter("{x:g}")
    # A line would not show a value between two holes.
    is_alone = is_known & ~np.r_[False, is_known[:-1]] & ~np.r_[is_known[1:], False]
    dots = {"marker": ".", "markersize": 2, "markeredgewidth": 0, "markevery": is_alone}
    axes.plot(_centres_h(len(rates)), rates, color=INK, linewidth=0.7, **dots)


def _draw_events(spans_by_label: dict[str, FloatArray], axes: Axes) -> None:
    _set_lanes(axes, list(spans_by_label))
    for lane, spans_s in enumerate(spans_by_label.values()):
        bars = _draw_bars(axes, spans_s / _HOUR_S, lane - 0.35, lane + 0.35, ORANGE)
        bars.set_linewidth(0.3)  # An outline keeps the shortest events visible.


def _draw_usable_signal(signals: pd.DataFrame, axes: Axes) -> None:
    names = [name for name in SIGNALS if f"usable_{name}" in signals]
    axes.set_ylim(-0.1, max(len(names), 1) - 0.1)
    axes.set_yticks(np.arange(len(names)) + 0.4, names)
    for lane, name in enumerate(names):
        highs = lane + 0.8 * np.nan_to_num(signals[f"usable_{name}"].to_numpy(float))
        _draw_area(axes, lane, highs, _USABLE_COLOUR)


def _set_lanes(axes: Axes, names: list[str]) -> None:
    """Lanes are counted from the top."""
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.set_yticks(range(len(names)), names)


def _draw_bars(
    axes: Axes, spans_h: FloatArray, low: float, high: float, colour: str
) -> PolyCollection:
    """A bar for each (start, stop) row."""
    corners_h = spans_h[:, [0, 0, 1, 1]]
    heights = np.broadcast_to([low, high, high, low], corners_h.shape)
    return _draw_polygons(axes, np.stack([corners_h, heights], axis=-1), colour)


def _draw_area(axes: Axes, low: float, highs: FloatArray, colour: str) -> None:
    """Fill up to each epoch's value. A level stretch needs only its ends, which keeps SVG small."""
    changes = np.abs(np.diff(highs)) > 1e-6
    is_corner = np.r_[True, changes] | np.r_[changes, True]
    top = np.column_stack([_centres_h(len(highs)), highs])[is_corner]
    outline = np.vstack([(top[0, 0], low), top, (top[-1, 0], low)])
    _draw_polygons(axes, outline[np.newaxis], colour)


def _draw_polygons(axes: Axes, corners: FloatArray, colour: str) -> PolyCollection:
    polygons = PolyCollection(list(corners), color=colour, linewidth=0)
    axes.add_collection(polygons, autolim=False)
    return polygons


def _centres_h(n_epochs: int) -> FloatArray:
    return (np.arange(n_epochs) + 0.5) * _EPOCH_H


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
