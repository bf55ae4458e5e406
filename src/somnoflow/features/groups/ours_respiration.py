"""Our features from a respiration signal. None depends on the sensor's gain."""

import numpy as np

from somnoflow.features import rhythm, spectra, windows
from somnoflow.features.night import (
    Columns,
    FeatureGroup,
    Need,
    Night,
    listed,
    per_window,
    prefixed,
)
from somnoflow.features.windows import Windows
from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals.series import RESPIRATION_RATE_HZ

_PREFIX = "breaths_"
_WINDOWS_S = (30, 90, 270)
_BASELINE_S = 630
_BREATHING_HZ = (0.1, 0.6)

_FEATURES = listed(
    _PREFIX,
    [
        *per_window(
            _WINDOWS_S,
            ("interval", "ln s", "Median log breath interval"),
            ("interval_sd", "1", "Standard deviation of log intervals"),
            ("interval_step", "1", "Median absolute change between them"),
            ("depth_sd", "1", "Standard deviation of log depths"),
            ("depth_step", "1", "Median absolute change between them"),
            ("rise_share", "1", "Median share of a breath spent rising"),
        ),
        *rhythm.ROWS,
        ("swing", "1", _BASELINE_S, "Log of the epoch's range over the window's median range"),
    ],
)


def _compute(night: Night) -> Columns:
    columns = _from_breaths(night) | _from_waveform(night)
    return prefixed(_PREFIX, columns)


def _from_breaths(night: Night) -> Columns:
    """The statistics of the breaths' intervals, depths and rise times."""
    peaks = night.breaths.peaks
    troughs_s = night.breaths.trough_times_s
    lengths_s = peaks.lengths_s
    ends_s = peaks.times_s[1:]
    rises = night.respiration_at(ends_s) - night.respiration_at(troughs_s)
    depths = windows.missing_like(rises, lengths_s)
    columns = {}
    for length_s in _WINDOWS_S:
        within = Windows.of_intervals(peaks.times_s, night.centres_s, length_s)
        for name, values in (("interval", lengths_s), ("depth", depths)):
            rows = within.rows(windows.log(values))
            columns[f"{name}_{length_s}"] = windows.median(rows)
            columns[f"{name}_sd_{length_s}"] = windows.std(rows)
            columns[f"{name}_step_{length_s}"] = windows.median(np.abs(np.diff(rows)))
        rising = (ends_s - troughs_s) / lengths_s
        columns[f"rise_share_{length_s}"] = windows.median(within.rows(rising))
    return columns


def _from_waveform(night: Night) -> Columns:
    """The regularity of the signal's spectrum, and its range against that of nearby epochs."""
    columns: Columns = {}
    step = round(RESPIRATION_RATE_HZ / rhythm.RATE_HZ)
    downsampled = night.respiration.reshape(-1, step).mean(axis=1, dtype=np.float64)
    for length_s in rhythm.WINDOWS_S:
        frequencies_hz, density = rhythm.spectrum(downsampled, night.n_epochs, length_s)
        band = (frequencies_hz >= _BREATHING_HZ[0]) & (frequencies_hz <= _BREATHING_HZ[1])
        columns |= rhythm.describe(frequencies_hz[band], density[:, band], length_s)
    rows = spectra.segments(downsampled, rhythm.RATE_HZ, night.n_epochs, EPOCH_S)
    swing = windows.log(windows.maximum(rows) - windows.minimum(rows))
    columns["swing"] = swing - windows.median(spectra.around_epochs(swing, _BASELINE_S))
    return columns


OURS_RESPIRATION = FeatureGroup(
    "ours-respiration", "somnoflow", (Need.RESPIRATION,), _FEATURES, _compute
)
