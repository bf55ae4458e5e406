"""The report on one night."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from somnoflow.applying.night import StagedNight
from somnoflow.arrays import FloatArray, TextArray
from somnoflow.events.kinds import MINUTE_S
from somnoflow.features import windows
from somnoflow.features.night import Need, Night
from somnoflow.hypnogram import EPOCH_S, TASKS, Stage, to_classes
from somnoflow.models.model import Card
from somnoflow.report.page import GREY, INK, ORANGE, Section, render
from somnoflow.report.wording import interval
from somnoflow.signals.quality import MEASURES, SIGNALS, spans_of

# In a hypnogram's order, from the top.
_COLOURS = {
    "wake": "#e69f00",
    "rem": "#cc79a7",
    "sleep": "#0072b2",
    "nrem": "#0072b2",
    "n1": "#a6d8f5",
    "light": "#56b4e9",
    "n2": "#56b4e9",
    "deep": "#08457e",
    "n3": "#08457e",
}
_NAMES = {"rem": "REM", "nrem": "NREM", "n1": "N1", "n2": "N2", "n3": "N3"}
_TILES = {
    "time_in_bed_min": "Time in bed",
    "total_sleep_min": "Total sleep",
    "efficiency_percent": "Efficiency",
    "onset_latency_min": "Sleep onset latency",
    "rem_latency_min": "REM latency",
    "wake_after_onset_min": "Wake after onset",
    "awakenings": "Awakenings",
    **{f"{name}_percent": f"{_NAMES.get(name, name.title())}, of sleep" for name in _COLOURS},
    "unscored_min": "Unscored",
    "apnea_minutes_per_hour": "Apnea, min per hour",
    "ahi": "AHI, per hour asleep",
    "odi": "ODI, per hour asleep",
    "plmi": "PLMI, per hour asleep",
    "kappa": "Kappa",
}
_EPOCH_H = EPOCH_S / 3600


def night_report(staged: StagedNight, night: Night, card: Card, files: str = "") -> str:
    """`files` lists the results that lie beside it."""
    classes = [name.removeprefix("p_") for name in staged.stages if name.startswith("p_")]
    rows, sections, alerts = staged.summary.to_dict("records"), [], list(staged.warnings)
    for number, row in enumerate(rows, start=1):
        sections.append(Section("Sleep summary" + f", night {number}" * (len(rows) > 1)))
        shown = [
            name
            for name in _TILES
            if name in row and (name != "rem_latency_min" or "rem" in classes)
        ]
        sections[-1].tiles({_TILES[name]: _value(name, row) for name in shown})
    if any(row.get("optimistic") is True for row in rows):
        alerts.append(
            "* OPTIMISTIC: the model was trained on someone of this name, so its kappa flatters."
        )
    sections.append(Section("The night"))
    _plot(sections[-1], staged, night, classes)
    origins = "; ".join(f"{name}: {origin}" for name, origin in night.series.origins.items())
    sections.append(card_section(card))
    return render(
        staged.name, f"Staged by {card.name}. Source of the {origins}.", alerts, sections, files
    )


def card_section(card: Card) -> Section:
    section = Section(f"The model: {card.name}")
    if card.trained_on:
        section.text(
            f"{card.method}, trained on {card.nights} nights of {len(card.people)} people:"
        )
        section.items(card.trained_on)
    if card.accuracy:
        table = pd.DataFrame([one.model_dump() for one in card.accuracy])
        ends = table[["low", "high"]].astype(float).itertuples(index=False)
        table.insert(5, "95 % interval", [interval(*one) for one in ends])
        section.table(
            table.drop(columns=["low", "high"]), "Its accuracy on people that it had not seen"
        )
    section.text(" ".join(card.limits))
    return section


def _value(name: str, row: dict[str, Any]) -> str:
    value = row[name]
    if math.isnan(value):
        return "none"
    if name.endswith("_min"):
        return (
            f"{round(value) // 60} h {round(value) % 60:02} min"
            if value >= 60
            else f"{value:g} min"
        )
    if name == "kappa":
        return f"{value:.2f}" + " *" * bool(row["optimistic"])
    unit = " %" if name.endswith("_percent") else f" ({row['severity']})" if name == "ahi" else ""
    return f"{value:.{0 if name.endswith(('_percent', 'awakenings')) else 1}f}{unit}"


def _plot(section: Section, staged: StagedNight, night: Night, classes: list[str]) -> None:
    task = next(name for name, own in TASKS.items() if list(own) == classes)
    scored = np.array([*classes, Stage.UNSCORED.value])[
        to_classes(night.recording.hypnogram(), task)
    ]
    rates, lanes = _rates(night), _event_lanes(staged)
    heights = {
        "Stages": 1.3,
        "Reference": 1.3 * (scored != Stage.UNSCORED).any(),
        "Probability": 1.1,
    }
    heights |= dict.fromkeys(rates, 1.0) | {
        "Events": 0.3 * len(lanes) + 0.2 * bool(lanes),
        "Usable signal": 0.6,
    }
    heights = {name: height for name, height in heights.items() if height}
    centres_h, order = night.centres_s / 3600, [name for name in _COLOURS if name in classes]
    description = "Stages in 30 s epochs. Grey is unscored, and dashed lines are lights off and on."
    with section.figure(description, sum(heights.values()) + 0.5) as figure:
        panels = figure.subplots(len(heights), sharex=True, height_ratios=list(heights.values()))
        axes = dict(zip(heights, panels, strict=True))
        for name, stages in (
            ("Stages", staged.stages["stage"].to_numpy("U8")),
            ("Reference", scored),
        ):
            if name in axes:
                _hypnogram(axes[name], stages, order)
        for at_s in staged.summary[["lights_off_s", "lights_on_s"]].to_numpy().ravel():
            if 0 < at_s < night.n_epochs * EPOCH_S:
                axes["Stages"].axvline(at_s / 3600, color=INK, linestyle="--", linewidth=0.8)
        odds = staged.stages[[f"p_{name}" for name in order[::-1]]].fillna(0).to_numpy().T
        axes["Probability"].stackplot(
            centres_h, odds, colors=[_COLOURS[one] for one in order[::-1]], linewidth=0
        )
        axes["Probability"].set(ylim=(0, 1), yticks=[0, 1])
        for name, values in rates.items():
            axes[name].plot(centres_h, values, color=INK, linewidth=0.7)
        for at, spans_h in enumerate(lanes.values()):
            axes["Events"].broken_barh(spans_h, (at - 0.35, 0.7), color=ORANGE, linewidth=0.3)
        if lanes:
            axes["Events"].set(
                ylim=(len(lanes) - 0.5, -0.5), yticks=range(len(lanes)), yticklabels=list(lanes)
            )
        _quality(axes["Usable signal"], night)
        for name, panel in axes.items():
            panel.set_title(name, loc="left", pad=3)
        _time_axis(panels[-1], night)


def _hypnogram(axes: Axes, stages: TextArray, order: list[str]) -> None:
    levels = pd.Index(order).get_indexer(stages).astype(float)
    levels[levels < 0] = np.nan
    edges_h = np.arange(len(stages) + 1) * _EPOCH_H
    axes.step(edges_h, np.r_[levels, levels[-1]], where="post", color=GREY, linewidth=0.5, zorder=1)
    for level, name in [*enumerate(order), (None, Stage.UNSCORED.value)]:
        spans_h = [(a, b - a) for a, b in spans_of(stages == name) * _EPOCH_H]
        band = (-0.5, len(order)) if level is None else (level - 0.25, 0.5)
        axes.broken_barh(spans_h, band, color=_COLOURS.get(name, "#e3e6ea"), linewidth=0, zorder=2)
    names = [_NAMES.get(name, name.title()) for name in order]
    axes.set(ylim=(len(order) - 0.5, -0.5), yticks=range(len(order)), yticklabels=names)


def _rates(night: Night) -> dict[str, FloatArray]:
    rates = {}
    if night.has(Need.HEART_RATE):
        rates["Heart rate, per minute"] = windows.mean(
            night.heart_rate_bpm.reshape(night.n_epochs, -1)
        )
    if night.has(Need.RESPIRATION):
        peaks = night.breaths.peaks
        within = windows.Windows.of_intervals(peaks.times_s, night.centres_s, 2 * EPOCH_S)
        rates["Breathing rate, per minute"] = 60 / windows.median(within.rows(peaks.lengths_s))
    return rates


def _event_lanes(staged: StagedNight) -> dict[str, list[tuple[float, float]]]:
    lanes = {}
    if staged.apnea is not None:
        runs = spans_of(staged.apnea["apnea"].to_numpy() == 1) * MINUTE_S / 3600
        lanes["apnea, from beats"] = [(start, stop - start) for start, stop in runs]
    for kind, own in staged.events.groupby("type"):
        lanes[kind.replace("-", " ")] = list(
            map(tuple, own[["onset_s", "duration_s"]].to_numpy() / 3600)
        )
    return lanes


def _quality(axes: Axes, night: Night) -> None:
    shares = night.series.quality[..., MEASURES.index("coverage")].T
    noisy = np.nan_to_num(night.series.quality[..., MEASURES.index("noisy")].T)
    known = [at for at, row in enumerate(shares) if not np.isnan(row).all()]
    for lane, at in enumerate(known):
        clean = np.nan_to_num(np.minimum(shares[at], 1 - noisy[at]))
        axes.fill_between(
            night.centres_s / 3600, lane, lane + 0.8 * clean, color="#009e73", linewidth=0
        )
    axes.set(yticks=np.arange(len(known)) + 0.4, yticklabels=[SIGNALS[at] for at in known])


def _time_axis(axes: Axes, night: Night) -> None:
    axes.set(xlim=(0, night.n_epochs * _EPOCH_H), xlabel="Hours from the start of the recording")
    axes.xaxis.set_major_locator(MaxNLocator(12, steps=[1, 2, 5, 10]))
