"""The interface of every stager. It is like scikit-learn's, but works on whole nights."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import ceil
from typing import ClassVar, Protocol, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from somnoflow.errors import CohortError
from somnoflow.hypnogram import NO_CLASS, TASKS, StageProbabilities, to_classes
from somnoflow.support.arrays import FloatArray, IntArray, TextArray

# Few enough to stay in the processor's cache, and to need no copy of a large training set.
_EPOCHS_PER_BLOCK = 256


class Checkpoints(Protocol):
    """Where a long fit keeps its progress, so that it can resume after an interruption."""

    def load(self) -> bytes | None:
        """What was last saved for this very fit, if anything."""

    def save(self, content: bytes) -> None: ...


@dataclass(frozen=True)
class Training:
    """The nights that a stager is fitted on.

    Attributes:
        nights: For each night, a float32 array by 30 s epoch and feature, in order of time.
            It may hold NaN. A night may be read from the store each time that it is asked for.
        stages: For each night, the stage of each epoch as scored, such as `n2`. An unscored
            epoch is context for its neighbours, and must not be learned from.
        subjects: For each night, the person. An inner cross-validation must split by person.
        features: The names of the nights' columns.
        task: The set of classes to tell apart, such as `stages3`.
        seed: The seed for everything random in the fit.
        weights: For each night, how much each of its epochs counts. By default 1.
        training_only: For each night, whether it is used for training only, as one that a model
            labelled is. Calibrate and choose thresholds on the other nights. By default none is.
        probabilities: For each night, the stager's probabilities that its stages were taken
            from, or None for a scorer's stages. See `targets`.
        checkpoints: Where a long fit may save its progress, if anywhere.

    Examples:
        >>> night = np.array([[70.0], [55.0], [60.0]], dtype=np.float32)
        >>> stages = np.array(["wake", "n2", "unscored"])
        >>> training = Training([night], [stages], ["anna"], ["rate"], "stages2")
        >>> values, classes, subjects = training.epochs()
        >>> values.tolist(), classes.tolist()
        ([[70.0], [55.0]], [0, 1])
    """

    nights: Sequence[FloatArray]
    stages: Sequence[TextArray]
    subjects: Sequence[str]
    features: Sequence[str]
    task: str
    seed: int = 0
    weights: Sequence[float] | None = None
    training_only: Sequence[bool] | None = None
    probabilities: Sequence[StageProbabilities | None] | None = None
    checkpoints: Checkpoints | None = None

    def weight_of(self, night: int) -> float:
        """How much each epoch of the night at this position counts."""
        return 1.0 if self.weights is None else self.weights[night]

    def is_training_only(self, night: int) -> bool:
        """Whether the night at this position is used for training only."""
        return self.training_only is not None and self.training_only[night]

    def targets(self, night: int, task: str | None = None) -> FloatArray:
        """Give one night's labels as probabilities, for a model that learns from soft labels.

        Args:
            night: The night's position.
            task: The task whose classes are meant. By default the one being trained.

        Returns:
            By epoch and class. A scorer's stage is 1 for its class. An unscored epoch is all 0.
        """
        task = task or self.task
        labels = to_classes(self.stages[night], task)
        given = self.probabilities[night] if self.probabilities else None
        soft = given.merged(task) if given else None
        if soft is None:
            soft = np.eye(len(TASKS[task]))[labels]
        return np.where((labels != NO_CLASS)[:, None], soft, 0).astype(np.float32)

    @property
    def n_classes(self) -> int:
        """The number of the task's classes. Some of them may not occur in these nights."""
        return len(TASKS[self.task])

    def labels(self, task: str | None = None) -> list[IntArray]:
        """Give each epoch's class as a number.

        Args:
            task: The task whose classes are meant. By default the one being trained.

        Returns:
            For each night, each epoch's position among the task's classes, or -1 if unscored.

        Raises:
            CohortError: The nights hold fewer than two classes.
        """
        labels = [to_classes(stages, task or self.task) for stages in self.stages]
        classes = {int(label) for night in labels for label in np.unique(night)}
        if len(classes - {NO_CLASS}) < 2:
            raise CohortError(
                "a training fold holds only one class. Add people, or choose another task."
            )
        return labels

    def epochs(self, most: int | None = None) -> tuple[FloatArray, IntArray, TextArray]:
        """Pool the scored epochs of all nights, for a model that takes one epoch at a time.

        Args:
            most: If there are more epochs than this, they are evenly thinned to about this many.

        Returns:
            The values by epoch and feature, each epoch's class, and each epoch's subject.

        Raises:
            CohortError: The nights hold fewer than two classes.
        """
        labels = self.labels()
        kept = thinned(labels, most)
        values = (night[rows] for night, rows in zip(self.nights, kept, strict=True))
        classes = [night[rows] for night, rows in zip(labels, kept, strict=True)]
        subjects = np.repeat(self.subjects, [len(rows) for rows in kept])
        return stacked(values, len(subjects)), np.concatenate(classes), subjects


