import antropy
import neurokit2
import numpy as np
import pytest
from scipy import signal
from statsmodels.regression.linear_model import yule_walker
from support import channel, features_of, intervals_within, night_of, wandering_beats

from somnoflow.features import entropy, warping
from somnoflow.features.groups.fonseca_ecg import shape_features
from somnoflow.recording import Role

BEATS_S = wandering_beats(1800)
EPOCH = 30
CENTRE_S = 915


@pytest.fixture(scope="module")
def rr():
    values = features_of(night_of(1800, BEATS_S), "fonseca-rr")
    return {name.removeprefix("fonseca_"): column[EPOCH] for name, column in values.items()}


def approx(expected):
    """Features are stored in single precision."""
    return pytest.approx(expected, rel=1e-5, abs=1e-8)


def test_time_domain_features_equal_neurokits(rr):
    intervals = intervals_within(BEATS_S, CENTRE_S, 270)
    theirs = neurokit2.hrv_time({"RRI": 1000 * intervals}).iloc[0] / 1000
    assert rr["rr_mean"] == approx(theirs["HRV_MeanNN"])
    assert rr["sdnn"] == approx(theirs["HRV_SDNN"])
    assert rr["rmssd"] == approx(theirs["HRV_RMSSD"])
    assert rr["sdsd"] == approx(theirs["HRV_SDSD"])
    assert rr["rr_p50"] == approx(theirs["HRV_MedianNN"])
    assert rr["rr_range"] == approx(np.ptp(intervals))
    assert rr["pnn50"] == approx(100 * np.mean(np.abs(np.diff(intervals)) > 0.05))


@pytest.mark.parametrize("name", ["rr", "hr", "detrended_rr", "detrended_hr"])
def test_percentiles_and_deviations_equal_numpys(rr, name):
    values = np.diff(BEATS_S) if name.endswith("rr") else 60 / np.diff(BEATS_S)
    if name.startswith("detrended"):
        values = values - [values[np.abs(BEATS_S[1:] - at_s) < 600].mean() for at_s in BEATS_S[1:]]
    values = values[(BEATS_S[:-1] > CENTRE_S - 135) & (BEATS_S[1:] < CENTRE_S + 135)]
    percents = [10, 25, 50, 75, 90]
    assert [rr[f"{name}_p{percent}"] for percent in percents] == approx(
        np.percentile(values, percents)
    )
    assert rr[f"{name}_mad"] == approx(np.abs(values - values.mean()).mean())


def test_spectral_features_equal_scipys(rr):
    even = np.interp(np.arange(CENTRE_S - 135, CENTRE_S + 135, 0.25), BEATS_S[1:], np.diff(BEATS_S))
    hz, density = signal.periodogram(even, 4, "hann")
    for name, low, high in (("vlf", 0.003, 0.04), ("lf", 0.04, 0.15), ("hf", 0.15, 0.3999)):
        assert rr[f"rr_{name}"] == approx(np.log(density[(hz >= low) & (hz < high)].sum() * hz[1]))
    band = (hz >= 0.15) & (hz <= 0.4)
    assert rr["rr_breath_frequency"] == approx(hz[band][density[band].argmax()])
    assert rr["rr_breath_power"] == approx(np.log(density[band].max()))


def test_the_hf_pole_equals_a_root_of_statsmodels_polynomial(rr):
    intervals = intervals_within(BEATS_S, CENTRE_S, 270)
    poles = np.roots([1, *-yule_walker(intervals, 9, method="mle")[0]])
    hz = np.angle(poles) / (2 * np.pi * intervals.mean())
    pole = max(poles[(hz >= 0.15) & (hz <= 0.4)], key=abs)
    assert [rr["hf_pole_phase"], rr["hf_pole_modulus"]] == approx([np.angle(pole), abs(pole)])


