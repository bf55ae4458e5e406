"""The 50 linear frequency cepstral coefficients of Yang (2015), section 3.3.3.

The thesis names no taper, so none is used, and no scaling of the cosine transform, so it is
orthonormal. It gives FFT lengths for 100 and 250 Hz; at any rate it is the next power of two.
"""

import math
from functools import partial

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from somnoflow.features import waveforms, windows
from somnoflow.features.night import Columns, Feature, FeatureGroup, Need, Night
from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals import bcg
from somnoflow.signals.filters import butterworth
from somnoflow.support.arrays import FloatArray

ECG_BAND_HZ = (0.05, 40.0)
_FRAME_S = 2.0
_OVERLAP = 0.8
_N_FILTERS = 26


def lfcc(rows: FloatArray, rate_hz: float, band_hz: tuple[float, float]) -> FloatArray:
    """By row: the means of coefficients 1 to 25 over frames, then their standard deviations."""
    length = round(_FRAME_S * rate_hz)
    n_fft = 2 ** math.ceil(math.log2(length))
    hop = round(length * (1 - _OVERLAP))
    frames = sliding_window_view(rows, length, axis=1)[:, ::hop]
    bank = _filter_bank(rate_hz, n_fft, band_hz)
    spectrum = scipy.fft.rfft(frames, n_fft)[..., : len(bank)]
    energies = (spectrum.real**2 + spectrum.imag**2) @ bank
    coefficients = scipy.fft.dct(windows.log(energies), norm="ortho")[..., 1:]
    return np.hstack([coefficients.mean(axis=1), coefficients.std(axis=1, ddof=1)])


def _filter_bank(rate_hz: float, n_fft: int, band_hz: tuple[float, float]) -> FloatArray:
    """Triangles by bin and filter. Where corners round to one bin, that side is vertical."""
    corners_hz = np.linspace(band_hz[0], min(band_hz[1], rate_hz / 2), _N_FILTERS + 2)
    corners = np.rint(corners_hz * n_fft / rate_hz).astype(int)
    bins = np.arange(corners[-1] + 1)[:, None]
    left = corners[:-2]
    top = corners[1:-1]
    right = corners[2:]
    width = np.maximum(np.where(bins < top, top - left, right - top), 1)
    return np.maximum(1 - np.abs(bins - top) / width, 0)


def _from_ecg(night: Night) -> Columns:
    values = waveforms.by_epoch(
        night.ecg,
        night.n_epochs,
        lambda ecg, rate_hz: butterworth(ecg, rate_hz, *ECG_BAND_HZ, order=3),
        partial(lfcc, band_hz=ECG_BAND_HZ),
    )
    return _named("ecg", values)


def _from_bcg(night: Night) -> Columns:
    values = np.empty((night.n_epochs, 2 * (_N_FILTERS - 1)))
    measure = partial(lfcc, band_hz=bcg.CARDIAC_BAND_HZ)
    for index, channel in enumerate(bcg.transducers_of(night.recording)):
        epochs = np.flatnonzero(night.bed.transducer == index)
        if len(epochs):
            cardiac, _ = bcg.split_bands(
                channel.physical(), channel.rate_hz, night.n_epochs * EPOCH_S
            )
            rows = cardiac.reshape(night.n_epochs, -1)
            for block in np.array_split(epochs, len(epochs) // waveforms.EPOCHS_PER_BLOCK + 1):
                values[block] = waveforms.measured(rows[block].astype(float), bcg.RATE_HZ, measure)
    return _named("bcg", values)


def _features(signal: str) -> tuple[Feature, ...]:
    return tuple(
        Feature(f"lfcc_{signal}_{name}{number}", "1", EPOCH_S, f"{words} of coefficient {number}")
        for name, words in (("mean", "Mean"), ("sd", "Standard deviation"))
        for number in range(1, _N_FILTERS)
    )


def _named(signal: str, values: FloatArray) -> Columns:
    return {
        feature.name: column for feature, column in zip(_features(signal), values.T, strict=True)
    }


_SOURCE = "Yang 2015, 3.3.3"
THESIS_LFCC_ECG = FeatureGroup("thesis-lfcc-ecg", _SOURCE, (Need.ECG,), _features("ecg"), _from_ecg)
THESIS_LFCC_BCG = FeatureGroup("thesis-lfcc-bcg", _SOURCE, (Need.BCG,), _features("bcg"), _from_bcg)
