"""Arrays in, tables out: the same results as from files, and a clear error for a wrong array."""

import datetime
import subprocess
import sys
from zoneinfo import ZoneInfo

import matplotlib
import numpy as np
import pandas as pd
import pytest
from support import ingest_here, wandering_beats

import somnoflow
from somnoflow.errors import SomnoflowError
from somnoflow.storage import open_store

BEATS_S = wandering_beats(1800)
READING_TIMES_S = np.arange(0, 1800, 5.0)
READINGS_BPM = 60 + 3 * np.sin(READING_TIMES_S / 100)
BREATHING = np.sin(2 * np.pi * 0.25 * np.arange(1800 * 8) / 8)
"""Half an hour at 8 Hz, of 15 breaths a minute."""


@pytest.fixture(scope="module")
def real_beats_s(data):
    beats_s = np.loadtxt(data / "ucddb" / "ucddb002_beats_s.txt")
    return beats_s[beats_s < 4 * 3600 + 1]


@pytest.fixture(scope="module")
def ecg(simulated):
    """An hour at 128 Hz."""
    channel = simulated.recording.channels[0]
    assert (channel.role, channel.rate_hz) == ("ecg", 128)
    return channel.physical().astype(float).round(4)


def assert_same_results(staged, expected):
    for table in ("stages", "summary", "naps", "physiology", "events", "signals"):
        pd.testing.assert_frame_equal(
            getattr(staged, table), getattr(expected, table), check_exact=True
        )
    if expected.apnea is None:
        assert staged.apnea is None
    else:
        pd.testing.assert_frame_equal(staged.apnea, expected.apnea, check_exact=True)
    np.testing.assert_array_equal(staged.reference, expected.reference)
    assert staged.warnings == [text.replace("night.csv", "night") for text in expected.warnings]


def stage_as_file(folder, columns, **options):
    pd.DataFrame(columns).to_csv(folder / "night.csv", index=False)
    return somnoflow.stage(folder / "night.csv", **options).nights["night"]


def test_beat_times_and_a_hypnogram_give_what_their_files_give(tmp_path, real_beats_s):
    beats_s = real_beats_s[(real_beats_s < 3000) | (real_beats_s > 6600)]
    hypnogram = ["W"] * 60 + ["N2"] * 200 + ["N3"] * 120 + ["R"] * 100
    (tmp_path / "night.hypnogram.txt").write_text("\n".join(hypnogram))
    options = {"classes": 4, "lights_off": 600}
    expected = stage_as_file(tmp_path, {"beat time": beats_s}, kind="beat-times", **options)
    assert expected.warnings
    assert "kappa" in expected.summary
    recording = somnoflow.make_recording(
        beat_times_s=beats_s.tolist(), hypnogram=hypnogram, name="night"
    )
    assert_same_results(somnoflow.stage_recording(recording, **options), expected)


def test_intervals_give_what_their_file_gives_with_its_note(tmp_path, real_beats_s):
    intervals_s = pd.Series(np.diff(real_beats_s).round(3))
    intervals_s[[500, 900]] = 0
    expected = stage_as_file(tmp_path, {"rr": intervals_s}, kind="rr-intervals")
    recording = somnoflow.make_recording(rr_intervals_s=intervals_s, name="night")
    assert "2 intervals are missing" in recording.notes[0]
    assert_same_results(somnoflow.stage_recording(recording), expected)


def test_a_coarse_heart_rate_gives_what_its_file_gives(tmp_path, real_beats_s):
    times_s = np.arange(0, 4 * 3600, 45.0)
    bpm = np.interp(times_s, real_beats_s[1:], 60 / np.diff(real_beats_s)).round()
    expected = stage_as_file(tmp_path, {"time (s)": times_s, "heart rate": bpm})
    recording = somnoflow.make_recording(
        heart_rate_bpm=bpm, heart_rate_times_s=times_s, name="night"
    )
    staged = somnoflow.stage_recording(recording)
    assert any("one value in 45 s" in warning for warning in staged.warnings)
    assert_same_results(staged, expected)


