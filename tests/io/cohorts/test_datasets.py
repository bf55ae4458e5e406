"""The layouts of the built-in datasets, most of them on real recordings."""

import shutil

import edf_bytes as edf
import numpy as np
import pytest
import wfdb
from support import ingest_here, read_all, read_one, run_here

from somnoflow.io.catalogue import find_recordings
from somnoflow.storage import open_store


def test_slpdb_reads_without_its_signal_files(data):
    recording = read_all(data / "slpdb" / "slp14.hea", "slpdb")["slp14"]
    assert not recording.channels
    assert len(recording.beat_times_s) == 22_920
    assert recording.hypnogram()[:7].tolist() == ["unscored"] * 6 + ["wake"]


def test_ucddb_has_15_nights_and_rem_is_code_1(data):
    recordings = read_all(data / "ucddb", "ucddb")
    assert len(recordings) == 15
    for name, recording in recordings.items():
        codes = np.loadtxt(data / "ucddb" / f"{name}_stage.txt")
        stages = recording.hypnogram()[: len(codes)]
        np.testing.assert_array_equal(stages == "rem", codes == 1)
        np.testing.assert_array_equal(stages == "unscored", codes == 8)
    assert "11 entries" in recordings["ucddb008"].notes[0].text


def test_ucddb_reads_the_publishers_rec_file(tmp_path):
    edf.two_minutes_of_ecg(tmp_path / "ucddb002.rec")
    edf.two_minutes_of_ecg(tmp_path / "ucddb002_lifecard.edf")
    (tmp_path / "ucddb002_stage.txt").write_text("0\n2\n1\n")
    ((name, recording),) = read_all(tmp_path, "ucddb").items()
    assert name == "ucddb002"
    assert recording.channels[0].label == "ECG"
    assert recording.hypnogram().tolist() == ["wake", "s1", "rem", "unscored"]


def test_ucddb_events_are_placed_by_the_start_times_of_its_table(data):
    found = find_recordings(str(data / "ucddb"), "ucddb")
    assert found.entries[0].covariates == {"ahi": 23, "age": 54, "bmi": 33.9, "male": 1}
    nights = read_all(data / "ucddb", "ucddb")
    first = nights["ucddb002"].events[0]
    # 00:29:13, in a night that began at 00:11:04.
    assert first.onset_s == 1089
    assert first.duration_s == 16
    assert first.type == "hypopnea"
    for name, recording in nights.items():
        lines = (data / "ucddb" / f"{name}_respevt.txt").read_text().splitlines()
        assert len(recording.events) == sum(line[:1].isdigit() for line in lines)
        assert (
            0 <= recording.events[0].onset_s <= recording.events[-1].onset_s < recording.duration_s
        )


def test_slpdb_events_belong_to_their_epoch(data):
    notes = wfdb.rdann(str(data / "slpdb" / "slp60"), "st").aux_note
    events = read_one(data / "slpdb" / "slp60.hea").events
    expected = []
    for epoch, note in enumerate(notes):
        words = note.strip("\0").split()
        expected += [30 * epoch for word in words if word in ("OA", "X")]
    assert [event.onset_s for event in events if event.type == "obstructive-apnea"] == expected


def test_the_sleep_window_of_sc4001_matches_the_thesis(data, tmp_path):
    ingest_here(data / "sleep-edf", tmp_path, "sleep-edf", rules=["sleep-window"])
    night = open_store(tmp_path).features("sleep-edf").isel(recording=0)
    stages = night["stage_used"].values.tolist()
    assert int(night["stop_epoch"] - night["first_epoch"]) == 761
    assert stages.count("wake") == 108
    assert stages.count("rem") == 125
    assert sum(stages.count(f"s{depth}") for depth in "1234") == 528
    assert night["stage"].values.tolist().count("wake") > 1900


def test_sleep_accel_ingests(data, tmp_path):
    result = ingest_here(data / "sleep-accel", tmp_path, "sleep-accel", features=["ours"])
    assert result.n_recordings == 21
    assert result.n_subjects == 21
    assert result.failures == {}
    night = open_store(tmp_path).features("sleep-accel").sel(recording="46343")
    labels = np.loadtxt(data / "sleep-accel" / "labels" / "46343_labeled_sleep.txt")
    assert int(night["n_epochs"]) == len(labels)
    np.testing.assert_array_equal(night["stage"].values[: len(labels)] == "rem", labels[:, 1] == 5)
    times_s, bpm = np.loadtxt(
        data / "sleep-accel" / "heart_rate" / "46343_heartrate.txt", delimiter=","
    ).T
    level = float(night["features"].sel(feature="rate_level", epoch=200))
    assert np.exp(level) == pytest.approx(bpm[(times_s >= 6000) & (times_s < 6030)].mean(), abs=1)


