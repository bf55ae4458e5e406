"""The report on a run of any job."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from somnoflow.evaluation.summary_agreement import sleep_pairs
from somnoflow.evaluation.tables import ALL
from somnoflow.evaluation.winner import NESTED, SELECTION_BIAS
from somnoflow.hypnogram import TASKS
from somnoflow.report import plots
from somnoflow.report.cards import agreement_table, intervals
from somnoflow.report.overview import RecordingOverview, overview_section
from somnoflow.report.page import PALETTE, Section, label, render
from somnoflow.report.wording import SIMULATED
from somnoflow.support.arrays import FloatArray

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
_INTERVAL = "95 % interval"
_LEADERBOARD = [
    *("model", "cohort", "protocol", "nights", "kappa", _INTERVAL, "accuracy"),
    *("trivial_accuracy", "paper_kappa", "optimistic"),
]
_EVENT_AGREEMENT = [
    *("model", "task", "cohort", "nights", "accuracy", "trivial_accuracy", "recall", "precision"),
    *("specificity", "kappa", "accuracy_2to1", "event_f1", "false_alarms_per_hour"),
    *("ahi_correlation", "optimistic"),
]
_EVENTS_BY_NIGHT = [
    *("recording", "model", "status", "events", "index", "per", "true_index", "severity"),
    *("reason", "optimistic"),
]
_MOST_RANKED = 30
_MOST_EVENT_PLOTS = 12


@dataclass(frozen=True)
class ReportedRun:
    key: str
    job: str
    cohorts: list[str]
    provenance: Mapping[str, object]
    """Its settings, and the versions of its libraries."""
    simulated: bool
    table_names: list[str]
    table: Callable[..., pd.DataFrame]
    """Reads a table by name. Keywords keep the rows that have those values."""
    left_out: pd.DataFrame
    """`cohort`, `recording`, `status`, `reason`."""
    overviews: list[RecordingOverview]
    """The recordings of an `apply` run."""


def run_report(run: ReportedRun) -> str:
    summary = run.table("summary") if "summary" in run.table_names else pd.DataFrame()
    alerts = []
    if run.simulated:
        alerts.append(SIMULATED)
    if "optimistic" in summary and summary["optimistic"].any():
        alerts.append(
            "Figures marked OPTIMISTIC were shaped by their own test data. They are upper bounds."
        )
    sections = _results(run, summary)
    sections.append(_left_out(run))
    sections.append(_how_it_was_run(run))
    title = _TITLES.get(run.job, run.job.capitalize())
    return render(f"{title}: {', '.join(run.cohorts)}", f"Run {run.key}", alerts, sections)


def _results(run: ReportedRun, summary: pd.DataFrame) -> list[Section]:
    if run.job not in _TITLES:
        return [_plain_table(run, name) for name in run.table_names]
    sections = []
    if run.job == "events":
        if len(summary):
            sections.append(_agreement_on_events(run, summary))
        return [*sections, _events_by_night(run.table("indices"))]
    if run.job == "individualize":
        sections.append(_individualization(summary, run.table("subsets")))
    if run.overviews:
        sections.append(overview_section(run.overviews))
    elif run.job == "apply":
        sections.append(_sleep(run.table("sleep")))
    if len(summary):
        for task, of_task in summary.groupby("task", sort=False):
            sections += _staging(run, task, of_task)
    return sections


def _plain_table(run: ReportedRun, name: str) -> Section:
    """For a job that has no report of its own."""
    section = Section(name.capitalize())
    section.table(run.table(name))
    return section


def _left_out(run: ReportedRun) -> Section:
    section = Section("Recordings left out")
    if len(run.left_out):
        section.table(run.left_out)
    else:
        section.text("None.")
    return section


def _how_it_was_run(run: ReportedRun) -> Section:
    section = Section("How it was run")
    rows = [(name, str(value)) for name, value in run.provenance.items()]
    section.table(pd.DataFrame(rows, columns=["setting", "value"]), "Settings and libraries")
    return section


def _staging(run: ReportedRun, task: str, summary: pd.DataFrame) -> list[Section]:
    summary = summary.sort_values(["cohort", "optimistic", "kappa"], ascending=[True, True, False])
    cohort = ALL if ALL in set(summary["cohort"]) else summary["cohort"].iloc[0]
    # A model that ran on one cohort alone has no pooled row.
    pooled_first = pd.concat([summary[summary["cohort"] == cohort], summary])
    ranked = pooled_first.drop_duplicates("model").head(_MOST_RANKED)
    return [_leaderboard(run, task, summary, ranked), _errors(run, task, ranked)]


def _leaderboard(
    run: ReportedRun, task: str, summary: pd.DataFrame, ranked: pd.DataFrame
) -> Section:
    section = Section(f"Models on {task}: {', '.join(TASKS[task])}")
    shown = summary.assign(**{_INTERVAL: intervals(summary["kappa_low"], summary["kappa_high"])})
    section.table(shown.reindex(columns=_LEADERBOARD))
    if NESTED in set(summary["model"]):
        section.text(SELECTION_BIAS)
    metrics = run.table("metrics", task=task)
    plots.kappa_per_night(section, ranked, metrics)
    names = dict(zip(ranked["model"], plots.display_names(ranked), strict=True))
    kappas = metrics.pivot(index=["cohort", "recording"], columns="model", values="kappa")
    section.table(kappas[list(names)].rename(columns=names).reset_index(), "Kappa of each night")
    return section


def _errors(run: ReportedRun, task: str, ranked: pd.DataFrame) -> Section:
    section = Section(f"Errors on {task}")
    plotted = ranked.head(len(PALETTE))
    which = plotted[["model", "cohort"]]
    confusion = run.table("confusion", task=task, recording=ALL)
    plots.confusion_matrices(section, plotted, confusion.merge(which))
    curves = run.table("curves", task=task, recording=ALL)
    if len(curves):
        plots.roc_and_pr_curves(section, plotted, curves.merge(which))
    if not task.startswith("stages"):
        return section
    predictions = run.table("predictions", task=task, model=ranked["model"].iloc[0])
    best = next(iter(plots.display_names(ranked)))
    plots.bland_altman(section, f"the sleep summary by {best}", _summaries(predictions, task))
    if "agreement" in run.table_names:
        section.text(
            "How the summary agrees with the scorer's. An error is the model's figure less the "
            "scorer's. The constant is the mean of the cohort's other people."
        )
        agreement = run.table("agreement", task=task)
        section.table(agreement_table(agreement, ["model", "cohort", "optimistic"]))
    return section


def _summaries(predictions: pd.DataFrame, task: str) -> dict[str, tuple[FloatArray, FloatArray]]:
    """Each night's figures over its scored epochs, for the prediction and for the scorer."""
    figures = dict(list(sleep_pairs(predictions, list(TASKS[task])).groupby("figure")))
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


