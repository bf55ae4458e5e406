"""The figures on a model's card, from its predictions on people that it had not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from somnoflow.evaluation.agreement import confusion_matrix, kappa
from somnoflow.evaluation.inference import bootstrap_interval
from somnoflow.evaluation.summary_agreement import (
    agreement_by_figure,
    apnea_pairs,
    correlation,
    or_none,
    sleep_pairs,
)
from somnoflow.evaluation.summary_errors import SummaryErrors, fit_errors, with_intervals
from somnoflow.evaluation.tables import ALL, Labels, ModelPredictions, model_tables
from somnoflow.events.ahi_tracking import AHI_CORRELATION
from somnoflow.events.kinds import MINUTES
from somnoflow.hypnogram import TASKS, Stage, merging
from somnoflow.models.files.model import Check, Figure, SummaryFigure

ACROSS_COHORTS = "across-cohorts"
_STAGE_TASKS = ("stages2", "stages3", "stages4", "stages5")
_MOST_GROUPS_OF_PEOPLE = 20
# A correlation among fewer people says next to nothing.
_FEWEST_PEOPLE_TO_CORRELATE = 5


@dataclass
class Measured:
    """The parts of a `Card` that come from testing."""

    accuracy: list[Figure] = field(default_factory=list)
    agreement: list[SummaryFigure] = field(default_factory=list)
    errors: dict[str, SummaryErrors] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    """For an apnea model, how well its index tracked the AHI."""


def measure_stages(runs: Sequence[pd.DataFrame], seed: int) -> Measured:
    """Measure tables of predicted stages, for their own tasks and for any coarser ones.

    The errors of all protocols are pooled, since a new night may be from a new laboratory or not.
    """
    predictions = pd.concat(runs, ignore_index=True)
    predicted_tasks = list(predictions["task"].unique())
    measured = Measured()
    for task in dict.fromkeys([*predicted_tasks, *_STAGE_TASKS]):
        sources = [source for source in predicted_tasks if merging(source, task) is not None]
        if not sources:
            continue
        nearest = min(sources, key=lambda source: len(TASKS[source]))
        merged = _merged(predictions[predictions["task"] == nearest], nearest, task)
        pairs = []
        for protocol, epochs in merged.groupby("protocol"):
            measured.accuracy += _staging_figures(epochs, task, protocol, seed)
            pairs.append(sleep_pairs(epochs, list(TASKS[task])).assign(protocol=protocol))
        _add_summary(measured, task, pd.concat(pairs, ignore_index=True))
    return measured


def measure_apnea(runs: Sequence[pd.DataFrame], seed: int) -> Measured:
    """Measure predicted minutes. In the accuracy, one without a probability counts as no apnea.

    Two columns are optional. With `asleep`, the index counts only those minutes, as a night's
    summary does. With the night's `ahi`, the index is also correlated with that.
    """
    minutes = pd.concat(runs, ignore_index=True)
    minutes = minutes[minutes["truth"] != Stage.UNSCORED]
    measured = Measured()
    pairs = []
    for protocol, of_protocol in minutes.groupby("protocol"):
        for cohort, of_cohort in of_protocol.groupby("cohort"):
            measured.accuracy.append(_apnea_figure(of_cohort, protocol, cohort, seed))
        counted = of_protocol[of_protocol["asleep"]] if "asleep" in minutes else of_protocol
        indices = apnea_pairs(counted)
        pairs.append(indices.assign(protocol=protocol))
        if "ahi" in minutes:
            measured.checks += _ahi_checks(indices, of_protocol, protocol)
    _add_summary(measured, MINUTES, pd.concat(pairs, ignore_index=True))
    return measured


def held_out_intervals(pairs: pd.DataFrame, protocol: str) -> pd.DataFrame:
    """A protocol's pairs of predicted and true figures, each with a cross-validated interval.

    The errors that give a pair's interval are fitted without its person; across cohorts, without
    its whole cohort.
    """
    if protocol == ACROSS_COHORTS:
        groups = pairs["cohort"].to_numpy()
    else:
        person_numbers, _ = pd.factorize(pairs["subject"], sort=True)
        groups = person_numbers % _MOST_GROUPS_OF_PEOPLE
    tested = pairs["protocol"] == protocol
    tables = []
    for group in np.unique(groups[tested]):
        held_out = groups == group
        errors = fit_errors(pairs[~held_out])
        tables.append(with_intervals(pairs[tested & held_out], errors))
    return pd.concat(tables)


def _add_summary(measured: Measured, task: str, pairs: pd.DataFrame) -> None:
    """Add how well the figures of the nights' summaries agreed with the scorers'."""
    errors = fit_errors(pairs)
    if errors:
        measured.errors[task] = errors
    for protocol in pairs["protocol"].unique():
        tested = held_out_intervals(pairs, protocol)
        for agreement in agreement_by_figure(tested):
            nights = tested[
                (tested["figure"] == agreement.figure)
                & (tested["cohort"] == agreement.cohort)
                & tested["low"].notna()
            ]
            figure = SummaryFigure(task=task, protocol=protocol, **agreement.model_dump())
            if len(nights):
                covered = nights["truth"].between(nights["low"], nights["high"])
                figure.coverage = float(covered.mean())
                figure.width = float((nights["high"] - nights["low"]).mean())
            measured.agreement.append(figure)


def _merged(predictions: pd.DataFrame, source: str, task: str) -> pd.DataFrame:
    """Predictions of the task `source`, in the classes of `task`."""
    positions = merging(source, task)
    assert positions is not None
    classes = np.array(list(TASKS[task]))
    names = dict(zip(TASKS[source], classes[positions].tolist(), strict=True))
    probabilities = predictions[[f"p_{name}" for name in TASKS[source]]].to_numpy()
    merged = predictions.assign(
        truth=predictions["truth"].map(names), predicted=predictions["predicted"].map(names)
    )
    merged[[f"p_{name}" for name in classes]] = probabilities @ np.eye(len(classes))[positions]
    return merged


def _staging_figures(epochs: pd.DataFrame, task: str, protocol: str, seed: int) -> list[Figure]:
    labels = Labels(model="", task=task, protocol=protocol, optimistic=False, simulated=False)
    summary = model_tables(ModelPredictions(labels, epochs), seed)["summary"]
    return [
        Figure(
            task=task,
            protocol=protocol,
            cohort=row["cohort"],
            nights=row["nights"],
            kappa=or_none(row["kappa"]),
            accuracy=or_none(row["accuracy"]),
            low=or_none(row["kappa_low"]),
            high=or_none(row["kappa_high"]),
            trivial_accuracy=row["trivial_accuracy"],
        )
        for row in summary.to_dict("records")
        if row["cohort"] != ALL
    ]


def _ahi_checks(indices: pd.DataFrame, minutes: pd.DataFrame, protocol: str) -> list[Check]:
    """Each cohort's correlation between the nights' indices and their AHIs."""
    ahis = minutes[["cohort", "recording", "ahi"]].drop_duplicates().dropna()
    checks = []
    for cohort, nights in indices.merge(ahis).groupby("cohort"):
        n_people = nights["subject"].nunique()
        if n_people < _FEWEST_PEOPLE_TO_CORRELATE or nights["ahi"].nunique() == 1:
            continue
        value = correlation(nights["estimate"].to_numpy(float), nights["ahi"].to_numpy(float))
        check = Check(
            measure=AHI_CORRELATION,
            protocol=protocol,
            cohort=cohort,
            people=n_people,
            # An index that is the same for everybody has no correlation, and tracks nothing.
            value=0.0 if np.isnan(value) else value,
            without_detector=None,
        )
        checks.append(check)
    return checks


def _apnea_figure(minutes: pd.DataFrame, protocol: str, cohort: str, seed: int) -> Figure:
    scored = minutes["truth"] == "apnea"
    detected = minutes["p_apnea"] > 0.5
    correct = (scored == detected).astype(float)
    low, high = bootstrap_interval(correct, minutes["subject"], seed)
    confusion = confusion_matrix(scored.to_numpy(int), detected.to_numpy(int), 2)
    return Figure(
        task=MINUTES,
        protocol=protocol,
        cohort=cohort,
        nights=minutes["recording"].nunique(),
        kappa=or_none(kappa(confusion)),
        accuracy=correct.mean(),
        low=or_none(low),
        high=or_none(high),
        trivial_accuracy=max(scored.mean(), 1 - scored.mean()),
    )
