"""Each minute's features for detecting apnea from the heartbeat.

Apneas come in trains. The heart slows during each one and races after it, and respiratory sinus
arrhythmia fades and returns in step. So these features describe the size, steadiness and shape of
the heart rate's slow cycles, over four widths of window. The staging features of the beats follow:
first as they are, and then less their means over the night.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from somnoflow.events.kinds import MINUTE_S, count_minutes
from somnoflow.features import compute_feature_table, feature_names, spectra, windows
from somnoflow.features.excerpts import without_irregular_rhythm
from somnoflow.features.night import Night
from somnoflow.features.transforms import transform
from somnoflow.signals import heart_rate
from somnoflow.signals.cleaning import keep_normal
from somnoflow.signals.filters import butterworth
from somnoflow.signals.holes import fill_holes, find_holes
from somnoflow.support.arrays import BoolArray, FloatArray

CYCLES_VERSION = 2
N_CYCLE_FEATURES = 360
"""The cycles' features come first, so that a model can use them alone."""
_STAGING_SETS = ["ours-beats", "ours-heart-rate"]
_STAGING_TRANSFORMS = ["raw", "smooth:3"]

# The intervals are filtered at the fine rate, and their cycles are measured at the coarse one.
_FINE_RATE_HZ = 2.0
_RATE_HZ = 0.5
# Local means are taken over blocks of 10 s, with Gaussian windows of these standard deviations.
_SAMPLES_PER_BLOCK = 5
_BLOCKS_PER_MINUTE = 6
_WINDOW_SIGMAS_BLOCKS = (2, 6, 20, 60)
# A window is cut off at this many standard deviations.
_GAUSSIAN_RADIUS = 4

# The spectrum is measured at these periods, in bands this wide.
_SPECTRUM_PERIODS_S = (200, 130, 90, 64, 45, 32, 22, 15, 10)
_SPECTRUM_OCTAVES = 0.3
# A cycle's shape is measured in these bands, each a period in seconds and a width in octaves.
_BROAD_BAND = (45, 1.0)
_SHAPE_BANDS = ((75, 0.5), (45, 0.5), (27, 0.5), _BROAD_BAND)
_BREATHING_BAND_HZ = (0.16, 0.5)
_SLOW_BREATHING_BAND_HZ = (0.09, 0.2)
_CYCLES_BAND_HZ = (0.008, 0.12)
# A series is padded by so many samples, so that the FFT does not wrap its end onto its start.
_PADDING = 300
# It keeps divisions and logarithms finite.
_TINY = 1e-7

# A minute is judged if normal beats cover this share of the window around it.
_LEAST_COVERAGE = 0.1
_COVERAGE_WINDOW_S = 150.0
# Fewer holes than this in a night cannot look like a train of apneas, and are not worth computing
# the night's features again.
_FEWEST_HOLES_TO_FILL = 10
# A minute is not judged if more holes than this remain in the window around it.
_MOST_HOLES_NEARBY = 2
_HOLES_WINDOW_S = 300.0
# Shorter holes come with apneas themselves, as pauses of the heart and missed beats.
_SHORTEST_HOLE_IN_TRAIN_S = 6.0


def minute_features(night: Night) -> tuple[FloatArray, BoolArray]:
    """The features by minute and feature, and which minutes can be judged.

    A minute cannot be judged if its rhythm is irregular, if there are few normal beats around it,
    or if it lies in a train of holes that are too long to fill.
    """
    n_minutes = count_minutes(night.n_epochs)
    regular = _mean_by_minute(night.irregular.astype(float))[:, 0] == 0
    night = _with_holes_filled(without_irregular_rhythm(night))
    coverage = _mean_by_minute(night.covered(night.normal_beats, _COVERAGE_WINDOW_S))[:, 0]
    usable = regular & (coverage >= _LEAST_COVERAGE) & ~_in_train_of_holes(night, n_minutes)
    # What is usual for the night is taken from the usable minutes, if it has any.
    typical = usable if usable.any() else np.ones(n_minutes, dtype=bool)

    table = compute_feature_table(night, _STAGING_SETS)
    wanted = np.isin(table.names, _staging_names())
    staging = transform(_mean_by_minute(table.values[:, wanted]), _STAGING_TRANSFORMS)
    centred = staging - windows.mean(staging[typical].T.astype(np.float64))
    features = np.column_stack([_cycle_features(night, typical), staging, centred])
    return features.astype(np.float32), usable


