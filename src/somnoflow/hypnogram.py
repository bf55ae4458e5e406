"""Sleep stages as scored, one per 30 s epoch, and the class sets that they merge into."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from math import ceil, floor

import numpy as np

from somnoflow.support.arrays import BoolArray, FloatArray, IntArray, TextArray

EPOCH_S = 30.0
EPOCH_MIN = EPOCH_S / 60
EPOCHS_PER_HOUR = round(3600 / EPOCH_S)
# A short nap can truly stay in one stage. Longer sleep passes through several.
_LONGEST_IN_ONE_STAGE_EPOCHS = EPOCHS_PER_HOUR // 2
NO_CLASS = -1


class Stage(StrEnum):
    """A stage as its scorer gave it: S1 to S4 are Rechtschaffen and Kales's, N1 to N3 AASM's."""

    WAKE = "wake"
    N1 = "n1"
    N2 = "n2"
    N3 = "n3"
    S1 = "s1"
    S2 = "s2"
    S3 = "s3"
    S4 = "s4"
    REM = "rem"
    MOVEMENT = "movement"
    UNSCORED = "unscored"


_N1 = (Stage.N1, Stage.S1)
_N2 = (Stage.N2, Stage.S2)
_N3 = (Stage.N3, Stage.S3, Stage.S4)
_WAKE = (Stage.WAKE,)
_REM = (Stage.REM,)

# Each task's classes, in order, with the stages merged into them. Movement time hides the stage,
# so like unscored epochs it belongs to no class.
TASKS: dict[str, dict[str, tuple[Stage, ...]]] = {
    "stages2": {"wake": _WAKE, "sleep": _N1 + _N2 + _N3 + _REM},
    "stages3": {"wake": _WAKE, "nrem": _N1 + _N2 + _N3, "rem": _REM},
    "stages4": {"wake": _WAKE, "light": _N1 + _N2, "deep": _N3, "rem": _REM},
    "stages5": {"wake": _WAKE, "n1": _N1, "n2": _N2, "n3": _N3, "rem": _REM},
    # One against the rest. The class that is looked for comes first, as wake does in stages2.
    "wake": {"wake": _WAKE, "other": _N1 + _N2 + _N3 + _REM},
    "rem": {"rem": _REM, "other": _WAKE + _N1 + _N2 + _N3},
    "nrem": {"nrem": _N1 + _N2 + _N3, "other": _WAKE + _REM},
    "n3": {"n3": _N3, "other": _WAKE + _N1 + _N2 + _REM},
    "wake-or-rem": {"wake-or-rem": _WAKE + _REM, "other": _N1 + _N2 + _N3},
}


@dataclass(frozen=True)
class StageSpan:
    """A stretch of one stage, in seconds from the recording's start."""

    onset_s: float
    duration_s: float
    stage: Stage


def count_epochs(duration_s: float) -> int:
    """The number of whole epochs. One that is short only by a rounding error counts."""
    return floor(duration_s / EPOCH_S + 1e-6)


def unscored(n_epochs: int) -> TextArray:
    """A hypnogram with no epoch scored."""
    return np.full(n_epochs, Stage.UNSCORED.value)


def to_epochs(spans: Iterable[StageSpan], n_epochs: int) -> TextArray:
    """Give each epoch the stage that covers most of it; under half covered, it is unscored."""
    stages = list(Stage)
    covered_s = np.zeros((n_epochs, len(stages)))
    for span in spans:
        end_s = span.onset_s + span.duration_s
        first_epoch = max(floor(span.onset_s / EPOCH_S), 0)
        stop_epoch = ceil(end_s / EPOCH_S)
        epochs = np.arange(min(first_epoch, n_epochs), min(stop_epoch, n_epochs))
        starts_s = epochs * EPOCH_S
        overlap_s = np.minimum(starts_s + EPOCH_S, end_s) - np.maximum(starts_s, span.onset_s)
        covered_s[epochs, stages.index(span.stage)] += overlap_s
    stage_names = np.array([stage.value for stage in stages])
    hypnogram = stage_names[covered_s.argmax(axis=1)]
    hypnogram[covered_s.sum(axis=1) < EPOCH_S / 2] = Stage.UNSCORED.value
    return hypnogram


def to_classes(hypnogram: TextArray, task: str) -> IntArray:
    """Each epoch's position among the task's classes, or `NO_CLASS`."""
    labels = np.full(hypnogram.shape, NO_CLASS, dtype=np.int8)
    for label, stages in enumerate(TASKS[task].values()):
        labels[np.isin(hypnogram, [stage.value for stage in stages])] = label
    return labels