def test_waveforms_give_what_their_file_gives(tmp_path, ecg):
    breathing = np.sin(2 * np.pi * 0.25 * np.arange(len(ecg)) / 128).round(4)
    breathing[50_000:70_000] = np.nan
    expected = stage_as_file(tmp_path, {"ecg": ecg, "respiration": breathing}, rate_hz=128)
    recording = somnoflow.make_recording(
        ecg=ecg, ecg_rate_hz=128, respiration=breathing, respiration_rate_hz=128, name="night"
    )
    assert_same_results(somnoflow.stage_recording(recording), expected)


def test_a_read_recording_gives_what_stage_gives_and_stays_optimistic(data):
    path = data / "ucddb" / "ucddb002_beats_s.txt"
    (expected,) = somnoflow.stage(path, dataset="ucddb").nights.values()
    recording = somnoflow.read_recording(path, dataset="ucddb")
    somnoflow.stage_recording(recording, classes=2, lights_off=3000)
    staged = somnoflow.stage_recording(recording)
    assert staged.summary.loc[0, "optimistic"]
    assert "OPTIMISTIC" in somnoflow.plot_night(staged).get_suptitle()
    assert_same_results(staged, expected)


def test_one_of_a_folders_recordings_must_be_named(small_cohort):
    with pytest.raises(SomnoflowError, match=r"holds 6 recordings. Choose one"):
        somnoflow.read_recording(small_cohort)
    with pytest.raises(SomnoflowError, match="Did you mean 'sim002_night1'"):
        somnoflow.read_recording(small_cohort, name="sim02_night1")
    assert somnoflow.read_recording(small_cohort, name="sim002_night1").name == "sim002_night1"


def test_features_are_those_of_the_store(small_cohort, tmp_path):
    path = small_cohort / "sim001_night1.edf"
    ingest_here(path, tmp_path / "store")
    store = open_store(tmp_path / "store")
    stored = store.epochs(store.cohorts()[0])
    recording = somnoflow.read_recording(path)
    table = somnoflow.compute_features(recording, ["thesis-hrv", "rv_*", "hrv_rmssd"])
    assert table.columns.tolist() == stored.filter(regex="^(hrv|rv)_").columns.tolist()
    np.testing.assert_array_equal(table, stored[table.columns])
    assert recording.hypnogram.tolist() == stored["stage"].tolist()


def test_features_without_their_signal_are_left_out_or_refused():
    recording = somnoflow.make_recording(beat_times_s=BEATS_S)
    table = somnoflow.compute_features(recording)
    assert "hrv_rmssd" in table
    assert "rv_rate" not in table
    with pytest.raises(SomnoflowError, match="lacks respiration, which thesis-rv needs"):
        somnoflow.compute_features(recording, ["thesis-hrv", "thesis-rv"])
    with pytest.raises(SomnoflowError, match="Did you mean 'hrv_rmssd'"):
        somnoflow.compute_features(recording, "hrv_rmsd")


@pytest.mark.parametrize(
    "container",
    [
        list,
        tuple,
        lambda values: pd.Series(values, index=np.arange(len(values))[::-1]),
        lambda values: pd.Series(values, dtype="Float64"),
        lambda values: pd.DataFrame({"time": values}),
        lambda values: values[None, :],
    ],
)
def test_any_container_of_one_row_gives_the_same_features(container):
    expected = somnoflow.compute_features(somnoflow.make_recording(beat_times_s=BEATS_S), "hrv_*")
    recording = somnoflow.make_recording(beat_times_s=container(BEATS_S))
    pd.testing.assert_frame_equal(somnoflow.compute_features(recording, "hrv_*"), expected)


