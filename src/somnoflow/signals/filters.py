"""Filters shared by the detectors."""

import numpy as np
from scipy import ndimage, signal

from somnoflow.arrays import FloatArray, IntArray
from somnoflow.compiled import compiled


def butterworth(
    samples: FloatArray, rate_hz: float, low_hz: float | None, high_hz: float | None, order: int
) -> FloatArray:
    """A Butterworth filter run both ways, so that nothing is delayed.

    An upper edge at or beyond half the rate is left out, since there is nothing above it.
    """
    if high_hz is not None and high_hz >= rate_hz / 2:
        high_hz = None
    if low_hz is None and high_hz is None:
        return samples.astype(np.float64)
    kind = "lowpass" if low_hz is None else "highpass" if high_hz is None else "bandpass"
    edges = [low_hz, high_hz] if kind == "bandpass" else low_hz or high_hz
    sections = signal.butter(order, edges, kind, fs=rate_hz, output="sos")
    settling = round(rate_hz / (low_hz or high_hz or 1))
    return signal.sosfiltfilt(sections, samples, padlen=min(settling, len(samples) - 1))


def block_means(samples: FloatArray, length: int) -> FloatArray:
    """Lower the rate by a whole factor. Output k stands at input k * length + (length - 1) / 2."""
    return samples.astype(np.float64) if length == 1 else _block_means(samples, length)


@compiled
def _block_means(samples: FloatArray, length: int) -> FloatArray:
    means = np.empty(len(samples) // length)
    for block in range(len(means)):
        total = 0.0
        for index in range(block * length, (block + 1) * length):
            total += samples[index]
        means[block] = total / length
    return means


def to_about(
    samples: FloatArray, rate_hz: float, wanted_hz: float
) -> tuple[FloatArray, float, float]:
    """The signal at one to two times `wanted_hz`, that rate, and the time of its first sample."""
    if rate_hz >= wanted_hz:
        step = int(rate_hz // wanted_hz)
        return block_means(samples, step), rate_hz / step, (step - 1) / 2 / rate_hz
    factor = int(np.ceil(wanted_hz / rate_hz))
    mean = samples.mean(dtype=np.float64)
    faster = signal.resample_poly(samples - mean, factor, 1, padtype="edge")
    return faster + mean, rate_hz * factor, 0.0


def resample(samples: FloatArray, rate_hz: float, at_s: FloatArray, wanted_hz: float) -> FloatArray:
    """The signal at the times `at_s`, which are about `wanted_hz` apart."""
    near, near_hz, first_s = to_about(samples, rate_hz, wanted_hz)
    return np.interp(at_s, first_s + np.arange(len(near)) / near_hz, near)


def running_percentile(values: FloatArray, length: int, percentile: float = 50) -> FloatArray:
    """Centred, with the series mirrored at its ends."""
    length = min(length, len(values) - 1 + len(values) % 2)
    return ndimage.percentile_filter(values, percentile, size=max(length, 1), mode="mirror")


@compiled
def local_maxima(values: FloatArray, reach: int) -> IntArray:
    """Indices that are higher than anything within `reach`; of equals, the first."""
    found = []
    for index in range(1, len(values) - 1):
        value = values[index]
        if value <= values[index - 1] or value < values[index + 1]:
            continue
        highest = True
        for other in range(max(index - reach, 0), min(index + reach + 1, len(values))):
            if values[other] > value or (values[other] == value and other < index):
                highest = False
                break
        if highest:
            found.append(index)
    return np.array(found)


def vertex_offsets(before: FloatArray, at: FloatArray, after: FloatArray) -> FloatArray:
    """Where a parabola through three samples turns, in samples from the middle one."""
    curvature = before - 2 * at + after
    offsets = np.divide(before - after, 2 * curvature, np.zeros(len(at)), where=curvature != 0)
    return np.clip(offsets, -0.5, 0.5)
