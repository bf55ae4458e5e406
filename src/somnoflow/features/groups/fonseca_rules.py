"""What the feature groups of Fonseca et al. (2017), section II.B, have in common.

The paper's last step, a z-score within each night, is the transform `zscore`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import scipy

from somnoflow.features.night import Columns, Feature, Night
from somnoflow.signals.breath_variants import fonseca_filter, fonseca_turns
from somnoflow.signals.detection import BREATHING
from somnoflow.signals.series import RESPIRATION_RATE_HZ
from somnoflow.signals.stretches import bridge
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray

MIN_COVERAGE = 0.5
# The lengths, in beats, of the patterns that the coordination features look for.
SHORT_PATTERNS = (3, 4, 5)
LONG_PATTERNS = (6, 7, 8)


@dataclass(frozen=True)
class Effort:
    """The filtered respiration and its turns: the samples of its troughs and peaks."""

    wave: FloatArray
    turns: IntArray
    is_peak: BoolArray
    rejected: BoolArray
    """By sample: it is a false turn, or the sensor was dead."""

    @classmethod
    def of(cls, night: Night) -> "Effort":
        wave = np.full(len(night.respiration), np.nan)
        for start_s, stretch in BREATHING.stretches(night.respiration, RESPIRATION_RATE_HZ):
            first = round(start_s * RESPIRATION_RATE_HZ)
            wave[first : first + len(stretch)] = fonseca_filter(stretch)
        live = np.flatnonzero(~np.isnan(wave))
        turns, is_peak, is_false = fonseca_turns(wave[live])
        rejected = np.isnan(wave)
        rejected[live[turns[is_false]]] = True
        return cls(wave, live[turns], is_peak, rejected)

    def is_clean(self, centres_s: FloatArray, window_s: float) -> BoolArray:
        """Whether the window around each centre is free of rejected samples."""
        starts = self._sample_at(centres_s - window_s / 2)
        stops = self._sample_at(centres_s + window_s / 2)
        n_rejected_before = np.r_[0, np.cumsum(self.rejected)]
        return n_rejected_before[starts] == n_rejected_before[stops]

    def _sample_at(self, times_s: FloatArray) -> IntArray:
        return np.clip(times_s * RESPIRATION_RATE_HZ, 0, len(self.wave)).astype(int)


def beats_cover(night: Night) -> Callable[[float], BoolArray]:
    """The coverage rule: intervals must fill half of a feature's window."""
    return lambda window_s: night.covered(night.beats, window_s) >= MIN_COVERAGE


def interpolate_rejected(
    columns: Columns, features: Iterable[Feature], accepts: Callable[[float], BoolArray]
) -> Columns:
    """Replace each value whose window is not accepted by a line between its valid neighbours."""
    accepted: dict[float, BoolArray] = {}
    result = {}
    for feature in features:
        if feature.window_s not in accepted:
            accepted[feature.window_s] = accepts(feature.window_s)
        valid = np.where(accepted[feature.window_s], columns[feature.name], np.nan)
        result[feature.name] = bridge(valid)
    return result


def in_long_runs(mask: BoolArray, length: int) -> BoolArray:
    """True where `mask` is, for at least `length` in a row."""
    return scipy.ndimage.binary_opening(mask, np.ones(length))
