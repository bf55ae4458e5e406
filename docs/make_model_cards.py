"""Write reference/model-cards.md from the cards inside the shipped models: `make pages`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from somnoflow.evaluation.summary_agreement import HEADLINE_FIGURES
from somnoflow.events.ahi_tracking import AHI_CORRELATION
from somnoflow.models.files import shipped
from somnoflow.models.files.model import Card

PAGE = Path(__file__).parent / "reference" / "model-cards.md"
_SHOWN_TASKS = ("stages3", "apnea-minute")
_ACROSS_COHORTS = "across-cohorts"
_INTRODUCTION = """<!-- Written by docs/make_model_cards.py. -->

# Model cards

[`somnoflow stage`](../how-to/stage.md) picks from these models by the signals that a recording has.
Each card opens with five lines to act on, and then gives the measurements behind them. The
[last section](#how-the-figures-were-measured) explains the tables.

Kappa is Cohen's: 0 is chance and 1 is perfect. The trivial guess always gives the cohort's
commonest class. No figure is from a person whom the model had seen.
"""
_METHOD = """## How the figures were measured

`recipes/train_shipped.py` trains the models and measures these figures. Each model file carries its
own card.

**Protocols.** `8-fold-by-person` tests on other people of the same cohorts. `across-cohorts` trains
the same method without the tested cohort, and is the nearest guide to a new laboratory's
recordings. `one-reading-a-minute` tests the same held-out model on the heart rate thinned to that.

**Accuracy.** For stages, kappa and accuracy are means over nights, and the interval is kappa's 95 %
confidence interval. They include the rest detector's mistakes, and leave out unscored epochs.
`stages2` is `stages3` merged. For apnea they are pooled over minutes, and the interval is
accuracy's.

**People set aside.** A third of each scored cohort's people took no part in choosing these designs,
and were scored once, afterwards. Their figures are for three classes, or for apnea. The features
and the models' basic form were chosen on everybody.

**The night's summary** is for three classes. An error is the model's figure minus the scorer's, and
the limits are Bland and Altman's. The constant guess is the mean of the cohort's other people; for
total sleep, it is their mean share of the night. Total sleep correlates well mostly because
recordings differ in length.

**Intervals.** Each night's 90 % interval is made from errors that leave out its person or, across
cohorts, its whole cohort. The width is a mean, in the figure's unit.

**The apnea index** counts the sleep that a held-out stager found. apnea-ecg has no stages, so the
shipped stager is used there. slpdb has no AHI, so its flagged epochs per hour stand in.

**Rest.** nsrdb has no stages, so the time of day stands in, although an afternoon may hold a real
nap. A stretch that is "given alone" is cut out of its day. The detectors never see a clock.
"""


@dataclass(frozen=True)
class Advice:
    """The opening lines of a card that are not measurements."""

    use_for: str
    how: str
    not_for: str


_ADVICE = {
    shipped.BEATS: Advice(
        use_for="Sleep stages of adults, from an ECG, beat times or RR intervals.",
        how="Run `somnoflow stage`, with `--lights-off` and `--lights-on` if you know them.",
        not_for="Diagnosis, children, or one night's efficiency or REM share without its interval.",
    ),
    shipped.HEART_RATE: Advice(
        use_for="Sleep stages of adults, from a wearable's heart rate.",
        how="Record a reading every few seconds, and run `somnoflow stage`. Prefer beat times if "
        "the device gives them.",
        not_for="Diagnosis, people with an irregular rhythm, or one night's efficiency or REM "
        "share, which are no better than a constant guess.",
    ),
    shipped.APNEA: Advice(
        use_for="Finding the minutes in which apneas follow one another, from beat times.",
        how="Run `somnoflow stage`, and read `NAME.apnea.csv` and `apnea_minutes_per_hour`.",
        not_for="Diagnosis or screening. The index is not an AHI, and misses mild apnea.",
    ),
    shipped.REST_FROM_BEATS: Advice(
        use_for="Finding an adult's night and naps in beat times.",
        how="`somnoflow stage` runs it first. Give the day and its night together, or the lights.",
        not_for="Children, people with heart failure, or an exact time in bed. Give the lights, "
        "and `--assume-rest` for a child.",
    ),
    shipped.REST_FROM_HEART_RATE: Advice(
        use_for="Finding an adult's night and naps in a wearable's heart rate.",
        how="`somnoflow stage` runs it first. Give the day and its night together, or the lights.",
        not_for="A day without its night, children, people with heart failure, or an exact time in "
        "bed. Give the lights, and `--assume-rest` for a child.",
    ),
}


def render() -> str:
    lines = [_INTRODUCTION]
    for card in (shipped.shipped(name).card for name in shipped.TRAINED):
        # The first of a card's limits credits its data.
        credit, *limits = card.limits
        lines += [f"## {card.name}", "", *_opening(card), ""]
        lines += ["### Limits", "", *(f"- {limit}" for limit in limits), ""]
        lines += ["### Training data", "", *_training_data(card), "", credit, ""]
        lines += _table("Accuracy", _epochs(card))
        lines += _table("People set aside", _by_people(card))
        lines += _table("The night's summary", _summary(card))
        lines += _table("Intervals", _intervals(card))
        lines += _table("Checks", _checks(card))
    return "\n".join([*lines, _METHOD])


def _opening(card: Card) -> list[str]:
    advice = _ADVICE[card.name]
    trained_on = f"{card.nights} recordings of {len(card.people)} people"
    n_model_labelled = sum(cohort.model_labelled_nights for cohort in card.training_only)
    if n_model_labelled:
        trained_on += f". Experts scored {card.nights - n_model_labelled}, and a model the others"
    return [
        f"- **Use it for:** {advice.use_for}",
        f"- **How:** {advice.how}",
        f"- **Expect:** {_expected_accuracy(card) if card.accuracy else _expected_rest(card)}",
        f"- **Do not use it for:** {advice.not_for}",
        f"- **Trained on:** {trained_on}.",
    ]


def _expected_accuracy(card: Card) -> str:
    """On cohorts that the model was not trained on."""
    figures = [
        figure
        for figure in card.accuracy
        if figure.protocol == _ACROSS_COHORTS and figure.task in _SHOWN_TASKS
    ]
    kappas = [figure.kappa for figure in figures]
    accuracies = [
        f"{100 * figure.accuracy:.0f} % on {figure.cohort} "
        f"(trivial guess {100 * figure.trivial_accuracy:.0f} %)"
        for figure in figures
    ]
    what = "by the minute" if card.name == shipped.APNEA else "for wake, NREM and REM"
    return (
        f"On a new cohort, a kappa of {min(kappas):.2f} to {max(kappas):.2f} {what}. "
        f"Accuracy was {', '.join(accuracies[:-1])} and {accuracies[-1]}."
    )


def _expected_rest(card: Card) -> str:
    afternoons = {
        check.measure: check for check in card.checks if check.protocol == _ACROSS_COHORTS
    }
    in_its_day = afternoons["Noon to 20:00 called sleep, given the whole day, %"]
    alone = afternoons["Noon to 20:00 called sleep, given alone, %"]
    return (
        f"On a new cohort, {in_its_day.value:.0f} % of an afternoon is called sleep if the whole "
        f"day is given, and {alone.value:.0f} % if the afternoon is given alone. With no detector "
        f"it is {in_its_day.without_detector:.0f} % and {alone.without_detector:.0f} %."
    )


def _training_data(card: Card) -> list[str]:
    lines = [f"- {cohort}" for cohort in card.trained_on]
    for cohort in card.training_only:
        lines.append(
            f"- {cohort.nights} nights of {cohort.cohort} were used for training only, "
            f"with weight {cohort.weight:g}."
        )
    for source in sorted({cohort.labelled_by for cohort in card.training_only} - {None}):
        lines += ["", f"The training-only nights were model-labelled, by {source.rstrip('.')}."]
    return lines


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
            "Error of a constant": f"{agreement.constant_error:.1f}",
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
    by_figure = pd.DataFrame(figures).dropna().groupby("figure", sort=False)
    for figure, of_figure in by_figure:
        row = {"Figure": f"`{figure}`"}
        for protocol, cohorts in of_figure.groupby("protocol"):
            coverage, width = np.average(
                cohorts[["coverage", "width"]], axis=0, weights=cohorts["nights"]
            )
            row[protocol] = f"Holds {100 * coverage:.0f} % of nights; width {width:.0f}"
        rows.append(row)
    return rows


def _checks(card: Card) -> list[dict[str, str]]:
    rows = [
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
    if all(check.without_detector is None for check in card.checks):
        for row in rows:
            del row["With no detector"]
    return rows


def _table(title: str, rows: list[dict[str, str]]) -> list[str]:
    if not rows:
        return []
    cells = [[row.get(heading, "") for heading in rows[0]] for row in rows]
    lines = [f"| {' | '.join(line)} |" for line in (rows[0], *cells)]
    return [f"### {title}", "", lines[0], "|---" * len(rows[0]) + "|", *lines[1:], ""]


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
