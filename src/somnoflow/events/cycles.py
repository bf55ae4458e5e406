"""A minute's features for apnea from the heartbeat.

Apneas come in trains. The heart slows in each and races after it, and the breathing's mark on the
heartbeat comes and goes in step. So these describe the slow cycles' size, steadiness and shape,
over four spans of time, beside the staging features of the beats.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from somnoflow.arrays import BoolArray, FloatArray
from somnoflow.events.kinds import MINUTE_S
from somnoflow.features import compute_features, spectra, windows
from somnoflow.features.excerpts import without_irregular_rhythm
from somnoflow.features.night import Night
from somnoflow.features.transforms import transform
from somnoflow.signals import heart_rate
from somnoflow.signals.cleaning import keep_normal
from somnoflow.signals.filters import butterworth
from somnoflow.signals.holes import fill_holes, find_holes

CYCLES_VERSION = 2
N_CYCLE_FEATURES = 360
"""They come first. The staging features help within one laboratory, and mislead in another."""
_FINE_HZ, _RATE_HZ = 2.0, 0.5
_PER_BLOCK, _BLOCKS_PER_MINUTE = 5, 6
_WIDTHS_BLOCKS = (2, 6, 20, 60)
_PERIODS_S = (200, 130, 90, 64, 45, 32, 22, 15, 10)
# The bands in which shape is measured: a period, and a width in octaves.
_CYCLE_BANDS = ((75, 0.5), (45, 0.5), (27, 0.5), (45, 1.0))
_BREATHING_HZ, _SLOWER_HZ, _CYCLES_HZ = (0.16, 0.5), (0.09, 0.2), (0.008, 0.12)
_MARGIN = 300
_LEAST_COVERAGE, _COVERAGE_S = 0.1, 150.0
_TINY = 1e-7
# Fewer holes than this in a night make no train, and are not worth computing its features again.
_FEWEST_HOLES_TO_FILL = 10
_MOST_HOLES = 2
_HOLES_WINDOW_S = 300.0
# Shorter ones come with apneas themselves, as pauses of the heart and missed beats.
_SHORTEST_HOLE_IN_TRAIN_S = 6.0


def minute_features(night: Night) -> tuple[FloatArray, BoolArray]:
    """By minute and feature; and which minutes can be judged.

    A minute cannot if its rhythm is irregular, if there are few normal beats around it, or if
    it lies in a train of holes that are too long to fill.
    """
    n_minutes = -(-night.n_epochs // 2)
    irregular = night.irregular
    night = _with_holes_filled(without_irregular_rhythm(night))

    def by_minute(values: FloatArray) -> FloatArray:
        pairs = np.concatenate([values, values[-1:]])[: 2 * n_minutes].reshape(n_minutes, 2, -1)
        return windows.mean(pairs.transpose(0, 2, 1))

    table = compute_features(night, ["ours-beats", "ours-heart-rate"])
    staging = by_minute(table.values[:, ["surge" not in name for name in table.names]])
    covered = by_minute(night.covered(night.normal_beats, _COVERAGE_S))[:, 0] >= _LEAST_COVERAGE
    regular = by_minute(irregular.astype(float))[:, 0] == 0
    usable = covered & regular & ~_in_train_of_holes(night, n_minutes)
    # What is usual for the night is taken from these minutes alone.
    typical = usable if usable.any() else ~usable
    own = transform(staging, ["raw", "smooth:3"])
    values = [_cycles(night, typical), own, own - windows.mean(own[typical].T.astype(np.float64))]
    return np.column_stack(values).astype(np.float32), usable


def _with_holes_filled(night: Night) -> Night:
    if len(find_holes(night.beats)) < _FEWEST_HOLES_TO_FILL:
        return night
    beats = fill_holes(night.beats)
    bpm = heart_rate.from_beats(keep_normal(beats), night.n_epochs)
    return Night(night.recording, replace(night.series, beats=beats, heart_rate_bpm=bpm))


def _in_train_of_holes(night: Night, n_minutes: int) -> BoolArray:
    times_s = night.beats.times_s
    holes_s = times_s[np.flatnonzero(np.diff(times_s) > _SHORTEST_HOLE_IN_TRAIN_S)]
    centres_s = (np.arange(n_minutes) + 0.5) * MINUTE_S
    nearby = windows.Windows.of_events(holes_s, centres_s, _HOLES_WINDOW_S)
    return nearby.stop - nearby.first > _MOST_HOLES


class _Averager:
    """Each minute's weighted means of a series, by width and minute."""

    def __init__(self, weights: FloatArray) -> None:
        self._weights = weights
        self.coverage = self._smoothed(weights)

    def __call__(self, values: FloatArray) -> FloatArray:
        return self._smoothed(values * self._weights) / self.coverage

    @staticmethod
    def _smoothed(values: FloatArray) -> FloatArray:
        blocks, middle = values.reshape(-1, _PER_BLOCK).mean(axis=1), _BLOCKS_PER_MINUTE // 2
        smooth = np.array([ndimage.gaussian_filter1d(blocks, width) for width in _WIDTHS_BLOCKS])
        return smooth.reshape(len(smooth), -1, _BLOCKS_PER_MINUTE)[
            ..., middle - 1 : middle + 1
        ].mean(2)


