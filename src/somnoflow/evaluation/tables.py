"""From models' predicted stages to a run's tables: metrics, summary, confusion and curves."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from somnoflow.evaluation.agreement import confusion_matrix, scores
from somnoflow.evaluation.curves import Curve, calibration_error
from somnoflow.evaluation.inference import bootstrap_interval, compare_models
from somnoflow.evaluation.sleep_measures import ERRORS, sleep_errors
from somnoflow.evaluation.summary_agreement import agreement_by_figure, sleep_pairs
from somnoflow.hypnogram import TASKS, Stage
from somnoflow.support.arrays import FloatArray, IntArray, TextArray
from somnoflow.support.deferred import pd

ALL = "(all)"
"""In place of a cohort or a recording, for figures that pool them."""
MODEL_TABLES = ("metrics", "summary", "agreement", "confusion", "curves")
"""The tables to which each model adds rows of its own."""
_POINTS_OF_POOLED_CURVE = 201
_POINTS_OF_NIGHT_CURVE = 21
Cell = str | float | None


@dataclass(frozen=True)
class Labels:
    """The columns with which every table of a run begins."""

    model: str
    task: str
    protocol: str
    optimistic: bool
    simulated: bool

    def cells(self) -> dict[str, Cell]:
        return dict(vars(self))

    def put_before(self, table: pd.DataFrame) -> pd.DataFrame:
        return with_constants(self.cells(), table)


@dataclass(frozen=True)
class ModelPredictions:
    """One model's predictions on one task."""

    labels: Labels
    epochs: pd.DataFrame
    """`cohort`, `subject`, `recording`, `fold`, `epoch`, `stage`, `truth`, `predicted`, `p_*`."""
    paper_kappa: float = np.nan
    reference: str = ""
    """Where a paper reports `paper_kappa`."""


@dataclass(frozen=True)
class Rivals:
    """Honest models that were scored on the same epochs, and so can be compared in pairs."""

    task: str
    models: Sequence[str]


@dataclass(frozen=True)
class Coded:
    """Predictions with the classes as numbers."""

    truth: IntArray
    predicted: IntArray
    probabilities: FloatArray

    @classmethod
    def of(cls, predictions: pd.DataFrame, task: str) -> Coded:
        classes = pd.Index(list(TASKS[task]))
        return cls(
            _positions(predictions["truth"], classes),
            _positions(predictions["predicted"], classes),
            predictions[[f"p_{name}" for name in classes]].to_numpy(np.float64),
        )

    def at(self, rows: IntArray) -> Coded:
        return Coded(self.truth[rows], self.predicted[rows], self.probabilities[rows])


def _positions(names: pd.Series, classes: pd.Index) -> IntArray:
    """Each name's position among the classes, or -1. Only the distinct names are looked up."""
    codes, distinct = pd.factorize(names, use_na_sentinel=False)
    return classes.get_indexer(distinct)[codes]


@dataclass(frozen=True)
class _Block:
    """Rows of a long table that share some cells. Thousands of small DataFrames would be slow."""

    shared: Mapping[str, Cell]
    columns: Mapping[str, FloatArray | IntArray | TextArray]


@dataclass
class _Rows:
    """The rows of a run's tables, as they are gathered."""

    metrics: list[dict[str, Cell]] = field(default_factory=list)
    summary: list[dict[str, Cell]] = field(default_factory=list)
    agreement: list[dict[str, Cell]] = field(default_factory=list)
    confusion: list[_Block] = field(default_factory=list)
    curves: list[_Block] = field(default_factory=list)


def staging_tables(
    models: Iterable[ModelPredictions], rivals: Iterable[Rivals], seed: int
) -> dict[str, pd.DataFrame]:
    """The tables of every run on sleep stages.

    An epoch that either side left unscored is kept in `predictions`, and counts in no figure.
    """
    shares = []
    predictions = []
    for model in models:
        shares.append(model_tables(model, seed))
        predictions.append(model.labels.put_before(model.epochs))
    return {"predictions": concatenated(predictions), **joined_tables(shares, rivals)}


