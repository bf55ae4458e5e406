"""Irregular rhythms and holes: marked, named, and kept from spoiling the rest of the night."""

import numpy as np
import pytest
import wfdb
from support import ingest_here, night_of, read_one, wandering_beats

from somnoflow.features.night import Night
from somnoflow.recording import HeartRate, Start
from somnoflow.signals.cleaning import beat_intervals
from somnoflow.signals.derive import derive_series
from somnoflow.signals.holes import fill_holes
from somnoflow.staging.night import stage_night
from somnoflow.staging.request import StagingRequest
from somnoflow.storage import open_store


def intervals_s(rhythm, seed=0):
    rng = np.random.default_rng(seed)
    return {
        "fibrillation": rng.gamma(25, 0.028, 20_000),
        "bigeminy": np.tile([0.55, 1.25], 10_000) + rng.normal(0, 0.01, 20_000),
        "fixed pacing": 1 + np.diff(rng.normal(0, 0.003, 20_001)),
    }[rhythm]


def with_episode(beats_s, rhythm, start_s, stop_s, seed=0):
    episode_s = start_s + np.cumsum(intervals_s(rhythm, seed))
    return np.r_[
        beats_s[beats_s < start_s], episode_s[episode_s < stop_s], beats_s[beats_s > stop_s]
    ]


def staged(beats_s, **parts):
    return stage_night(night_of(beats_s[-1], beats_s, **parts), "night", "night", StagingRequest())[
        0
    ]


@pytest.fixture(scope="module")
def real_beats(data):
    return np.loadtxt(data / "ucddb" / "ucddb002_beats_s.txt")


@pytest.mark.parametrize("rhythm", ["fibrillation", "bigeminy", "fixed pacing"])
def test_an_episode_is_unscored_and_named_with_its_times(real_beats, rhythm):
    night = staged(with_episode(real_beats, rhythm, 7200, 14400), start=Start(clock_s=23 * 3600))
    episode = night.stages[245:475]
    assert set(episode["stage"] + " " + episode["reason"]) == {"unscored irregular-rhythm"}
    assert (night.stages["reason"] == "irregular-rhythm").sum() < 246
    assert night.apnea["p_apnea"][123:237].isna().all()
    (warning,) = [text for text in night.warnings if rhythm in text]
    assert any(start in warning for start in ("00:59 to", "01:00 to", "01:01 to"))
    row = night.summary.iloc[0]
    assert "total_sleep_min" in row["withheld"].split()
    asleep = night.stages["stage"].isin(["nrem", "rem"]).sum()
    assert row["efficiency_percent"] == pytest.approx(100 * asleep / (2 * row["scored_min"]))


def test_an_episode_takes_no_part_in_the_rest_of_the_night(real_beats):
    """The other epochs come out as if the sensor had been off."""
    fibrillating = staged(with_episode(real_beats, "fibrillation", 7200, 14400))
    off = staged(real_beats[(real_beats < 7200) | (real_beats > 14400)])
    others = np.r_[0:230, 490 : len(off.stages)]
    same = fibrillating.stages["stage"][others] == off.stages["stage"][others]
    assert same.mean() > 0.97
    assert (fibrillating.apnea["p_apnea"] - off.apnea["p_apnea"]).abs().mean() < 0.01


def test_a_night_of_fibrillation_has_no_figures():
    night = staged(np.cumsum(intervals_s("fibrillation")))
    assert set(night.stages["reason"]) == {"irregular-rhythm"}
    figures = ["total_sleep_min", "efficiency_percent", "rem_percent", "apnea_minutes_per_hour"]
    assert night.summary.loc[0, figures].isna().all()
    assert night.physiology["heart_windows"].sum() == 0


def test_deep_breathing_lone_ectopic_beats_and_a_run_are_regular():
    rng = np.random.default_rng(0)
    beats = np.arange(3000)
    breathing_s = 1.15 + 0.15 * np.sin(2 * np.pi * beats / 3.7) + rng.normal(0, 0.02, 3000)
    ectopic_s = wandering_beats(3000)
    ectopic_s[5::9] -= 0.3
    running_s = np.round(np.cumsum(0.36 + 0.01 * np.sin(beats / 200)) * 128) / 128
    for beats_s in (np.cumsum(breathing_s), ectopic_s, running_s):
        assert not night_of(beats_s[-1], beats_s).irregular.any()


