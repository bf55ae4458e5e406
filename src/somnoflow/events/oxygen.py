"""Desaturations: falls of SpO2 by three points or more within two minutes."""

import numpy as np
from scipy import ndimage

from somnoflow.arrays import FloatArray
from somnoflow.events.spans import Spans
from somnoflow.recording import Channel

_PERCENT = (50.0, 100.5)
_FALL, _RECOVERY = 3.0, 2.0
_LONGEST_FALL_S = 120
# Blood cannot change this fast, so it is the probe moving.
_MOST_PER_SECOND = 4.0
_DOUBTED_S = 5
# Whole percents come out of an EDF's scaling a little off.
_ROUNDING = 0.05
_FULL_SCORE_FALL = 10.0


def saturation(channel: Channel, n_seconds: int) -> FloatArray:
    """In percent, each second. NaN where the probe is off, and throughout if it is uncalibrated."""
    values = np.append(channel.physical(), np.nan)
    at = np.minimum((np.arange(n_seconds) + 0.5) * channel.rate_hz, len(values) - 1)
    percent = values[at.astype(int)].astype(np.float64)
    positive = percent[percent > 0]
    usual = float(np.median(positive)) if len(positive) else 0.0
    percent *= 100 if usual <= 1 else 1
    if usual > _PERCENT[1]:
        return percent * np.nan
    wrong = ~((percent >= _PERCENT[0]) & (percent <= _PERCENT[1]))
    wrong[1:] |= np.abs(np.diff(percent)) > _MOST_PER_SECOND / min(channel.rate_hz, 1) + _ROUNDING
    percent = ndimage.median_filter(np.nan_to_num(percent), 3, mode="nearest")
    return np.where(ndimage.maximum_filter1d(wrong, 2 * _DOUBTED_S + 1), np.nan, percent)


def find_desaturations(percent: FloatArray) -> Spans:
    """Each runs from the last moment at its peak to its trough. A rise of two points ends it."""
    rows = []
    for start, stop, _ in Spans.where(~np.isnan(percent), 1).rows():
        values = [*percent[int(start) : int(stop)].tolist(), np.inf]
        begun = trough = 0
        for now, value in enumerate(values):
            if value >= values[trough] + _RECOVERY - _ROUNDING:
                before = values[max(begun, trough - _LONGEST_FALL_S) : trough + 1]
                if (fall := max(before) - values[trough]) >= _FALL - _ROUNDING:
                    peak = trough - before[::-1].index(max(before))
                    rows.append((start + peak, start + trough + 1, min(fall / _FULL_SCORE_FALL, 1)))
                begun = trough = now
            elif value < values[trough] or now - trough > _LONGEST_FALL_S:
                before = values[max(begun, trough - _LONGEST_FALL_S) : trough + 1]
                # A fall that never recovers must not be forgotten as the window moves on.
                if value < values[trough] or max(before) - values[trough] < _FALL - _ROUNDING:
                    trough = now
    return Spans.of(rows)