def without_levels(features: FloatArray) -> FloatArray:
    """The `minute_features`, with 0 for those that describe the person or the device.

    They are the staging features that are not centred on the night: a model that learns from them
    calls whole nights apnea in people from another laboratory. The share of lost beats goes even
    when centred. It is 0 in most minutes, so centring it only gives away the night's mean.
    """
    names = _staging_names() * len(_STAGING_TRANSFORMS)
    first_centred = N_CYCLE_FEATURES + len(names)
    blanked = features.copy()
    blanked[:, N_CYCLE_FEATURES:first_centred] = 0
    blanked[:, first_centred + np.flatnonzero(["lost" in name for name in names])] = 0
    return blanked


def _staging_names() -> list[str]:
    names = [name for group in _STAGING_SETS for name in feature_names(group)]
    return [name for name in names if "surge" not in name]


def _mean_by_minute(by_epoch: FloatArray) -> FloatArray:
    """The mean of each minute's two epochs, by minute and column. A lone last epoch is repeated."""
    n_minutes = count_minutes(len(by_epoch))
    padded = np.concatenate([by_epoch, by_epoch[-1:]])[: 2 * n_minutes]
    return windows.mean(padded.reshape(n_minutes, 2, -1).transpose(0, 2, 1))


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
    return nearby.stop - nearby.first > _MOST_HOLES_NEARBY


@dataclass(frozen=True)
class _HeartSeries:
    """The series whose cycles are measured, at `_RATE_HZ`."""

    log_interval: FloatArray
    log_breathing_power: FloatArray
    """The intervals' power at the rate of breathing, which is respiratory sinus arrhythmia."""
    log_slow_breathing_power: FloatArray
    coverage: FloatArray
    """The share of the time that normal beats cover."""

    @classmethod
    def of(cls, night: Night, n_minutes: int) -> "_HeartSeries":
        beats = night.normal_beats
        tachogram = windows.log(spectra.tachogram(beats, 2 * n_minutes, spline=True))
        fine = np.nan_to_num(tachogram[:: round(spectra.TACHOGRAM_RATE_HZ / _FINE_RATE_HZ)])
        times_s = np.arange(len(fine)) / _FINE_RATE_HZ
        return cls(
            log_interval=_downsampled(fine),
            log_breathing_power=_downsampled(_log_power(fine, _BREATHING_BAND_HZ)),
            log_slow_breathing_power=_downsampled(_log_power(fine, _SLOW_BREATHING_BAND_HZ)),
            coverage=_downsampled(beats.covered_s(times_s - 1, times_s + 1) / 2),
        )


def _downsampled(fine: FloatArray) -> FloatArray:
    return fine.reshape(-1, round(_FINE_RATE_HZ / _RATE_HZ)).mean(axis=1)


def _log_power(fine: FloatArray, band_hz: tuple[float, float]) -> FloatArray:
    """The logarithm of the power in a band, smoothed over a few seconds."""
    wave = butterworth(fine, _FINE_RATE_HZ, *band_hz, order=2)
    return np.log(scipy.ndimage.gaussian_filter1d(wave**2, 4) + 1e-5)


class _LocalMean:
    """Takes a series' weighted mean around each minute. The result is by window and minute."""

    def __init__(self, weights: FloatArray) -> None:
        self._weights = weights
        self.mean_weight = self._smoothed(weights)

    def __call__(self, values: FloatArray) -> FloatArray:
        return self._smoothed(values * self._weights) / self.mean_weight

    @staticmethod
    def _smoothed(values: FloatArray) -> FloatArray:
        blocks = values.reshape(-1, _SAMPLES_PER_BLOCK).mean(axis=1)
        reach = _GAUSSIAN_RADIUS * max(_WINDOW_SIGMAS_BLOCKS)
        padded = np.pad(blocks, reach, "symmetric")
        # A row for each minute, with its blocks in the middle.
        around = sliding_window_view(padded, 2 * reach + _BLOCKS_PER_MINUTE)[::_BLOCKS_PER_MINUTE]
        means = []
        for sigma in _WINDOW_SIGMAS_BLOCKS:
            weights = _minute_weights(sigma)
            first = (around.shape[1] - len(weights)) // 2
            means.append(np.einsum("ij,j->i", around[:, first : first + len(weights)], weights))
        return np.array(means)


