"""The envelope of an ECG's QRS band, in which beats are found and noise is measured."""

from dataclasses import dataclass

import numpy as np
import scipy

from somnoflow.signals.filters import block_means, butterworth_sections
from somnoflow.support.arrays import FloatArray

_WORKING_RATE_HZ = 100.0
_BAND_HZ = (8.0, 30.0)
_ENVELOPE_WINDOW_S = 0.13
# Nearly every block this long holds a beat, so its highest point is a beat's and its lowest
# third is the background.
_BLOCK_S = 2.0
_BACKGROUND_STRIDE = 4
_CHUNK_LENGTH = 2**16


@dataclass(frozen=True)
class Envelope:
    """The running root mean square of the QRS band, and its levels in blocks of two seconds."""

    values: FloatArray
    step: int
    """How many samples of the ECG each value stands for."""
    block_length: int
    """How many values make a block."""
    block_maxima: FloatArray
    block_backgrounds: FloatArray

    @property
    def block_contrasts(self) -> FloatArray:
        """How many times higher than its background each block's highest point is."""
        return self.block_maxima / self.block_backgrounds


def qrs_envelope(ecg: FloatArray, rate_hz: float) -> Envelope:
    """The envelope of a stretch of ECG without gaps."""
    downsampling = max(int(rate_hz // _WORKING_RATE_HZ), 1)
    working_hz = rate_hz / downsampling
    band = block_means(ecg, downsampling)
    band -= band[0]  # The filter starts at rest, so an offset would look like a step.
    high_hz = min(_BAND_HZ[1], 0.45 * working_hz)
    sections = butterworth_sections(working_hz, _BAND_HZ[0], high_hz, order=2)
    _filter_in_place(sections, band)
    _filter_in_place(sections, band[::-1])
    values = _running_rms(band, round(_ENVELOPE_WINDOW_S * working_hz / 4))
    step = 2 * downsampling

    block_length = min(round(_BLOCK_S * (rate_hz / step)), len(values))
    n_blocks = len(values) // block_length
    blocks = values[: n_blocks * block_length].reshape(n_blocks, block_length)
    maxima = blocks.max(axis=1)
    ordered = np.sort(blocks[:, ::_BACKGROUND_STRIDE], axis=1)
    lower_tertile = ordered[:, ordered.shape[1] // 3]
    backgrounds = np.maximum(lower_tertile, 1e-9 * maxima + 1e-300)  # It is used as a divisor.
    return Envelope(values, step, block_length, maxima, backgrounds)


def _filter_in_place(sections: FloatArray, values: FloatArray) -> None:
    """A chunk at a time, so that a day of ECG is not held twice."""
    state = np.zeros((len(sections), 2))
    for first in range(0, len(values), _CHUNK_LENGTH):
        chunk = values[first : first + _CHUNK_LENGTH]
        chunk[:], state = scipy.signal.sosfilt(sections, chunk, zi=state)


def _running_rms(values: FloatArray, radius: int) -> FloatArray:
    """One value per pair of samples, under a parabolic window of `radius` pairs each way.

    Each sum is made afresh, since a running sum would keep the rounding error of a huge artefact.
    `values` are overwritten.
    """
    weights = 1 - (np.arange(-radius, radius + 1) / (radius + 0.75)) ** 2
    squares = np.square(values, out=values)
    totals = squares[:-1:2] + squares[1::2]
    scipy.ndimage.correlate1d(totals, weights, mode="constant", output=totals)
    return np.sqrt(totals, out=totals)
