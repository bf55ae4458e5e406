"""Our rules for the short events: limb movements, snores and rapid eye movements.

Each `find_` function gives the events, and a mask at `traces.RATE_HZ` of when the signal worked.
"""

import numpy as np
import scipy

from somnoflow.events import traces
from somnoflow.events.spans import POSITIVE_S, Spans
from somnoflow.features.windows import missing_like
from somnoflow.recording import Channel
from somnoflow.signals.stretches import bridge
from somnoflow.support.arrays import BoolArray, FloatArray

FLAT_S = 10.0
"""An EMG or EOG that is constant for this long has lost its signal."""
NEVER_FLAT_S = 1e6
"""For a microphone. Silence may be recorded as a constant, so only its gaps count as lost."""
EMG_BAND_HZ = (10.0, 100.0)
EOG_BAND_HZ = (0.1, 5.0)

# A leg's resting level, or a microphone's background, is this percentile over this window.
_REST_PERCENTILE = 25
_REST_WINDOW_S = 60.0

# The rule for limb movements that Biniwale (2016) quotes in section II, where microvolts are
# misprinted as millivolts. The two levels are above rest.
_MOVEMENT_ONSET_UV = 8.0
_MOVEMENT_END_UV = 2.0
_MOVEMENT_STILL_S = 0.5
_SHORTEST_MOVEMENT_S = 0.5
_LONGEST_MOVEMENT_S = 10.0
# If the channel has no unit, its resting level is taken to be this.
_USUAL_REST_UV = 3.0

# The two levels are multiples of the background.
_SNORE_ONSET = 3.0
_SNORE_END = 2.0
_SNORE_STILL_S = 0.3
_SHORTEST_SNORE_S = 0.3
_LONGEST_SNORE_S = 3.5
_LEAST_BETWEEN_SNORES_S = 1.5
_MOST_BETWEEN_SNORES_S = 10.0

# A running median this long removes a blink, and keeps the step that an eye movement makes.
_BLINK_S = 0.9
# A step counts if it is this large, and this many times the lead's noise.
_LEAST_STEP_UV = 20.0
_LEAST_STEP_OVER_NOISE = 8.0
_LONGEST_STEP_S = 1.0
_MOST_MISSING_EOG_SHARE = 0.9


def sound_band_hz(channel: Channel) -> traces.Band:
    """A microphone's band. It is lowered for the many that are sampled too slowly for sound."""
    return min(EMG_BAND_HZ[0], channel.rate_hz / 8), None


def find_limb_movements(legs: list[Channel], length: int) -> tuple[Spans, BoolArray]:
    """Find bursts of leg EMG. Movements of both legs at once count as one."""
    movements = Spans.of([])
    usable = np.zeros(length, dtype=bool)
    for leg in legs:
        amplitude = traces.envelope(leg, EMG_BAND_HZ, FLAT_S, length)
        if np.isnan(amplitude).all():
            continue
        usable |= ~np.isnan(amplitude)
        above_rest_uv = _above_rest_uv(leg, amplitude)
        movements += _bursts(above_rest_uv, _MOVEMENT_ONSET_UV, _MOVEMENT_END_UV, _MOVEMENT_STILL_S)
    movements = movements.merged(_MOVEMENT_STILL_S)
    return movements.lasting(_SHORTEST_MOVEMENT_S, _LONGEST_MOVEMENT_S), usable


def _above_rest_uv(leg: Channel, amplitude: FloatArray) -> FloatArray:
    uv_per_unit = traces.microvolts_per_unit(leg)
    amplitude_uv: FloatArray
    if uv_per_unit is None:
        amplitude_uv = amplitude * (_USUAL_REST_UV / np.nanmedian(amplitude))
    else:
        amplitude_uv = amplitude * uv_per_unit
    # The heartbeat shows in many EMGs, and is too short to pass a half-second median.
    smoothed_uv = scipy.ndimage.median_filter(bridge(amplitude_uv), 5)
    smoothed_uv = missing_like(smoothed_uv, amplitude)
    rest_uv = traces.running_percentile(smoothed_uv, _REST_PERCENTILE, _REST_WINDOW_S)
    # A noisy leg's resting level varies by more than the rule's margins, so it is scaled down.
    noisiness = np.maximum(rest_uv / (2 * _USUAL_REST_UV), 1)
    return (smoothed_uv - rest_uv) / noisiness