class _Bands:
    """A series' analytic signal within any band."""

    def __init__(self, series: FloatArray) -> None:
        self._length, total = len(series), fft.next_fast_len(len(series) + 2 * _MARGIN)
        padded = np.pad(series - series.mean(), (_MARGIN, total - len(series) - _MARGIN), "reflect")
        frequencies_hz = fft.fftfreq(total, 1 / _RATE_HZ)
        self._spectrum = fft.fft(padded) * 2 * (frequencies_hz > 0)
        self._octaves = np.log2(np.abs(frequencies_hz) + 1e-12)

    def __call__(self, period_s: float, octaves: float) -> FloatArray:
        gain = np.exp(-0.5 * ((self._octaves + np.log2(period_s)) / octaves) ** 2)
        return fft.ifft(self._spectrum * gain)[_MARGIN : _MARGIN + self._length]


def _cycles(night: Night, typical: BoolArray) -> FloatArray:
    """`typical` has a value for each minute."""
    n_minutes = len(typical)
    beats = night.normal_beats
    fine = windows.log(spectra.tachogram(beats, 2 * n_minutes, spline=True))
    fine = np.nan_to_num(fine[:: round(spectra.TACHOGRAM_RATE_HZ / _FINE_HZ)])
    times_s = np.arange(len(fine)) / _FINE_HZ

    def coarse(values: FloatArray) -> FloatArray:
        return values.reshape(-1, round(_FINE_HZ / _RATE_HZ)).mean(axis=1)

    def log_power(band_hz: tuple[float, float]) -> FloatArray:
        power = ndimage.gaussian_filter1d(butterworth(fine, _FINE_HZ, *band_hz, order=2) ** 2, 4)
        return coarse(np.log(power + 1e-5))

    interval, breathing, slower = coarse(fine), log_power(_BREATHING_HZ), log_power(_SLOWER_HZ)
    covered = coarse(beats.covered_s(times_s - 1, times_s + 1) / 2)
    mean = _Averager(ndimage.uniform_filter1d(covered, 7) ** 2 + 1e-3)
    own, others = _Bands(interval), [_Bands(breathing), _Bands(slower)]
    powers = [np.abs(own(period_s, 0.3)) ** 2 for period_s in _PERIODS_S]
    rows = _spectrum(np.array([mean(one) for one in (*powers, np.exp(slower), np.exp(breathing))]))
    for band in _CYCLE_BANDS:
        cycle = own(*band)
        rows += _shape(mean, cycle, own(band[0] / 2, band[1]), [one(*band) for one in others])
    rows.append(np.angle(mean(_turn(cycle, 1))))
    slow = [butterworth(one, _RATE_HZ, *_CYCLES_HZ, order=2) for one in (interval, breathing)]
    for wave in (slow[0], np.gradient(slow[0]), slow[1]):
        rows += _repetition(mean, wave)
    in_typical = np.repeat(typical, _PER_BLOCK * _BLOCKS_PER_MINUTE)
    rows.append(mean.coverage)
    rows += [mean(one - np.median(one[in_typical])) for one in (interval, breathing)]
    return np.concatenate(rows).T


def _spectrum(powers: FloatArray) -> list[FloatArray]:
    """Each band's share, the whole, the power at apneas' pace, and how one period stands out."""
    powers = powers + 10 * _TINY
    total, paced = powers.sum(axis=0), powers[2:6]
    peak = (paced / np.sqrt(powers[:4] * powers[4:8])).max(axis=0)
    share = paced.max(axis=0) / powers[: len(_PERIODS_S)].sum(axis=0)
    return list(np.log([*(powers / total), total, powers[3:6].sum(axis=0), peak, share]))


def _shape(
    mean: _Averager, cycle: FloatArray, overtone: FloatArray, others: list[FloatArray]
) -> list[FloatArray]:
    """How the cycle is locked to the others and to its own overtone, and how steady it is."""
    size = np.abs(cycle) + 10 * _TINY
    power, rows = mean(size**2) + _TINY, []
    for other, product in (
        *((one, cycle * one.conj()) for one in others),
        (overtone, cycle * cycle / size * overtone.conj()),
    ):
        other_power = mean(np.abs(other) ** 2) + _TINY
        coherence = mean(product) / np.sqrt(power * other_power)
        rows += [np.log(other_power)] * (other is not overtone)
        rows += [coherence.real, coherence.imag, np.abs(coherence)]
    evenness = mean(np.log(size + 0.001)) - np.log(power) / 2
    return [*rows, mean(size) / np.sqrt(power), evenness, np.abs(mean(_turn(cycle, 5)))]


def _turn(cycle: FloatArray, steps: int) -> FloatArray:
    """How far the phase turns from `steps` before to `steps` after."""
    phase = cycle / (np.abs(cycle) + 10 * _TINY)
    return np.roll(phase, -steps) * np.roll(phase, steps).conj()


def _repetition(mean: _Averager, wave: FloatArray) -> list[FloatArray]:
    """The wave's skew and peakedness, and its autocorrelation's extremes at lags up to 100 s."""
    power = mean(wave**2) + 1e-10
    even = wave / np.sqrt(ndimage.gaussian_filter1d(wave**2, 15) + 1e-9)
    alike = np.array([mean(np.roll(even, lag) * np.roll(even, -lag)) for lag in range(26)])
    alike /= alike[0] + 1e-9
    swings = [alike[lag] - (alike[lag // 2] + alike[(lag + 1) // 2]) / 2 for lag in range(5, 26)]
    skew, flatness = mean(wave**2 * wave) / power**1.5, mean(np.abs(wave)) / np.sqrt(power)
    return [skew, flatness, alike[6:].max(axis=0), alike[2:13].min(axis=0), np.max(swings, axis=0)]
