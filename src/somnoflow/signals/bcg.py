"""From a bed sensor's ballistocardiogram (BCG) to beats, breathing, movement and time out of bed.

A bed sensor has several transducers side by side. Each epoch uses the one with the clearest beats.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from somnoflow.hypnogram import EPOCH_S
from somnoflow.recording import Channel, Recording, Role
from somnoflow.signals.cleaning import beat_intervals, keep_normal
from somnoflow.signals.detection import CARDIAC
from somnoflow.signals.filters import butterworth, resample, running_percentile, to_working_rate
from somnoflow.signals.intervals import Intervals
from somnoflow.signals.j_peaks import autocorrelation, detect_j_peaks, period_range
from somnoflow.signals.quality import spans_of
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray

# Yang 2015, 3.2.1.2: a sixth-order band-pass, which is a third-order prototype, and low-pass.
RATE_HZ = 100
CARDIAC_BAND_HZ = (0.7, 10.0)
_BAND_PASS_ORDER = 3
_LOW_PASS_ORDER = 6
MIN_RATE_HZ = CARDIAC.min_rate_hz

_SCORE_SMOOTHING_EPOCHS = 5
# Another transducer takes over only when its heartbeat is this much more regular.
_SWITCH_MARGIN = 0.05
# Before a change of transducer, this many samples are blanked: enough to count as a gap.
_CARDIAC_GAP_SAMPLES = RATE_HZ // 2
_RESPIRATION_GAP_SAMPLES = 2 * RATE_HZ

# Movement is a second this many times as strong as a low percentile of those around it.
_MOVEMENT_RATIO = 3.0
_MOVEMENT_CONTEXT_S = 121
_STILL_PERCENTILE = 30
# Out of bed, the signal is below this share of the night's upper quartile for this long.
_EMPTY_SHARE = 0.2
_MIN_EMPTY_S = 15
_LEVEL_SMOOTHING_S = 5


@dataclass(frozen=True)
class Bed:
    """What a bed sensor shows besides beats and breaths. Each array has a value per epoch."""

    transducer: IntArray
    """The transducer that was used, as an index into `transducers_of(recording)`."""
    movement_s: FloatArray
    out_of_bed_s: FloatArray


@dataclass(frozen=True)
class BedSignals:
    """All that `analyse_bed` finds."""

    bed: Bed
    beats: Intervals
    respiration: FloatArray
    """At `RATE_HZ`, with NaN while the bed is empty and where the transducer changes."""
    moving_s: FloatArray
    """(start, stop) of each body movement."""


def transducers_of(recording: Recording) -> list[Channel]:
    """The recording's BCG channels that are sampled fast enough to show beats."""
    return [channel for channel in recording.with_role(Role.BCG) if channel.rate_hz >= MIN_RATE_HZ]


def split_bands(
    samples: FloatArray, rate_hz: float, duration_s: float
) -> tuple[FloatArray, FloatArray]:
    """The cardiac and the respiratory band at `RATE_HZ`, with NaN where the sensor was dead."""
    n_samples = round(duration_s * RATE_HZ)
    cardiac = np.full(n_samples, np.nan, dtype=np.float32)
    respiratory = np.full(n_samples, np.nan, dtype=np.float32)
    for start_s, stretch in CARDIAC.stretches(samples, rate_hz):
        first = int(np.ceil(start_s * RATE_HZ))
        stop = min(int((start_s + len(stretch) / rate_hz) * RATE_HZ), n_samples)
        if stop - first < RATE_HZ:
            continue
        working = to_working_rate(stretch, rate_hz, RATE_HZ)
        times_s = np.arange(first, stop) / RATE_HZ - start_s - working.start_s
        fast = butterworth(working.samples, working.rate_hz, *CARDIAC_BAND_HZ, _BAND_PASS_ORDER)
        cardiac[first:stop] = resample(fast, working.rate_hz, times_s, RATE_HZ)
        slow = butterworth(
            working.samples, working.rate_hz, None, CARDIAC_BAND_HZ[0], _LOW_PASS_ORDER
        )
        respiratory[first:stop] = resample(slow, working.rate_hz, times_s, RATE_HZ)
    return cardiac, respiratory


def analyse_bed(channels: list[Channel], n_epochs: int) -> BedSignals:
    """Beats, respiration, movement and time out of bed, from all of a sensor's transducers."""
    cardiac_bands = []
    respiratory_bands = []
    for channel in channels:
        cardiac, respiratory = split_bands(channel.physical(), channel.rate_hz, n_epochs * EPOCH_S)
        cardiac_bands.append(cardiac)
        respiratory_bands.append(respiratory)
    transducer = _choose_transducers(cardiac_bands, n_epochs)
    moving, empty = _movement_and_absence(cardiac_bands)
    cardiac = _join_transducers(cardiac_bands, transducer, empty, _CARDIAC_GAP_SAMPLES)
    respiration = _join_transducers(respiratory_bands, transducer, empty, _RESPIRATION_GAP_SAMPLES)

    moving_s = spans_of(moving)
    bed = Bed(
        transducer=transducer,
        movement_s=moving.reshape(n_epochs, -1).sum(axis=1, dtype=np.float64),
        out_of_bed_s=empty.reshape(n_epochs, -1).sum(axis=1, dtype=np.float64),
    )
    beats = detect_bcg_beats(cardiac).without(moving_s)
    return BedSignals(bed, beats, respiration, moving_s)