def _individualization(summary: pd.DataFrame, subsets: pd.DataFrame) -> Section:
    section = Section("Does choosing the training people help?")
    section.text(
        "A gain is in kappa, over the generalized model on the same epochs and labels. control's "
        "labels are shifted in time, so its gain is what choosing gives by chance."
    )
    methods = summary[summary["baseline"] != ""]
    shown = methods.assign(**{_INTERVAL: intervals(methods["gain_low"], methods["gain_high"])})
    shown = shown[["model", "cohort", "kappa", "gain", _INTERVAL, "size", "optimistic"]]
    shown = shown.rename(columns={"size": "people chosen"})
    section.table(shown.sort_values("cohort", kind="stable"))
    if len(subsets):
        _plot_subset_sizes(section, subsets)
    chosen = subsets[["model", "subject", "optimistic"]]
    section.table(chosen.assign(chosen=subsets["chosen"].map(", ".join)), "Each person's subset")
    return section


def _plot_subset_sizes(section: Section, subsets: pd.DataFrame) -> None:
    with section.figure("How many training people were chosen for each person.", 2.0) as figure:
        by_method = list(subsets.groupby(plots.display_names(subsets)))
        panels = figure.subplots(1, len(by_method), sharey=True, squeeze=False)[0]
        for axes, (name, people) in zip(panels, by_method, strict=True):
            counts = np.bincount(people["size"], minlength=subsets["size"].max() + 1)
            axes.bar(range(len(counts)), counts, color=PALETTE[0])
            axes.set(title=name, xlabel="People chosen")
            axes.locator_params(integer=True)


def _agreement_on_events(run: ReportedRun, summary: pd.DataFrame) -> Section:
    section = Section("Agreement with the scored events")
    section.text(
        "Accuracy to kappa are per 3 s segment, or per minute for apnea-minute, at the real "
        "prevalence. 2to1 is at the thesis's two negatives per positive."
    )
    shown = summary.reindex(columns=_EVENT_AGREEMENT)
    section.table(shown.sort_values(["task", "cohort", "kappa"], ascending=[True, True, False]))
    section.text("How each night's index agrees with the scorer's.")
    section.table(summary.reindex(columns=_INDEX_AGREEMENT))
    metrics = run.table("metrics")
    ours_first = ~metrics["model"].str.startswith("somnoflow")
    groups = list(metrics.groupby([ours_first, "index_name", plots.display_names(metrics)]))
    pairs = {}
    for (_, index_name, model), nights in groups[:_MOST_EVENT_PLOTS]:
        found = nights["index"].to_numpy(float)
        scored = nights["true_index"].to_numpy(float)
        pairs[label(f"{index_name}, {model}")] = (found, scored)
    plots.bland_altman(section, "the indices", pairs)
    return section


def _events_by_night(indices: pd.DataFrame) -> Section:
    section = Section("Each night")
    for task, nights in indices.groupby("task"):
        n_looked_at = nights.dropna(subset="events")["recording"].nunique()
        section.table(nights[_EVENTS_BY_NIGHT], f"{task}: looked for in {n_looked_at} nights")
    return section
