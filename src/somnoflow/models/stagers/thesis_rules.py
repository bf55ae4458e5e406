"""The rule-based stagers of Yang (2015). They need no training: each night sets its thresholds."""

from abc import abstractmethod
from collections.abc import Mapping
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np
import scipy
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt, PrivateAttr

from somnoflow.features import spectra, windows
from somnoflow.features.rlowess import rlowess
from somnoflow.features.transforms import DETREND_SPAN
from somnoflow.hypnogram import EPOCH_S, TASKS, merging
from somnoflow.models.stagers.stager import Stager, Training
from somnoflow.signals.quality import spans_of
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray

Columns = Mapping[str, FloatArray]
"""One night's features by name, each with a value per epoch."""


class RuleStager(Stager):
    """A stager whose rules give the classes of `native_task`. A coarser task merges them."""

    features = ()
    learns = False
    native_task: ClassVar[str]

    _names: list[str] = PrivateAttr()
    # A matrix of 0 and 1 that sums the native classes into the task's.
    _merge: FloatArray = PrivateAttr()

    @abstractmethod
    def apply(self, columns: Columns) -> FloatArray:
        """Probabilities by epoch and native class. A comparison with a missing value is false."""

    def can_do(self, task: str) -> bool:
        return merging(self.native_task, task) is not None

    def fit(self, training: Training) -> Self:
        self._names = list(training.features)
        self._merge = np.eye(training.n_classes)[merging(self.native_task, training.task)]
        return self

    def predict_proba(self, night: FloatArray) -> FloatArray:
        columns = dict(zip(self._names, night.T.astype(np.float64), strict=True))
        return self.apply(columns) @ self._merge

    def decide(self, probabilities: FloatArray) -> IntArray:
        """The likeliest class. A tie goes to the later one: exactly at a threshold is not awake."""
        last_class = probabilities.shape[1] - 1
        return last_class - probabilities[:, ::-1].argmax(axis=1)

    def first_match(self, rules: Mapping[str, BoolArray], otherwise: str) -> FloatArray:
        """Give each epoch a probability of 1 for the first class whose rule holds there."""
        classes = list(TASKS[self.native_task])
        choices = [classes.index(name) for name in rules]
        chosen = np.select(list(rules.values()), choices, default=classes.index(otherwise))
        return np.eye(len(classes))[chosen]


def _median(values: FloatArray) -> float:
    return float(windows.median(values[None])[0])


def _awake_if_positive(margin: FloatArray) -> FloatArray:
    """Probabilities of wake and sleep, with wake above 0.5 where the margin is positive.

    They rise smoothly with the margin, so that the ROC curve shows every other threshold too.
    """
    scale = windows.std(margin)
    if scale > 0:
        margin = margin / scale
    awake = scipy.special.expit(np.nan_to_num(margin))
    return np.column_stack([awake, 1 - awake])


def lfcc_spikes(values: FloatArray, span: int) -> FloatArray:
    """How far each detrended value lies below the threshold. It is positive at a downward spike.

    The threshold is the night's median less one standard deviation.
    """
    detrended = values - rlowess(values, span)
    threshold = _median(detrended) - windows.std(detrended)
    return threshold - detrended


class RmssdThreshold(RuleStager):
    """Experiment 1 of section 4.3.1.1: awake where smoothed RMSSD is below the night's median."""

    native_task = "wake"
    feature: ClassVar[str] = "hrv_rmssd"

    span: PositiveInt = 10
    """The length of the smoothing window, in epochs."""

    def needs(self) -> tuple[str, ...]:
        return (self.feature,)

    def apply(self, columns: Columns) -> FloatArray:
        smoothed = rlowess(columns[self.feature], self.span)
        return _awake_if_positive(_median(smoothed) - smoothed)


class HfThreshold(RmssdThreshold):
    """Experiment 2: awake where smoothed HF power is below the night's median."""

    feature = "hrv_hf"


class LfccThreshold(RuleStager):
    """Experiment 3: awake where the detrended mean of the first cepstral coefficient dips."""

    native_task = "wake"

    span: PositiveInt = DETREND_SPAN
    """The length of the detrending window, in epochs."""

    def needs(self) -> tuple[str, ...]:
        return ("lfcc_ecg_mean1",)

    def apply(self, columns: Columns) -> FloatArray:
        return _awake_if_positive(lfcc_spikes(columns["lfcc_ecg_mean1"], self.span))