def test_masked_samples_are_a_gap_and_arrays_are_copied():
    masked = np.ma.masked_array(BREATHING.copy(), mask=np.arange(len(BREATHING)) < 8 * 300)
    recording = somnoflow.make_recording(respiration=masked, respiration_rate_hz=8)
    masked[:] = 0
    staged = somnoflow.stage_recording(recording)
    assert set(staged.stages["reason"][:10]) == {"no-signal"}
    assert staged.signals["breathing_rate_per_min"].median() == pytest.approx(15, abs=0.1)


@pytest.mark.filterwarnings("ignore")
def test_what_sleepecg_and_neurokit_give_is_accepted(ecg, simulated):
    import neurokit2 as nk
    import sleepecg

    true_bpm = 60 / np.median(np.diff(simulated.beats_s))
    marks, info = nk.ecg_peaks(nk.ecg_clean(ecg, 128), 128)
    for indices in (sleepecg.detect_heartbeats(ecg, 128), info["ECG_R_Peaks"]):
        with pytest.raises(SomnoflowError, match="Divide sample indices by the sampling rate"):
            somnoflow.make_recording(beat_times_s=indices)
        recording = somnoflow.make_recording(
            beat_times_s=indices / 128,
            hypnogram=[sleepecg.SleepStage.WAKE] * 100 + [sleepecg.SleepStage.N3] * 20,
            stage_scheme="sleepecg",
            start_time=datetime.time(23, 5),
        )
        mean_interval_s = somnoflow.compute_features(recording, "hrv_mean")["hrv_mean"]
        assert 60 / mean_interval_s.median() == pytest.approx(true_bpm, rel=0.03)
        assert recording.hypnogram[[0, 110]].tolist() == ["wake", "n3"]
    with pytest.raises(SomnoflowError, match="marks the R peaks"):
        somnoflow.make_recording(beat_times_s=marks["ECG_R_Peaks"])
    with pytest.raises(SomnoflowError, match="is a dict"):
        somnoflow.make_recording(beat_times_s=info)


def test_own_beats_are_used_in_place_of_those_in_the_ecg(ecg):
    every_second = np.arange(3600.0)
    recording = somnoflow.make_recording(ecg=ecg, ecg_rate_hz=128, beat_times_s=every_second)
    np.testing.assert_allclose(somnoflow.compute_features(recording, "hrv_mean"), 1)


def readings(bpm=READINGS_BPM, times_s=READING_TIMES_S):
    return {"heart_rate_bpm": bpm, "heart_rate_times_s": times_s}


