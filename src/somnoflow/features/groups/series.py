"""The signals themselves, evenly sampled, as the input of the model `network`.

Each column is one sample of the epoch, so the rows laid end to end are the whole night's series.
A sample that the signal does not give is NaN.
"""

import numpy as np
import scipy

from somnoflow.features import spectra
from somnoflow.features.night import Columns, Feature, FeatureGroup, Need, Night
from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals import heart_rate
from somnoflow.signals.series import RESPIRATION_RATE_HZ
from somnoflow.support.arrays import FloatArray

RATE_HZ = 2.0
"""Of the beat intervals and the breathing. It keeps breathing of up to 60 breaths a minute."""


def _samples(prefix: str, unit: str, step_s: float, what: str) -> tuple[Feature, ...]:
    return tuple(
        Feature(f"{prefix}_{index:02}", unit, EPOCH_S, f"{what} at {index * step_s:g} s")
        for index in range(round(EPOCH_S / step_s))
    )


_BEATS = _samples("series_interval", "s", 1 / RATE_HZ, "Normal beat interval")
_HEART_RATE = _samples("series_rate", "bpm", heart_rate.STEP_S, "Heart rate")
_BREATHING = _samples("series_breathing", "au", 1 / RATE_HZ, "Breathing waveform")


def _as_columns(series: FloatArray, features: tuple[Feature, ...]) -> Columns:
    by_epoch = series.reshape(-1, len(features))
    return {feature.name: by_epoch[:, index] for index, feature in enumerate(features)}


def _beats(night: Night) -> Columns:
    beats = night.normal_beats
    step = round(spectra.TACHOGRAM_RATE_HZ / RATE_HZ)
    intervals_s = spectra.tachogram(beats, night.n_epochs, spline=True)[::step]
    times_s = np.arange(len(intervals_s)) / RATE_HZ
    # No interval lies before the first beat or after the last.
    valid = np.r_[False, beats.valid, False]
    in_normal_interval = valid[np.searchsorted(beats.times_s, times_s)]
    return _as_columns(np.where(in_normal_interval, intervals_s, np.nan), _BEATS)


def _heart_rate(night: Night) -> Columns:
    return _as_columns(night.heart_rate_bpm, _HEART_RATE)


def _breathing(night: Night) -> Columns:
    step = round(RESPIRATION_RATE_HZ / RATE_HZ)
    # Averaging before thinning keeps faster ripples from folding into the breathing band.
    averaged = scipy.ndimage.convolve1d(night.respiration, np.full(step, 1 / step), mode="nearest")
    thinned = averaged[::step]
    series = np.full(night.n_epochs * len(_BREATHING), np.nan)
    series[: len(thinned)] = thinned[: len(series)]
    return _as_columns(series, _BREATHING)


SERIES_BEATS = FeatureGroup("series-beats", "somnoflow", (Need.BEATS,), _BEATS, _beats)
SERIES_HEART_RATE = FeatureGroup(
    "series-heart-rate", "somnoflow", (Need.HEART_RATE,), _HEART_RATE, _heart_rate
)
SERIES_BREATHING = FeatureGroup(
    "series-breathing", "somnoflow", (Need.RESPIRATION,), _BREATHING, _breathing
)
