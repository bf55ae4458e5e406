"""A fast waveform, filtered and cut into epochs a few at a time so that memory stays small."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from somnoflow.hypnogram import EPOCH_S
from somnoflow.recording import Channel
from somnoflow.signals.detection import CARDIAC
from somnoflow.signals.filters import block_means
from somnoflow.support.arrays import FloatArray

EPOCHS_PER_BLOCK = 64
# Long enough for a 0.05 Hz high-pass to settle.
_MARGIN_S = 60.0
# Faster signals are averaged down to between this and twice this.
_AMPLE_RATE_HZ = 250.0


def by_epoch(
    channel: Channel,
    n_epochs: int,
    clean: Callable[[FloatArray, float], FloatArray],
    measure: Callable[[FloatArray, float], FloatArray],
) -> FloatArray:
    """`measure(rows, rate_hz)` for all epochs, after `clean`. An epoch with a dead part is NaN."""
    step = max(int(channel.rate_hz // _AMPLE_RATE_HZ), 1)
    rate_hz = channel.rate_hz / step
    blocks = []
    for epochs, start_s, piece in _pieces(channel, n_epochs):
        wave = np.full(len(piece) // step + 2, np.nan)
        for offset_s, stretch in CARDIAC.stretches(piece, channel.rate_hz):
            first = round(offset_s * rate_hz)
            downsampled = block_means(stretch, step)
            wave[first : first + len(downsampled)] = clean(downsampled, rate_hz)
        # The small addition keeps a whole number from being rounded down by floating-point error.
        firsts = ((epochs * EPOCH_S - start_s) * rate_hz + 1e-6).astype(int)
        index = firsts[:, None] + np.arange(int(EPOCH_S * rate_hz))
        rows = wave[np.minimum(index, len(wave) - 1)]
        blocks.append(measured(rows, rate_hz, measure))
    return np.concatenate(blocks)


def measured(
    rows: FloatArray, rate_hz: float, measure: Callable[[FloatArray, float], FloatArray]
) -> FloatArray:
    """`measure` of each row, or NaN for a row with a missing sample."""
    values = measure(np.nan_to_num(rows), rate_hz)
    values[np.isnan(rows).any(axis=1)] = np.nan
    return values


def _pieces(channel: Channel, n_epochs: int) -> Iterator[tuple[FloatArray, float, FloatArray]]:
    """Each block's epoch numbers, and the start time and samples of its signal with margins."""
    for first in range(0, n_epochs, EPOCHS_PER_BLOCK):
        epochs = np.arange(first, min(first + EPOCHS_PER_BLOCK, n_epochs), dtype=np.float64)
        start = max(round((first * EPOCH_S - _MARGIN_S) * channel.rate_hz), 0)
        stop = round(((epochs[-1] + 1) * EPOCH_S + _MARGIN_S) * channel.rate_hz)
        piece = replace(channel, samples=channel.samples[start:stop]).physical()
        yield epochs, start / channel.rate_hz, piece
