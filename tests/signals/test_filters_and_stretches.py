"""What we add to SciPy's filters and spectra, and the search for a dead sensor."""

from itertools import groupby

import numpy as np
import pytest
from scipy import ndimage

from somnoflow.events.cycles import _LocalMean
from somnoflow.features import spectra
from somnoflow.signals.filters import butterworth
from somnoflow.signals.stretches import dead_runs


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize(
    ("low_hz", "high_hz", "kept_hz"),
    [(None, 1, [0.1]), (1, None, [3, 20]), (1, 8, [3]), (1, 50, [3, 20]), (None, 50, [0.1, 3, 20])],
)
def test_a_filter_keeps_its_band_without_delay(low_hz, high_hz, kept_hz):
    times_s = np.arange(6000) / 100
    waves = {hz: np.sin(2 * np.pi * hz * times_s) for hz in (0.1, 3, 20)}
    filtered = butterworth(sum(waves.values()), 100, low_hz, high_hz, order=4)
    expected = sum(waves[hz] for hz in kept_hz)
    np.testing.assert_allclose(filtered[500:-500], expected[500:-500], atol=0.01)


@pytest.mark.parametrize("length", [1, 2, 40])
def test_a_signal_may_be_shorter_than_the_filter_takes_to_settle(length):
    np.testing.assert_allclose(butterworth(np.full(length, 7.0), 100, None, 0.1, order=2), 7)


def test_missing_samples_do_not_lower_a_spectrums_power():
    rows = np.tile(2 * np.sin(2 * np.pi * 0.25 * np.arange(1200) / 4), (3, 1))
    rows[1, 400:720] = np.nan
    rows[2] = np.nan
    power = spectra.band_power(*spectra.periodogram(rows, 4), band_hz=(0, 2))
    np.testing.assert_allclose(power, [2, 2, np.nan], rtol=0.01)


@pytest.mark.parametrize("n_minutes", [1, 7, 100])
def test_gaussian_means_by_minute_even_of_less_than_a_window(n_minutes):
    values = noise(30 * n_minutes)
    blocks = values.reshape(-1, 5).mean(axis=1)
    smoothed = np.array([ndimage.gaussian_filter1d(blocks, sigma) for sigma in (2, 6, 20, 60)])
    expected = (smoothed[:, 2::6] + smoothed[:, 3::6]) / 2
    np.testing.assert_allclose(_LocalMean._smoothed(values), expected, atol=1e-14)


def test_thousands_of_dead_runs_are_all_found():
    runs = dead_runs(np.tile([1.0, np.nan], 3000), rate_hz=1, flat_s=5, hole_s=1)
    assert runs.tolist() == [[start, start + 1] for start in range(1, 6000, 2)]


@pytest.mark.parametrize("seed", range(30))
def test_dead_runs_equal_a_count_of_every_sample(seed):
    random = np.random.default_rng(seed)
    values = np.repeat(random.choice([0, 1, 2, np.nan, np.inf], 60), random.integers(1, 9, 60))
    flat_length = random.integers(2, 12)
    hole_length = random.integers(1, 12)
    expected = []
    start = 0
    for value, run in groupby(values, lambda value: value if np.isfinite(value) else "hole"):
        stop = start + len(list(run))
        if stop - start >= (hole_length if value == "hole" else flat_length):
            expected.append([start, stop])
        start = stop
    assert dead_runs(values, 1, flat_length, hole_length).tolist() == expected
