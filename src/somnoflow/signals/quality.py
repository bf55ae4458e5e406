"""Signal quality: for each epoch, the share of its time that is in each condition."""

import numpy as np

from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals.detection import BREATHING, SignalKind
from somnoflow.signals.filters import butterworth, running_percentile
from somnoflow.signals.intervals import Intervals
from somnoflow.signals.qrs_envelope import Envelope
from somnoflow.signals.stretches import dead_runs
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray

SIGNALS = ("cardiac", "respiration")
FAULTS = ("flat", "clipped", "noisy", "missing")
MEASURES = (*FAULTS, "coverage")
FAULT_COLUMNS = slice(0, len(FAULTS))
NOISY_COLUMN = MEASURES.index("noisy")
MISSING_COLUMN = MEASURES.index("missing")
COVERAGE_COLUMN = MEASURES.index("coverage")

# The QRS band's peaks stand at least this far above its background in a readable ECG.
_CLEAN_CONTRAST = 3.5
_BREATHING_BAND_HZ = (0.05, 0.8)
_BREATHING_BLOCK_S = 10.0
# Breathing this many times as deep as the night's usual is body movement.
_MOVEMENT_RATIO = 4.0
# A sensor that is not worn gives faint noise. In a recording of a whole day that is most of the
# time, so faintness is judged against a high percentile of the level.
_FAINT_RATIO = 0.2
_WORN_PERCENTILE = 85
_LEVEL_BLOCKS = 31
# Channels whose usable shares of the night differ by no more than this are equally good.
_TIE_MARGIN = 0.05


def assess(
    signal: FloatArray, rate_hz: float, kind: SignalKind, noisy_s: FloatArray, n_epochs: int
) -> FloatArray:
    """The share of each epoch that has each of `FAULTS`. `noisy_s` holds (start, stop) spans."""
    duration_s = len(signal) / rate_hz
    # No hole is longer than the signal, so this finds only the flat runs.
    flat = dead_runs(signal, rate_hz, kind.flat_s, hole_s=duration_s + 1)
    after_end_s = [[duration_s, np.inf]]
    spans_s = {
        "flat": flat / rate_hz,
        "clipped": _clipped_runs(signal, flat) / rate_hz,
        "noisy": noisy_s,
        "missing": np.r_[spans_of(~np.isfinite(signal)) / rate_hz, after_end_s],
    }
    return np.column_stack([share_by_epoch(spans_s[fault], n_epochs) for fault in FAULTS])


def _clipped_runs(signal: FloatArray, flat_runs: IntArray) -> FloatArray:
    """Start and stop of each run at the signal's highest or lowest value, unless it is flat."""
    at_limit = np.zeros(len(signal), dtype=bool)
    if np.isfinite(signal).any():
        at_limit = (signal == np.nanmax(signal)) | (signal == np.nanmin(signal))
    for start, stop in flat_runs:
        at_limit[start:stop] = False
    runs = spans_of(at_limit)
    # A lone sample at an extreme is just the night's highest or lowest.
    return runs[runs[:, 1] - runs[:, 0] > 1]


def most_usable(faults_by_channel: dict[int, FloatArray]) -> int:
    """The first channel that is usable for nearly as long as any. The values come from `assess`."""
    unusable_shares = {
        channel: np.minimum(faults.sum(axis=1), 1).mean()
        for channel, faults in faults_by_channel.items()
    }
    limit = min(unusable_shares.values()) + _TIE_MARGIN
    return next(channel for channel, share in unusable_shares.items() if share <= limit)


def coverage(intervals: Intervals, n_epochs: int) -> FloatArray:
    """The share of each epoch that lies within valid intervals."""
    starts_s = np.arange(n_epochs) * EPOCH_S
    return np.clip(intervals.covered_s(starts_s, starts_s + EPOCH_S) / EPOCH_S, 0, 1)


def noisy_ecg_spans_s(envelopes: dict[float, Envelope], rate_hz: float) -> FloatArray:
    """(start, stop) of the spans in which the QRS complexes barely stand out.

    `envelopes` are those of the ECG's live stretches, by the start of each in seconds.
    """
    spans_s: list[FloatArray] = [np.empty((0, 2))]
    for start_s, envelope in envelopes.items():
        block_s = envelope.block_length * envelope.step / rate_hz
        spans_s.append(start_s + spans_of(envelope.block_contrasts < _CLEAN_CONTRAST) * block_s)
    return np.concatenate(spans_s)


def noisy_breathing_spans_s(respiration: FloatArray, rate_hz: float) -> FloatArray:
    """(start, stop) of the blocks that are too fast, too deep or too faint to be breathing."""
    length = round(_BREATHING_BLOCK_S * rate_hz)
    starts_s: list[FloatArray] = [np.empty(0)]
    depths: list[FloatArray] = [np.empty(0)]
    fast_noises: list[FloatArray] = [np.empty(0)]
    for start_s, stretch in BREATHING.stretches(respiration, rate_hz):
        wave = butterworth(stretch, rate_hz, _BREATHING_BAND_HZ[0], None, order=2)
        breathing = butterworth(wave, rate_hz, None, _BREATHING_BAND_HZ[1], order=4)
        starts_s.append(start_s + np.arange(len(wave) // length) * length / rate_hz)
        depths.append(_block_standard_deviations(breathing, length))
        fast_noises.append(_block_standard_deviations(wave - breathing, length))
    depth = np.concatenate(depths)
    if not len(depth):
        return np.empty((0, 2))

    too_fast = np.concatenate(fast_noises) > depth
    level = running_percentile(depth, _LEVEL_BLOCKS, 75)
    too_faint = level < _FAINT_RATIO * np.percentile(level, _WORN_PERCENTILE)
    too_deep = depth > _MOVEMENT_RATIO * np.median(depth[~too_faint])
    noisy_starts_s = np.concatenate(starts_s)[too_fast | too_faint | too_deep]
    return np.column_stack([noisy_starts_s, noisy_starts_s + length / rate_hz])


def _block_standard_deviations(values: FloatArray, length: int) -> FloatArray:
    n_blocks = len(values) // length
    return values[: n_blocks * length].reshape(n_blocks, length).std(axis=1)


def spans_of(mask: BoolArray) -> FloatArray:
    """The start and stop index of each run of True, one run to a row."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges.reshape(-1, 2).astype(np.float64)


def share_by_epoch(spans_s: FloatArray, n_epochs: int) -> FloatArray:
    """The share of each epoch within the sorted, disjoint (start, stop) spans."""
    if not len(spans_s):
        return np.zeros(n_epochs)
    epoch_edges_s = np.arange(n_epochs + 1) * EPOCH_S
    spans_s = np.minimum(spans_s, epoch_edges_s[-1])
    # The time spent in spans grows along a line within each span, and stays level between them.
    totals_s = np.r_[0, np.cumsum(spans_s[:, 1] - spans_s[:, 0])]
    totals_at_span_edges_s = np.column_stack([totals_s[:-1], totals_s[1:]]).ravel()
    totals_at_epoch_edges_s = np.interp(epoch_edges_s, spans_s.ravel(), totals_at_span_edges_s)
    return np.clip(np.diff(totals_at_epoch_edges_s) / EPOCH_S, 0, 1)
