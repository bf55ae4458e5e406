"""The default breath detector.

It finds alternating troughs and peaks, together called turns. A turn counts only if the signal
then swings back from it by a fair share of the local depth of breathing.
"""

import numpy as np
import scipy

from somnoflow.signals.filters import (
    butterworth,
    round_up_to_odd,
    running_percentile,
    to_working_rate,
    vertex_offsets,
)
from somnoflow.support.arrays import FloatArray, IntArray
from somnoflow.support.compiled import compiled

_WORKING_RATE_HZ = 8.0
_BAND_HZ = (0.05, 1.0)
_DEPTH_WINDOW_S = 8.0
_DEPTH_CONTEXT_S = 40.0
# A swing counts when it is this share of the local depth of breathing.
_MIN_SWING = 0.3
# In a long apnea the local depth is only noise, so it never falls below this share of the night's.
_MIN_DEPTH = 0.15


def detect_turns(respiration: FloatArray, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    """Times of the troughs and of the peaks, in a stretch of respiration without gaps."""
    working = to_working_rate(respiration, rate_hz, _WORKING_RATE_HZ)
    wave = butterworth(working.samples, working.rate_hz, *_BAND_HZ, order=2)
    min_swing = _MIN_SWING * _local_depth(wave, working.rate_hz)
    turns = np.empty(len(wave), np.int64)
    n_turns, first_is_peak = _fill_turns(wave, min_swing, turns)
    turns = turns[:n_turns]
    offsets = vertex_offsets(wave[turns - 1], wave[turns], wave[turns + 1])
    times_s = working.times_s(turns + offsets)
    if first_is_peak:
        return times_s[1::2], times_s[0::2]
    return times_s[0::2], times_s[1::2]


def _local_depth(wave: FloatArray, rate_hz: float) -> FloatArray:
    """At each sample, the usual height from trough to peak around it."""
    length = round(_DEPTH_WINDOW_S * rate_hz)
    ranges = scipy.ndimage.maximum_filter1d(wave, length) - scipy.ndimage.minimum_filter1d(
        wave, length
    )
    depth = running_percentile(ranges, round_up_to_odd(round(_DEPTH_CONTEXT_S * rate_hz)))
    return np.maximum(depth, _MIN_DEPTH * np.median(ranges))


@compiled
def _fill_turns(wave: FloatArray, min_swing: FloatArray, turns: IntArray) -> tuple[int, bool]:
    """Put the turns' samples into `turns`. Gives their number, and whether the first is a peak.

    An extreme becomes a turn once the wave has come back from it by `min_swing`.
    """
    n_turns = 0
    first_is_peak = False
    peak_may_follow = True
    trough_may_follow = True
    # The samples of the extremes since the last turn was confirmed.
    highest = 0
    lowest = 0
    for index in range(1, len(wave)):
        if wave[index] > wave[highest]:
            highest = index
        if wave[index] < wave[lowest]:
            lowest = index
        found_peak = peak_may_follow and wave[highest] - wave[index] > min_swing[highest]
        found_trough = trough_may_follow and wave[index] - wave[lowest] > min_swing[lowest]
        if not (found_peak or found_trough):
            continue
        turn = highest if found_peak else lowest
        if turn > 0:  # The first sample is an edge, not a turn.
            if n_turns == 0:
                first_is_peak = found_peak
            turns[n_turns] = turn
            n_turns += 1
        peak_may_follow = not found_peak
        trough_may_follow = found_peak
        highest = index
        lowest = index
    return n_turns, first_is_peak