def detect_bcg_beats(cardiac: FloatArray) -> Intervals:
    """Beats in the cardiac band, with unreliable intervals removed (Yang 2015, 3.2.1.3)."""
    times_s: list[FloatArray] = [np.empty(0)]
    unreliable_spans_s: list[FloatArray] = [CARDIAC.dead_spans_s(cardiac, RATE_HZ)]
    for start_s, stretch in CARDIAC.stretches(cardiac, RATE_HZ):
        j_peaks = detect_j_peaks(stretch, RATE_HZ)
        peaks_s = start_s + j_peaks.times_s
        times_s.append(peaks_s)
        interval_spans_s = np.column_stack([peaks_s[:-1], peaks_s[1:]])
        unreliable_spans_s.append(interval_spans_s[~j_peaks.valid])
    beats = beat_intervals(np.concatenate(times_s))
    return keep_normal(beats.without(np.sort(np.concatenate(unreliable_spans_s), axis=0)))


def _join_transducers(
    bands: list[FloatArray], transducer: IntArray, empty: BoolArray, gap_samples: int
) -> FloatArray:
    """One signal made of each epoch's transducer, with NaN in the seconds that are `empty`."""
    n_epochs = len(transducer)
    by_epoch = np.full((n_epochs, round(EPOCH_S * RATE_HZ)), np.nan, dtype=np.float32)
    for index, band in enumerate(bands):
        chosen = transducer == index
        by_epoch[chosen] = band.reshape(n_epochs, -1)[chosen]
    # Transducers differ in offset, gain and delay, so no interval may span a change.
    last_before_change = np.flatnonzero(np.diff(transducer))
    by_epoch[last_before_change, -gap_samples:] = np.nan
    by_second = by_epoch.reshape(-1, RATE_HZ)
    by_second[empty] = np.nan
    return by_second.ravel()


def _choose_transducers(cardiac_bands: list[FloatArray], n_epochs: int) -> IntArray:
    """By epoch, the transducer whose signal repeats best at a heart's period.

    The one with the largest amplitude would often be one that is loose, or that is being moved.
    """
    scores = np.column_stack([_regularity(cardiac, n_epochs) for cardiac in cardiac_bands])
    chosen = scores.argmax(axis=1)
    for epoch in range(1, n_epochs):
        current = chosen[epoch - 1]
        if scores[epoch, chosen[epoch]] < scores[epoch, current] + _SWITCH_MARGIN:
            chosen[epoch] = current
    return chosen


def _regularity(cardiac: FloatArray, n_epochs: int) -> FloatArray:
    """By epoch, the envelope's autocorrelation at a heart's period, less the share that is dead."""
    shortest, longest = period_range(RATE_HZ)
    power = np.gradient(np.nan_to_num(cardiac)) ** 2
    envelope = np.sqrt(np.abs(scipy.ndimage.uniform_filter1d(power, RATE_HZ // 4)))
    correlations = autocorrelation(envelope.reshape(n_epochs, -1), longest)
    # The rise from an earlier dip tells a rhythm from a slow change in amplitude.
    rises = correlations - np.minimum.accumulate(correlations, axis=1)
    largest_rise = rises[:, shortest:].max(axis=1)
    dead_share = np.isnan(cardiac).reshape(n_epochs, -1).mean(axis=1)
    return running_percentile(largest_rise, _SCORE_SMOOTHING_EPOCHS) - dead_share


def _movement_and_absence(cardiac_bands: list[FloatArray]) -> tuple[BoolArray, BoolArray]:
    """By second, whether the body is moving and whether the bed is empty."""
    levels = [np.nan_to_num(band.reshape(-1, RATE_HZ).std(axis=1)) for band in cardiac_bands]
    level = np.sum(levels, axis=0)
    has_signal = level > 0
    quiet = running_percentile(level, _LEVEL_SMOOTHING_S) < _EMPTY_SHARE * np.percentile(level, 75)
    empty = scipy.ndimage.binary_opening(quiet & has_signal, np.ones(_MIN_EMPTY_S))
    occupied = np.flatnonzero(~empty & has_signal)
    moving = np.zeros(len(level), dtype=bool)
    if len(occupied):
        still_level = running_percentile(level[occupied], _MOVEMENT_CONTEXT_S, _STILL_PERCENTILE)
        moving[occupied] = level[occupied] > _MOVEMENT_RATIO * still_level
    return moving, empty
