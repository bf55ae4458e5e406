"""The 49 features of Goldammer et al., section II.B.

The spectrum is BioSig's: Yule-Walker of order 15 on the intervals as they come. Normalised powers
are shares of all power above the VLF band. Where a window overhangs the recording, the limits on
its count shrink with it. Before the first window that meets them there is nothing to reuse, so the
features are NaN.
"""

import numpy as np

from somnoflow.features import autoregression, spectra, windows
from somnoflow.features.night import Columns, Feature, FeatureGroup, Need, Night
from somnoflow.features.windows import Windows
from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals.cleaning import GOLDAMMER_BPM, goldammer_filter
from somnoflow.support.arrays import BoolArray, FloatArray

AR_ORDER = 15
_HRV_WINDOWS_S = (30, 90, 180)
_BREATH_WINDOWS_S = (90, 180)
_MIN_BREATHS = 4
# Half of every window is a multiple of this, so each delta is a shift along one grid.
_STEP_S = 15
_HRV = {
    "rr": ("s", "Mean filtered beat interval"),
    "lf_nu": ("%", "Normalised LF power"),
    "hf_nu": ("%", "Normalised HF power"),
    "vlf": ("s", "VLF power over the mean interval"),
}
_BREATHING = {
    "bb": ("s", "Mean breath interval"),
    "bb_cv": ("1", "Standard deviation of breath intervals over their mean"),
}

GridValues = dict[tuple[str, int], FloatArray]
"""Values on the grid, by name and window length."""


def _hrv(night: Night) -> Columns:
    beats = goldammer_filter(night.beats)
    grid_s = _grid_s(night)
    raw: GridValues = {}
    enough = np.ones(len(grid_s), dtype=bool)
    for window_s in _HRV_WINDOWS_S:
        rows = Windows.of_intervals(beats.times_s, grid_s, window_s).rows(beats.lengths_s)
        starts_s = np.maximum(grid_s - window_s / 2, 0)
        stops_s = np.minimum(grid_s + window_s / 2, grid_s[-1])
        per_minute = windows.count(rows) / (stops_s - starts_s) * 60
        enough &= (per_minute >= GOLDAMMER_BPM[0]) & (per_minute <= GOLDAMMER_BPM[1])
        edges_hz = (0.0, *spectra.LF_HZ, spectra.HF_HZ[1], np.inf)
        vlf, lf, hf, above_hf = autoregression.band_powers(rows, AR_ORDER, edges_hz)
        raw["rr", window_s] = windows.mean(rows)
        raw["lf_nu", window_s] = windows.ratio(100 * lf, lf + hf + above_hf)
        raw["hf_nu", window_s] = windows.ratio(100 * hf, lf + hf + above_hf)
        raw["vlf", window_s] = vlf / raw["rr", window_s]
    return _with_deltas(raw, enough)


def _breathing(night: Night) -> Columns:
    peaks = night.breaths.peaks
    grid_s = _grid_s(night)
    raw: GridValues = {}
    enough = np.ones(len(grid_s), dtype=bool)
    for window_s in _BREATH_WINDOWS_S:
        rows = Windows.of_intervals(peaks.times_s, grid_s, window_s).rows(peaks.lengths_s)
        enough &= windows.count(rows) >= _MIN_BREATHS
        raw["bb", window_s] = windows.mean(rows)
        raw["bb_cv", window_s] = windows.std(rows) / raw["bb", window_s]
    return _with_deltas(raw, enough)


def _grid_s(night: Night) -> FloatArray:
    """Times `_STEP_S` apart, from start to end. The epochs' centres are at the odd indices."""
    return np.arange(2 * night.n_epochs + 1) * float(_STEP_S)


def _with_deltas(raw: GridValues, enough: BoolArray) -> Columns:
    """By epoch: each value, and its change over half a window and over a whole one."""
    columns = {}
    for (name, window_s), values in raw.items():
        values = _carried_forward(values, enough)
        variants = {
            "": values,
            "_delta_half": _change_over(values, window_s // 2),
            "_delta_full": _change_over(values, window_s),
        }
        for suffix, on_grid in variants.items():
            by_epoch = _carried_forward(on_grid[1::2], enough[1::2])
            columns[f"goldammer_{name}_{window_s}{suffix}"] = by_epoch
    return columns


def _change_over(values: FloatArray, lag_s: int) -> FloatArray:
    earlier = np.r_[np.full(lag_s // _STEP_S, np.nan), values]
    return values - earlier[: len(values)]


def _carried_forward(values: FloatArray, enough: BoolArray) -> FloatArray:
    """Where there were not `enough` intervals, the last value that had enough; at first, NaN."""
    last_good = np.maximum.accumulate(np.where(enough, np.arange(len(values)), -1))
    return np.where(last_good >= 0, values[last_good], np.nan)


def _features(
    units_and_descriptions: dict[str, tuple[str, str]], windows_s: tuple[int, ...]
) -> tuple[Feature, ...]:
    features = []
    for window_s in windows_s:
        for measure, (unit, description) in units_and_descriptions.items():
            name = f"goldammer_{measure}_{window_s}"
            half = f"{description}, less its value {window_s // 2} s before"
            full = f"{description}, less its value {window_s} s before"
            features.append(Feature(name, unit, window_s, description))
            features.append(Feature(f"{name}_delta_half", unit, 2 * window_s, half))
            features.append(Feature(f"{name}_delta_full", unit, 3 * window_s, full))
    return tuple(features)


def _time_index(night: Night) -> Columns:
    return {"goldammer_time_index": np.arange(night.n_epochs, dtype=np.float64)}


_SOURCE = "Goldammer et al., II.B"
GOLDAMMER_HRV = FeatureGroup(
    "goldammer-hrv", _SOURCE, (Need.BEATS,), _features(_HRV, _HRV_WINDOWS_S), _hrv
)
GOLDAMMER_RESPIRATION = FeatureGroup(
    "goldammer-respiration",
    _SOURCE,
    (Need.RESPIRATION,),
    _features(_BREATHING, _BREATH_WINDOWS_S),
    _breathing,
)
GOLDAMMER_TIME = FeatureGroup(
    "goldammer-time",
    _SOURCE,
    (),
    (Feature("goldammer_time_index", "1", EPOCH_S, "The epoch's number"),),
    _time_index,
)