def scored(hypnogram, **more):
    return {"beat_times_s": BEATS_S, "hypnogram": hypnogram, **more}


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({}, "give beat_times_s, rr_intervals_s"),
        ({"beat_times_s": []}, "is empty"),
        ({"beat_times_s": [1.0]}, "only one beat"),
        ({"beat_times_s": BEATS_S[:10]}, "less than one epoch"),
        ({"beat_times_s": "night.txt"}, "is a str"),
        ({"beat_times_s": ["a", "b"]}, "other than real numbers"),
        ({"beat_times_s": BEATS_S * 1000}, "not seconds.*milliseconds by 1000"),
        ({"beat_times_s": BEATS_S / 60}, "not seconds"),
        ({"beat_times_s": BEATS_S + 1.7e9}, "Subtract the start"),
        ({"beat_times_s": BEATS_S - 100}, "Subtract the start"),
        ({"beat_times_s": np.insert(BEATS_S, 7, np.nan)}, "NaN, first at position 7"),
        ({"beat_times_s": np.append(BEATS_S, np.inf)}, "infinity"),
        ({"beat_times_s": np.r_[BEATS_S, BEATS_S]}, f"not rise, first at position {len(BEATS_S)}"),
        ({"beat_times_s": np.diff(BEATS_S)}, "give them as rr_intervals_s"),
        ({"beat_times_s": np.c_[BEATS_S, BEATS_S]}, "must have one dimension"),
        ({"beat_times_s": [[1, 2], [3]]}, "unequal length"),
        ({"beat_times_s": pd.to_timedelta(BEATS_S, "s")}, "dates or durations"),
        ({"beat_times_s": pd.to_datetime(BEATS_S, unit="s", utc=True)}, "dates or durations"),
        ({"beat_times_s": BEATS_S, "rr_intervals_s": np.diff(BEATS_S)}, "not both"),
        ({"beat_times_s": BEATS_S, "start_time": "late"}, "start_time is 'late'"),
        ({"beat_times_s": BEATS_S, "start_time": pd.NaT}, "start_time is NaT"),
        ({"rr_intervals_s": np.diff(BEATS_S) * 1000}, "Divide milliseconds by 1000"),
        ({"rr_intervals_s": BEATS_S}, "Give times as beat_times_s"),
        ({"rr_intervals_s": [np.nan] * 9}, "only NaN"),
        ({"heart_rate_bpm": READINGS_BPM}, "heart_rate_times_s together"),
        (readings() | {"beat_times_s": BEATS_S}, "leave heart_rate_bpm out"),
        (readings(bpm=READINGS_BPM[1:]), "359 values"),
        (readings(bpm=READINGS_BPM / 60), "no heart rate in beats per minute"),
        (readings(times_s=READING_TIMES_S[::-1]), "do not rise"),
        (readings(times_s=READING_TIMES_S * 1000), "divide milliseconds"),
        (readings(times_s=READING_TIMES_S * 60), "too sparse"),
        ({"ecg": BREATHING}, "ecg_rate_hz together"),
        ({"ecg": BREATHING, "ecg_rate_hz": 1 / 128}, "samples per second"),
        ({"ecg": BREATHING, "ecg_rate_hz": np.nan}, "samples per second"),
        ({"ecg": np.zeros(128 * 60), "ecg_rate_hz": 128}, "no heartbeats"),
        ({"respiration": BREATHING, "respiration_rate_hz": 32}, "Check respiration_rate_hz"),
        (
            {"beat_times_s": BEATS_S, "respiration": BREATHING, "respiration_rate_hz": 10},
            "lasts 24 min at 10 Hz, and the other data 30 min",
        ),
        (scored([0, 2] * 30), "Name their stage_scheme"),
        (scored([0, 5] * 30, stage_scheme="yasa"), "5 is no stage in the scheme yasa"),
        (scored([0, 2] * 30, stage_scheme="yassa"), "Did you mean 'yasa'"),
        (scored(["W", "NREM"] * 30), "'NREM' is no stage"),
        (scored(["W"] * 90), "Check scoring_epoch_s"),
        (scored(["W"] * 60, scoring_epoch_s=0), "scoring_epoch_s is 0"),
    ],
)
def test_a_wrong_array_is_refused_with_its_remedy(arrays, message):
    with pytest.raises(SomnoflowError, match=message):
        somnoflow.make_recording(**arrays)


def test_a_wrong_sampling_rate_is_refused_or_warned_of(ecg):
    with pytest.raises(SomnoflowError, match=r"median heart rate is 2.. a minute"):
        somnoflow.make_recording(ecg=ecg, ecg_rate_hz=500)
    with pytest.warns(UserWarning, match="Check ecg_rate_hz") as caught:
        somnoflow.make_recording(ecg=ecg, ecg_rate_hz=256)
    assert caught[0].filename == __file__
    with pytest.raises(SomnoflowError, match="Check the sampling rates"):
        somnoflow.make_recording(
            ecg=ecg, ecg_rate_hz=125, respiration=np.tile(BREATHING, 2), respiration_rate_hz=8
        )