def expert_nights(training: Training, nights: Sequence[int]) -> list[int]:
    """Those of the nights at these positions that are not for training only."""
    return [night for night in nights if not training.is_training_only(night)]


def stacked(nights: Iterable[FloatArray], n_epochs: int) -> FloatArray:
    """Concatenate nights that have `n_epochs` in all, as floats, without holding them twice."""
    values = None
    first = 0
    for night in nights:
        if values is None:
            # Integers would truncate the later nights, and whatever is scaled in place.
            dtype = np.promote_types(night.dtype, np.float32)
            values = np.empty((n_epochs, night.shape[1]), dtype)
        if night.shape[1] != values.shape[1]:
            raise ValueError(
                f"got a night of {night.shape[1]} features, and expected {values.shape[1]}"
            )
        values[first : first + len(night)] = night
        first += len(night)
    if values is None or first != n_epochs:
        raise ValueError(f"got {first} epochs to stack, and expected {n_epochs}")
    return values


def thinned(labels: Sequence[IntArray], most: int | None) -> list[IntArray]:
    """The positions of each night's scored epochs, evenly thinned to about `most` in all.

    Neighbouring epochs are so alike that skipping some loses little.
    """
    scored = [np.flatnonzero(night != NO_CLASS) for night in labels]
    n_scored = sum(len(rows) for rows in scored)
    step = ceil(n_scored / most) if most else 1
    return [rows[index % step :: step] for index, rows in enumerate(scored)]


class Stager(BaseModel, ABC):
    """The base class of a staging model. A subclass defines `fit` and `predict_proba`.

    It is a pydantic model. Its fields are its parameters, which a sweep can set and which go into
    the cache keys; fitting changes none of them. What is fitted goes into private attributes,
    declared with `pydantic.PrivateAttr`, and those are what a model file holds.

    Attributes:
        features: The feature sets or patterns that it is given, unless a sweep names others.
        transforms: The transforms of those features, unless a sweep names others.
        learns: False for fixed rules, which are fitted on no nights.
        takes_weights: Whether it uses `Training.weights`. If not, a night's weight is the share
            of its epochs that the stager is given the stages of.
        takes_any_signal: Whether it can stage a night that lacks some of the signals that it was
            trained on. If not, `stage` refuses such a night.

    Examples:
        >>> from pydantic import PrivateAttr
        >>> class ClassShares(Stager):
        ...     _shares: np.ndarray = PrivateAttr()
        ...
        ...     def fit(self, training):
        ...         _, classes, _ = training.epochs()
        ...         self._shares = np.bincount(classes, minlength=training.n_classes) / len(classes)
        ...         return self
        ...
        ...     def predict_proba(self, night):
        ...         return np.tile(self._shares, (len(night), 1))
        >>> night = np.zeros((3, 1), dtype=np.float32)
        >>> training = Training([night], [np.array(["wake", "n2", "n2"])], ["a"], ["x"], "stages2")
        >>> ClassShares().fit(training).predict(night).tolist()
        [1, 1, 1]
    """

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    features: ClassVar[tuple[str, ...]] = ("ours",)
    transforms: ClassVar[tuple[str, ...]] = ("raw", "zscore+smooth:2", "zscore+smooth:8")
    learns: ClassVar[bool] = True
    takes_weights: ClassVar[bool] = False
    takes_any_signal: ClassVar[bool] = False

    def needs(self) -> tuple[str, ...]:
        """The features that it looks up by name. If there are any, no feature is transformed."""
        return ()

    def uses(self) -> tuple[str, ...]:
        """The features that it also looks up by name, if the cohort has them."""
        return ()

    def check_can_be_fitted(self) -> None:
        """Raise a `SomnoflowError` if something that `fit` needs is not installed.

        It is called while a run is planned, so that the user hears of it before any work.
        """

    def can_do(self, task: str) -> bool:
        """Whether it can tell the classes of a task apart, such as those of `stages4`."""
        return True

    def test_threshold(self) -> str | None:
        """Whether its threshold is chosen on the test results, as some papers do.

        Returns:
            None for an honest model. Otherwise the kappa to maximise: `pooled` or `mean`.
        """
        return None

    @abstractmethod
    def fit(self, training: Training) -> Self:
        """Learn from the training nights, and forget any earlier fit.

        Args:
            training: The nights, which must not be changed.

        Returns:
            The stager itself.

        Raises:
            CohortError: There is nothing to learn, as when the nights hold only one class.
        """

    @abstractmethod
    def predict_proba(self, night: FloatArray) -> FloatArray:
        """Give the probability of each class in each epoch.

        Args:
            night: By epoch and feature, with the columns of the training nights. It may hold NaN.

        Returns:
            By epoch and class, for every class of the task. Each row sums to 1.
        """

    def decide(self, probabilities: FloatArray) -> IntArray:
        """Choose each epoch's class: by default the likeliest.

        For a higher kappa, a model may favour a rare class over a likelier one.

        Args:
            probabilities: By epoch and class, from `predict_proba`.

        Returns:
            Each epoch's position among the task's classes.
        """
        return probabilities.argmax(axis=1)

    def predict(self, night: FloatArray) -> IntArray:
        """Give each epoch's class, by `predict_proba` and then `decide`."""
        return self.decide(self.predict_proba(night))


