"""Autoregressive models of interval series, by the Yule-Walker equations."""

import numpy as np
from scipy import fft

from somnoflow.arrays import FloatArray
from somnoflow.features import spectra, windows

_FREQUENCIES = 1024


def yule_walker(rows: FloatArray, order: int) -> tuple[FloatArray, FloatArray]:
    """Each row's polynomial (1, a1, ...) and the variance of its innovations.

    The mean is removed, and the values on either side of a NaN are joined.
    """
    values = np.pad(spectra.centred(windows.packed(rows)), ((0, 0), (0, order)))
    width = rows.shape[1]
    products = [
        np.einsum("ij,ij->i", values[:, :width], values[:, lag : lag + width])
        for lag in range(order + 1)
    ]
    covariance = windows.ratio(np.array(products), windows.count(rows)).T
    polynomial = np.zeros((len(rows), order + 1))
    polynomial[:, 0] = 1
    variance = covariance[:, 0]
    for step in range(1, order + 1):  # Levinson's recursion
        error = np.sum(polynomial[:, :step] * covariance[:, step:0:-1], axis=1)
        reflection = -windows.ratio(error, variance)
        polynomial[:, 1 : step + 1] += reflection[:, None] * polynomial[:, step - 1 :: -1]
        variance = variance * (1 - reflection**2)
    return polynomial, variance


def band_powers(intervals: FloatArray, order: int, edges_hz: tuple[float, ...]) -> list[FloatArray]:
    """The power between each pair of edges, taking a row to be sampled at 1 / its mean interval."""
    polynomial, variance = yule_walker(intervals, order)
    response = fft.rfft(polynomial, 2 * _FREQUENCIES)
    density = variance[:, None] / (response.real**2 + response.imag**2)
    so_far = np.pad(np.cumsum(density[:, 1:] + density[:, :-1], axis=1), ((0, 0), (1, 0)))
    so_far /= 2 * _FREQUENCIES
    row, mean_s = np.arange(len(intervals)), np.nan_to_num(windows.mean(intervals), nan=1)
    below = []
    for edge_hz in edges_hz:
        position = np.minimum(edge_hz * mean_s * 2, 1 - 1e-12) * _FREQUENCIES
        low, high = so_far[row, position.astype(int)], so_far[row, position.astype(int) + 1]
        below.append(low + (high - low) * (position % 1))
    return list(np.diff(below, axis=0))


def strongest_pole(
    intervals: FloatArray, order: int, band_hz: tuple[float, float]
) -> tuple[FloatArray, FloatArray]:
    """The phase and the modulus of the pole within the band that is nearest the unit circle."""
    polynomial = np.nan_to_num(yule_walker(intervals, order)[0])
    companion = np.tile(np.eye(order, k=-1), (len(intervals), 1, 1))
    companion[:, 0] = -polynomial[:, 1:]
    poles = np.linalg.eigvals(companion)
    frequency_hz = np.angle(poles) / (2 * np.pi * windows.mean(intervals)[:, None])
    moduli = np.where((frequency_hz >= band_hz[0]) & (frequency_hz <= band_hz[1]), np.abs(poles), 0)
    best = np.arange(len(poles)), moduli.argmax(axis=1)
    found = np.where(moduli[best] > 0, 1, np.nan)
    return np.angle(poles[best]) * found, moduli[best] * found