@pytest.mark.parametrize(
    "arrays",
    [
        scored(["Wake"] * 20 + [None] * 20 + ["REM"] * 20),
        scored(["W"] * 20 + [np.nan] * 20 + ["R"] * 20),
        scored(pd.Series(["W"] * 20 + [None] * 20 + ["R"] * 20, dtype="category")),
        scored(np.repeat([0, np.nan, 4], 20), stage_scheme="yasa"),
        scored(np.repeat([5, 0, 4], 30), stage_scheme="sleepecg", scoring_epoch_s=20),
    ],
)
def test_a_hypnogram_in_words_or_codes_lands_on_its_epochs(arrays):
    hypnogram = somnoflow.make_recording(**arrays).hypnogram
    assert hypnogram.tolist() == ["wake"] * 20 + ["unscored"] * 20 + ["rem"] * 20


def test_a_scoring_with_undivided_nrem_is_no_reference_for_four_classes(real_beats_s):
    hypnogram = ["W"] * 60 + ["N2"] * 320 + ["R"] * 100
    recording = somnoflow.make_recording(beat_times_s=real_beats_s, hypnogram=hypnogram)
    assert "kappa" in somnoflow.stage_recording(recording, classes=3).summary
    four = somnoflow.stage_recording(recording, classes=4)
    assert "kappa" not in four.summary
    assert "only wake, nrem and rem, so it was not used. Use --classes 3" in four.warnings[-1]


@pytest.mark.parametrize(
    ("start_time", "lights_off"),
    [
        ("23:55", "00:05"),
        (datetime.time(23, 55), "00:05"),
        (np.datetime64("2024-01-01T23:55"), "00:05"),
        (pd.Timestamp("2024-01-01 23:55", tz="America/New_York"), "00:05"),
        # The clocks go forward five minutes later.
        (datetime.datetime(2024, 3, 31, 1, 55, tzinfo=ZoneInfo("Europe/Berlin")), "03:05"),
    ],
)
def test_a_start_time_allows_lights_by_the_clock(start_time, lights_off):
    recording = somnoflow.make_recording(**readings(), start_time=start_time)
    staged = somnoflow.stage_recording(recording, lights_off=lights_off)
    assert staged.summary.loc[0, "lights_off_s"] == 600


def test_the_wrong_kind_of_object_is_named():
    with pytest.raises(SomnoflowError, match=r"is a ndarray. Get one from read_recording"):
        somnoflow.stage_recording(BEATS_S)
    with pytest.raises(SomnoflowError, match="was given a SleepRecording"):
        somnoflow.plot_night(somnoflow.make_recording(beat_times_s=BEATS_S))


def test_a_result_shows_its_doubt_in_its_repr_and_its_plot_and_writes_nothing(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    recording = somnoflow.make_recording(**scored(["W"] * 60), simulated=True, name="$p_1^$")
    staged = somnoflow.stage_recording(recording, assume_rest=True)
    assert "SIMULATED" in repr(recording)
    assert "DOUBTFUL" in repr(staged)
    assert "Warning: Only 30 min can be staged" in repr(staged)

    settings = dict(matplotlib.rcParams.copy().items())
    figure = somnoflow.plot_night(staged)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams.copy().items()) == settings
    assert "SIMULATED. DOUBTFUL" in figure.get_suptitle()
    panels = {axes.get_title("left"): axes for axes in figure.axes}
    assert list(panels)[:3] == ["Stages", "Reference", "Probability"]
    drawn_bpm = panels["Heart rate, per minute"].lines[0].get_ydata()
    assert np.nanmean(drawn_bpm) == pytest.approx(60 / np.diff(BEATS_S).mean(), rel=0.02)
    assert not list(tmp_path.iterdir())


def test_importing_is_light_and_plotting_chooses_no_backend():
    code = """
import sys, somnoflow
assert "plot_night" in dir(somnoflow)
assert "numpy" not in sys.modules
recording = somnoflow.make_recording(rr_intervals_s=[0.9, 0.95, 1.0, 0.95] * 200)
somnoflow.plot_night(somnoflow.stage_recording(recording))._repr_png_()
assert not {"matplotlib.pyplot", "prefect", "dask"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