@cache
def _minute_weights(sigma: int) -> FloatArray:
    """The mean of two Gaussian windows, since the middle of a minute lies between two blocks."""
    radius = _GAUSSIAN_RADIUS * sigma
    gaussian = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return np.convolve(gaussian / gaussian.sum(), [0.5, 0.5])


class _FilterBank:
    """Gives a series' analytic signal in any band, which holds a cycle's amplitude and phase."""

    def __init__(self, series: FloatArray) -> None:
        self._length = len(series)
        padded_length = scipy.fft.next_fast_len(len(series) + 2 * _PADDING)
        padding_after = padded_length - len(series) - _PADDING
        padded = np.pad(series - series.mean(), (_PADDING, padding_after), "reflect")
        frequencies_hz = scipy.fft.fftfreq(padded_length, 1 / _RATE_HZ)
        # An analytic signal has the positive frequencies doubled, and no others.
        self._spectrum = scipy.fft.fft(padded) * np.where(frequencies_hz > 0, 2, 0)
        self._log2_frequencies = np.log2(np.abs(frequencies_hz) + 1e-12)

    def band(self, period_s: float, octaves: float) -> FloatArray:
        """The band is a Gaussian around the period, with a standard deviation of `octaves`."""
        octaves_away = self._log2_frequencies + np.log2(period_s)
        gain = np.exp(-0.5 * (octaves_away / octaves) ** 2)
        return scipy.fft.ifft(self._spectrum * gain)[_PADDING : _PADDING + self._length]


def _cycle_features(night: Night, typical: BoolArray) -> FloatArray:
    """The `N_CYCLE_FEATURES`, by minute. `typical` marks the minutes that set the night's medians.

    Each measure is an array by window and minute, and so gives four features. Their order is part
    of the format of model files.
    """
    series = _HeartSeries.of(night, n_minutes=len(typical))
    local_mean = _LocalMean(weights=scipy.ndimage.uniform_filter1d(series.coverage, 7) ** 2 + 1e-3)
    intervals = _FilterBank(series.log_interval)
    breathing_powers = [
        _FilterBank(series.log_breathing_power),
        _FilterBank(series.log_slow_breathing_power),
    ]

    measures = _spectrum_measures(local_mean, intervals, series)
    for period_s, octaves in _SHAPE_BANDS:
        cycle = intervals.band(period_s, octaves)
        overtone = intervals.band(period_s / 2, octaves)
        breathing_cycles = [bank.band(period_s, octaves) for bank in breathing_powers]
        measures += _shape_measures(local_mean, cycle, overtone, breathing_cycles)
    # How fast the phase advances is the cycle's frequency.
    measures.append(np.angle(local_mean(_phase_advance(intervals.band(*_BROAD_BAND), 1))))

    slow_interval = butterworth(series.log_interval, _RATE_HZ, *_CYCLES_BAND_HZ, order=2)
    slow_breathing = butterworth(series.log_breathing_power, _RATE_HZ, *_CYCLES_BAND_HZ, order=2)
    for wave in (slow_interval, np.gradient(slow_interval), slow_breathing):
        measures += _waveform_measures(local_mean, wave)

    measures.append(local_mean.mean_weight)
    typical_samples = np.repeat(typical, _SAMPLES_PER_BLOCK * _BLOCKS_PER_MINUTE)
    for level in (series.log_interval, series.log_breathing_power):
        measures.append(local_mean(level - np.median(level[typical_samples])))
    return np.concatenate(measures).T


