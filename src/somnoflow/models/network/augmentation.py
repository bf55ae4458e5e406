"""Random changes to a training night, which make it look like another person's or device's."""

import numpy as np
import scipy

from somnoflow.features.groups.series import RATE_HZ
from somnoflow.features.night import Need
from somnoflow.hypnogram import EPOCH_S
from somnoflow.models.network.inputs import (
    BEATS,
    BREATHING,
    FEATURES,
    HEART_RATE,
    Inputs,
    Layout,
    Signals,
)
from somnoflow.support.arrays import FloatArray

# Standard deviations, on the log scale, of the factors on the heart rate and on its swings.
_RATE_SD = 0.1
_GAIN_SD = 0.25
# Swings that are quicker than this are mostly from breathing, and have a gain of their own.
_QUICK_SWING_S = 5.0
_MOST_TIMING_ERROR_S = 0.006
_MOST_MISSED_SHARE = 0.02
_MOST_HOLES_PER_HOUR = 4.0
_MEAN_HOLE_S = 30.0
# In steps of the heart rate, from a reading every 5 s to one a minute.
_READING_STEPS = (1, 1, 1, 2, 3, 6, 12)
# In standard deviations of the training epochs: how far a night's features are all moved.
_FEATURE_SHIFT_SD = 0.5

# The chances that a night loses an input.
_DROP_BEATS = 0.15
_DROP_BREATHING = 0.3
_DROP_HEART = 0.15
_DROP_FEATURES = 0.2


def augmented(signals: Signals, layout: Layout, rng: np.random.Generator) -> Signals:
    """The night with another rate, gain and timing precision, with holes, and less some inputs."""
    changed = dict(signals)
    rate_factor = np.exp(rng.normal(0, _RATE_SD))
    gain = np.exp(rng.normal(0, _GAIN_SD))
    if _has(signals, BEATS):
        intervals_s = _with_gain(signals[BEATS], gain) / rate_factor
        changed[BEATS] = _with_missed_beats(_with_quick_errors(intervals_s, rng), rng)
    if _has(signals, HEART_RATE):
        changed[HEART_RATE] = _with_gain(signals[HEART_RATE], gain) * rate_factor
    if _has(signals, BREATHING):
        # A belt may be wired either way round. Its gain is scaled away in any case.
        changed[BREATHING] = signals[BREATHING] * rng.choice([-1, 1])
    for name in (BEATS, HEART_RATE, BREATHING):
        if _has(changed, name):
            changed[name] = _with_holes(changed[name], rng)
    return _without_some_inputs(changed, layout, rng)


def shift_features(inputs: Inputs, rng: np.random.Generator) -> None:
    """Move each feature's level for the whole night, as another rate or gain would."""
    if FEATURES in inputs:
        by_training_nights, _ = np.split(inputs[FEATURES], 2, axis=2)
        shifts = rng.normal(0, _FEATURE_SHIFT_SD, size=by_training_nights.shape[2:])
        by_training_nights += shifts.astype(np.float32) * (by_training_nights != 0)


def _has(signals: Signals, name: str) -> bool:
    return name in signals and not np.isnan(signals[name]).all()


def _with_gain(values: FloatArray, gain: float) -> FloatArray:
    usual = np.nanmean(values)
    return usual * np.abs(values / usual) ** np.float32(gain)


def _with_quick_errors(intervals_s: FloatArray, rng: np.random.Generator) -> FloatArray:
    """With another depth of the quick swings, and with beats that are timed less exactly."""
    series = intervals_s.ravel()
    filled = np.where(np.isnan(series), np.nanmean(series), series)
    quick = filled - scipy.ndimage.uniform_filter1d(filled, round(_QUICK_SWING_S * RATE_HZ) + 1)
    series = series + np.expm1(rng.normal(0, _GAIN_SD)) * quick

    # A beat that is marked late lengthens one interval and shortens the next.
    samples_per_beat = max(float(filled.mean()) * RATE_HZ, 1)
    beats = np.arange(0, len(series), samples_per_beat)
    errors_s = rng.normal(0, rng.uniform(0, _MOST_TIMING_ERROR_S), len(beats) + 1)
    series = series + np.interp(np.arange(len(series)), beats, np.diff(errors_s))
    return series.reshape(intervals_s.shape)


def _with_missed_beats(intervals_s: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Cleaning removes the double interval that a missed beat leaves: a hole of about 2 s."""
    share = _MOST_MISSED_SHARE * rng.random() ** 3
    missed = rng.random(intervals_s.size) < share / RATE_HZ
    lost = scipy.ndimage.maximum_filter1d(missed, round(2 * RATE_HZ))
    return np.where(lost.reshape(intervals_s.shape), np.nan, intervals_s)


def _with_holes(values: FloatArray, rng: np.random.Generator) -> FloatArray:
    n_epochs, per_epoch = values.shape
    hours = n_epochs * EPOCH_S / 3600
    series = values.flatten()
    for _ in range(rng.poisson(hours * rng.uniform(0, _MOST_HOLES_PER_HOUR))):
        start = rng.integers(len(series))
        length = round(rng.exponential(_MEAN_HOLE_S) * per_epoch / EPOCH_S)
        series[start : start + length] = np.nan
    return series.reshape(values.shape)


def _as_a_watch(rate_bpm: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Rounded, read every 5 to 60 s, and interpolated in between."""
    series = rate_bpm.ravel()
    readings = np.flatnonzero(~np.isnan(series))[:: rng.choice(_READING_STEPS)]
    interpolated = np.interp(np.arange(len(series)), readings, np.round(series[readings]))
    return np.where(np.isnan(series), np.nan, interpolated).reshape(rate_bpm.shape)


def _without_some_inputs(signals: Signals, layout: Layout, rng: np.random.Generator) -> Signals:
    """A signal is dropped with the features that are made from it. One signal always stays."""
    kept = dict(signals)
    has_heart = _has(signals, BEATS) or _has(signals, HEART_RATE)
    has_breathing = _has(signals, BREATHING)
    lost: dict[str, Need] = {}
    if has_heart and has_breathing and rng.random() < _DROP_HEART:
        lost = {BEATS: Need.BEATS, HEART_RATE: Need.HEART_RATE}
    elif has_heart:
        if has_breathing and rng.random() < _DROP_BREATHING:
            lost[BREATHING] = Need.RESPIRATION
        if _has(signals, HEART_RATE) and (not _has(signals, BEATS) or rng.random() < _DROP_BEATS):
            lost[BEATS] = Need.BEATS
            kept[HEART_RATE] = _as_a_watch(signals[HEART_RATE], rng)
    for name in lost.keys() & kept.keys():
        kept[name] = np.full_like(kept[name], np.nan)

    if FEATURES in kept:
        dropped = [not set(needs).isdisjoint(lost.values()) for needs in layout.feature_needs]
        if (has_heart or has_breathing) and rng.random() < _DROP_FEATURES:
            dropped = [bool(needs) for needs in layout.feature_needs]
        kept[FEATURES] = np.where(dropped, np.nan, kept[FEATURES])
    return kept