def model_tables(model: ModelPredictions, seed: int) -> dict[str, pd.DataFrame]:
    """One model's share of the `MODEL_TABLES`. They are empty if it has no scored epoch."""
    rows = _Rows()
    epochs = model.epochs
    if len(epochs) and (scored := _is_scored(epochs)).any():
        scored_epochs = epochs if scored.all() else epochs[scored]
        _add_rows(rows, model, scored_epochs, seed)
    return {
        "metrics": pd.DataFrame(rows.metrics),
        "summary": pd.DataFrame(rows.summary),
        "agreement": pd.DataFrame(rows.agreement),
        "confusion": _stacked(rows.confusion),
        "curves": _stacked(rows.curves),
    }


def joined_tables(
    shares: Sequence[Mapping[str, pd.DataFrame]], rivals: Iterable[Rivals]
) -> dict[str, pd.DataFrame]:
    """Every table but `predictions`, from what `model_tables` gave for each model."""

    def joined(name: str) -> pd.DataFrame:
        # A column that is all None for one model has a type only once it meets the others'.
        return concatenated([share[name] for share in shares if len(share[name])]).infer_objects()

    metrics = joined("metrics")
    return {
        "metrics": metrics,
        "summary": joined("summary"),
        "agreement": joined("agreement"),
        "comparisons": concatenated([_compared(metrics, group) for group in rivals]),
        "confusion": joined("confusion"),
        "curves": joined("curves"),
    }