def find_snores(microphones: list[Channel], length: int) -> tuple[Spans, BoolArray]:
    """Find sounds as long as a breath in, with another one a breath or two away.

    That leaves out a cough, which comes alone. The first microphone that is not constant is used.
    """
    working = [channel for channel in microphones if channel.samples.max() > channel.samples.min()]
    if not working:
        return _nothing_found(length)
    loudness = traces.envelope(working[0], sound_band_hz(working[0]), NEVER_FLAT_S, length)
    if np.isnan(loudness).all():
        return _nothing_found(length)

    background = traces.running_percentile(loudness, _REST_PERCENTILE, _REST_WINDOW_S)
    # Digital silence would make the faintest sound infinitely louder than its background.
    background = np.maximum(background, np.nanmax(loudness) / 1e4)
    sounds = _bursts(loudness / (background + 1e-30), _SNORE_ONSET, _SNORE_END, _SNORE_STILL_S)
    sounds = sounds.lasting(_SHORTEST_SNORE_S, _LONGEST_SNORE_S)

    intervals_s = np.diff(sounds.start_s, prepend=-np.inf, append=np.inf)
    in_rhythm = (intervals_s >= _LEAST_BETWEEN_SNORES_S) & (intervals_s <= _MOST_BETWEEN_SNORES_S)
    follows_another = in_rhythm[:-1]
    precedes_another = in_rhythm[1:]
    return sounds[follows_another | precedes_another], ~np.isnan(loudness)


def find_eye_movements(eyes: list[Channel], length: int) -> tuple[Spans, BoolArray]:
    """Find sudden steps of the gaze, in the first two leads that work.

    Two leads must move in opposite directions, because brain waves move both alike.
    """
    steps: list[FloatArray] = []
    for eye in eyes:
        wave = traces.filtered(eye, EOG_BAND_HZ, FLAT_S, length)
        if len(steps) < 2 and np.isnan(wave).mean() < _MOST_MISSING_EOG_SHARE:
            steps.append(_relative_steps(eye, wave))
    if not steps:
        return _nothing_found(length)
    if len(steps) == 1:
        step_size = np.abs(steps[0])
    else:
        first, second = steps
        step_size = np.abs(first - second) / 2
        in_opposition = first * second < 0
        step_size = missing_like(np.where(in_opposition, step_size, 0), step_size)
    movements = _bursts(step_size, onset=1.0, end=0.7, still_s=0.0).lasting(0, _LONGEST_STEP_S)
    return movements.lengthened_to(POSITIVE_S).merged(), ~np.isnan(step_size)


def _relative_steps(eye: Channel, wave: FloatArray) -> FloatArray:
    """The wave's change over 0.2 s around each moment, as a multiple of the least that counts."""
    without_blinks = scipy.ndimage.median_filter(bridge(wave), round(_BLINK_S * traces.RATE_HZ))
    padded = np.pad(without_blinks, 1, "edge")
    noise = np.nanmedian(np.abs(wave[2:] - wave[:-2])) / 2
    uv_per_unit = traces.microvolts_per_unit(eye)
    least_by_voltage = _LEAST_STEP_UV / uv_per_unit if uv_per_unit else 1e-30
    least_step = max(_LEAST_STEP_OVER_NOISE * noise, least_by_voltage)
    return missing_like((padded[2:] - padded[:-2]) / least_step, wave)


def _nothing_found(length: int) -> tuple[Spans, BoolArray]:
    return Spans.of([]), np.zeros(length, dtype=bool)


def _bursts(trace: FloatArray, onset: float, end: float, still_s: float) -> Spans:
    """The spans from when the trace passes `onset` until it stays under `end` for `still_s`.

    A burst's score is 0 if its peak only just passes `onset`, and nears 1 as the peak grows.
    """
    runs = Spans.where(trace > end, traces.RATE_HZ).merged(still_s)
    runs_values = runs.samples_within(trace, traces.RATE_HZ)
    rows = []
    for (start_s, stop_s, _), values in zip(runs.rows(), runs_values, strict=True):
        above_onset = values > onset
        if above_onset.any():
            onset_s = start_s + np.argmax(above_onset) / traces.RATE_HZ
            rows.append((onset_s, stop_s, 1 - onset / float(np.nanmax(values))))
    return Spans.of(rows)
