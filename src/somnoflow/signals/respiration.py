"""From a recording's breathing channels to its breaths."""

import numpy as np
import scipy

from somnoflow.hypnogram import EPOCH_S
from somnoflow.notes import Note, warning
from somnoflow.recording import BREATHING_ROLES, Recording
from somnoflow.signals import quality
from somnoflow.signals.cleaning import LONGEST_BREATH_S
from somnoflow.signals.detection import BREATHING, detect_troughs_and_peaks
from somnoflow.signals.filters import resample
from somnoflow.signals.intervals import Breaths
from somnoflow.signals.series import RESPIRATION_RATE_HZ, Series
from somnoflow.support.arrays import BoolArray, FloatArray

_RATE_UNITS = ("bpm", "rpm", "brpm", "/min", "1/min", "br/min", "breaths/min", "pm")
_RATE_CHANNEL_MAX_HZ = 5.0
_PLAUSIBLE_PER_MINUTE = (4.0, 60.0)
# Half a breath later, a waveform is at least this anticorrelated with itself. A rate is not.
_RHYTHM_CORRELATION = -0.35
_LONGEST_HALF_BREATH_S = 5.0


def add_breaths(series: Series, recording: Recording, method: str) -> None:
    """Take the breaths of the breathing channel that is usable longest; belts win a tie."""
    channels = recording.with_role(*BREATHING_ROLES)
    faults: dict[int, FloatArray] = {}
    for index, channel in enumerate(channels):
        wave = channel.physical()
        if channel.rate_hz < BREATHING.min_rate_hz:
            too_slow = f"{channel.label!r} is sampled below 1 Hz, too slowly for breaths."
            series.notes.append(Note(too_slow))
        elif holds_rate(wave, channel.rate_hz, channel.unit):
            series.notes.append(Note(f"{channel.label!r} holds a breathing rate, not a waveform."))
        else:
            faults[index] = assess_breathing(wave, channel.rate_hz, series.n_epochs)
    if faults:
        best = quality.most_usable(faults)
        series.quality_of("respiration")[:, quality.FAULT_COLUMNS] = faults[best]
        channel = channels[best]
        set_breaths(series, channel.physical(), channel.rate_hz, method, repr(channel.label))


def set_breaths(series: Series, wave: FloatArray, rate_hz: float, method: str, name: str) -> None:
    """Detect breaths, and put them into the series; or a warning if no interval is valid."""
    troughs_s, peaks_s = detect_troughs_and_peaks(wave, rate_hz, method)
    breaths = Breaths.from_turns(troughs_s, peaks_s)
    peaks = breaths.peaks.without(BREATHING.dead_spans_s(wave, rate_hz))
    peaks = peaks.keeping(peaks.lengths_s <= LONGEST_BREATH_S)
    coverage = quality.coverage(peaks, series.n_epochs)
    series.quality_of("respiration")[:, quality.COVERAGE_COLUMN] = coverage
    if not peaks.valid.any():
        series.notes.append(warning(f"no breaths were found in {name}."))
        return
    series.breaths = Breaths(peaks, breaths.trough_times_s)
    series.respiration = at_common_rate(wave, rate_hz, series.n_epochs)
    series.origins["breaths"] = f"{name}, {method} detector"


def assess_breathing(wave: FloatArray, rate_hz: float, n_epochs: int) -> FloatArray:
    """The share of each epoch that has each of `quality.FAULTS`."""
    resampled = at_common_rate(wave, rate_hz, n_epochs)
    noisy_s = quality.noisy_breathing_spans_s(resampled, RESPIRATION_RATE_HZ)
    return quality.assess(wave, rate_hz, BREATHING, noisy_s, n_epochs)


def holds_rate(values: FloatArray, rate_hz: float, unit: str) -> bool:
    """Whether a channel is a monitor's breaths per minute, which is often labelled RESP too."""
    if unit.casefold().replace(" ", "") in _RATE_UNITS:
        return True
    known = values[np.isfinite(values) & (values != 0)]
    minute_length = round(60 * rate_hz)
    if rate_hz > _RATE_CHANNEL_MAX_HZ or len(known) < minute_length:
        return False
    goes_negative = np.percentile(known, 1) < 0
    lowest_rate, highest_rate = _PLAUSIBLE_PER_MINUTE
    if goes_negative or not lowest_rate <= np.median(known) <= highest_rate:
        return False
    n_minutes = len(known) // minute_length
    minutes = known[: n_minutes * minute_length].reshape(n_minutes, minute_length)
    return bool(np.mean(_oscillates(minutes, rate_hz)) < 0.5)


def _oscillates(rows: FloatArray, rate_hz: float) -> BoolArray:
    """Whether each row is anticorrelated with itself at a lag that could be half a breath."""
    rows = scipy.signal.detrend(rows.astype(float))
    lags = range(1, round(_LONGEST_HALF_BREATH_S * rate_hz) + 1)
    products = [np.sum(rows[:, lag:] * rows[:, :-lag], axis=1) for lag in lags]
    power = np.sum(rows**2, axis=1) + 1e-9
    return np.min(products, axis=0) < _RHYTHM_CORRELATION * power


def at_common_rate(wave: FloatArray, rate_hz: float, n_epochs: int) -> FloatArray:
    """The whole epochs of a respiration signal at `RESPIRATION_RATE_HZ`, NaN where it is dead."""
    resampled = np.full(round(n_epochs * EPOCH_S * RESPIRATION_RATE_HZ), np.nan, dtype=np.float32)
    for start_s, stretch in BREATHING.stretches(wave, rate_hz):
        first = int(np.ceil(start_s * RESPIRATION_RATE_HZ))
        stop = int(np.ceil((start_s + len(stretch) / rate_hz) * RESPIRATION_RATE_HZ))
        times_s = np.arange(first, min(stop, len(resampled))) / RESPIRATION_RATE_HZ
        resampled[first:stop] = resample(stretch, rate_hz, times_s - start_s, RESPIRATION_RATE_HZ)
    return resampled
