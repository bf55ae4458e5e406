import numpy as np
import pytest
from scipy import fft, signal
from support import channel, features_of, night_of

from somnoflow.features.groups.thesis_lfcc import lfcc
from somnoflow.recording import Role
from somnoflow.signals.intervals import Breaths


def test_hrv_by_hand_and_no_difference_spans_a_gap():
    # Intervals 0.8, 0.9, 0.85, a gap, then 1.2, 1.0. Differences 0.1, -0.05, -0.2.
    values = features_of(night_of(30, [1, 1.8, 2.7, 3.55, 10, 11.2, 12.2]), "thesis-hrv")
    expected = {
        "rmssd": np.sqrt(0.0525 / 3),
        "pnn50": 200 / 3,
        "mean": 0.95,
        "sdsd": 0.15,
        "sdnn": np.sqrt(0.1 / 4),
        "max": 1.2,
        "min": 0.8,
        "range": 0.4,
        "cv": np.sqrt(0.1 / 4) / 0.95,
    }
    assert {name: values[f"hrv_{name}"][0] for name in expected} == pytest.approx(expected)
    assert np.isnan(values["hrv_hf"][0])


@pytest.mark.parametrize(("frequency_hz", "band"), [(0.1, "lf"), (0.267, "hf")])
def test_a_pure_swing_puts_its_variance_in_its_band(frequency_hz, band):
    beats_s = [0.0]
    while beats_s[-1] < 150:
        beats_s.append(beats_s[-1] + 0.7 + 0.02 * np.sin(2 * np.pi * frequency_hz * beats_s[-1]))
    values = features_of(night_of(150, beats_s), "thesis-hrv")
    # Without a taper, up to a tenth leaks beyond the band.
    assert values[f"hrv_{band}"][2] == pytest.approx(0.02**2 / 2, rel=0.1)
    assert values["hrv_total_power"][2] == pytest.approx(0.02**2 / 2, rel=0.03)
    assert values["hrv_lf_hf"][2] == pytest.approx(values["hrv_lf"][2] / values["hrv_hf"][2])


def test_rv_by_hand():
    # Intervals 4, 5, 3, 6 are rates 15, 12, 20, 10. Differences 1, -2, 3.
    peaks_s = np.array([2, 6, 11, 14, 20.0])
    troughs_s = np.array([5, 9, 13, 18.0])
    night = night_of(30, np.arange(30))
    night.series.breaths = Breaths.from_turns(troughs_s, peaks_s)
    night.series.respiration = np.zeros(300)
    night.series.respiration[(peaks_s * 10).astype(int)] = [1, 2, 2, 2, 4]
    expected = {
        "mean_difference": 2 / 3,
        "madi": 3,
        "rate": 14.25,
        "rate_sd": np.sqrt(56.75 / 3),
        "rmssd": np.sqrt(14 / 3),
        "cv": np.sqrt(5 / 3) / 4.5,
        "rate_median": 13.5,
        "rate_iqr": 16.25 - 11.5,
        "rate_mad": 3.25,
        "amplitude_ratio": 10 / 7,
        "time_ratio": 6 / 12,
    }
    values = features_of(night, "thesis-rv")
    assert {name[3:]: column[0] for name, column in values.items()} == pytest.approx(expected)


def test_lfcc_equals_the_thesiss_six_steps_one_frame_at_a_time():
    wave = np.random.default_rng(0).standard_normal(7500)
    corners = [round(hz * 512 / 250) for hz in np.linspace(0.05, 40, 28)]
    coefficients = []
    for first in range(0, 7001, 100):
        power = np.abs(np.fft.rfft(wave[first : first + 500], 512)) ** 2
        energies = [power @ np.interp(range(257), corners[k : k + 3], [0, 1, 0]) for k in range(26)]
        coefficients.append(fft.dct(np.log(energies), norm="ortho")[1:])
    expected = np.r_[np.mean(coefficients, axis=0), np.std(coefficients, axis=0, ddof=1)]
    np.testing.assert_allclose(lfcc(wave[None], 250, (0.05, 40))[0], expected, atol=1e-9)


def test_lfcc_in_pieces_equals_filtering_the_whole_night_and_skips_dead_epochs(simulated):
    ecg = simulated.recording.channels[0].physical().astype(float)
    ecg[:3840] = np.nan
    found = features_of(
        night_of(3600, channels=[channel(Role.ECG, 7 * ecg, 128)]), "thesis-lfcc-ecg"
    )
    found = np.column_stack(list(found.values()))
    sections = signal.butter(3, (0.05, 40), "bandpass", fs=128, output="sos")
    whole = lfcc(signal.sosfiltfilt(sections, ecg[3840:]).reshape(119, -1), 128, (0.05, 40))
    assert np.isnan(found[0]).all()
    # Epoch 64 begins a piece. The filter has not quite settled 60 s from a piece's edge.
    np.testing.assert_allclose(found[60:70], whole[59:69], atol=1e-3)
