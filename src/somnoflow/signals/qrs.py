"""The default QRS detector.

Peaks of the QRS band's envelope are candidates. Each scores more the further it stands above a
threshold between the local noise and the local beats. The beats are the sequence of candidates
with the highest total score, less a penalty for every interval that breaks the local rhythm. So a
weak beat in its expected place is kept, and a burst of noise between two beats is dropped. Every
level is a ratio and looks both ways in time, so gain, polarity and a bad start do not matter.
"""

import numpy as np

from somnoflow.signals.filters import local_maxima, running_percentile
from somnoflow.signals.qrs_envelope import Envelope, qrs_envelope
from somnoflow.signals.r_peaks import refine_peaks
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray
from somnoflow.support.compiled import compiled

_CANDIDATE_RADIUS_S = 0.15
_LEVEL_BLOCKS = 7
_CONTRAST_BLOCKS = 15
# In pure noise a block's highest point is about twice its background.
_MIN_CONTRAST = 2.3

# The threshold is a share of the beats' level plus a multiple of the background. The first pass
# takes the level from the blocks. The second takes it from the smaller of the beats that the first
# found, so that small beats between tall ventricular ones are kept.
_FIRST_PASS_SHARE = 0.25
_SECOND_PASS_SHARE = 0.2
_NOISE_WEIGHT = 1.2
_CONTEXT_BEATS = 17
_SMALL_BEAT_PERCENTILE = 20

# Scores and penalties are in units of log(height / threshold).
_MAX_SCORE = 1.3
_EARLY_PENALTY = 1.5
_LATE_PENALTY = 1.0
# As multiples of the usual interval: where a beat is early, where it is late, and where it is so
# late that the full penalty applies.
_EARLY_RATIO = 0.75
_LATE_RATIO = 1.4
_MISSED_RATIO = 2.0
_REFRACTORY_S = 0.2
_LONGEST_RHYTHM_S = 4.0
# A candidate this soon after a beat, and lower by more than the margin, may be its T wave.
_T_WAVE_S = 0.38
_T_WAVE_MARGIN = 0.3
_NO_BEAT = -1