def _spectrum_measures(
    local_mean: _LocalMean, intervals: _FilterBank, series: _HeartSeries
) -> list[FloatArray]:
    """The logarithms of each band's share of the power, and of four summaries of the spectrum."""
    band_powers = [
        np.abs(intervals.band(period_s, _SPECTRUM_OCTAVES)) ** 2 for period_s in _SPECTRUM_PERIODS_S
    ]
    band_powers += [np.exp(series.log_slow_breathing_power), np.exp(series.log_breathing_power)]
    powers = np.array([local_mean(power) for power in band_powers]) + 10 * _TINY
    total = powers.sum(axis=0)

    # The slices are positions in `_SPECTRUM_PERIODS_S`. Apneas repeat every 90 to 32 s.
    at_apnea_periods = powers[2:6]
    from_64_to_32_s = powers[3:6].sum(axis=0)
    an_octave_slower = powers[0:4]
    an_octave_faster = powers[4:8]
    prominence = (at_apnea_periods / np.sqrt(an_octave_slower * an_octave_faster)).max(axis=0)
    peak_share = at_apnea_periods.max(axis=0) / powers[: len(_SPECTRUM_PERIODS_S)].sum(axis=0)
    return list(np.log([*(powers / total), total, from_64_to_32_s, prominence, peak_share]))


def _shape_measures(
    local_mean: _LocalMean,
    cycle: FloatArray,
    overtone: FloatArray,
    breathing_cycles: list[FloatArray],
) -> list[FloatArray]:
    """The cycle's coherence with the breathing's cycles and with its overtone, and its steadiness.

    Coherence with the overtone tells a sawtooth, as apneas make, from a sine.
    """
    amplitude = np.abs(cycle) + 10 * _TINY
    power = local_mean(amplitude**2) + _TINY
    measures = []
    for breathing in breathing_cycles:
        breathing_power = local_mean(np.abs(breathing) ** 2) + _TINY
        coherence = local_mean(cycle * breathing.conj()) / np.sqrt(power * breathing_power)
        measures += [np.log(breathing_power), coherence.real, coherence.imag, np.abs(coherence)]

    at_double_frequency = cycle * cycle / amplitude
    overtone_power = local_mean(np.abs(overtone) ** 2) + _TINY
    coherence = local_mean(at_double_frequency * overtone.conj()) / np.sqrt(power * overtone_power)
    measures += [coherence.real, coherence.imag, np.abs(coherence)]

    # The first two are highest when the amplitude is constant, and the last when the period is.
    mean_over_rms = local_mean(amplitude) / np.sqrt(power)
    log_geometric_mean_over_rms = local_mean(np.log(amplitude + 0.001)) - np.log(power) / 2
    period_steadiness = np.abs(local_mean(_phase_advance(cycle, 5)))
    return [*measures, mean_over_rms, log_geometric_mean_over_rms, period_steadiness]


def _phase_advance(cycle: FloatArray, n_samples: int) -> FloatArray:
    """The phase's change from `n_samples` before to as many after, as a complex number's angle."""
    phase = cycle / (np.abs(cycle) + 10 * _TINY)
    return np.roll(phase, -n_samples) * np.roll(phase, n_samples).conj()


def _waveform_measures(local_mean: _LocalMean, wave: FloatArray) -> list[FloatArray]:
    """The wave's skewness and flatness, and its autocorrelation's extremes at lags up to 100 s."""
    power = local_mean(wave**2) + 1e-10
    skewness = local_mean(wave**2 * wave) / power**1.5
    flatness = local_mean(np.abs(wave)) / np.sqrt(power)

    # Each step shifts the wave by one sample both ways, and so adds 4 s to the lag.
    n_steps = 26
    levelled = wave / np.sqrt(scipy.ndimage.gaussian_filter1d(wave**2, 15) + 1e-9)
    autocorrelation = np.array(
        [local_mean(np.roll(levelled, step) * np.roll(levelled, -step)) for step in range(n_steps)]
    )
    autocorrelation /= autocorrelation[0] + 1e-9
    peak_from_24_s = autocorrelation[6:].max(axis=0)
    trough_from_8_to_48_s = autocorrelation[2:13].min(axis=0)
    # A cycle correlates well at its period, and badly at half of it.
    contrasts = []
    for step in range(5, n_steps):
        at_half_lag = (autocorrelation[step // 2] + autocorrelation[(step + 1) // 2]) / 2
        contrasts.append(autocorrelation[step] - at_half_lag)
    return [skewness, flatness, peak_from_24_s, trough_from_8_to_48_s, np.max(contrasts, axis=0)]
