"""Write docs/model-cards.md from the cards inside the shipped models."""

from pathlib import Path

import numpy as np
import pandas as pd

from somnoflow.evaluation.summary_agreement import HEADLINE_FIGURES
from somnoflow.events.ahi_tracking import AHI_CORRELATION
from somnoflow.models.files import shipped
from somnoflow.models.files.model import Card

PAGE = Path(__file__).parent / "reference" / "model-cards.md"
_SHOWN_TASKS = ("stages3", "apnea-minute")
_INTRODUCTION = """# Model cards

These are the models that [`somnoflow stage`](../how-to/stage.md) picks from.
`recipes/train_shipped.py` trains them and measures these figures.
Each file carries its own card.

No figure is from a person that the model had seen. `across-cohorts` is the same method trained
without that cohort, which is the nearest guide to a new laboratory's recordings.

- **Epochs.** For stages, kappa and accuracy are means over nights, with kappa's 95 % interval.
  They include the rest detector's mistakes, and leave out unscored epochs. For apnea they are
  pooled over minutes, and the interval is accuracy's. The trivial guess is always the cohort's
  commonest class. `stages2` is `stages3` merged.
- **People set aside.** A third of each scored cohort's people took no part in choosing these
  designs, and were scored once, afterwards. Their figures, for three classes or for apnea, are
  beside the others'. The features and the models' basic form were chosen on everybody.
- **One reading a minute** is the same held-out model, on the heart rate thinned to that.
- **The summary**, for three classes. An error is the model's figure less the scorer's. The limits
  are Bland and Altman's. The constant is the mean of the cohort's other people; for total sleep, as
  a share of the night. Total sleep correlates well mostly because recordings differ in length.
- **Intervals.** Each night's 90 % interval is from errors that leave out its person; or, across
  cohorts, its whole cohort. The width is a mean, in the figure's unit.
- **Apnea.** The index counts the sleep that a held-out stager found; on apnea-ecg, which has no
  stages, the shipped one. slpdb has no AHI, so its flagged epochs per hour stand in.
- **Rest.** nsrdb has no stages, so the time of day stands in, and an afternoon may hold a real nap.
  A stretch "given alone" is cut out of its day. The detectors never see a clock.
"""


def render() -> str:
    lines = [_INTRODUCTION]
    for card in (shipped.shipped(name).card for name in shipped.TRAINED):
        lines += [f"## {card.name}", ""]
        lines += [f"Trained on {card.nights} recordings of {len(card.people)} people.", ""]
        lines += [f"- {text}" for text in [*card.trained_on, *card.training_only]]
        lines += ["", card.limits[0], ""]
        for rows in (
            _epochs(card),
            _by_people(card),
            _summary(card),
            _intervals(card),
            _checks(card),
        ):
            lines += _table(rows)
        lines += [*(f"- {text}" for text in card.limits[1:]), ""]
    return "\n".join(lines)


def _epochs(card: Card) -> list[dict[str, str]]:
    return [
        {
            "Task": f"`{figure.task}`",
            "Protocol": figure.protocol,
            "Cohort": figure.cohort,
            "Nights": str(figure.nights),
            "Kappa": f"{figure.kappa:.3f}",
            "Accuracy": f"{figure.accuracy:.3f}",
            "Trivial guess": f"{figure.trivial_accuracy:.3f}",
            "Interval": f"{figure.low:.2f} to {figure.high:.2f}",
        }
        for figure in sorted(card.accuracy, key=lambda figure: figure.task)
    ]


def _by_people(card: Card) -> list[dict[str, str]]:
    """The same held-out predictions, apart for the people who were set aside."""
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for group, figures in card.accuracy_by_people.items():
        correlations = {
            (check.protocol, check.cohort): check.value
            for check in card.checks_by_people.get(group, ())
            if check.measure == AHI_CORRELATION
        }
        for figure in figures:
            if figure.task not in _SHOWN_TASKS:
                continue
            key = (figure.protocol, figure.cohort)
            row = rows.setdefault(key, {"Protocol": figure.protocol, "Cohort": figure.cohort})
            cell = f"{figure.nights} nights: kappa {figure.kappa:.2f}"
            cell += f", accuracy {figure.accuracy:.3f} (trivial {figure.trivial_accuracy:.3f})"
            if key in correlations:
                cell += f", r {correlations[key]:.2f}"
            row[f"People {group}"] = cell
    return list(rows.values())


def _summary(card: Card) -> list[dict[str, str]]:
    return [
        {
            "Figure": f"`{agreement.figure}`",
            "Protocol": agreement.protocol,
            "Cohort": agreement.cohort,
            "Bias": f"{agreement.bias:+.1f}",
            "Limits": f"{agreement.lower_limit:.0f} to {agreement.upper_limit:.0f}",
            "r": f"{agreement.correlation:.2f}",
            "Mean error": f"{agreement.absolute_error:.1f}",
            "Of a constant": f"{agreement.constant_error:.1f}",
            "In its interval": f"{100 * agreement.coverage:.0f} %",
        }
        for figure in HEADLINE_FIGURES
        for agreement in card.agreement
        if agreement.figure == figure and agreement.task in _SHOWN_TASKS
    ]


def _intervals(card: Card) -> list[dict[str, str]]:
    """Pooled over the cohorts."""
    figures = [
        agreement.model_dump() for agreement in card.agreement if agreement.task in _SHOWN_TASKS
    ]
    if not figures:
        return []
    rows = []
    for figure, of_figure in pd.DataFrame(figures).dropna().groupby("figure", sort=False):
        row = {"Interval of": f"`{figure}`"}
        for protocol, cohorts in of_figure.groupby("protocol"):
            coverage, width = np.average(
                cohorts[["coverage", "width"]], axis=0, weights=cohorts["nights"]
            )
            row[f"Nights held, {protocol}"] = f"{100 * coverage:.0f} %"
            row[f"Width, {protocol}"] = f"{width:.0f}"
        rows.append(row)
    return rows


def _checks(card: Card) -> list[dict[str, str]]:
    return [
        {
            "Measure": check.measure,
            "Protocol": check.protocol,
            "Cohort": check.cohort,
            "People": str(check.people),
            "Value": f"{check.value:.2f}"
            if check.measure == AHI_CORRELATION
            else f"{check.value:.1f}",
            "With no detector": ""
            if check.without_detector is None
            else f"{check.without_detector:.1f}",
        }
        for check in card.checks
    ]


def _table(rows: list[dict[str, str]]) -> list[str]:
    if not rows:
        return []
    cells = [[row.get(heading, "") for heading in rows[0]] for row in rows]
    lines = [f"| {' | '.join(line)} |" for line in (rows[0], *cells)]
    return [lines[0], "|---" * len(rows[0]) + "|", *lines[1:], ""]


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
