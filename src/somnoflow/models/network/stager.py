"""The model `network`: convolutions over the beat and breathing series, then over the night.

Like Goldammer et al. 2022, it reads beat intervals and not the ECG. Like wav2sleep (Carter and
Tarassenko 2024), it has an encoder for each signal and works from any subset of them. It copies
neither: it is far smaller, and it also reads features by epoch. PyTorch is needed only to fit it.
"""

from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from math import ceil
from typing import Annotated, Self

import numpy as np
import scipy
from pydantic import Field, NonNegativeInt, PositiveInt, PrivateAttr

from somnoflow.errors import CohortError, MissingPackageError
from somnoflow.evaluation.folds import assign_folds
from somnoflow.hypnogram import NO_CLASS, TASKS, merging
from somnoflow.models.constants import Share
from somnoflow.models.network import layers
from somnoflow.models.network.batches import BatchMaker
from somnoflow.models.network.inputs import CONSTANTS, FEATURES, InputConstants, Layout, to_inputs
from somnoflow.models.network.layers import Architecture, Weights
from somnoflow.models.network.training import Phase, Progress, train
from somnoflow.models.stagers.stager import Scaler, Stager, Training, expert_nights
from somnoflow.support.arrays import FloatArray, IntArray

_MOST_EPOCHS_FOR_SCALER = 50_000
# One expert-scored person in this many is kept for calibration until the last phase.
_CALIBRATION_ONE_IN = 5
_MOST_CALIBRATION_NIGHTS = 50
# The peak learning rate of the phases on the experts' nights, as a share of the first phase's.
_TUNING_RATE_SHARE = 0.3


class NetworkStager(Stager):
    """A convolutional network over a night's series and features. See docs/methods/network.md."""

    features = ("series", "ours")
    transforms = ("raw",)
    takes_weights = True
    takes_any_signal = True

    width: Annotated[int, Field(ge=6, le=1024)] = 48
    """The number of channels that describe an epoch."""
    depth: Annotated[int, Field(ge=1, le=24)] = 6
    """The number of blocks over the night. Six see an hour to either side."""
    passes: PositiveInt = 20
    """Over all the nights."""
    tuning_passes: NonNegativeInt = 16
    """Over the experts' nights, afterwards. Half of them leave out the calibration's people."""
    replay: Annotated[float, Field(ge=0, le=100)] = 1.0
    """Training-only nights mixed into a tuning pass, for each of the experts' nights."""
    batch_size: PositiveInt = 4
    """In pieces of two hours."""
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.003
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0.2
    augment: bool = True
    balance: Share = 0.3
    """0 decides by the probabilities, and 1 as if all classes were equally common."""

    _weights: Weights = PrivateAttr()
    _architecture: Architecture = PrivateAttr()
    _input_constants: InputConstants = PrivateAttr()
    _feature_names: list[str] = PrivateAttr()
    _scaler: Scaler | None = PrivateAttr()
    _temperature: float = PrivateAttr()
    # The task whose classes the network tells apart, and the share of each in the training.
    _learned_task: str = PrivateAttr()
    _class_shares: FloatArray = PrivateAttr()
    # A matrix of 0 and 1 that sums those classes into the classes that were asked for.
    _merge: FloatArray = PrivateAttr()

    def check_can_be_fitted(self) -> None:
        """Raise `MissingPackageError` if PyTorch is not installed. It is not imported."""
        if find_spec("torch") is None:
            raise MissingPackageError(
                "training the model network needs PyTorch, from the extra somnoflow[network]. In "
                "your clone of somnoflow, run `pip install '.[network]'`, here and on every worker."
            )

    def fit(self, training: Training) -> Self:
        self.check_can_be_fitted()
        nights = _nights_to_learn(training)
        layout = Layout.of(training.features)
        self._feature_names = list(training.features)
        self._architecture = Architecture.of_depth(self.depth)
        self._input_constants = CONSTANTS
        self._learned_task = _task_to_learn(training)
        self._scaler = _feature_scaler(training, layout, nights)
        n_classes = len(TASKS[self._learned_task])
        weights = layers.initial_weights(
            layout.n_channels(), self.width, self.depth, n_classes, training.seed
        )

        held_out = _calibration_nights(training, nights) if self.tuning_passes else []
        others = [night for night in nights if night not in held_out]
        first_phase = Phase(others, self.passes, self.learning_rate)
        phases = [first_phase, *self._tuning_phases(training, nights, held_out)]
        self._train(training, nights, Progress(weights), phases)
        return self

    def fine_tuned(self, training: Training) -> Self:
        """Go on from this fitted network, with only the `tuning_passes` over the experts' nights.

        A network can so be fitted once on model-labelled nights, and then tuned for each fold.

        Args:
            training: Nights with the same features. Its training-only nights are only replayed.

        Returns:
            A new stager for the training's task. This one is not changed.

        Raises:
            CohortError: The features differ, the task splits a class that the network has
                learned, or no night is an expert's.
        """
        self.check_can_be_fitted()
        if list(training.features) != self._feature_names:
            raise CohortError("a network can be tuned only on the features that it was fitted on.")
        if merging(self._learned_task, training.task) is None:
            raise CohortError(
                f"a network that learned {self._learned_task} cannot be tuned for {training.task}."
            )
        nights = _nights_to_learn(training)
        if not expert_nights(training, nights):
            raise CohortError("every night is for training only, so there is none to tune on.")
        phases = self._tuning_phases(training, nights, _calibration_nights(training, nights))
        tuned = self.model_copy(deep=True)
        tuned._train(training, nights, Progress(self._weights, self._temperature), phases)
        return tuned

    def predict_proba(self, night: FloatArray) -> FloatArray:
        signals = Layout.of(self._feature_names).signals(night)
        inputs = to_inputs(signals, self._scaler, self._input_constants)
        logits = layers.logits(self._weights, self._architecture, inputs).astype(np.float64)
        logits[:, self._class_shares == 0] = -np.inf
        return scipy.special.softmax(logits / self._temperature, axis=1) @ self._merge

    def decide(self, probabilities: FloatArray) -> IntArray:
        shares = self._class_shares @ self._merge
        return (probabilities / np.where(shares > 0, shares, 1) ** self.balance).argmax(axis=1)

    def _tuning_phases(
        self, training: Training, nights: Sequence[int], held_out: Sequence[int]
    ) -> list[Phase]:
        """The held-out people calibrate the network halfway, and are then learned from too."""
        experts = expert_nights(training, nights)
        training_only = [night for night in nights if training.is_training_only(night)]
        last = Phase(
            experts,
            passes=self.tuning_passes // 2,
            peak_learning_rate=_TUNING_RATE_SHARE * self.learning_rate,
            replayed=training_only,
            n_replayed=round(self.replay * len(experts)),
        )
        before_calibration = replace(
            last,
            nights=[night for night in experts if night not in held_out],
            passes=self.tuning_passes - last.passes,
            calibration_nights=expert_nights(training, held_out),
            replayed=[night for night in training_only if night not in held_out],
        )
        return [before_calibration, last]

    def _train(
        self, training: Training, nights: Sequence[int], start: Progress, phases: Sequence[Phase]
    ) -> None:
        task = self._learned_task
        layout = Layout.of(training.features)
        maker = BatchMaker(
            training,
            task,
            layout,
            self._scaler,
            self._input_constants,
            self.batch_size,
            self.augment,
        )
        end = train(start, phases, maker, self._architecture, self.dropout)
        self._weights = end.weights
        self._temperature = end.temperature
        self._class_shares = _class_shares(training, nights, task)
        self._merge = np.eye(training.n_classes)[merging(task, training.task)]


