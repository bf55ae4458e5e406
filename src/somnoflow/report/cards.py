"""A model's card as tables, for its reports and for the documentation."""

import pandas as pd

from somnoflow.evaluation.summary_agreement import HEADLINE_FIGURES
from somnoflow.models.files.model import Card
from somnoflow.report.page import Section
from somnoflow.report.wording import interval


def card_section(card: Card, task: str) -> Section:
    """What the model was trained on, how accurate it is, and its limits."""
    section = Section(f"The model: {card.name}")
    if card.trained_on or card.training_only:
        section.text(
            f"{card.method}, trained on {card.nights} nights of {len(card.people)} people:"
        )
        section.items([*card.trained_on, *map(str, card.training_only)])
    if card.accuracy:
        section.table(accuracy_table(card), "Its accuracy on people that it had not seen")
    agreements = [agreement.model_dump() for agreement in card.agreement if agreement.task == task]
    if agreements:
        table = agreement_table(pd.DataFrame(agreements), ["protocol", "cohort"])
        section.table(table, "How well its summaries agreed with their scorers'")
    section.text(" ".join(card.limits))
    return section


def accuracy_table(card: Card) -> pd.DataFrame:
    table = pd.DataFrame([accuracy.model_dump() for accuracy in card.accuracy])
    table["95 % interval"] = intervals(table["low"], table["high"])
    return table.drop(columns=["low", "high"])


def agreement_table(agreement: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """The headline figures of a table of `Agreement`s. The columns `labels` tell rows apart."""
    rows = pd.concat(agreement[agreement["figure"] == name] for name in HEADLINE_FIGURES)
    return rows[["figure", *labels, "nights", "bias"]].assign(
        limits_of_agreement=intervals(rows["lower_limit"], rows["upper_limit"], ".0f"),
        correlation=rows["correlation"].astype(float),
        mean_error=rows["absolute_error"],
        error_of_a_constant=rows["constant_error"].astype(float),
    )


def intervals(lows: pd.Series, highs: pd.Series, style: str = ".2f") -> list[str | None]:
    ends = zip(lows.astype(float), highs.astype(float), strict=True)
    return [interval(low, high, style) for low, high in ends]
