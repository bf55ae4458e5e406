"""Parts of a night, as nights of their own. What is left out has no effect on any feature."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from somnoflow.features import FeatureTable, compute_feature_table
from somnoflow.features.night import Night
from somnoflow.hypnogram import EPOCH_S
from somnoflow.recording import Recording
from somnoflow.signals import heart_rate
from somnoflow.signals.bcg import Bed
from somnoflow.signals.intervals import Breaths, Intervals
from somnoflow.signals.quality import spans_of
from somnoflow.signals.series import RESPIRATION_RATE_HZ
from somnoflow.support.arrays import FloatArray


def without_irregular_rhythm(night: Night) -> Night:
    """The night with a gap in its beats and heart rate wherever the rhythm is irregular."""
    irregular = night.irregular
    if not irregular.any():
        return night
    series = replace(night.series)
    if series.beats is not None:
        series.beats = series.beats.without(spans_of(irregular) * EPOCH_S)
    if series.heart_rate_bpm is not None:
        by_epoch = series.heart_rate_bpm.reshape(night.n_epochs, -1)
        series.heart_rate_bpm = np.where(irregular[:, None], np.nan, by_epoch).ravel()
    return Night(night.recording, series)


def excerpt(night: Night, epochs: slice) -> Night:
    """The signals of these epochs, with time counted from the first. It has no scoring."""
    if epochs == slice(0, night.n_epochs):
        return night
    start_s = epochs.start * EPOCH_S
    stop_s = epochs.stop * EPOCH_S

    def samples(rate_hz: float) -> slice:
        return slice(round(start_s * rate_hz), round(stop_s * rate_hz))

    series = replace(night.series, quality=night.series.quality[epochs])
    if series.beats is not None:
        series.beats = _intervals_within(series.beats, start_s, stop_s)
    if series.breaths is not None:
        series.breaths = _breaths_within(series.breaths, start_s, stop_s)
    if series.respiration is not None:
        series.respiration = series.respiration[samples(RESPIRATION_RATE_HZ)]
    if series.heart_rate_bpm is not None:
        series.heart_rate_bpm = series.heart_rate_bpm[samples(1 / heart_rate.STEP_S)]
    if series.bed is not None:
        series.bed = Bed(
            transducer=series.bed.transducer[epochs],
            movement_s=series.bed.movement_s[epochs],
            out_of_bed_s=series.bed.out_of_bed_s[epochs],
        )
    channels = [
        replace(channel, samples=channel.samples[samples(channel.rate_hz)])
        for channel in night.recording.channels
    ]
    return Night(Recording(stop_s - start_s, channels=channels), series)


def features_within(night: Night, epochs: slice, sets: Iterable[str]) -> FeatureTable:
    """The features of these epochs as a night of their own, and NaN for the other epochs."""
    table = compute_feature_table(excerpt(night, epochs), sets)
    values = np.full((night.n_epochs, len(table.names)), np.nan, dtype=np.float32)
    values[epochs] = table.values
    return replace(table, values=values)


def _range_within(times_s: FloatArray, start_s: float, stop_s: float) -> tuple[int, int]:
    """The events in the span and one on either side, so that its edges stay covered."""
    first = int(np.searchsorted(times_s, start_s))
    stop = int(np.searchsorted(times_s, stop_s))
    return max(first - 1, 0), min(stop + 1, len(times_s))


def _intervals_within(intervals: Intervals, start_s: float, stop_s: float) -> Intervals:
    first, stop = _range_within(intervals.times_s, start_s, stop_s)
    return Intervals(intervals.times_s[first:stop] - start_s, intervals.valid[first : stop - 1])


def _breaths_within(breaths: Breaths, start_s: float, stop_s: float) -> Breaths:
    first, stop = _range_within(breaths.peaks.times_s, start_s, stop_s)
    troughs_s = breaths.trough_times_s[first : stop - 1] - start_s
    return Breaths(_intervals_within(breaths.peaks, start_s, stop_s), troughs_s)
