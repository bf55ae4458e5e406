"""Signal quality: for each epoch, the share of its time that is in each condition."""

import numpy as np

from somnoflow.arrays import BoolArray, FloatArray
from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals.detection import BREATHING, CARDIAC, SignalKind
from somnoflow.signals.filters import butterworth, running_percentile
from somnoflow.signals.intervals import Intervals
from somnoflow.signals.qrs import block_contrast
from somnoflow.signals.stretches import dead_runs

SIGNALS = ("cardiac", "respiration")
MEASURES = ("flat", "clipped", "noisy", "missing", "coverage")

# The QRS band's peaks stand at least this far above its background in a readable ECG.
_CLEAN_CONTRAST = 3.5
_BREATHING_BAND_HZ = (0.05, 0.8)
_BREATHING_BLOCK_S = 10.0
# Breathing this many times as deep as the night's usual is body movement.
_MOVEMENT_RATIO = 4.0
# A sensor that is not worn gives faint noise, which in a recording of a whole day is the usual.
_FAINT_RATIO, _LEVEL_BLOCKS = 0.2, 31
_NEARLY = 0.05


def assess(
    signal: FloatArray, rate_hz: float, kind: SignalKind, noisy_s: FloatArray, n_epochs: int
) -> FloatArray:
    """`MEASURES` by epoch, but for coverage. `noisy_s` holds (start, stop) spans."""
    known = np.isfinite(signal)
    flat = dead_runs(signal, rate_hz, kind.flat_s, hole_s=len(signal) / rate_hz + 1)
    missing_s = np.r_[spans_of(~known) / rate_hz, [[len(signal) / rate_hz, np.inf]]]
    # A lone sample at an extreme is just the night's highest or lowest.
    at_limit = np.zeros(len(signal), dtype=bool)
    if known.any():
        at_limit = (signal == np.nanmax(signal)) | (signal == np.nanmin(signal))
    for start, stop in flat:
        at_limit[start:stop] = False
    clipped = spans_of(at_limit)
    clipped = clipped[clipped[:, 1] - clipped[:, 0] > 1]
    conditions_s = (flat / rate_hz, clipped / rate_hz, noisy_s, missing_s)
    return np.column_stack([share_by_epoch(spans_s, n_epochs) for spans_s in conditions_s])


def most_usable(candidates: dict[int, FloatArray]) -> int:
    """The first of the assessed channels that is usable for nearly as long as any."""
    lost = {index: np.minimum(shares.sum(axis=1), 1).mean() for index, shares in candidates.items()}
    return next(index for index in lost if lost[index] <= min(lost.values()) + _NEARLY)


def coverage(intervals: Intervals, n_epochs: int) -> FloatArray:
    """The share of each epoch that lies within valid intervals."""
    starts_s = np.arange(n_epochs) * EPOCH_S
    return np.clip(intervals.covered_s(starts_s, starts_s + EPOCH_S) / EPOCH_S, 0, 1)


def noisy_ecg_spans_s(ecg: FloatArray, rate_hz: float) -> FloatArray:
    """Where the QRS complexes barely stand out."""
    spans_s: list[FloatArray] = [np.empty((0, 2))]
    for start_s, stretch in CARDIAC.stretches(ecg, rate_hz):
        contrast, block_s = block_contrast(stretch, rate_hz)
        spans_s.append(start_s + spans_of(contrast < _CLEAN_CONTRAST) * block_s)
    return np.concatenate(spans_s)


def noisy_breathing_spans_s(respiration: FloatArray, rate_hz: float) -> FloatArray:
    """Where most power is too fast to be breathing, or the swings are far too large or small."""
    length = round(_BREATHING_BLOCK_S * rate_hz)
    starts_s, slow, fast = [np.empty(0)], [np.empty(0)], [np.empty(0)]
    for start_s, stretch in BREATHING.stretches(respiration, rate_hz):
        wave = butterworth(stretch, rate_hz, _BREATHING_BAND_HZ[0], None, order=2)
        breathing = butterworth(wave, rate_hz, None, _BREATHING_BAND_HZ[1], order=4)
        count = len(wave) // length
        starts_s.append(start_s + np.arange(count) * length / rate_hz)
        slow.append(breathing[: count * length].reshape(count, length).std(axis=1))
        fast.append((wave - breathing)[: count * length].reshape(count, length).std(axis=1))
    depth, hiss = np.concatenate(slow), np.concatenate(fast)
    if not len(depth):
        return np.empty((0, 2))
    level = running_percentile(depth, _LEVEL_BLOCKS, 75)
    faint = level < _FAINT_RATIO * np.percentile(level, 85)
    noisy = (hiss > depth) | faint | (depth > _MOVEMENT_RATIO * np.median(depth[~faint]))
    return np.concatenate(starts_s)[noisy, None] + [0, length / rate_hz]


def spans_of(mask: BoolArray) -> FloatArray:
    """Start and stop of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges.reshape(-1, 2).astype(np.float64)


def share_by_epoch(spans_s: FloatArray, n_epochs: int) -> FloatArray:
    """The share of each epoch within the sorted, disjoint (start, stop) spans."""
    if not len(spans_s):
        return np.zeros(n_epochs)
    edges_s = np.arange(n_epochs + 1) * EPOCH_S
    spans_s = np.minimum(spans_s, edges_s[-1])
    total_s = np.r_[0, np.cumsum(spans_s[:, 1] - spans_s[:, 0])]
    so_far_s = np.interp(edges_s, spans_s.ravel(), np.repeat(total_s, 2)[1:-1])
    return np.clip(np.diff(so_far_s) / EPOCH_S, 0, 1)
