from dataclasses import replace

import numpy as np
import pytest
from support import channel, features_of, night_of, wandering_beats

from somnoflow.features import GROUPS, compute_feature_table, select_groups
from somnoflow.features.night import Night
from somnoflow.recording import HeartRate, Role
from somnoflow.signals.derive import derive_series


@pytest.fixture(scope="module")
def everything(simulated):
    night = Night(simulated.recording, derive_series(simulated.recording, "x"))
    return features_of(night, "all", "series")


@pytest.mark.parametrize(
    ("sets", "count"),
    [
        (["thesis-hrv"], 14),
        (["thesis-rv"], 11),
        (["thesis-lfcc-ecg"], 50),
        (["thesis-lfcc-bcg"], 50),
        (["goldammer"], 49),
        (["fonseca-respiration"], 33),
        (["fonseca-rr", "fonseca-ecg"], 81),
        (["fonseca"], 117),
    ],
)
def test_each_set_has_as_many_features_as_its_paper(sets, count):
    assert sum(len(group.features) for group in select_groups(sets)) == count


def test_every_feature_is_described_once_and_varies_on_an_ordinary_night(everything):
    features = [feature for group in GROUPS.values() for feature in group.features]
    assert [feature.name for feature in features] == list(everything)
    assert all(feature.unit and feature.description for feature in features)
    assert all(feature.window_s >= 30 for feature in features)
    assert [name for name, values in everything.items() if np.isnan(values).mean() > 0.15] == []
    constant = [name for name, values in everything.items() if np.nanstd(values) == 0]
    assert set(constant) <= {"bed_empty"}


def test_our_features_do_not_depend_on_the_sensors_gain(simulated, everything):
    amplified = [
        replace(channel, scale=channel.scale * 1024) for channel in simulated.recording.channels
    ]
    scaled = features_of(night_of(3600, channels=amplified), "ours")
    for name, values in scaled.items():
        np.testing.assert_allclose(values, everything[name], atol=1e-4, err_msg=name)


def test_what_cannot_be_computed_is_reported_not_filled():
    table = compute_feature_table(night_of(300, wandering_beats(300)), ["thesis"])
    assert len(table.names) == 14
    assert table.skipped == {
        "thesis-rv": "respiration",
        "thesis-lfcc-ecg": "an ECG waveform",
        "thesis-lfcc-bcg": "a bed sensor",
    }


def test_a_wearable_alone_gives_its_set_by_hand():
    bpm = np.full(360, 60.0)
    bpm[182] = 90
    values = features_of(night_of(1800, heart_rate=HeartRate(np.arange(360) * 5.0, bpm)), "ours")
    assert {name.split("_")[0] for name in values} == {"rate", "time"}
    assert values["rate_level"][0] == pytest.approx(np.log(60))
    assert values["rate_high_300"][30] == pytest.approx(np.log(1.5))
    assert values["rate_before_1"][[30, 31]] == pytest.approx(np.log(1.5) * np.array([1, -1]) / 6)


def test_breathing_is_found_in_the_heartbeat():
    beats_s = [0.0]
    while beats_s[-1] < 600:
        beats_s.append(beats_s[-1] + 0.8 + 0.03 * np.sin(2 * np.pi * 0.23 * beats_s[-1]))
    steady = features_of(night_of(600, beats_s), "ours-beats")
    ragged = features_of(night_of(600, wandering_beats(600)), "ours-beats")
    assert steady["beats_peak_150"][10] == pytest.approx(0.23, abs=0.005)
    assert steady["beats_breath_rate_120"][10] == pytest.approx(0.23, abs=0.005)
    assert steady["beats_sharpness_150"][10] > 0.9
    assert ragged["beats_sharpness_150"][10] < 0.5


def test_a_long_gap_is_nan_in_our_sets_and_does_not_reach_far():
    beats_s = wandering_beats(1800)
    whole = features_of(night_of(1800, beats_s), "ours-beats")
    holed = features_of(night_of(1800, beats_s[(beats_s < 600) | (beats_s > 1200)]), "ours-beats")
    for name in whole:
        if "lost" in name:
            assert holed[name][30] == 1, name
        else:
            assert np.isnan(holed[name][30]), name
        assert holed[name][8] == pytest.approx(whole[name][8], rel=0.02, abs=1e-3), name


@pytest.mark.parametrize("seed", range(25))
def test_no_short_sparse_or_broken_night_raises_or_warns(simulated, seed):
    rng = np.random.default_rng(seed)
    duration_s = rng.choice([30, 45, 61, 200])
    channels = []
    for source in rng.permutation(simulated.recording.channels)[: rng.integers(5)]:
        wave = source.physical()[: int(duration_s * source.rate_hz)].astype(float)
        for _ in range(rng.integers(4)):
            part = slice(*np.sort(rng.integers(len(wave), size=2)))
            wave[part] = rng.choice([np.nan, 0, 1]) * rng.standard_normal(len(wave[part]))
        channels.append(channel(source.role, wave, source.rate_hz))
    beats_s = np.arange(1, rng.choice([3, 6, duration_s]))
    table = compute_feature_table(night_of(duration_s, beats_s, channels))
    assert table.values.shape == (duration_s // 30, len(table.names))
    assert not np.isinf(table.values).any()


def test_a_couple_of_breaths_are_enough_to_finish():
    wave = np.r_[np.sin(np.arange(90) / 6), np.full(510, np.nan)]
    values = features_of(night_of(60, np.arange(60), [channel(Role.EFFORT, wave, 10)]), "all")
    assert values["rv_rate"][0] == pytest.approx(60 / (1.2 * np.pi), rel=0.05)
    assert np.isnan(values["rv_rate"][1])
