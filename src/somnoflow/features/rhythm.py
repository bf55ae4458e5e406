"""How sharp and how steady the rhythm of breathing is, in any signal that carries it."""

import numpy as np
import scipy

from somnoflow.features import spectra, windows
from somnoflow.features.night import Columns, per_window
from somnoflow.hypnogram import EPOCH_S
from somnoflow.support.arrays import FloatArray

RATE_HZ = 2.0
WINDOWS_S = (30, 60, 150, 300)
_MIN_FFT_POINTS = 256
_CONTEXT_EPOCHS = 21
_CONTEXT_S = _CONTEXT_EPOCHS * EPOCH_S
_STEADINESS_WINDOW_S = 60
# The peak of even a perfect rhythm widens as the window shortens. Its half width is this many
# cycles per window, and never under the minimum.
_PEAK_HALF_WIDTH_CYCLES = 1.2
_MIN_PEAK_HALF_WIDTH_HZ = 0.02

# Name, unit, window and description of each feature that `describe` computes.
ROWS = [
    *per_window(
        WINDOWS_S,
        ("peak", "Hz", "Frequency of the breathing peak"),
        ("sharpness", "1", "Share of the breathing band in that peak"),
        ("entropy", "nat", "Entropy of the breathing band"),
        ("spread", "Hz", "Standard deviation of its frequencies"),
    ),
    ("steadiness", "1", _CONTEXT_S, "Likeness of the breathing band to that of nearby epochs"),
    ("peak_jump", "Hz", _CONTEXT_S, "Distance of the peak from that of nearby epochs"),
]


def spectrum(values: FloatArray, n_epochs: int, length_s: int) -> tuple[FloatArray, FloatArray]:
    """Frequencies, and the power density around each epoch, of a signal at `RATE_HZ`."""
    rows = spectra.segments(values, RATE_HZ, n_epochs, length_s)
    return spectra.periodogram(rows, RATE_HZ, n_fft=max(_MIN_FFT_POINTS, rows.shape[1]))


def describe(frequencies_hz: FloatArray, density: FloatArray, length_s: int) -> Columns:
    """The `ROWS` of one window length, from the part of a spectrum that is the breathing band."""
    shares = windows.ratio(density, density.sum(axis=1, keepdims=True))
    peak_hz = windows.missing_like(frequencies_hz[shares.argmax(axis=1)], shares[:, 0])
    half_width_hz = max(_MIN_PEAK_HALF_WIDTH_HZ, _PEAK_HALF_WIDTH_CYCLES / length_s)
    in_peak = np.abs(frequencies_hz - peak_hz[:, None]) <= half_width_hz
    offsets_hz = frequencies_hz - (shares @ frequencies_hz)[:, None]
    columns = {
        f"peak_{length_s}": peak_hz,
        f"sharpness_{length_s}": np.sum(shares * in_peak, axis=1),
        f"entropy_{length_s}": scipy.special.entr(shares).sum(axis=1),
        f"spread_{length_s}": np.sqrt(np.sum(shares * offsets_hz**2, axis=1)),
    }
    if length_s == _STEADINESS_WINDOW_S:
        nearby = np.abs(
            scipy.ndimage.uniform_filter1d(np.nan_to_num(shares), _CONTEXT_EPOCHS, axis=0)
        )
        nearby = windows.ratio(nearby, nearby.sum(axis=1, keepdims=True))
        usual_hz = windows.median(spectra.around_epochs(peak_hz, _CONTEXT_S))
        # The Bhattacharyya coefficient, which is 1 for equal spectra.
        columns["steadiness"] = np.sqrt(shares * nearby).sum(axis=1)
        columns["peak_jump"] = np.abs(peak_hz - usual_hz)
    return columns