def _nights_to_learn(training: Training) -> list[int]:
    """The positions of the nights that have a scored epoch and a weight."""
    nights = []
    for night, labels in enumerate(training.labels()):
        if (labels != NO_CLASS).any() and training.weight_of(night) > 0:
            nights.append(night)
    if not nights:
        raise CohortError("every scored night of a training fold has a weight of 0.")
    return nights


def _calibration_nights(training: Training, nights: Sequence[int]) -> list[int]:
    """Every night of a few people whom experts scored. None if there are too few such people."""
    experts = expert_nights(training, nights)
    people = {training.subjects[night] for night in experts}
    if len(people) < _CALIBRATION_ONE_IN:
        return []
    n_folds = max(_CALIBRATION_ONE_IN, len(experts) // _MOST_CALIBRATION_NIGHTS)
    fold_of = assign_folds(people, n_folds, training.seed)
    return [night for night in nights if fold_of.get(training.subjects[night]) == 0]


def _task_to_learn(training: Training) -> str:
    """Learning four classes beats two or three, unless it would cost the soft labels."""
    soft_tasks = {given.task for given in training.probabilities or () if given}
    for task in ("stages4", "stages3"):
        keeps_soft_labels = all(merging(soft, task) is not None for soft in soft_tasks)
        if keeps_soft_labels and merging(task, training.task) is not None:
            return task
    return training.task


def _feature_scaler(training: Training, layout: Layout, nights: Sequence[int]) -> Scaler | None:
    if FEATURES not in layout.columns:
        return None
    n_epochs = sum(len(training.stages[night]) for night in nights)
    step = ceil(n_epochs / _MOST_EPOCHS_FOR_SCALER)
    samples = [layout.signals(training.nights[night][::step])[FEATURES] for night in nights]
    return Scaler.of(np.concatenate(samples), CONSTANTS.limit_sd)


def _class_shares(training: Training, nights: Sequence[int], task: str) -> FloatArray:
    """Among the experts' nights. A class that only other nights have takes its share there."""

    def shares_among(chosen: Sequence[int]) -> FloatArray:
        totals = np.zeros(len(TASKS[task]))
        for night in chosen:
            totals += training.weight_of(night) * np.nansum(training.targets(night, task), axis=0)
        return totals / totals.sum()

    of_all = shares_among(nights)
    of_experts = shares_among(expert_nights(training, nights) or nights)
    return np.where(of_experts > 0, of_experts, of_all)