def trained_model_tables(predictions: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The same tables, from predictions that have the columns of `Labels` night by night."""
    models = []
    for name, epochs in predictions.groupby("model"):
        scored = epochs[_is_scored(epochs)]
        if len(scored):
            first = scored.iloc[0]
            # One night that the model has seen makes the mean of them all optimistic.
            optimistic = bool(scored["optimistic"].any())
            simulated = bool(first["simulated"])
            labels = Labels(name, first["task"], first["protocol"], optimistic, simulated)
            models.append(ModelPredictions(labels, scored))
    return staging_tables(models, rivals=[], seed=0) | {"predictions": predictions}


def _add_rows(rows: _Rows, model: ModelPredictions, predictions: pd.DataFrame, seed: int) -> None:
    """Score one model. `predictions` are those of its epochs that are scored."""
    task = model.labels.task
    labels = model.labels.cells()
    coded = Coded.of(predictions, task)
    nights = _night_rows(rows, predictions, coded, labels)
    rows.metrics += nights
    if task.startswith("stages"):
        pairs = sleep_pairs(predictions, list(TASKS[task]))
        rows.agreement += [
            {**labels, **figure.model_dump()} for figure in agreement_by_figure(pairs)
        ]

    metrics = pd.DataFrame(nights)
    cohorts = list(metrics["cohort"].unique())
    if len(cohorts) > 1:
        cohorts.append(ALL)
    for cohort in cohorts:
        of_cohort = metrics[(metrics["cohort"] == cohort) | (cohort == ALL)]
        epochs = np.flatnonzero((predictions["cohort"] == cohort) | (cohort == ALL))
        shared = {**labels, "cohort": cohort, "recording": ALL}
        pooled = _score(rows, coded.at(epochs), shared, _POINTS_OF_POOLED_CURVE)
        summary: dict[str, Cell] = {**labels, "cohort": cohort}
        summary["paper_kappa"] = model.paper_kappa
        summary["reference"] = model.reference
        summary["people"] = of_cohort["subject"].nunique()
        summary["nights"] = int(of_cohort["kappa"].count())
        summary["epochs"] = pooled.pop("epochs")
        summary |= _means_over_nights(of_cohort, seed)
        summary["trivial_accuracy"] = _trivial_accuracy(predictions, coded.truth, epochs)
        summary |= {f"absolute_{name}": of_cohort[name].abs().mean() for name in ERRORS}
        summary |= {f"pooled_{name}": value for name, value in pooled.items()}
        rows.summary.append(summary)


def with_constants(cells: Mapping[str, Cell], table: pd.DataFrame) -> pd.DataFrame:
    """The table, after columns that each hold one value."""
    return pd.DataFrame({**cells, **dict(table.items())})


def concatenated(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One after another; an empty table if there are none."""
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _is_scored(epochs: pd.DataFrame) -> pd.Series:
    return (epochs["truth"] != Stage.UNSCORED) & (epochs["predicted"] != Stage.UNSCORED)


def _night_rows(
    rows: _Rows, predictions: pd.DataFrame, coded: Coded, labels: Mapping[str, Cell]
) -> list[dict[str, Cell]]:
    classes = list(TASKS[str(labels["task"])])
    epochs = predictions["epoch"].to_numpy()
    folds = predictions["fold"].to_numpy()
    subjects = predictions["subject"].array
    stages = predictions["stage"].to_numpy("U8")
    by_night = predictions.groupby(["cohort", "recording"], observed=True).indices
    nights = []
    for (cohort, name), unordered in sorted(by_night.items()):
        in_order = unordered[np.argsort(epochs[unordered])]
        night = coded.at(in_order)
        in_one_fold = np.ptp(folds[in_order]) == 0
        row = {**labels, "cohort": cohort, "subject": subjects[in_order[0]], "recording": name}
        row["fold"] = folds[in_order[0]] if in_one_fold else -1
        shared = {**labels, "cohort": cohort, "recording": name}
        row |= _score(rows, night, shared, _POINTS_OF_NIGHT_CURVE)
        row |= sleep_errors(
            epochs[in_order], stages[in_order], night.truth, night.predicted, classes
        )
        nights.append(row)
    return nights


def _means_over_nights(metrics: pd.DataFrame, seed: int) -> dict[str, float]:
    """Each with its standard deviation, and its 95 % interval by a bootstrap over people."""
    figures = {}
    for name in ("kappa", "accuracy"):
        low, high = bootstrap_interval(metrics[name], metrics["subject"], seed)
        figures[name] = metrics[name].mean()
        figures[f"{name}_sd"] = metrics[name].std()
        figures[f"{name}_low"] = low
        figures[f"{name}_high"] = high
    return figures


def _trivial_accuracy(predictions: pd.DataFrame, truth: IntArray, epochs: IntArray) -> float:
    """The mean over nights for always giving the class that is commonest in these epochs."""
    commonest = np.bincount(truth[epochs]).argmax()
    guessed = predictions[["cohort", "recording"]].iloc[epochs]
    guessed = guessed.assign(right=truth[epochs] == commonest)
    by_night = guessed.groupby(["cohort", "recording"], observed=True)["right"].mean()
    return float(by_night.mean())


def _score(rows: _Rows, coded: Coded, shared: dict[str, Cell], n_points: int) -> dict[str, float]:
    """The scores of some epochs. Their confusion matrix and curves are added to `rows`."""
    classes = list(TASKS[str(shared["task"])])
    confusion = confusion_matrix(coded.truth, coded.predicted, len(classes))
    cells = {
        "truth": np.repeat(classes, len(classes)),
        "predicted": np.tile(classes, len(classes)),
        "epochs": confusion.ravel(),
    }
    rows.confusion.append(_Block(shared, cells))
    figures = {"epochs": len(coded.truth)} | scores(confusion, classes)
    for index, name in enumerate(classes):
        curve = Curve.of(coded.probabilities[:, index], coded.truth == index)
        figures[f"roc_auc_{name}"] = curve.roc_area if curve else np.nan
        figures[f"pr_auc_{name}"] = curve.pr_area if curve else np.nan
        if curve:
            rows.curves.append(_Block(shared | {"class": name}, curve.thinned(n_points)))
    figures["calibration_error"] = calibration_error(coded.probabilities, coded.truth)
    return figures


def _compared(metrics: pd.DataFrame, rivals: Rivals) -> pd.DataFrame:
    of_rivals = metrics[(metrics["task"] == rivals.task) & metrics["model"].isin(rivals.models)]
    return compare_models(of_rivals).assign(task=rivals.task, simulated=metrics["simulated"].any())


def _stacked(blocks: list[_Block]) -> pd.DataFrame:
    if not blocks:
        return pd.DataFrame()
    names = list(blocks[0].columns)
    lengths = [len(block.columns[names[0]]) for block in blocks]
    shared = pd.DataFrame([block.shared for block in blocks])
    table = shared.loc[shared.index.repeat(lengths)].reset_index(drop=True)
    for name in names:
        table[name] = np.concatenate([block.columns[name] for block in blocks])
    return table
