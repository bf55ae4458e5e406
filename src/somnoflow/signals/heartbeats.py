"""From a recording's ECG or annotations to its beats."""

import numpy as np

from somnoflow.arrays import FloatArray
from somnoflow.recording import Recording, Role
from somnoflow.signals import quality
from somnoflow.signals.cleaning import beat_intervals
from somnoflow.signals.detection import CARDIAC, detect_beats
from somnoflow.signals.intervals import Intervals
from somnoflow.signals.r_peaks import is_inverted
from somnoflow.signals.series import Series
from somnoflow.signals.stretches import bridge

ANNOTATED = "annotated"


def add_beats(series: Series, recording: Recording, method: str) -> None:
    """Detect beats in the ECG that is usable longest; failing that, take the annotated ones."""
    _choose_ecg(series, recording)
    if series.ecg_channel is not None and method != ANNOTATED:
        channel = recording.channels[series.ecg_channel]
        ecg, rate_hz = channel.physical(), channel.rate_hz
        beats_s = detect_beats(ecg, rate_hz, method)
        polarity = ", upside down" if is_inverted(bridge(ecg), rate_hz, beats_s) else ""
        beats = beat_intervals(beats_s).without(CARDIAC.dead_spans_s(ecg, rate_hz))
        set_beats(series, beats, f"{channel.label!r}{polarity}, {method} detector")
    if series.beats is None and recording.beat_times_s is not None:
        set_beats(
            series,
            _annotated_intervals(recording.beat_times_s, recording.beat_gaps_s),
            "annotations",
        )
    elif method == ANNOTATED:
        series.notes.append("annotated beats were asked for, and it has none.")


def set_beats(series: Series, beats: Intervals, origin: str) -> None:
    series.quality_of("cardiac")[:, -1] = quality.coverage(beats, series.n_epochs)
    if beats.valid.any():
        series.beats = beats
        series.origins["beats"] = origin
    else:
        series.notes.append(f"no heartbeats were found in {origin}.")


def _annotated_intervals(beats_s: FloatArray, gaps_s: FloatArray | None) -> Intervals:
    """A gap of a beat or two is as short as an interval, so only the file can tell them apart."""
    intervals = beat_intervals(beats_s)
    if gaps_s is None:
        return intervals
    middles_s = gaps_s.mean(axis=1)
    return intervals.without(np.column_stack([middles_s, middles_s]))


def _choose_ecg(series: Series, recording: Recording) -> None:
    candidates: dict[int, FloatArray] = {}
    for index, channel in enumerate(recording.channels):
        if channel.role != Role.ECG:
            continue
        if channel.rate_hz < CARDIAC.min_rate_hz:
            series.notes.append(f"{channel.label!r} is sampled too slowly to be an ECG.")
            continue
        ecg = channel.physical()
        noisy_s = quality.noisy_ecg_spans_s(ecg, channel.rate_hz)
        candidates[index] = quality.assess(ecg, channel.rate_hz, CARDIAC, noisy_s, series.n_epochs)
    if candidates:
        series.ecg_channel = quality.most_usable(candidates)
        series.quality_of("cardiac")[:, :-1] = candidates[series.ecg_channel]
