"""The default breath detector: alternating troughs and peaks, each a real swing from the last."""

import numpy as np
from scipy import ndimage

from somnoflow.arrays import FloatArray, IntArray
from somnoflow.compiled import compiled
from somnoflow.signals.filters import butterworth, running_percentile, to_about, vertex_offsets

_WORKING_RATE_HZ = 8.0
_BASELINE_HZ = 0.05
_HIGHEST_HZ = 1.0
_DEPTH_WINDOW_S = 8.0
_DEPTH_CONTEXT_S = 40.0
# A swing counts when it is this share of the local depth of breathing.
_MIN_SWING = 0.3
# In a long apnea the local depth is only noise, so it never falls below this share of the night's.
_MIN_DEPTH = 0.15


def detect_turns(respiration: FloatArray, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    """Times of the troughs and of the peaks, in a stretch of respiration without gaps."""
    wave, working_hz, first_s = to_about(respiration, rate_hz, _WORKING_RATE_HZ)
    wave = butterworth(wave, working_hz, _BASELINE_HZ, _HIGHEST_HZ, order=2)
    length = round(_DEPTH_WINDOW_S * working_hz)
    spread = ndimage.maximum_filter1d(wave, length) - ndimage.minimum_filter1d(wave, length)
    depth = running_percentile(spread, round(_DEPTH_CONTEXT_S * working_hz) | 1)
    depth = np.maximum(depth, _MIN_DEPTH * np.median(spread))
    turns, first_is_peak = _turns(wave, _MIN_SWING * depth)
    offsets = vertex_offsets(wave[turns - 1], wave[turns], wave[turns + 1])
    times_s = first_s + (turns + offsets) / working_hz
    return times_s[int(first_is_peak) :: 2], times_s[1 - int(first_is_peak) :: 2]


@compiled
def _turns(wave: FloatArray, min_swing: FloatArray) -> tuple[IntArray, bool]:
    """An extreme becomes a turn once the wave has come back from it by `min_swing`."""
    turns: list[int] = []
    first_is_peak = False
    highest = lowest = direction = 0
    for index in range(1, len(wave)):
        highest = index if wave[index] > wave[highest] else highest
        lowest = index if wave[index] < wave[lowest] else lowest
        fell = direction >= 0 and wave[highest] - wave[index] > min_swing[highest]
        rose = direction <= 0 and wave[index] - wave[lowest] > min_swing[lowest]
        if fell or rose:
            turn = highest if fell else lowest
            if turn > 0:  # The first sample is an edge, not a turn.
                first_is_peak = fell if not len(turns) else first_is_peak
                turns.append(turn)
            direction = -1 if fell else 1
            highest = lowest = index
    return np.array(turns), first_is_peak