def test_apnea_ecg_ingests_with_its_repeated_people_joined(data, tmp_path):
    result = ingest_here(data / "apnea-ecg", tmp_path, "apnea-ecg")
    store = open_store(tmp_path)
    cube = store.features("apnea-ecg")
    assert result.n_recordings == 35
    assert result.failures == {}
    assert result.n_subjects < 35
    assert cube["subject"].sel(recording="c06") == cube["subject"].sel(recording="c05")
    assert float(cube["covariates"].sel(recording="a01", covariate="ahi")) == 69.6
    minutes = store.signals("apnea-ecg", "a01")["event_type"].values.tolist()
    assert minutes.count("apnea-minute") == 470
    assert minutes.count("clear-minute") == 19


def test_shhs_joins_visits_and_selects_on_its_tables(small_cohort, tmp_path):
    root = tmp_path / "shhs"
    for name in (
        "shhs1-200001",
        "shhs2-200001",
        "shhs1-200002",
        "shhs1-200003",
        "shhs1-200004",
        "shhs1-200005",
    ):
        visit = name.partition("-")[0]
        edf_folder = root / "polysomnography/edfs" / visit
        xml_folder = root / "polysomnography/annotations-events-profusion" / visit
        edf_folder.mkdir(parents=True, exist_ok=True)
        xml_folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(small_cohort / "sim001_night1.edf", edf_folder / f"{name}.edf")
        stages = "".join(f"<SleepStage>{code}</SleepStage>" for code in [0, 2, 5] * 20)
        xml = xml_folder / f"{name}-profusion.xml"
        xml.write_text(f"<CMPStudyConfig><SleepStages>{stages}</SleepStages></CMPStudyConfig>")
    (root / "datasets").mkdir()
    (root / "datasets/shhs1-dataset-0.21.0.csv").write_text(
        "nsrrid,AHI_A0H3A,MI15,prev_stk,staging5,note\n200001,2,8,0,0,é\n200002,3,0,0,1,\n"
        "200003,12,0,0,0,\n200004,1,1,0,0,\n200005,4,0,,0,\n",
        encoding="cp1252",
    )
    (root / "datasets/shhs2-dataset-0.21.0.csv").write_text("nsrrid,ahi_a0h3a\n200001,4.5\n")
    tasks = {"tasks": ["stages2", "stages3"]}
    result, done = run_here(root, tmp_path / "store", "shhs", sweep=tasks, rules=["apnea-or-cvd"])
    assert result.ingest.excluded == {
        "shhs1-200003": "apnea-or-cvd: its ahi is 12, above 5",
        "shhs1-200004": "apnea-or-cvd: its cvd is 1, above 0",
    }
    assert "shhs1-200003" not in done["Recordings"]
    assert result.ingest.n_recordings == 4
    assert result.ingest.n_subjects == 3
    metrics = open_store(tmp_path / "store").metrics()
    assert metrics.query("recording == 'shhs1-200002'")["task"].tolist() == ["stages2"]


def test_a_bed_sensors_csv_files_give_beats_and_breaths(simulated, tmp_path):
    columns = [channel.physical()[:30_000] for channel in simulated.recording.with_role("bcg")]
    (tmp_path / "bed").mkdir()
    table = np.column_stack([np.arange(30_000) / 100, *columns])
    np.savetxt(
        tmp_path / "bed/night1.csv.gz", table, "%.3f", ",", header="time,T1,T2,T3,T4", comments=""
    )
    (tmp_path / "bed/night1_stages.csv").write_text("W\n" * 10)
    result = ingest_here(tmp_path / "bed", tmp_path / "store", "bed-sensor")
    series = open_store(tmp_path / "store").intervals("bed-sensor", "night1")
    assert result.n_labelled_epochs == 10
    true_s = np.median(np.diff(simulated.beats_s[simulated.beats_s < 300]))
    assert float(series["beat_interval_s"].median()) == pytest.approx(true_s, abs=0.02)
    assert series.sizes["breath"] > 20
