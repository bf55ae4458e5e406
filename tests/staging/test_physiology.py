"""Heart rate, its variability and breathing by stage."""

import shutil

import numpy as np
import pandas as pd
import pytest
from support import channel, night_of

import somnoflow
from somnoflow.recording import HeartRate, Role
from somnoflow.staging.physiology import physiology_by_stage


def by_stage(night, classes):
    return physiology_by_stage(night, np.array(classes), "stages3").set_index("stage")


def swinging_beats(duration_s):
    """Intervals of 1 s that swing by 40 ms at 0.1 Hz, and by 20 ms at 0.25 Hz."""
    times_s = [0.0]
    while times_s[-1] < duration_s:
        swings = np.sin(2 * np.pi * np.array([0.1, 0.25]) * times_s[-1])
        times_s.append(times_s[-1] + 1 + swings @ [0.04, 0.02])
    return np.array(times_s)


def test_known_swings_give_their_powers():
    row = by_stage(night_of(900, swinging_beats(900)), ["nrem"] * 30).loc["nrem"]
    # A sine of amplitude a has a power of a^2 / 2, and differences of 2 sin(pi f) times its size.
    differences = 2 * np.sin(np.pi * np.array([0.1, 0.25]))
    expected = {
        "heart_rate_bpm": 60,
        "lf_ms2": 800,
        "hf_ms2": 200,
        "sdnn_ms": np.sqrt(1000),
        "rmssd_ms": np.sqrt(differences**2 @ [800, 200]),
        "breathing_rate_per_min": 15,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=0.04)


def test_a_window_lies_in_one_stage_and_has_no_hole():
    beats_s = swinging_beats(1800)
    night = night_of(1800, beats_s[(beats_s < 100) | (beats_s > 117)])
    classes = ["wake"] * 20 + ["nrem"] * 25 + ["rem"] * 9 + ["unscored"] * 6
    table = by_stage(night, classes)
    assert table["heart_windows"].to_dict() == {"wake": 1, "nrem": 2, "rem": 0, "sleep": 3}
    assert np.isnan(table.loc["rem", "rmssd_ms"])


def test_a_watch_gives_only_the_heart_rate():
    times_s = np.arange(0, 1200, 5.0)
    night = night_of(1200, heart_rate=HeartRate(times_s, np.where(times_s < 600, 70, 55)))
    table = by_stage(night, ["wake"] * 20 + ["nrem"] * 20)
    assert table["heart_rate_bpm"].dropna().to_dict() == {"wake": 70, "nrem": 55, "sleep": 55}
    assert table[["rmssd_ms", "hf_ms2", "breathing_rate_per_min"]].isna().all(axis=None)


@pytest.mark.filterwarnings("ignore")
def test_a_real_night_gives_neurokits_values(data):
    import neurokit2 as nk
    import wfdb

    beats_s = wfdb.rdann(str(data / "slpdb" / "slp41"), "ecg").sample / 250
    night = night_of(18_000, beats_s[beats_s < 18_000])
    classes = np.full(600, "unscored")
    theirs = []
    for first in range(0, 600, 10):
        within = np.flatnonzero((beats_s >= first * 30) & (beats_s < first * 30 + 300))
        if night.normal_beats.valid[within[:-1]].all():
            classes[first : first + 10] = "nrem"
            peaks = np.rint(beats_s[within] * 1000).astype(int)
            spectrum = nk.hrv_frequency(peaks, 1000, normalize=False)
            theirs.append(nk.hrv_time(peaks, 1000).join(spectrum))
    peer = pd.concat(theirs)
    ours = by_stage(night, classes).loc["nrem"]
    assert ours["heart_windows"] == len(peer) > 20
    assert ours["heart_rate_bpm"] == pytest.approx((60_000 / peer["HRV_MeanNN"]).mean(), rel=1e-6)
    assert ours["rmssd_ms"] == pytest.approx(peer["HRV_RMSSD"].mean(), rel=1e-6)
    assert ours["sdnn_ms"] == pytest.approx(peer["HRV_SDNN"].mean(), rel=1e-6)
    assert ours["lf_ms2"] == pytest.approx(peer["HRV_LF"].mean(), rel=0.05)
    assert ours["hf_ms2"] == pytest.approx(peer["HRV_HF"].mean(), rel=0.1)


def test_breathing_from_the_beats_is_that_of_the_belt(data):
    import wfdb

    beats_s = wfdb.rdann(str(data / "slpdb" / "slp60"), "ecg").sample / 250
    chest = np.loadtxt(next((data / "slp60-respiration").iterdir()), comments="%")[:, 1]
    alone = night_of(16_800, beats_s)
    with_belt = night_of(16_800, beats_s, [channel(Role.EFFORT, chest[:33_600], 2)])
    rates = []
    for first in range(0, 560, 10):
        classes = np.where(np.arange(560) // 10 == first // 10, "nrem", "unscored")
        tables = (by_stage(night, classes) for night in (alone, with_belt))
        rates.append([table.loc["nrem", "breathing_rate_per_min"] for table in tables])
    from_beats, from_belt = pd.DataFrame(rates).dropna().to_numpy().T
    assert len(from_beats) >= 8
    assert np.abs(from_beats - from_belt).mean() < 0.5


def test_the_scoring_is_used_where_there_is_one(small_cohort, tmp_path):
    source = tmp_path / "nights"
    source.mkdir()
    for name in ("sim001_night1.edf", "sim001_night1-Hypnogram.edf", "sim001_night2.edf"):
        shutil.copy(small_cohort / name, source)
    somnoflow.stage(source, source)
    result = somnoflow.stage(source, source)
    cohort = pd.read_csv(source / "sleep-physiology.csv")
    assert cohort.groupby("recording")["stages_from"].first().to_dict() == {
        "sim001_night1": "scoring",
        "sim001_night2": "stages-from-beats",
    }
    first_night = pd.read_csv(source / "sim001_night1.physiology.csv")
    assert first_night["stage"].tolist() == ["wake", "nrem", "rem", "sleep"]
    assert set(first_night["breathing_from"]) == {"breaths"}
    np.testing.assert_allclose(cohort["rmssd_ms"], result.physiology["rmssd_ms"], rtol=1e-5)
    assert result.notes == []
