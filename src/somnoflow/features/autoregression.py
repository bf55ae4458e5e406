"""Autoregressive models of interval series, by the Yule-Walker equations.

The recursion is our own, as it does all of a night's windows at once: SciPy's `solve_toeplitz`
takes six times as long, and raises an error for a window without values.
"""

import numpy as np
import scipy

from somnoflow.features import spectra, windows
from somnoflow.support.arrays import FloatArray

_N_FREQUENCIES = 1024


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
    response = scipy.fft.rfft(polynomial, 2 * _N_FREQUENCIES)
    density = variance[:, None] / (response.real**2 + response.imag**2)
    cumulative = np.pad(np.cumsum(density[:, 1:] + density[:, :-1], axis=1), ((0, 0), (1, 0)))
    cumulative /= 2 * _N_FREQUENCIES
    row = np.arange(len(intervals))
    mean_s = np.nan_to_num(windows.mean(intervals), nan=1)
    powers_below_edges = []
    for edge_hz in edges_hz:
        share_of_nyquist = np.minimum(edge_hz * mean_s * 2, 1 - 1e-12)
        position = share_of_nyquist * _N_FREQUENCIES
        low = cumulative[row, position.astype(int)]
        high = cumulative[row, position.astype(int) + 1]
        powers_below_edges.append(low + (high - low) * (position % 1))
    return list(np.diff(powers_below_edges, axis=0))


def strongest_pole(
    intervals: FloatArray, order: int, band_hz: tuple[float, float]
) -> tuple[FloatArray, FloatArray]:
    """The phase and the modulus of the pole within the band that is nearest the unit circle."""
    polynomial, _ = yule_walker(intervals, order)
    # A polynomial's roots are the eigenvalues of its companion matrix.
    companion = np.tile(np.eye(order, k=-1), (len(intervals), 1, 1))
    companion[:, 0] = -np.nan_to_num(polynomial[:, 1:])
    poles = np.linalg.eigvals(companion)
    frequency_hz = np.angle(poles) / (2 * np.pi * windows.mean(intervals)[:, None])
    in_band = (frequency_hz >= band_hz[0]) & (frequency_hz <= band_hz[1])
    moduli = np.where(in_band, np.abs(poles), 0)
    row = np.arange(len(poles))
    strongest = moduli.argmax(axis=1)
    phase = np.angle(poles[row, strongest])
    modulus = moduli[row, strongest]
    found = modulus > 0
    return np.where(found, phase, np.nan), np.where(found, modulus, np.nan)