@dataclass(frozen=True)
class Scaler:
    """Standardises features by the training epochs. A missing value becomes 0, their mean.

    Make one with `Scaler.of`, and call it on an array by epoch and feature. A model file can
    hold it.

    Attributes:
        mean: Each feature's mean.
        weight: One over each feature's standard deviation, or 0 if the feature is constant.
        limit: The bound on the result, in standard deviations.

    Examples:
        >>> scaler = Scaler.of(np.array([[50.0], [70.0]], dtype=np.float32))
        >>> scaler(np.array([[80.0], [np.nan], [900.0]], dtype=np.float32)).tolist()
        [[2.0], [0.0], [6.0]]
    """

    mean: FloatArray
    weight: FloatArray
    limit: float

    @classmethod
    def of(cls, values: FloatArray, limit: float = 6.0) -> "Scaler":
        """Fit a scaler.

        Args:
            values: The training epochs, by epoch and feature. NaN is left out.
            limit: The bound on scaled values, in standard deviations, so that one outlier
                cannot outweigh every other feature.

        Returns:
            The fitted scaler.

        Raises:
            CohortError: No feature varies.
        """
        varies = np.fmax.reduce(values) > np.fmin.reduce(values)
        if not varies.any():
            raise CohortError("no feature varies in a training fold. Choose other feature sets.")
        count = np.zeros(varies.shape)
        total = np.zeros(varies.shape)
        for block in _blocks(values):
            count += len(block) - np.isnan(block).sum(axis=0)
            total += np.nansum(block, axis=0, dtype=np.float64)
        count = np.maximum(count, 1)
        mean = total / count
        squares = np.zeros(varies.shape)
        for block in _blocks(values):
            deviations = block - mean.astype(values.dtype)
            squares += np.nansum(deviations**2, axis=0, dtype=np.float64)
        variance = squares / count
        weight = np.where(varies, 1 / np.sqrt(np.maximum(variance, 1e-60)), 0)
        return cls(mean.astype(np.float32), weight.astype(np.float32), limit)

    def __call__(self, values: FloatArray) -> FloatArray:
        scaled = (values - self.mean) * self.weight
        scaled[np.isnan(scaled)] = 0
        return np.clip(scaled, -self.limit, self.limit, out=scaled)


def scale_into(result: FloatArray, scaler: Scaler, values: FloatArray) -> FloatArray:
    """Scale many epochs with no temporary copy of them. `result` may be `values` itself."""
    for scaled, block in zip(_blocks(result), _blocks(values), strict=True):
        scaled[:] = scaler(block)
    return result


def _blocks(values: FloatArray) -> Iterator[FloatArray]:
    for first in range(0, len(values), _EPOCHS_PER_BLOCK):
        yield values[first : first + _EPOCHS_PER_BLOCK]