@pytest.mark.parametrize("length", [1, 2])
@pytest.mark.parametrize("scale", [1, 3, 6])
def test_multiscale_entropy_equals_neurokits(rr, length, scale):
    intervals = intervals_within(BEATS_S, CENTRE_S, 510)
    coarse = intervals[: len(intervals) // scale * scale].reshape(-1, scale).mean(axis=1)
    tolerance = 0.2 * intervals.std(ddof=1)
    theirs = neurokit2.entropy_sample(coarse, dimension=length, tolerance=tolerance)[0]
    assert rr[f"mse_m{length}_scale{scale}"] == approx(theirs)


def test_binary_entropy_equals_neurokits(rr):
    first, stop = np.searchsorted(BEATS_S, [CENTRE_S - 135, CENTRE_S + 135])
    symbols = 1.0 * (np.diff(BEATS_S[first - 1 : stop], 2) > 0)
    assert rr["binary_entropy"] == approx(neurokit2.entropy_sample(symbols, tolerance=0.5)[0])


@pytest.mark.parametrize("seed", range(5))
def test_sample_entropy_with_gaps_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(80) < 0.1, np.nan, rng.integers(4, size=80))
    for length in (1, 2):
        patterns = np.lib.stride_tricks.sliding_window_view(values, length + 1)
        patterns = patterns[~np.isnan(patterns).any(axis=1)]
        near = np.abs(patterns[:, None] - patterns)[np.triu_indices(len(patterns), 1)] <= 1
        expected = -np.log(near.all(axis=1).sum() / near[:, :-1].all(axis=1).sum())
        assert entropy.sample_entropy(values[None], np.ones(1))[0, length - 1] == approx(expected)


@pytest.mark.parametrize(
    ("name", "scales"), [("short", range(4, 17)), ("long", [16, 19, 23, 27, 32, 38, 45, 54, 64])]
)
def test_dfa_equals_neurokits(rr, name, scales):
    intervals = intervals_within(BEATS_S, CENTRE_S, 330)
    theirs = neurokit2.fractal_dfa(1000 * intervals, scale=list(scales), overlap=False)[0]
    assert rr[f"dfa_{name}"] == approx(theirs)


def test_windowed_and_progressive_dfa_equal_scipys_detrending(rr):
    window = signal.detrend(np.cumsum(intervals_within(BEATS_S, CENTRE_S, 330)))
    assert rr["wdfa"] == approx(np.log(window.std()))
    residuals = signal.detrend(np.cumsum(np.diff(BEATS_S)[:1920]).reshape(-1, 64)).ravel()
    within = (BEATS_S[:1920] > 900) & (BEATS_S[1:1921] < 930)
    assert rr["pdfa"] == approx(np.log(np.mean(residuals[within] ** 2)))


def test_an_epoch_under_half_covered_is_a_line_between_its_neighbours():
    values = features_of(night_of(1800, BEATS_S[(BEATS_S < 750) | (BEATS_S > 1050)]), "fonseca-rr")
    # Epochs 24 and 35 are the last and first whose 270 s windows are half covered.
    sdnn = values["fonseca_sdnn"]
    assert sdnn[24:36] == approx(np.linspace(sdnn[24], sdnn[35], 12))
    assert sdnn[24] == approx(np.diff(BEATS_S[(BEATS_S > 600) & (BEATS_S < 750)]).std(ddof=1))


def test_ecg_shape_equals_hand_values_and_antropy():
    sine = 2 * np.sin(2 * np.pi * 5 * np.arange(3000) / 100)
    noise = np.random.default_rng(0).standard_normal(3000)
    of_sine, of_noise, of_walk = shape_features(np.array([sine, noise, noise.cumsum()]), 100)
    assert of_sine[[0, 1, 3, 6, 7]] == approx([2, 6, 4 * np.sin(np.pi / 10) ** 2, 60, 5])
    assert of_sine[2] == pytest.approx(150 * 8, rel=1e-3)
    assert of_noise[4:6] == approx(antropy.hjorth_params(noise))
    density = signal.periodogram(noise, 100)[1]
    assert of_noise[8:10] == approx([density.mean(), np.median(density)])
    assert of_noise[10] == approx(antropy.spectral_entropy(noise, 100, normalize=True))
    # The rescaled range is known to run a little high on short white noise.
    assert [of_noise[11], of_walk[11]] == pytest.approx([0.55, 1], abs=0.08)


