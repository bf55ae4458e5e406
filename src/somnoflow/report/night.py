"""The report on one recording."""

import math

import pandas as pd

from somnoflow.events.ahi_tracking import AHI_CORRELATION_COLUMN, tracking_text
from somnoflow.features.night import Night
from somnoflow.hypnogram import TASKS
from somnoflow.models.files.model import Card
from somnoflow.report.cards import card_section
from somnoflow.report.colours import display_name
from somnoflow.report.page import Section, Tile, render
from somnoflow.report.wording import (
    FIGURE_NAMES,
    HEADLINES,
    INTERVALS,
    caveat,
    is_withheld,
    with_interval,
)
from somnoflow.staging.periods import Origin
from somnoflow.staging.result import StagedNight
from somnoflow.staging.time_text import span_text

_OPTIMISTIC = (
    "* OPTIMISTIC: the model was trained on someone of this name, so its kappa is too high."
)
_PHYSIOLOGY_HEADINGS = {
    "heart_rate_bpm": "heart rate, per min",
    "rmssd_ms": "RMSSD, ms",
    "sdnn_ms": "SDNN, ms",
    "lf_ms2": "LF, ms²",
    "hf_ms2": "HF, ms²",
    "heart_windows": "windows",
    "breathing_rate_per_min": "breaths per min",
    "breathing_windows": "its windows",
}


def night_report(staged: StagedNight, night: Night, card: Card, files: str = "") -> str:
    """The HTML of the report. `files` lists the result files that lie beside it."""
    # Matplotlib is slow to import, and a process that only directs workers never needs it.
    from somnoflow.report.night_plot import night_section

    task = _task_of(staged)
    alerts = list(staged.warnings)
    if "optimistic" in staged.summary and staged.summary["optimistic"].eq(True).any():
        alerts.append(_OPTIMISTIC)
    sections = []
    has_several_nights = len(staged.summary) > 1
    for number, (_, row) in enumerate(staged.summary.iterrows(), start=1):
        section = Section(
            f"Sleep summary, night {number}" if has_several_nights else "Sleep summary"
        )
        _add_summary(section, row, night, has_rem="rem" in TASKS[task])
        sections.append(section)
    sections.append(night_section(staged))
    if len(staged.naps):
        sections.append(_naps_section(staged.naps, night))
    sections.append(_physiology_section(staged.physiology))
    sections.append(card_section(card, task))
    origins = "; ".join(f"{name}: {origin}" for name, origin in night.series.origins.items())
    subtitle = f"Staged by {card.name}. Source of the {origins}."
    return render(staged.name, subtitle, alerts, sections, files)


def _task_of(staged: StagedNight) -> str:
    classes = [name.removeprefix("p_") for name in staged.stages if name.startswith("p_")]
    return next(task for task in TASKS if list(TASKS[task]) == classes)


def _add_summary(section: Section, row: pd.Series, night: Night, has_rem: bool) -> None:
    tiles = [
        _tile(row, name)
        for name in FIGURE_NAMES
        if name in row and (has_rem or name != "rem_latency_min")
    ]
    tiles.append(Tile("Unscored", _with_unit("unscored_min", row["unscored_min"])))
    kappa = row.get("kappa", math.nan)
    if not math.isnan(kappa):
        tiles.append(Tile("Kappa", f"{kappa:.2f} *" if row["optimistic"] else f"{kappa:.2f}"))
    section.tiles(tiles)
    if math.isnan(row["lights_off_s"]):
        return
    sentences = [
        f"In bed from {span_text(night, row['lights_off_s'], row['lights_on_s'])}.",
        INTERVALS,
        f"Efficiency is a share of the {row['scored_min']:g} min in bed that are scored.",
    ]
    if "apnea_scored_min" in row:
        judged_min = row["apnea_scored_min"]
        sentences.append(f"Apnea is of the {judged_min:g} min of sleep that could be judged.")
        sentences.append(tracking_text(row[AHI_CORRELATION_COLUMN]))
    section.text(" ".join(sentences))


def _tile(row: pd.Series, figure: str) -> Tile:
    name = FIGURE_NAMES[figure]
    if is_withheld(row, figure):
        return Tile(name, "withheld", "too little supports it")
    lights_off_is_estimated = row["lights_off_from"] in (Origin.DETECTED, Origin.GUESSED)
    if figure == "onset_latency_min" and lights_off_is_estimated:
        return Tile(name, "unknown", "it needs --lights-off")
    if math.isnan(row[figure]):
        return Tile(name, "none")
    value = _with_unit(figure, row[figure])
    if figure == "ahi":
        value += f" ({row['severity']})"
    low = row[f"{figure}_low"]
    high = row[f"{figure}_high"]
    remarks = []
    if math.isnan(low):
        remarks.append("no measured interval")
    elif low < high:
        remarks.append(f"{_with_unit(figure, low)} to {_with_unit(figure, high)}")
    if remark := caveat(row, figure):
        remarks.append(remark)
    return Tile(name, value, "; ".join(remarks))


def _with_unit(figure: str, value: float) -> str:
    if figure.endswith("_min"):
        hours, minutes = divmod(round(value), 60)
        return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"
    if figure.endswith("_percent"):
        return f"{value:.0f} %"
    return f"{value:.0f}" if figure == "awakenings" else f"{value:.1f}"


def _naps_section(naps: pd.DataFrame, night: Night) -> Section:
    section = Section("Naps and other rest")
    rows = []
    for _, nap in naps.iterrows():
        row = {"when": span_text(night, nap["lights_off_s"], nap["lights_on_s"])}
        for figure in ("time_in_bed_min", "total_sleep_min"):
            row[HEADLINES[figure]] = with_interval(nap, figure)
        rows.append(row)
    section.table(pd.DataFrame(rows))
    section.text("The intervals are from errors on nights. Accuracy on naps is unmeasured.")
    return section


def _physiology_section(physiology: pd.DataFrame) -> Section:
    section = Section("Heart and breathing by stage")
    if not physiology[["heart_windows", "breathing_windows"]].any(axis=None):
        section.text("No stage has five clean minutes in a row.")
        return section
    table = physiology[["night", "stage", *_PHYSIOLOGY_HEADINGS]].copy()
    table["stage"] = table["stage"].map(display_name).replace("Sleep", "All sleep")
    table[["lf_ms2", "hf_ms2"]] = table[["lf_ms2", "hf_ms2"]].round()
    if table["night"].max() == 1:
        table = table.drop(columns="night")
    # An empty column is not shown, so its count would seem to belong to the column before it.
    for count in ("heart_windows", "breathing_windows"):
        if not table[count].any():
            table = table.drop(columns=count)
    section.table(table.rename(columns=_PHYSIOLOGY_HEADINGS))
    whose = "scorer" if (physiology["stages_from"] == "scoring").all() else "model"
    text = f"Means over clean five-minute windows, by the {whose}'s stages."
    if (physiology["breathing_from"] == "beats").any():
        text += " Breathing is read from the heartbeat, where it shows clearly there."
    section.text(text)
    return section
