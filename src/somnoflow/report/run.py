"""The report on a run of any job."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from somnoflow.evaluation.summary_agreement import sleep_pairs
from somnoflow.evaluation.tables import ALL
from somnoflow.hypnogram import TASKS
from somnoflow.report import plots
from somnoflow.report.cards import agreement_table
from somnoflow.report.overview import Glance, overview_section
from somnoflow.report.page import PALETTE, Section, label, render
from somnoflow.report.wording import SIMULATED, interval

_TITLES = {
    "sweep": "Sweep",
    "individualize": "Individualization",
    "events": "Events",
    "apply": "Staging",
}
_MEASURES = {
    "total_sleep_min": "Total sleep, min",
    "efficiency_percent": "Efficiency, %",
    "onset_latency_min": "Onset latency, min",
    "wake_after_onset_min": "Wake after onset, min",
    "rem_percent": "REM, % of sleep",
    "rem_latency_min": "REM latency, min",
}
_INDEX_AGREEMENT = [
    *("model", "index_name", "cohort", "index_bias", "index_lower_limit", "index_upper_limit"),
    *("index_correlation", "absolute_index_error", "constant_index_error", "optimistic"),
]
_MOST_RANKED, _MOST_EVENT_PLOTS = 30, 12


@dataclass(frozen=True)
class Run:
    key: str
    details: dict[str, Any]
    simulated: bool
    table: Callable[..., pd.DataFrame]
    """By name; keywords keep the rows that have those values."""
    left_out: pd.DataFrame
    """`cohort`, `recording`, `status`, `reason`."""
    glances: list[Glance]
    """The recordings of an `apply` run."""


def run_report(run: Run) -> str:
    job, summary = run.details["job"], run.table("summary")
    alerts = [SIMULATED] * run.simulated
    if len(summary) and summary["optimistic"].any():
        alerts.append(
            "Figures marked OPTIMISTIC were shaped by their own test data. They are upper bounds."
        )
    sections = _events(run, summary) if job == "events" else []
    if job == "individualize":
        sections.append(_individualization(run, summary))
    if run.glances:
        sections.append(overview_section(run.glances))
    elif job == "apply":
        sections.append(_sleep(run.table("sleep")))
    for task in summary["task"].unique() if len(summary) and job != "events" else ():
        sections += _staging(run, task, summary[summary["task"] == task])
    sections.append(Section("Recordings left out"))
    if len(run.left_out):
        sections[-1].table(run.left_out)
    else:
        sections[-1].text("None.")
    sections.append(Section("How it was run"))
    made = run.details["settings"] | run.details["libraries"]
    sections[-1].table(
        pd.DataFrame({"setting": list(made), "value": map(str, made.values())}),
        "Settings and libraries",
    )
    return render(
        f"{_TITLES[job]}: {', '.join(run.details['cohorts'])}", f"Run {run.key}", alerts, sections
    )


def _staging(run: Run, task: str, summary: pd.DataFrame) -> list[Section]:
    summary = summary.sort_values(["cohort", "optimistic", "kappa"], ascending=[True, True, False])
    cohort = ALL if ALL in set(summary["cohort"]) else summary["cohort"].iloc[0]
    # A model that ran on one cohort alone has no pooled row.
    ranked = pd.concat([summary[summary["cohort"] == cohort], summary]).drop_duplicates("model")[
        :_MOST_RANKED
    ]
    board = Section(f"Models on {task}: {', '.join(TASKS[task])}")
    columns = ["model", "cohort", "protocol", "nights", "kappa", "accuracy", "trivial_accuracy"]
    shown = summary.reindex(columns=[*columns, "paper_kappa", "optimistic"])
    shown.insert(
        5, "95 % interval", list(map(interval, summary["kappa_low"], summary["kappa_high"]))
    )
    board.table(shown)
    if "nested-winner" in set(summary["model"]):
        board.text("The best of several flatters. nested-winner is what choosing it really gives.")
    metrics = run.table("metrics", task=task)
    plots.kappa_per_night(board, ranked, metrics)
    names = dict(zip(ranked["model"], plots.named(ranked), strict=True))
    kappas = metrics.pivot(index=["cohort", "recording"], columns="model", values="kappa")
    board.table(kappas[list(names)].rename(columns=names).reset_index(), "Kappa of each night")

    errors, few = Section(f"Errors on {task}"), ranked[: len(PALETTE)]
    own = few[["model", "cohort"]]
    plots.confusion_matrices(
        errors, few, run.table("confusion", task=task, recording=ALL).merge(own)
    )
    if len(points := run.table("curves", task=task, recording=ALL)):
        plots.roc_and_pr_curves(errors, few, points.merge(own))
    if task.startswith("stages"):
        best = ranked["model"].iloc[0]
        pairs = _summaries(run.table("predictions", task=task, model=best), list(TASKS[task]))
        plots.bland_altman(errors, f"the sleep summary by {names[best]}", pairs)
    if task.startswith("stages") and "agreement" in run.details["tables"]:
        errors.text(
            "How the summary agrees with the scorer's. An error is the model's figure less the "
            "scorer's. The constant is the mean of the cohort's other people."
        )
        agreement = run.table("agreement", task=task)
        errors.table(agreement_table(agreement, ["model", "cohort", "optimistic"]))
    return [board, errors]


def _summaries(predictions: pd.DataFrame, classes: list[str]) -> dict[str, Any]:
    """Over each night's scored epochs, for the prediction and for the scorer."""
    figures = dict(list(sleep_pairs(predictions, classes).groupby("figure")))
    return {
        title: (figures[name]["estimate"].to_numpy(), figures[name]["truth"].to_numpy())
        for name, title in _MEASURES.items()
        if name in figures
    }


