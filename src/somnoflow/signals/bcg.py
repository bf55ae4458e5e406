"""From a bed sensor's transducers to beats, breathing, movement and time out of bed."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from somnoflow.arrays import BoolArray, FloatArray, IntArray
from somnoflow.hypnogram import EPOCH_S
from somnoflow.recording import Channel, Recording, Role
from somnoflow.signals.cleaning import beat_intervals, keep_normal
from somnoflow.signals.detection import CARDIAC
from somnoflow.signals.filters import butterworth, resample, running_percentile, to_about
from somnoflow.signals.intervals import Intervals
from somnoflow.signals.j_peaks import PERIOD_S, autocorrelation, detect_j_peaks
from somnoflow.signals.quality import spans_of

# Yang 2015, 3.2.1.2: a sixth-order band-pass, which is a third-order prototype, and low-pass.
RATE_HZ = 100
CARDIAC_BAND_HZ = (0.7, 10.0)
_BAND_PASS_ORDER, _LOW_PASS_ORDER = 3, 6
MIN_RATE_HZ = CARDIAC.min_rate_hz

_CHOICE_EPOCHS = 5
# Another transducer takes over only when its heartbeat is this much more regular.
_SWITCH_MARGIN = 0.05
_MOVEMENT_RATIO = 3.0
_MOVEMENT_CONTEXT_S = 121
# Out of bed, the signal is below this share of the night's upper quartile for this long.
_EMPTY_SHARE, _EMPTY_S = 0.2, 15


@dataclass(frozen=True)
class Bed:
    """By epoch."""

    transducer: IntArray
    """Which of `transducers_of` the recording was used."""
    movement_s: FloatArray
    out_of_bed_s: FloatArray


@dataclass(frozen=True)
class BedSignals:
    bed: Bed
    beats: Intervals
    respiration: FloatArray
    """At `RATE_HZ`, with NaN while the bed is empty and where the transducer changes."""
    moving_s: FloatArray
    """(start, stop) spans."""


def transducers_of(recording: Recording) -> list[Channel]:
    return [one for one in recording.with_role(Role.BCG) if one.rate_hz >= MIN_RATE_HZ]


def split_bands(
    samples: FloatArray, rate_hz: float, duration_s: float
) -> tuple[FloatArray, FloatArray]:
    """The cardiac and the respiratory band at `RATE_HZ`, with NaN where the sensor was dead."""
    cardiac, respiratory = np.full((2, round(duration_s * RATE_HZ)), np.nan, dtype=np.float32)
    for start_s, stretch in CARDIAC.stretches(samples, rate_hz):
        first = int(np.ceil(start_s * RATE_HZ))
        stop = min(int((start_s + len(stretch) / rate_hz) * RATE_HZ), len(cardiac))
        if stop - first >= RATE_HZ:
            wave, near_hz, first_s = to_about(stretch, rate_hz, RATE_HZ)
            at_s = np.arange(first, stop) / RATE_HZ - start_s - first_s
            fast = butterworth(wave, near_hz, *CARDIAC_BAND_HZ, _BAND_PASS_ORDER)
            cardiac[first:stop] = resample(fast, near_hz, at_s, RATE_HZ)
            slow = butterworth(wave, near_hz, None, CARDIAC_BAND_HZ[0], _LOW_PASS_ORDER)
            respiratory[first:stop] = resample(slow, near_hz, at_s, RATE_HZ)
    return cardiac, respiratory


def analyse_bed(channels: list[Channel], n_epochs: int) -> BedSignals:
    bands = [split_bands(one.physical(), one.rate_hz, n_epochs * EPOCH_S) for one in channels]
    transducer = _choose_transducers([cardiac for cardiac, _ in bands], n_epochs)
    moving, empty = _activity([cardiac for cardiac, _ in bands])

    per_epoch = round(EPOCH_S * RATE_HZ)
    cardiac, respiration = np.full((2, n_epochs, per_epoch), np.nan, dtype=np.float32)
    for index, (own_cardiac, own_respiration) in enumerate(bands):
        chosen = transducer == index
        cardiac[chosen] = own_cardiac.reshape(n_epochs, -1)[chosen]
        respiration[chosen] = own_respiration.reshape(n_epochs, -1)[chosen]
    # Transducers differ in offset, gain and delay, so no interval may span a change.
    changes = np.flatnonzero(np.diff(transducer))
    cardiac[changes, -RATE_HZ // 2 :] = respiration[changes, -2 * RATE_HZ :] = np.nan
    cardiac.reshape(-1, RATE_HZ)[empty] = respiration.reshape(-1, RATE_HZ)[empty] = np.nan

    moving_s = spans_of(moving)
    bed = Bed(
        transducer, *(1.0 * mask.reshape(n_epochs, -1).sum(axis=1) for mask in (moving, empty))
    )
    beats = detect_bcg_beats(cardiac.ravel()).without(moving_s)
    return BedSignals(bed, beats, respiration.ravel(), moving_s)


def detect_bcg_beats(cardiac: FloatArray) -> Intervals:
    """Beats in the cardiac band, with unreliable intervals removed (Yang 2015, 3.2.1.3)."""
    times_s: list[FloatArray] = [np.empty(0)]
    doubtful_s: list[FloatArray] = [CARDIAC.dead_spans_s(cardiac, RATE_HZ)]
    for start_s, stretch in CARDIAC.stretches(cardiac, RATE_HZ):
        found = detect_j_peaks(stretch, RATE_HZ)
        times_s.append(start_s + found.times_s)
        spans_s = np.column_stack([times_s[-1][:-1], times_s[-1][1:]])
        doubtful_s.append(spans_s[~found.valid])
    beats = beat_intervals(np.concatenate(times_s))
    return keep_normal(beats.without(np.sort(np.concatenate(doubtful_s), axis=0)))


def _choose_transducers(cardiac_bands: list[FloatArray], n_epochs: int) -> IntArray:
    """By epoch, the transducer whose signal repeats best at a heart's period.

    The loudest would often be one that is loose, or that is being moved.
    """
    shortest, longest = (round(period_s * RATE_HZ) for period_s in PERIOD_S)
    scores = np.empty((n_epochs, len(cardiac_bands)))
    for index, cardiac in enumerate(cardiac_bands):
        power = np.gradient(np.nan_to_num(cardiac)) ** 2
        bursts = np.sqrt(np.abs(ndimage.uniform_filter1d(power, RATE_HZ // 4)))
        lags = autocorrelation(bursts.reshape(n_epochs, -1), longest)
        # The rise from an earlier dip tells a rhythm from a slow change in loudness.
        rise = (lags - np.minimum.accumulate(lags, axis=1))[:, shortest:].max(axis=1)
        dead = np.isnan(cardiac).reshape(n_epochs, -1).mean(axis=1)
        scores[:, index] = running_percentile(rise, _CHOICE_EPOCHS) - dead
    chosen = scores.argmax(axis=1)
    for epoch in range(1, n_epochs):
        if scores[epoch, chosen[epoch]] < scores[epoch, chosen[epoch - 1]] + _SWITCH_MARGIN:
            chosen[epoch] = chosen[epoch - 1]
    return chosen


def _activity(cardiac_bands: list[FloatArray]) -> tuple[BoolArray, BoolArray]:
    """By second, whether the body is moving and whether the bed is empty."""
    by_second = [np.nan_to_num(band.reshape(-1, RATE_HZ).std(axis=1)) for band in cardiac_bands]
    level = np.sum(by_second, axis=0)
    quiet = running_percentile(level, 5) < _EMPTY_SHARE * np.percentile(level, 75)
    empty = ndimage.binary_opening(quiet & (level > 0), np.ones(_EMPTY_S))
    occupied = np.flatnonzero(~empty & (level > 0))
    moving = np.zeros(len(level), dtype=bool)
    if len(occupied):
        usual = running_percentile(level[occupied], _MOVEMENT_CONTEXT_S, 30)
        moving[occupied] = level[occupied] > _MOVEMENT_RATIO * usual
    return moving, empty
