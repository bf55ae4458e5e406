"""Our rules for the short events: limb movements, snores and rapid eye movements."""

import numpy as np
from scipy import ndimage

from somnoflow.arrays import BoolArray, FloatArray
from somnoflow.events import traces
from somnoflow.events.spans import POSITIVE_S, Spans
from somnoflow.recording import Channel
from somnoflow.signals.stretches import bridge

FLAT_S = 10.0
# Silence may be recorded as a constant, so only a microphone's gaps count as lost.
NEVER_FLAT_S = 1e6
EMG_BAND_HZ = (10.0, 100.0)
EOG_BAND_HZ = (0.1, 5.0)
_REST_S, _REST_PERCENT = 60.0, 25
# The rule that the thesis quotes in section II, where it misprints microvolts as millivolts.
_ONSET_UV, _END_UV, _STILL_S, _MOVEMENT_S = 8.0, 2.0, 0.5, (0.5, 10.0)
# Without a unit, rest is taken to be this.
_USUAL_REST_UV = 3.0
_SNORE_OVER_REST, _SNORE_S, _SNORE_APART_S = (3.0, 2.0), (0.3, 3.5), (1.5, 10.0)
# A running median this long removes a blink, and keeps the step of a glance.
_BLINK_S = 0.9
_GLANCE_UV, _GLANCE_OVER_NOISE = 20.0, 8.0
Found = tuple[Spans, BoolArray]
"""The events, and when the signal was there."""


def sound_band_hz(channel: Channel) -> traces.Band:
    """Many snore channels are sampled far too slowly for sound."""
    return min(EMG_BAND_HZ[0], channel.rate_hz / 8), None


def find_limb_movements(legs: list[Channel], length: int) -> Found:
    """Movements of both legs at once are one."""
    found, usable = Spans.of([]), np.zeros(length, dtype=bool)
    for leg in legs:
        size = traces.envelope(leg, EMG_BAND_HZ, FLAT_S, length)
        if np.isnan(size).all():
            continue
        usable |= ~np.isnan(size)
        size *= traces.microvolts_per_unit(leg) or _USUAL_REST_UV / np.nanmedian(size)
        # The heartbeat shows in many EMGs, and is too short to pass a median.
        size = ndimage.median_filter(bridge(size), 5) + 0 * size
        rest = traces.running_level(size, _REST_PERCENT, _REST_S)
        # A noisy leg's rest wavers by more than the rule's margins.
        above = (size - rest) / np.maximum(rest / (2 * _USUAL_REST_UV), 1)
        found += _bursts(above, _ONSET_UV, _END_UV, _STILL_S)
    return found.merged(_STILL_S).lasting(*_MOVEMENT_S), usable


def find_snores(microphones: list[Channel], length: int) -> Found:
    """Sounds as long as a breath in, with another a breath or two away. A cough comes alone."""
    sizes = [traces.envelope(one, sound_band_hz(one), NEVER_FLAT_S, length) for one in microphones]
    live = [
        one
        for one, mic in zip(sizes, microphones, strict=True)
        if mic.samples.max() > mic.samples.min()
    ]
    if not live or np.isnan(size := live[0]).all():
        return Spans.of([]), np.zeros(length, dtype=bool)
    rest = np.maximum(traces.running_level(size, _REST_PERCENT, _REST_S), np.nanmax(size) / 1e4)
    sounds = _bursts(size / (rest + 1e-30), *_SNORE_OVER_REST, 0.3).lasting(*_SNORE_S)
    apart_s = np.diff(sounds.start_s, prepend=-np.inf, append=np.inf)
    paced = (apart_s >= _SNORE_APART_S[0]) & (apart_s <= _SNORE_APART_S[1])
    return sounds[paced[:-1] | paced[1:]], ~np.isnan(size)


def find_eye_movements(eyes: list[Channel], length: int) -> Found:
    """Sudden steps of the gaze. Of two leads, they must move apart: brain waves move both alike."""
    waves = [traces.filtered(eye, EOG_BAND_HZ, FLAT_S, length) for eye in eyes]
    live = [at for at, wave in enumerate(waves) if np.isnan(wave).mean() < 0.9][:2]
    if not live:
        return Spans.of([]), np.zeros(length, dtype=bool)
    steps = []
    for at in live:
        wave = np.pad(
            ndimage.median_filter(bridge(waves[at]), round(_BLINK_S * traces.RATE_HZ)), 1, "edge"
        )
        unit_uv = traces.microvolts_per_unit(eyes[at])
        noise = np.nanmedian(np.abs(waves[at][2:] - waves[at][:-2])) / 2
        least = max(_GLANCE_OVER_NOISE * noise, _GLANCE_UV / unit_uv if unit_uv else 1e-30)
        steps.append((wave[2:] - wave[:-2]) / least + 0 * waves[at])
    size = np.abs(steps[0])
    if len(steps) == 2:
        size = np.abs(steps[0] - steps[1]) / 2 * (steps[0] * steps[1] < 0)
    found = _bursts(size, 1.0, 0.7, 0.0).lasting(0, 1.0)
    widened_s = np.maximum(found.stop_s, found.start_s + POSITIVE_S)
    return Spans(found.start_s, widened_s, found.score).merged(), ~np.isnan(size)


def _bursts(size: FloatArray, onset: float, end: float, still_s: float) -> Spans:
    """From when `size` passes `onset` until it stays under `end` for `still_s`."""
    runs = Spans.where(size > end, traces.RATE_HZ).merged(still_s)
    parts = zip(runs.rows(), runs.each(size, traces.RATE_HZ), strict=True)
    return Spans.of(
        (
            start_s + np.argmax(part > onset) / traces.RATE_HZ,
            stop_s,
            1 - onset / float(np.nanmax(part)),
        )
        for (start_s, stop_s, _), part in parts
        if (part > onset).any()
    )