def detect_qrs(ecg: FloatArray, rate_hz: float, envelope: Envelope | None = None) -> FloatArray:
    """Beat times in seconds, in a stretch of ECG without gaps. Give its `envelope` if known."""
    envelope = envelope or qrs_envelope(ecg, rate_hz)
    peaks = local_maxima(envelope.values, round(_CANDIDATE_RADIUS_S * rate_hz / envelope.step))
    blocks = np.minimum(peaks // envelope.block_length, len(envelope.block_maxima) - 1)
    contrasts = running_percentile(envelope.block_contrasts, _CONTRAST_BLOCKS)
    readable = contrasts[blocks] > _MIN_CONTRAST
    peaks = peaks[readable]
    blocks = blocks[readable]
    if not len(peaks):
        return np.empty(0)

    times_s = (peaks * envelope.step + (envelope.step - 1) / 2) / rate_hz
    heights = envelope.values[peaks]
    noise = _NOISE_WEIGHT * envelope.block_backgrounds[blocks]

    level = running_percentile(envelope.block_maxima, _LEVEL_BLOCKS)[blocks]
    scores = _scores(heights, _FIRST_PASS_SHARE * level + noise)
    is_beat = _best_sequence(times_s, heights, scores, np.full(len(peaks), np.nan))

    beats_s = times_s[is_beat]
    if len(beats_s) >= 3:
        small_beats = running_percentile(heights[is_beat], _CONTEXT_BEATS, _SMALL_BEAT_PERCENTILE)
        level = np.interp(times_s, beats_s, small_beats)
        median_intervals_s = running_percentile(np.diff(beats_s), _CONTEXT_BEATS)
        usual_intervals_s = np.interp(times_s, beats_s[1:], median_intervals_s)
        scores = _scores(heights, _SECOND_PASS_SHARE * level + noise)
        is_beat = _best_sequence(times_s, heights, scores, usual_intervals_s)
    return refine_peaks(ecg, rate_hz, times_s[is_beat])


def _scores(heights: FloatArray, thresholds: FloatArray) -> FloatArray:
    return np.minimum(np.log(heights / thresholds), _MAX_SCORE)


def _best_sequence(
    times_s: FloatArray, heights: FloatArray, scores: FloatArray, usual_intervals_s: FloatArray
) -> BoolArray:
    """Which candidates are beats, by dynamic programming over the beat before each.

    Where the usual interval is NaN, no interval is early or late.
    """
    # For each candidate, the best sequence that ends with it: its total, and its last beat but one.
    totals = np.full(len(times_s), -np.inf)
    predecessors = np.full(len(times_s), _NO_BEAT)
    is_beat = np.zeros(len(times_s), np.bool_)
    _mark_best_sequence(times_s, heights, scores, usual_intervals_s, totals, predecessors, is_beat)
    return is_beat


@compiled
def _mark_best_sequence(
    times_s: FloatArray,
    heights: FloatArray,
    scores: FloatArray,
    usual_intervals_s: FloatArray,
    totals: FloatArray,
    predecessors: IntArray,
    is_beat: BoolArray,
) -> None:
    # Candidates before `first_recent` are so far back that all have the same penalty, so only the
    # best of them matters.
    first_recent = 0
    best_distant = _NO_BEAT
    best_distant_total = 0.0
    last = 0
    for candidate in range(len(times_s)):
        if scores[candidate] < -_LATE_PENALTY:
            continue
        usual_s = usual_intervals_s[candidate]
        knows_rhythm = not np.isnan(usual_s)
        recent_s = _T_WAVE_S
        late_penalty = 0.0
        if knows_rhythm:
            recent_s = max(min(_MISSED_RATIO * usual_s, _LONGEST_RHYTHM_S), _T_WAVE_S)
            late_penalty = _full_late_penalty(scores[candidate])
        while times_s[candidate] - times_s[first_recent] > recent_s:
            if totals[first_recent] > best_distant_total:
                best_distant = first_recent
                best_distant_total = totals[first_recent]
            first_recent += 1

        best_total = 0.0
        if best_distant != _NO_BEAT:
            best_total = best_distant_total - late_penalty
            predecessors[candidate] = best_distant
        for earlier in range(first_recent, candidate):
            interval_s = times_s[candidate] - times_s[earlier]
            if interval_s < _REFRACTORY_S or totals[earlier] == -np.inf:
                continue
            penalty = _rhythm_penalty(interval_s / usual_s, late_penalty) if knows_rhythm else 0.0
            if interval_s < _T_WAVE_S:
                log_drop = np.log(heights[earlier] / heights[candidate])
                penalty += max(log_drop - _T_WAVE_MARGIN, 0.0)
            if totals[earlier] - penalty > best_total:
                best_total = totals[earlier] - penalty
                predecessors[candidate] = earlier
        totals[candidate] = best_total + scores[candidate]
        if totals[candidate] > totals[last]:
            last = candidate

    while last != _NO_BEAT and totals[last] > -np.inf:
        is_beat[last] = True
        last = predecessors[last]


@compiled
def _full_late_penalty(score: float) -> float:
    """Lateness never costs a clear beat all its score, or beats between pauses would be lost."""
    if score > 0:
        return min(_LATE_PENALTY, 0.9 * score)
    return _LATE_PENALTY


@compiled
def _rhythm_penalty(ratio_to_usual: float, late_penalty: float) -> float:
    """The penalty for an interval that is this many times the usual one."""
    earliness = max(_EARLY_RATIO - ratio_to_usual, 0.0)
    lateness = min(max(ratio_to_usual - _LATE_RATIO, 0.0) / (_MISSED_RATIO - _LATE_RATIO), 1.0)
    return _EARLY_PENALTY * earliness + late_penalty * lateness
