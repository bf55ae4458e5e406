"""Evenly sampled interval series, and the spectra of their windows."""

from typing import Literal

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from somnoflow.features import windows
from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals.intervals import Intervals
from somnoflow.support.arrays import FloatArray

TACHOGRAM_RATE_HZ = 4.0
VLF_HZ = (0.0, 0.04)
LF_HZ = (0.04, 0.15)
HF_HZ = (0.15, 0.4)
# A spline may swing widely across more than this between two intervals, so a line is used.
_LONGEST_SPLINE_STEP_S = 3.0


def tachogram(intervals: Intervals, n_epochs: int, spline: bool = False) -> FloatArray:
    """The valid intervals, each placed at its end, interpolated at `TACHOGRAM_RATE_HZ`."""
    grid_s = np.arange(round(n_epochs * EPOCH_S * TACHOGRAM_RATE_HZ)) / TACHOGRAM_RATE_HZ
    times_s = intervals.times_s[1:][intervals.valid]
    lengths_s = intervals.lengths_s[intervals.valid]
    if not len(times_s):
        return np.full(len(grid_s), np.nan)
    values = np.interp(grid_s, times_s, lengths_s)
    if spline and len(times_s) > 3:
        spacings_s = np.r_[np.inf, np.diff(times_s), np.inf]
        dense = spacings_s[np.searchsorted(times_s, grid_s)] <= _LONGEST_SPLINE_STEP_S
        values[dense] = scipy.interpolate.CubicSpline(times_s, lengths_s)(grid_s[dense])
    return values


def segments(values: FloatArray, rate_hz: float, n_epochs: int, length_s: float) -> FloatArray:
    """A row of samples centred on each epoch, with NaN beyond the signal's ends."""
    length = round(length_s * rate_hz)
    centres_s = (np.arange(n_epochs) + 0.5) * EPOCH_S
    firsts = np.rint((centres_s - length_s / 2) * rate_hz).astype(int)
    padded = np.pad(values.astype(np.float64), length, constant_values=np.nan)
    return sliding_window_view(padded, length)[firsts + length]


def around_epochs(by_epoch: FloatArray, length_s: float) -> FloatArray:
    """For each epoch, a row of the values of the epochs within its window."""
    return segments(by_epoch, 1 / EPOCH_S, len(by_epoch), length_s)


def centred(rows: FloatArray) -> FloatArray:
    """Each row less its mean, with 0 for what is missing."""
    return np.nan_to_num(rows - windows.mean(rows)[:, None])


def periodogram(
    rows: FloatArray,
    rate_hz: float,
    taper: Literal["hann", "boxcar"] = "hann",
    n_fft: int | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Frequencies, and each row's one-sided power density. Missing samples take no weight."""
    weights = scipy.signal.get_window(taper, rows.shape[1])
    frequencies_hz, density = scipy.signal.periodogram(
        centred(rows), rate_hz, weights, n_fft, detrend=False
    )
    known_share = ~np.isnan(rows) @ weights**2 / np.sum(weights**2)
    return frequencies_hz, windows.ratio(density, known_share[:, None])


def band_power(
    frequencies_hz: FloatArray, density: FloatArray, band_hz: tuple[float, float]
) -> FloatArray:
    """The power from the band's lower edge up to, but not at, its upper edge."""
    within = (frequencies_hz >= band_hz[0] - 1e-9) & (frequencies_hz < band_hz[1] - 1e-9)
    bin_width_hz = frequencies_hz[1]
    return density[:, within].sum(axis=1) * bin_width_hz


def band_peak(
    frequencies_hz: FloatArray, density: FloatArray, band_hz: tuple[float, float]
) -> tuple[FloatArray, FloatArray]:
    """The frequency and the density of each row's highest point within the band."""
    within = (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
    height = density[:, within].max(axis=1)
    frequency_hz = frequencies_hz[within][density[:, within].argmax(axis=1)]
    return np.where(height > 0, frequency_hz, np.nan), height
