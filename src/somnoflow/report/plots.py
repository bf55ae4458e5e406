"""The plots of a run's report. Each function adds one plot to a section.

`ranked` is always a table with a row per model, best first.
"""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from somnoflow.evaluation.summary_agreement import limits_of_agreement
from somnoflow.report.page import GREY, INK, ORANGE, PALETTE, Section, label
from somnoflow.support.arrays import FloatArray

_MATRICES_PER_ROW = 4
_BLAND_ALTMAN_PLOTS_PER_ROW = 3
# More dots than this are drawn as pixels, to keep the page small.
_MOST_VECTOR_DOTS = 500
# On a cell with a larger share, and so a darker blue, the text is white.
_DARK_SHARE = 0.55


def display_names(table: pd.DataFrame) -> pd.Series:
    """Each row's model, as plots name it."""
    return table["model"].map(label) + np.where(table["optimistic"], " (optimistic)", "")


def kappa_per_night(section: Section, ranked: pd.DataFrame, metrics: pd.DataFrame) -> None:
    description = (
        "Kappa per night: a dot for each night, and the mean with its 95 % interval over people."
    )
    with section.figure(description, 0.7 + 0.36 * len(ranked)) as figure:
        axes = figure.subplots()
        for rank, row in enumerate(ranked.itertuples()):
            kappas = metrics.loc[metrics["model"] == row.model, "kappa"].to_numpy(float)
            jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(kappas))
            axes.scatter(
                kappas,
                rank + jitter,
                s=12,
                c=ORANGE if row.optimistic else PALETTE[0],
                alpha=0.4,
                linewidths=0,
                rasterized=len(kappas) > _MOST_VECTOR_DOTS,
            )
            axes.plot([row.kappa_low, row.kappa_high], [rank, rank], color=INK, linewidth=2)
            axes.plot(row.kappa, rank, "D", color=INK, markersize=5)
        axes.axvline(0, color=GREY, linewidth=0.6)
        axes.set(
            yticks=range(len(ranked)),
            yticklabels=list(display_names(ranked)),
            xlabel="Cohen's kappa",
        )
        axes.set(ylim=(len(ranked) - 0.5, -0.5), xlim=(None, 1))


def confusion_matrices(section: Section, ranked: pd.DataFrame, cells: pd.DataFrame) -> None:
    n_rows = math.ceil(len(ranked) / _MATRICES_PER_ROW)
    description = (
        "Confusion matrices: the percentage of each scored class (rows) staged as each (columns)."
    )
    with section.figure(description, 2.5 * n_rows) as figure:
        for rank, (model, title) in enumerate(
            zip(ranked["model"], display_names(ranked), strict=True)
        ):
            axes = figure.add_subplot(n_rows, _MATRICES_PER_ROW, rank + 1)
            _draw_confusion_matrix(axes, cells[cells["model"] == model])
            axes.set_title(label(title, 32))


def _draw_confusion_matrix(axes: Axes, cells: pd.DataFrame) -> None:
    classes = list(cells["truth"].unique())
    counts = cells["epochs"].to_numpy().reshape(len(classes), -1)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares):
        text = f"{100 * share:.0f}" if counts[row].any() else ""
        colour = "white" if share > _DARK_SHARE else INK
        axes.text(column + 0.5, row + 0.5, text, color=colour, ha="center", va="center")
    centres = np.arange(len(classes)) + 0.5
    axes.set(xticks=centres, yticks=centres, xticklabels=classes, yticklabels=classes, aspect=1)
    axes.set_ylim(len(classes), 0)


def roc_and_pr_curves(section: Section, ranked: pd.DataFrame, points: pd.DataFrame) -> None:
    classes = list(points["class"].unique())
    description = "ROC curves above and precision-recall curves below, pooled over nights."
    with section.figure(description, 5.2) as figure:
        grid = figure.subplots(2, len(classes), squeeze=False)
        for name, (roc_axes, pr_axes) in zip(classes, grid.T, strict=True):
            _draw_curves(roc_axes, pr_axes, ranked, points[points["class"] == name])
            roc_axes.set_title(name)
        handles, labels = grid[0, 0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=4)


def _draw_curves(roc_axes: Axes, pr_axes: Axes, ranked: pd.DataFrame, points: pd.DataFrame) -> None:
    """The curves of one class, for as many models as there are colours."""
    for row, title, colour in zip(
        ranked.itertuples(), display_names(ranked), PALETTE, strict=False
    ):
        curve = points[points["model"] == row.model]
        sensitivity = curve["sensitivity"]
        dashes = ":" if row.optimistic else "-"
        roc_axes.plot(
            curve["false_positive_rate"],
            sensitivity,
            dashes,
            color=colour,
            linewidth=1.2,
            label=title,
        )
        pr_axes.plot(sensitivity, curve["precision"], dashes, color=colour, linewidth=1.2)
    roc_axes.set(xlabel="False positive rate", ylabel="Sensitivity")
    pr_axes.set(xlabel="Recall", ylabel="Precision")
    for axes in (roc_axes, pr_axes):
        axes.set(xlim=(0, 1), ylim=(0, 1.02), aspect=1)


def bland_altman(
    section: Section, of: str, pairs: Mapping[str, tuple[FloatArray, FloatArray]]
) -> None:
    """`pairs` are each measure's predicted and scored values, by night. `of` names the measures."""
    n_rows = math.ceil(len(pairs) / _BLAND_ALTMAN_PLOTS_PER_ROW)
    description = f"Bland-Altman plots of {of}: nights, bias and 95 % limits of agreement."
    with section.figure(description, 2.5 * n_rows) as figure:
        for position, (title, (predicted, scored)) in enumerate(pairs.items(), start=1):
            axes = figure.add_subplot(n_rows, _BLAND_ALTMAN_PLOTS_PER_ROW, position)
            _draw_bland_altman(axes, predicted, scored)
            axes.set(title=title, xlabel="Mean of both", ylabel="Predicted less scored")


def _draw_bland_altman(axes: Axes, predicted: FloatArray, scored: FloatArray) -> None:
    known = ~np.isnan(predicted + scored)
    means = (predicted + scored)[known] / 2
    errors = (predicted - scored)[known]
    axes.scatter(
        means,
        errors,
        s=14,
        c=PALETTE[0],
        alpha=0.6,
        linewidths=0,
        rasterized=len(means) > _MOST_VECTOR_DOTS,
    )
    axes.axhline(0, color=GREY, linewidth=0.6)
    if len(errors) < 2:
        return
    axes.axhline(errors.mean(), color=INK, linewidth=0.8, linestyle="-")
    for limit in limits_of_agreement(errors):
        axes.axhline(limit, color=INK, linewidth=0.8, linestyle="--")
