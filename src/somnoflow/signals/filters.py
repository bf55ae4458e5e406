"""Filters, resampling and peak finding that the detectors share.

Two loops are our own. `block_means` is five to ten times as fast as NumPy's mean along a short
axis. SciPy has no `local_maxima`: `argrelmax` drops equal peaks, and `find_peaks` keeps a peak
whose higher neighbour was itself dropped.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

from somnoflow.support.arrays import FloatArray, IntArray
from somnoflow.support.compiled import compiled


def butterworth(
    samples: FloatArray, rate_hz: float, low_hz: float | None, high_hz: float | None, order: int
) -> FloatArray:
    """A zero-phase Butterworth filter: it runs forward and backward, so nothing is delayed.

    Give `low_hz` alone for a high-pass, `high_hz` alone for a low-pass, and both for a band-pass.
    An upper edge at or beyond half the sampling rate is left out, since nothing lies above it.
    """
    if high_hz is not None and high_hz >= rate_hz / 2:
        high_hz = None
    lowest_edge_hz = high_hz if low_hz is None else low_hz
    if lowest_edge_hz is None:
        return samples.astype(np.float64)

    sections = butterworth_sections(rate_hz, low_hz, high_hz, order)
    # The filter takes about one period of its lowest edge to settle.
    padding = min(round(rate_hz / lowest_edge_hz), len(samples) - 1)
    return np.ascontiguousarray(scipy.signal.sosfiltfilt(sections, samples, padlen=padding))


@lru_cache
def butterworth_sections(
    rate_hz: float, low_hz: float | None, high_hz: float | None, order: int
) -> FloatArray:
    """SciPy's design. It is cached, as it takes as long as filtering one piece of a signal."""
    if low_hz is None:
        return scipy.signal.butter(order, high_hz, "lowpass", fs=rate_hz, output="sos")
    if high_hz is None:
        return scipy.signal.butter(order, low_hz, "highpass", fs=rate_hz, output="sos")
    return scipy.signal.butter(order, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos")


def analytic_signal(wave: FloatArray) -> NDArray[np.complex128]:
    """The wave plus i times its Hilbert transform. It is padded with zeros to a quick length."""
    return scipy.signal.hilbert(wave, scipy.fft.next_fast_len(len(wave)))[: len(wave)]


def block_means(samples: FloatArray, length: int) -> FloatArray:
    """Downsample by taking the mean of every `length` samples.

    Output sample k stands at input sample k * length + (length - 1) / 2.
    """
    if length == 1:
        return samples.astype(np.float64)
    means = np.empty(len(samples) // length)
    _fill_block_means(samples, length, means)
    return means


@compiled
def _fill_block_means(samples: FloatArray, length: int, means: FloatArray) -> None:
    for block in range(len(means)):
        total = 0.0
        for index in range(block * length, (block + 1) * length):
            total += samples[index]
        means[block] = total / length


@dataclass(frozen=True)
class Resampled:
    """A signal at a new sampling rate."""

    samples: FloatArray
    rate_hz: float
    start_s: float
    """The time of its first sample, from the first sample of the original."""

    def times_s(self, positions: FloatArray | IntArray) -> FloatArray:
        """The times of sample positions, which need not be whole numbers."""
        return self.start_s + positions / self.rate_hz


def to_working_rate(samples: FloatArray, rate_hz: float, wanted_hz: float) -> Resampled:
    """Resample by a whole factor, to between one and two times `wanted_hz`."""
    if rate_hz >= wanted_hz:
        step = int(rate_hz // wanted_hz)
        return Resampled(block_means(samples, step), rate_hz / step, (step - 1) / 2 / rate_hz)
    factor = int(np.ceil(wanted_hz / rate_hz))
    mean = samples.mean(dtype=np.float64)
    upsampled = scipy.signal.resample_poly(samples - mean, factor, 1, padtype="edge")
    return Resampled(upsampled + mean, rate_hz * factor, 0.0)


def resample(
    samples: FloatArray, rate_hz: float, times_s: FloatArray, wanted_hz: float
) -> FloatArray:
    """The signal at `times_s`, which must be about 1 / `wanted_hz` apart."""
    working = to_working_rate(samples, rate_hz, wanted_hz)
    working_times_s = working.times_s(np.arange(len(working.samples)))
    return np.interp(times_s, working_times_s, working.samples)


def round_up_to_odd(length: int) -> int:
    """An odd window length, so that the window has a middle sample."""
    return length + 1 if length % 2 == 0 else length


def running_percentile(values: FloatArray, length: int, percentile: float = 50) -> FloatArray:
    """A percentile, by default the median, in a centred window. The series' ends are mirrored."""
    longest_odd_length = len(values) if len(values) % 2 == 1 else len(values) - 1
    size = max(min(length, longest_odd_length), 1)
    return scipy.ndimage.percentile_filter(values, percentile, size=size, mode="mirror")


def local_maxima(values: FloatArray, radius: int) -> IntArray:
    """The indices of the highest values within `radius` samples. Of equal ones, the first."""
    maxima = np.empty(len(values), np.int64)
    n_maxima = _fill_local_maxima(values, radius, maxima)
    return maxima[:n_maxima].copy()


@compiled
def _fill_local_maxima(values: FloatArray, radius: int, maxima: IntArray) -> int:
    n_maxima = 0
    for index in range(1, len(values) - 1):
        value = values[index]
        if value <= values[index - 1] or value < values[index + 1]:
            continue
        is_highest = True
        for other in range(max(index - radius, 0), min(index + radius + 1, len(values))):
            if values[other] > value or (values[other] == value and other < index):
                is_highest = False
                break
        if is_highest:
            maxima[n_maxima] = index
            n_maxima += 1
    return n_maxima


def vertex_offsets(before: FloatArray, middle: FloatArray, after: FloatArray) -> FloatArray:
    """Parabolic interpolation: where a peak lies, in samples from the middle one of three."""
    curvature = before - 2 * middle + after
    offsets = np.zeros(len(middle))
    np.divide(before - after, 2 * curvature, out=offsets, where=curvature != 0)
    return np.clip(offsets, -0.5, 0.5)
