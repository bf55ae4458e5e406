"""The plots of a run's report."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from somnoflow.arrays import FloatArray
from somnoflow.report.page import GREY, INK, ORANGE, PALETTE, Section, label

_PER_ROW, _MANY_POINTS = 4, 500


def named(table: pd.DataFrame) -> pd.Series:
    """Each row's model, as plots name it."""
    return table["model"].map(label) + np.where(table["optimistic"], " (optimistic)", "")


def kappa_per_night(section: Section, ranked: pd.DataFrame, metrics: pd.DataFrame) -> None:
    description = (
        "Kappa per night: a dot for each night, and the mean with its 95 % interval over people."
    )
    with section.figure(description, 0.7 + 0.36 * len(ranked)) as figure:
        axes = figure.subplots()
        for at, row in enumerate(ranked.itertuples()):
            kappas = metrics.loc[metrics["model"] == row.model, "kappa"].to_numpy(float)
            spread = np.random.default_rng(0).uniform(-0.25, 0.25, len(kappas))
            colour, many = ORANGE if row.optimistic else PALETTE[0], len(kappas) > _MANY_POINTS
            axes.scatter(kappas, at + spread, 12, colour, alpha=0.4, linewidths=0, rasterized=many)
            axes.plot([row.kappa_low, row.kappa_high], [at, at], color=INK, linewidth=2)
            axes.plot(row.kappa, at, "D", color=INK, markersize=5)
        axes.axvline(0, color=GREY, linewidth=0.6)
        axes.set(yticks=range(len(ranked)), yticklabels=list(named(ranked)), xlabel="Cohen's kappa")
        axes.set(ylim=(len(ranked) - 0.5, -0.5), xlim=(None, 1))


def confusion_matrices(section: Section, ranked: pd.DataFrame, cells: pd.DataFrame) -> None:
    n_rows = -(-len(ranked) // _PER_ROW)
    description = (
        "Confusion matrices: the percentage of each scored class (rows) staged as each (columns)."
    )
    with section.figure(description, 2.5 * n_rows) as figure:
        for at, (model, title) in enumerate(zip(ranked["model"], named(ranked), strict=True)):
            own, axes = cells[cells["model"] == model], figure.add_subplot(n_rows, _PER_ROW, at + 1)
            classes = list(own["truth"].unique())
            counts = own["epochs"].to_numpy().reshape(len(classes), -1)
            shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
            axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=1)
            for (row, column), share in np.ndenumerate(shares):
                text, colour = (
                    f"{100 * share:.0f}" if counts[row].any() else "",
                    "white" if share > 0.55 else INK,
                )
                axes.text(column + 0.5, row + 0.5, text, color=colour, ha="center", va="center")
            ticks = np.arange(len(classes)) + 0.5
            axes.set(xticks=ticks, yticks=ticks, xticklabels=classes, yticklabels=classes, aspect=1)
            axes.set(ylim=(len(classes), 0), title=label(title, 32))


def roc_and_pr_curves(section: Section, ranked: pd.DataFrame, points: pd.DataFrame) -> None:
    classes = list(points["class"].unique())
    with section.figure(
        "ROC curves above and precision-recall curves below, pooled over nights.", 5.2
    ) as figure:
        grid = figure.subplots(2, len(classes), squeeze=False)
        for name, (roc, pr) in zip(classes, grid.T, strict=True):
            for row, title, colour in zip(
                ranked.itertuples(), named(ranked), PALETTE, strict=False
            ):
                own = points[(points["model"] == row.model) & (points["class"] == name)]
                style = {
                    "color": colour,
                    "linewidth": 1.2,
                    "linestyle": ":" if row.optimistic else "-",
                }
                roc.plot(own["false_positive_rate"], own["sensitivity"], label=title, **style)
                pr.plot(own["sensitivity"], own["precision"], **style)
            roc.set(title=name, xlabel="False positive rate", ylabel="Sensitivity")
            pr.set(xlabel="Recall", ylabel="Precision")
            for axes in (roc, pr):
                axes.set(xlim=(0, 1), ylim=(0, 1.02), aspect=1)
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)


def bland_altman(
    section: Section, of: str, pairs: Mapping[str, tuple[FloatArray, FloatArray]]
) -> None:
    """`pairs` are each measure's predicted and scored values, by night."""
    n_rows = -(-len(pairs) // 3)
    description = f"Bland-Altman plots of {of}: nights, bias and 95 % limits of agreement."
    with section.figure(description, 2.5 * n_rows) as figure:
        for at, (title, (found, true)) in enumerate(pairs.items()):
            axes, known = figure.add_subplot(n_rows, 3, at + 1), ~np.isnan(found + true)
            means, errors = (found + true)[known] / 2, (found - true)[known]
            axes.scatter(
                means,
                errors,
                14,
                PALETTE[0],
                alpha=0.6,
                linewidths=0,
                rasterized=len(means) > _MANY_POINTS,
            )
            axes.axhline(0, color=GREY, linewidth=0.6)
            for times in (0, -1.96, 1.96) if len(errors) > 1 else ():
                level = errors.mean() + times * errors.std(ddof=1)
                axes.axhline(level, color=INK, linewidth=0.8, linestyle="--" if times else "-")
            axes.set(title=title, xlabel="Mean of both", ylabel="Predicted less scored")