class Park(RuleStager):
    """Park's three layers, as section 4.1 describes them. Movement counts if there is a bed sensor.

    "Smoothed over ten epochs" is taken as the mean of the epoch and the five on either side.
    """

    native_task = "stages4"

    longest_s: NonNegativeFloat = 15.0
    """An epoch is awake if it has more seconds than this of a raised heart rate, or of movement."""
    span: PositiveInt = 10

    def needs(self) -> tuple[str, ...]:
        return "park_rise", "park_dfa", "park_autocorrelation", "hrv_mean", "hrv_sdnn", "hrv_lf_hf"

    def uses(self) -> tuple[str, ...]:
        return ("bed_movement",)

    def apply(self, columns: Columns) -> FloatArray:
        heart_rate = self._less_local_mean(60 / columns["hrv_mean"])
        sdnn = self._less_local_mean(columns["hrv_sdnn"])
        dfa_alpha = self._less_local_mean(columns["park_dfa"])
        lf_hf = self._less_local_mean(columns["hrv_lf_hf"])
        autocorrelation = self._less_local_mean(columns["park_autocorrelation"])
        active_s = np.fmax(columns["park_rise"], columns.get("bed_movement", 0))
        rules = {
            "wake": active_s > self.longest_s,
            "rem": (heart_rate > 0) & (sdnn > 0) & (dfa_alpha > 0),
            "deep": (sdnn < 0) & (dfa_alpha < 0) & (lf_hf < 0) & (autocorrelation < 0),
        }
        return self.first_match(rules, otherwise="light")

    def _less_local_mean(self, values: FloatArray) -> FloatArray:
        odd_span = 2 * (self.span // 2) + 1
        return values - windows.mean(spectra.around_epochs(values, odd_span * EPOCH_S))


def irregular_breathing(rate: FloatArray, span: int) -> BoolArray:
    """Where the detrended rate is beyond its quartiles by more than its standard deviation."""
    detrended = rate - rlowess(rate, span)
    lower_quartile, upper_quartile = windows.percentiles(detrended[None], [25, 75])[:, 0]
    margin = windows.std(detrended)
    return (detrended < lower_quartile - margin) | (detrended > upper_quartile + margin)


def fill_gaps(marked: BoolArray, most_apart: int, blocked: BoolArray | None = None) -> BoolArray:
    """Also mark the epochs between two marked ones that are at most `most_apart` epochs apart.

    A gap that holds a `blocked` epoch is left open.
    """
    filled = marked.copy()
    for first, last in pairwise(np.flatnonzero(marked)):
        if last - first > most_apart:
            continue
        if blocked is None or not blocked[first:last].any():
            filled[first:last] = True
    return filled


class TwoLayerRespiration(RuleStager):
    """Yang et al. (2016): irregular breathing is wake or REM, and three rules tell which."""

    native_task = "stages3"

    span: PositiveInt = DETREND_SPAN
    """The length of the detrending window, in epochs."""
    join_epochs: NonNegativeInt = 15
    """Irregular epochs at most this far apart are joined into one block."""
    starts_awake: bool = True
    """Whether the epochs before the first irregular one count as irregular too."""
    first_rem_epoch: NonNegativeInt = 120
    """Irregular breathing before this epoch is wake."""
    shortest_rem_epochs: NonNegativeInt = 10
    """A shorter block is wake."""
    madi_s: NonNegativeFloat = 4.0
    """An irregular epoch whose `rv_madi` is larger than this is wake."""

    def needs(self) -> tuple[str, ...]:
        return "rv_rate", "rv_madi"

    def apply(self, columns: Columns) -> FloatArray:
        irregular = irregular_breathing(columns["rv_rate"], self.span)
        wake_or_rem = fill_gaps(irregular, self.join_epochs)
        if self.starts_awake:
            wake_or_rem[: wake_or_rem.argmax()] = True

        cannot_be_rem = np.arange(len(wake_or_rem)) < self.first_rem_epoch
        cannot_be_rem |= columns["rv_madi"] > self.madi_s
        for first, stop in spans_of(wake_or_rem).astype(int):
            if stop - first < self.shortest_rem_epochs:
                cannot_be_rem[first:stop] = True
        rules = {"wake": wake_or_rem & cannot_be_rem, "rem": wake_or_rem}
        return self.first_match(rules, otherwise="nrem")


class BedSensorRules(RuleStager):
    """The five rules that section 5.1 proposes, but does not try.

    A spike is a dip of the detrended mean interval, as Experiment 3 defines it for mLFCC1. REM
    epochs are joined as far apart as in the two-layer stager. An empty bed is awake.
    """

    native_task = "stages3"

    span: PositiveInt = DETREND_SPAN
    """The length of the detrending window, in epochs."""
    movement_s: NonNegativeFloat = 15.0
    """An epoch is awake if it has more seconds than this of movement and of an empty bed."""
    join_epochs: NonNegativeInt = 15

    def needs(self) -> tuple[str, ...]:
        return "rv_rate", "hrv_mean", "bed_movement", "bed_empty"

    def apply(self, columns: Columns) -> FloatArray:
        irregular = irregular_breathing(columns["rv_rate"], self.span)
        moved_s = columns["bed_movement"]
        awake = moved_s + columns["bed_empty"] > self.movement_s
        awake |= irregular & (moved_s > 0)
        awake |= lfcc_spikes(columns["hrv_mean"], self.span) > 0
        rem = fill_gaps(irregular & ~awake, self.join_epochs, blocked=awake)
        return self.first_match({"wake": awake, "rem": rem}, otherwise="nrem")
