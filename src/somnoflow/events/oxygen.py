"""Desaturations: falls of SpO2 by three percentage points or more within two minutes."""

import numpy as np
import scipy

from somnoflow.events.spans import Spans
from somnoflow.recording import Channel
from somnoflow.support.arrays import FloatArray

_LOWEST_PERCENT = 50.0
_HIGHEST_PERCENT = 100.5
# Whole percents come out of an EDF's scaling a little off, so each limit gives way by this much.
_ROUNDING_POINTS = 0.05
_LEAST_FALL_POINTS = 3.0 - _ROUNDING_POINTS
_RECOVERY_POINTS = 2.0
_LONGEST_FALL_S = 120
# Blood cannot change faster than this, so a faster change is the probe moving.
_MOST_POINTS_PER_S = 4.0
# Readings this close to an artefact are dropped too.
_ARTEFACT_MARGIN_S = 5
# A fall this deep has a score of 1.
_FULL_SCORE_POINTS = 10.0


def saturation(channel: Channel, n_seconds: int) -> FloatArray:
    """SpO2 in percent for each second, from a channel that holds percents or fractions.

    It is NaN where the probe is off, and throughout if the channel is uncalibrated.
    """
    # The NaN at the end stands for any second beyond the channel's last sample.
    values = np.append(channel.physical(), np.nan)
    mid_seconds = np.minimum((np.arange(n_seconds) + 0.5) * channel.rate_hz, len(values) - 1)
    percent = values[mid_seconds.astype(int)].astype(np.float64)

    positive = percent[percent > 0]
    median = float(np.median(positive)) if len(positive) else 0.0
    if median > _HIGHEST_PERCENT:
        return percent * np.nan
    if median <= 1:
        percent *= 100

    in_range = (percent >= _LOWEST_PERCENT) & (percent <= _HIGHEST_PERCENT)
    largest_step = _MOST_POINTS_PER_S / min(channel.rate_hz, 1) + _ROUNDING_POINTS
    artefact = ~in_range
    artefact[1:] |= np.abs(np.diff(percent)) > largest_step
    near_artefact = scipy.ndimage.maximum_filter1d(artefact, 2 * _ARTEFACT_MARGIN_S + 1)
    smoothed = scipy.ndimage.median_filter(np.nan_to_num(percent), 3, mode="nearest")
    return np.where(near_artefact, np.nan, smoothed)


def find_desaturations(percent: FloatArray) -> Spans:
    """Find desaturations in the result of `saturation`.

    Each runs from the last second at its peak to its trough. A rise of two points ends it.
    """
    rows = []
    for start_s, stop_s, _ in Spans.where(~np.isnan(percent), 1).rows():
        stretch = percent[int(start_s) : int(stop_s)].tolist()
        for peak, trough in _peaks_and_troughs(stretch):
            score = min((stretch[peak] - stretch[trough]) / _FULL_SCORE_POINTS, 1)
            rows.append((start_s + peak, start_s + trough + 1, score))
    return Spans.of(rows)


def _peaks_and_troughs(stretch: list[float]) -> list[tuple[int, int]]:
    """The seconds at which each desaturation begins and is lowest, in a stretch without gaps."""
    # A last, infinite rise ends a fall that is still under way.
    values = [*stretch, np.inf]

    def peak_before(trough: int, earliest: int) -> int:
        """The last second at the highest value, within the two minutes up to the trough."""
        window = values[max(earliest, trough - _LONGEST_FALL_S) : trough + 1]
        return trough - window[::-1].index(max(window))

    falls = []
    last_recovery = 0
    trough = 0
    for now, value in enumerate(values):
        if value >= values[trough] + _RECOVERY_POINTS - _ROUNDING_POINTS:
            peak = peak_before(trough, last_recovery)
            if values[peak] - values[trough] >= _LEAST_FALL_POINTS:
                falls.append((peak, trough))
            last_recovery = now
            trough = now
        elif value < values[trough]:
            trough = now
        elif now - trough > _LONGEST_FALL_S:
            # Move on from an old trough, unless it ends a desaturation that has yet to recover.
            peak = peak_before(trough, last_recovery)
            if values[peak] - values[trough] < _LEAST_FALL_POINTS:
                trough = now
    return falls