def _sleep(nights: pd.DataFrame) -> Section:
    """For a run of the first release, whose tables lack what the overview shows."""
    section = Section("Sleep summaries")
    columns = ["recording", "time_in_bed_min", *_MEASURES, "apnea_minutes_per_hour", "ahi", "kappa"]
    shown = nights.reindex(columns=[*columns, "optimistic"])
    section.table(shown.assign(optimistic=shown["optimistic"].eq(True)))
    section.table(nights[["recording", "model", "warnings"]], "Each night's model and warnings")
    return section


def _individualization(run: Run, summary: pd.DataFrame) -> Section:
    section, own = (
        Section("Does choosing the training people help?"),
        summary[summary["baseline"] != ""],
    )
    section.text(
        "A gain is in kappa, over the generalized model on the same epochs and labels. control's "
        "labels are shifted in time, so its gain is what choosing alone gives."
    )
    shown = own[["model", "cohort", "kappa", "gain", "size", "optimistic"]].rename(
        columns={"size": "people chosen"}
    )
    shown.insert(4, "95 % interval", list(map(interval, own["gain_low"], own["gain_high"])))
    section.table(shown.sort_values("cohort", kind="stable"))
    subsets = run.table("subsets")
    if len(subsets):
        with section.figure("How many training people were chosen for each person.", 2.0) as figure:
            groups = list(subsets.groupby(plots.named(subsets)))
            for axes, (name, rows) in zip(
                figure.subplots(1, len(groups), sharey=True, squeeze=False)[0], groups, strict=True
            ):
                counts = np.bincount(rows["size"], minlength=subsets["size"].max() + 1)
                axes.bar(range(len(counts)), counts, color=PALETTE[0])
                axes.set(title=name, xlabel="People chosen")
                axes.locator_params(integer=True)
    chosen = subsets[["model", "subject", "optimistic"]].assign(
        chosen=subsets["chosen"].map(", ".join)
    )
    section.table(chosen, "Each person's subset")
    return section


def _events(run: Run, summary: pd.DataFrame) -> list[Section]:
    sections, indices = [], run.table("indices")
    if len(summary):
        sections.append(Section("Agreement with the scored events"))
        sections[-1].text(
            "Accuracy to kappa are per 3 s segment, or per minute for apnea-minute, at the real "
            "prevalence. 2to1 is at the thesis's two negatives per positive."
        )
        columns = [
            "model",
            "task",
            "cohort",
            "nights",
            "accuracy",
            "trivial_accuracy",
            "recall",
            "precision",
            "specificity",
            "kappa",
        ]
        columns += [
            "accuracy_2to1",
            "event_f1",
            "false_alarms_per_hour",
            "ahi_correlation",
            "optimistic",
        ]
        sections[-1].table(
            summary.reindex(columns=columns).sort_values(
                ["task", "cohort", "kappa"], ascending=[True, True, False]
            )
        )
        sections[-1].text("How each night's index agrees with the scorer's.")
        sections[-1].table(summary.reindex(columns=_INDEX_AGREEMENT))
        metrics = run.table("metrics")
        groups = metrics.groupby(
            [~metrics["model"].str.startswith("somnoflow"), "index_name", plots.named(metrics)]
        )
        pairs = {
            label(f"{index}, {model}"): (
                own["index"].to_numpy(float),
                own["true_index"].to_numpy(float),
            )
            for (_, index, model), own in list(groups)[:_MOST_EVENT_PLOTS]
        }
        plots.bland_altman(sections[-1], "the indices", pairs)
    sections.append(Section("Each night"))
    columns = [
        "recording",
        "model",
        "status",
        "events",
        "index",
        "per",
        "true_index",
        "severity",
        "reason",
        "optimistic",
    ]
    for task, own in indices.groupby("task"):
        sections[-1].table(
            own[columns],
            f"{task}: looked for in {own.dropna(subset='events')['recording'].nunique()} nights",
        )
    return sections