def class_names(hypnogram: TextArray, task: str) -> TextArray:
    """Each epoch's class in the task by name, or `unscored`."""
    # `NO_CLASS` is -1, which picks the last name.
    names = np.array([*TASKS[task], Stage.UNSCORED.value])
    return names[to_classes(hypnogram, task)]


def is_asleep(classes: TextArray) -> BoolArray:
    """Whether each epoch is sleep, given its class's name. An unscored epoch is not."""
    return ~np.isin(classes, [Stage.WAKE.value, Stage.UNSCORED.value])


def merging(fine: str, task: str) -> IntArray | None:
    """For each class of the task `fine`, the position of the class of `task` that contains it.

    Gives None if `task` splits some class of `fine`, so that one cannot be merged into the other.

    >>> merging("stages3", "stages2").tolist()
    [0, 1, 1]
    >>> merging("stages2", "stages3") is None
    True
    """
    positions = []
    for stages in TASKS[fine].values():
        classes = set(to_classes(np.array(stages), task).tolist())
        if len(classes) > 1:
            return None
        positions.append(classes.pop())
    return np.array(positions)


def finest_task(stage_counts: Mapping[str, int]) -> str:
    """The task with the most classes that a scorer told apart, from a night's epochs by stage.

    A scorer of only sleep and wake writes all sleep as one stage: as N2, or as 1 beside 0 for wake.
    """
    for task, undivided in (("stages2", "sleep"), ("stages3", "nrem")):
        counts = [stage_counts.get(stage, 0) for stage in TASKS[task][undivided]]
        if max(counts) == sum(counts) > _LONGEST_IN_ONE_STAGE_EPOCHS:
            return task
    return "stages5"


@dataclass(frozen=True)
class StageProbabilities:
    """A stager's probabilities for a night. They serve for training, and are never the truth."""

    task: str
    values: FloatArray
    """By epoch and class of `task`. NaN for an epoch that has none."""

    def merged(self, task: str) -> FloatArray | None:
        """For the classes of another task. None if that task splits one of these classes."""
        positions = merging(self.task, task)
        if positions is None:
            return None
        return self.values @ np.eye(len(TASKS[task]), dtype=self.values.dtype)[positions]

    @classmethod
    def of_stages(cls, stages: TextArray) -> "StageProbabilities":
        """For a stager that gave only its stages: 1 for each epoch's."""
        labels = to_classes(stages, "stages5")
        values = np.eye(len(TASKS["stages5"]), dtype=np.float32)[labels]
        values[labels == NO_CLASS] = np.nan
        return cls("stages5", values)

    @classmethod
    def of_spans(
        cls, task: str, spans: Sequence[StageSpan], values: FloatArray, n_epochs: int
    ) -> "StageProbabilities":
        """Each epoch's mean over time. One that the spans cover less than half of has none."""
        totals = np.zeros((n_epochs, values.shape[1]))
        for span, row in zip(spans, values, strict=True):
            if np.isnan(row).any():
                continue
            stop_s = span.onset_s + span.duration_s
            first = max(floor(span.onset_s / EPOCH_S), 0)
            for epoch in range(first, min(ceil(stop_s / EPOCH_S), n_epochs)):
                overlap_s = min(stop_s, (epoch + 1) * EPOCH_S) - max(span.onset_s, epoch * EPOCH_S)
                totals[epoch] += overlap_s * row
        covered_s = totals.sum(axis=1, keepdims=True)
        is_covered = np.round(covered_s, 3) >= EPOCH_S / 2
        return cls(task, (totals / np.where(is_covered, covered_s, np.nan)).astype(np.float32))

    @property
    def labelled(self) -> slice:
        """From the first epoch that has probabilities to the last."""
        epochs = np.flatnonzero(~np.isnan(self.values[:, 0]))
        return slice(int(epochs[0]), int(epochs[-1]) + 1) if len(epochs) else slice(0, 0)

    def within(self, epochs: slice) -> "StageProbabilities":
        return StageProbabilities(self.task, self.values[epochs])

    def stages(self, task: str) -> TextArray:
        """For each epoch, a stage of the likeliest class of `task`; or `unscored`.

        These classes must merge into the task's. One of several stages, such as `nrem`, is given as
        N2, the commonest.
        """
        positions = merging(self.task, task)
        merged = self.merged(task)
        assert positions is not None
        assert merged is not None
        in_likeliest = positions == np.nan_to_num(merged).argmax(axis=1)[:, None]
        classes = np.where(in_likeliest, np.nan_to_num(self.values), -1).argmax(axis=1)
        typical = [Stage.N2 if Stage.N2 in own else own[0] for own in TASKS[self.task].values()]
        stages = np.array([stage.value for stage in typical], dtype="U8")[classes]
        stages[np.isnan(self.values[:, 0])] = Stage.UNSCORED.value
        return stages
