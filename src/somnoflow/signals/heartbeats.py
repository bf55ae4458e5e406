"""From a recording's ECG or annotations to its beats."""

import numpy as np

from somnoflow.notes import Note, warning
from somnoflow.recording import Channel, Recording, Role
from somnoflow.signals import quality
from somnoflow.signals.cleaning import beat_intervals
from somnoflow.signals.detection import CARDIAC, detect_beats
from somnoflow.signals.intervals import Intervals
from somnoflow.signals.qrs import detect_qrs
from somnoflow.signals.qrs_envelope import Envelope, qrs_envelope
from somnoflow.signals.r_peaks import is_inverted
from somnoflow.signals.series import Series
from somnoflow.signals.stretches import bridge
from somnoflow.support.arrays import FloatArray

ANNOTATED = "annotated"


def add_beats(series: Series, recording: Recording, method: str) -> None:
    """Detect beats in the ECG that is usable longest; failing that, take the annotated ones."""
    envelopes = _choose_ecg(series, recording)
    if series.ecg_channel is not None and method != ANNOTATED:
        _add_detected_beats(series, recording.channels[series.ecg_channel], method, envelopes)
    if series.beats is None and recording.beat_times_s is not None:
        beats = _annotated_intervals(recording.beat_times_s, recording.beat_gaps_s)
        set_beats(series, beats, "annotations")
    elif method == ANNOTATED:
        series.notes.append(warning("annotated beats were asked for, and it has none."))


def set_beats(series: Series, beats: Intervals, origin: str) -> None:
    """Put the beats and their coverage into the series, or a warning if no interval is valid."""
    coverage = quality.coverage(beats, series.n_epochs)
    series.quality_of("cardiac")[:, quality.COVERAGE_COLUMN] = coverage
    if beats.valid.any():
        series.beats = beats
        series.origins["beats"] = origin
    else:
        series.notes.append(warning(f"no heartbeats were found in {origin}."))


def _add_detected_beats(
    series: Series, channel: Channel, method: str, envelopes: dict[float, Envelope]
) -> None:
    ecg = channel.physical()
    if method == "default" and envelopes:  # Making them is most of that detector's work.
        by_stretch = [
            start_s + detect_qrs(stretch, float(channel.rate_hz), envelopes[start_s])
            for start_s, stretch in CARDIAC.stretches(ecg, channel.rate_hz)
        ]
        beats_s = np.concatenate(by_stretch)
    else:
        beats_s = detect_beats(ecg, channel.rate_hz, method)
    beats = beat_intervals(beats_s).without(CARDIAC.dead_spans_s(ecg, channel.rate_hz))
    origin = repr(channel.label)
    if is_inverted(bridge(ecg), channel.rate_hz, beats_s):
        origin += ", upside down"
    set_beats(series, beats, f"{origin}, {method} detector")


def _annotated_intervals(beats_s: FloatArray, gaps_s: FloatArray | None) -> Intervals:
    """The intervals between annotated beats, without those that the file calls gaps.

    A gap of a beat or two is as short as an interval, so only the file can tell them apart.
    """
    intervals = beat_intervals(beats_s)
    if gaps_s is None:
        return intervals
    middles_s = gaps_s.mean(axis=1)
    return intervals.without(np.column_stack([middles_s, middles_s]))


def _choose_ecg(series: Series, recording: Recording) -> dict[float, Envelope]:
    """Put the ECG that is usable longest, and its faults, into the series.

    Gives its envelopes by their starts if it is the first lead, as is usual. Those of the others
    are not kept, since twelve leads' would take much memory.
    """
    faults: dict[int, FloatArray] = {}
    kept_envelopes: dict[int, dict[float, Envelope]] = {}
    for index, channel in enumerate(recording.channels):
        if channel.role != Role.ECG:
            continue
        if channel.rate_hz < CARDIAC.min_rate_hz:
            series.notes.append(Note(f"{channel.label!r} is sampled too slowly to be an ECG."))
            continue
        ecg = channel.physical()
        envelopes = {
            start_s: qrs_envelope(stretch, channel.rate_hz)
            for start_s, stretch in CARDIAC.stretches(ecg, channel.rate_hz)
        }
        kept_envelopes = kept_envelopes or {index: envelopes}
        noisy_s = quality.noisy_ecg_spans_s(envelopes, channel.rate_hz)
        faults[index] = quality.assess(ecg, channel.rate_hz, CARDIAC, noisy_s, series.n_epochs)
    if not faults:
        return {}
    series.ecg_channel = quality.most_usable(faults)
    series.quality_of("cardiac")[:, quality.FAULT_COLUMNS] = faults[series.ecg_channel]
    return kept_envelopes.get(series.ecg_channel, {})