@pytest.mark.parametrize("band", [0, 2, 20])
def test_warping_equals_the_full_table(band):
    first, second = np.random.default_rng(band).standard_normal((2, 1, 12))
    table = np.full((13, 13), np.inf)
    table[0, 0] = 0
    for i, j in np.ndindex(12, 12):
        if abs(i - j) <= band:
            cheapest = min(table[i, j], table[i, j + 1], table[i + 1, j])
            table[i + 1, j + 1] = (first[0, i] - second[0, j]) ** 2 + cheapest
    assert warping.distances(first, second, band)[0] == approx(np.sqrt(table[12, 12] / 12))


def breathing_features(wave, beats_s=None):
    values = features_of(night_of(900, beats_s, [channel(Role.EFFORT, wave, 10)]), "fonseca")
    return {name.removeprefix("fonseca_"): column for name, column in values.items()}


def test_steady_breathing_by_hand():
    # A breath of 4 s and depth 2 has an area of 4 above its troughs, half on each side.
    values = breathing_features(np.cos(2 * np.pi * np.arange(9000) / 40))
    expected = {
        "frequency_time": 0.25,
        "frequency_spectrum": 0.25,
        "hf": 0,
        "frequency_sd_270": 0,
        "correlation_mean": 1,
        "correlation_sd": 0,
        "length_sd": 0,
        "variance": 0.5,
        "time_warping": 0,
        "frequency_warping": 0,
        "depth": 2,
        "volume_breath": 4,
        "volume_inhalation": 2,
        "flow_exhalation": 1,
        "volume_ratio": 1,
        "flow_ratio": 1,
    }
    # The spectrum's points are 0.01 Hz apart, and its peak spills a little into the LF band.
    found = {name: values[f"resp_{name}"][15] for name in expected}
    assert found == pytest.approx(expected, abs=0.02)


def test_depth_features_follow_the_depths():
    depths = np.random.default_rng(0).uniform(0.7, 1.3, 180)
    wave = np.repeat(depths, 50) * np.sin(2 * np.pi * np.arange(9000) / 50)
    values = breathing_features(wave)
    # Breaths run trough to trough, so 390 to 540 s holds the peaks of cycles 79 to 107.
    tops = depths[79:108]
    lower, middle, upper = np.percentile(tops, [25, 50, 75])
    # The 0.6 Hz filter rounds the joins between cycles, which moves each height by about 1 %.
    assert values["resp_peak_mean"][15] == pytest.approx(tops.mean() / tops.std(ddof=1), rel=0.05)
    assert values["resp_peak_median"][15] == pytest.approx(middle / (upper - lower), rel=0.1)
    assert values["resp_trough_mean"][15] < 0
    assert values["resp_time_warping"][15] > 0.01


def test_a_window_with_a_false_breath_is_a_line_between_its_neighbours():
    times_s = np.arange(9000) / 10
    wave = np.sin(2 * np.pi * times_s / 5) * (1 + (times_s / 900) ** 2)
    wave[4550:4750] *= 0.02
    depth = breathing_features(wave)["resp_depth"]
    assert depth[12:19] == approx(np.linspace(depth[12], depth[18], 7))
    assert depth[5:12] != approx(np.linspace(depth[5], depth[11], 7))


def test_coordination_and_copower_see_beats_locked_to_breaths():
    wave = np.sin(2 * np.pi * np.arange(9000) / 40)
    locked = breathing_features(wave, np.cumsum(np.resize([1.04, 1.0, 0.96, 1.0], 900)))
    free = breathing_features(wave, wandering_beats(900) * 1.23)
    assert locked["coordination_short"][15] == locked["rr_coordination_short"][15] == 1
    assert locked["coordination_long"][15] == 1
    assert free["coordination_short"][15] < 0.2
    assert free["rr_coordination_long"][15] < 0.3
    # Half the product of the amplitudes, 0.04 and the square root of 2. Straight lines between
    # beats make a triangle wave, whose eight samples a cycle hold 0.854 of the sine.
    assert np.exp(locked["copower"][15]) == pytest.approx(0.02 * np.sqrt(2) * 0.854, rel=0.03)