def test_a_wearables_rate_that_stands_still_is_marked():
    times_s = np.arange(0, 7200, 5.0)
    bpm = np.where(times_s < 3600, 70, np.round(60 + 2 * np.sin(times_s / 100)))
    irregular = night_of(7200, heart_rate=HeartRate(times_s, bpm)).irregular
    assert irregular[:100].all()
    assert not irregular[120:].any()


def test_false_beats_are_noise_and_not_lost_signal(real_beats):
    rng = np.random.default_rng(0)
    noise_s = 3000 + np.cumsum(
        np.tile([0.21, 0.21, 0.21, 2.9, 0.9], 130) + rng.normal(0, 0.001, 650)
    )
    beats_s = np.r_[real_beats[real_beats < 3000], noise_s, real_beats[real_beats > noise_s[-1]]]
    reasons = staged(beats_s).stages["reason"][102:117]
    assert set(reasons) <= {"noise", "irregular-rhythm"}
    assert (reasons == "noise").any()


def test_the_experts_fibrillation_is_marked_and_a_healthy_day_is_not(data):
    marked = {True: [], False: []}
    for header in sorted((data / "afdb").glob("*.hea")):
        recording = read_one(header)
        night = Night(recording, derive_series(recording, header.stem))
        rhythms = wfdb.rdann(str(header.with_suffix("")), "atr")
        current = np.searchsorted(rhythms.sample / 250, night.centres_s) - 1
        labels = np.array(rhythms.aux_note)[np.maximum(current, 0)]
        for label, fibrillating in (("(AFIB", True), ("(N", False)):
            marked[fibrillating] += list(night.irregular[labels == label])
    assert np.mean(marked[True]) >= 0.9
    assert np.mean(marked[False]) <= 0.08
    recording = read_one(data / "nsrdb" / "16773.hea")
    assert Night(recording, derive_series(recording, "healthy")).irregular.mean() < 0.01


def test_the_cubes_quality_has_the_irregular_epochs(tmp_path):
    source = tmp_path / "small"
    source.mkdir()
    np.savetxt(source / "p1.txt", with_episode(wandering_beats(1800), "fibrillation", 600, 1200))
    ingest_here(source, tmp_path / "store", kind="beat-times")
    quality = open_store(tmp_path / "store").features("small")["quality"].sel(measure="irregular")
    marked = quality.sel(signal="cardiac", recording="p1").values
    assert marked[22:38].all()
    assert marked[np.r_[0:18, 42:59]].sum() == 0
    assert quality.sel(signal="respiration").isnull().all()


def test_filling_a_hole_keeps_the_real_beats_and_carries_on_the_breathing():
    whole_s = np.cumsum(1 + 0.05 * np.sin(2 * np.pi * np.arange(300) / 4))
    kept_s = np.delete(whole_s, np.r_[50:57, 100:130, 200:205])
    filled = fill_holes(beat_intervals(kept_s))
    np.testing.assert_allclose(filled.times_s, np.delete(whole_s, np.r_[100:130]), atol=0.05)
    assert np.isin(kept_s, filled.times_s).all()
    assert np.flatnonzero(~filled.valid).tolist() == [99]


@pytest.mark.parametrize("record", ["c03", "a05"])
def test_a_straps_holes_neither_raise_apnea_nor_hide_it(data, record):
    beats_s = wfdb.rdann(str(data / "apnea-ecg" / record), "qrs").sample / 100
    whole = staged(beats_s).summary.loc[0, "apnea_minutes_per_hour"]
    holed = staged(beats_s[beats_s % 33 > 7]).summary.loc[0, "apnea_minutes_per_hour"]
    assert holed == pytest.approx(whole, abs=4)


def test_holes_too_long_to_fill_withhold_the_apnea_index(real_beats):
    row = staged(real_beats[real_beats % 60 > 18]).summary.iloc[0]
    assert np.isnan(row["apnea_minutes_per_hour"])
    assert "apnea_minutes_per_hour" in row["withheld"]
