import os
import shutil
import sys

import edf_bytes as edf
import numpy as np
import pytest
import wfdb
from support import ingest_here, job_here, read_all, read_one, run_here

from somnoflow.api.inspection import inspect_file
from somnoflow.errors import RecordingError
from somnoflow.io.building.roles import role_of
from somnoflow.io.catalogue import find_recordings
from somnoflow.io.discovery.names import guess_subject
from somnoflow.io.options import ReadOptions
from somnoflow.storage import open_store


def night(path, **fields):
    return edf.write(path, [edf.signal("ECG", edf.ramp(120, 100))], **fields)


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
    night(tmp_path / "ucddb002.rec")
    night(tmp_path / "ucddb002_lifecard.edf")
    (tmp_path / "ucddb002_stage.txt").write_text("0\n2\n1\n")
    ((name, recording),) = read_all(tmp_path, "ucddb").items()
    assert name == "ucddb002"
    assert recording.channels[0].label == "ECG"
    assert recording.hypnogram().tolist() == ["wake", "s1", "rem", "unscored"]


@pytest.mark.parametrize(
    ("signals", "scoring"),
    [
        ("a.edf", "a-Hypnogram.edf"),
        ("A night.EDF", "a night_sleepscoring.edf"),
        ("SC4001E0-PSG.edf", "SC4001EC-Hypnogram.edf"),
    ],
)
def test_a_hypnogram_file_is_paired_and_aligned_across_midnight(tmp_path, signals, scoring):
    night(tmp_path / signals, time="23.59.30")
    entries = [(0, 30, "Sleep stage W"), (30, 60, "Sleep stage R")]
    edf.hypnogram(tmp_path / scoring, entries, date="03.03.20", time="00.00.00")
    (tmp_path / f"._{signals}").write_bytes(b"resource fork")
    (recording,) = read_all(tmp_path).values()
    assert recording.hypnogram().tolist() == ["unscored", "wake", "rem", "rem"]


def test_a_hypnogram_without_a_clock_starts_with_the_signals(tmp_path):
    night(tmp_path / "a.edf")
    edf.hypnogram(tmp_path / "a-Hypnogram.edf", [(0, 120, "N2")], date="01.01.85", time="00.00.00")
    assert read_all(tmp_path)["a"].hypnogram().tolist() == ["n2"] * 4


def test_a_hypnogram_of_another_day_is_refused(tmp_path):
    night(tmp_path / "a.edf")
    edf.hypnogram(tmp_path / "a-Hypnogram.edf", [(0, 120, "Sleep stage W")], date="09.03.20")
    with pytest.raises(RecordingError, match=r"a-Hypnogram\.edf.*do not overlap"):
        read_all(tmp_path)


def test_stages_inside_the_edf_are_read_and_remarks_are_not(tmp_path):
    entries = [(0, None, "Sleep stage W"), (40, None, "REM"), (60, None, "Sleep stage N3")]
    signals = [edf.signal("ECG", edf.ramp(120, 100)), edf.annotations(range(120), entries)]
    edf.write(tmp_path / "a.edf", signals)
    assert read_all(tmp_path)["a"].hypnogram().tolist() == ["wake", "wake", "n3", "unscored"]


def test_wfdb_signals_equal_the_wfdb_packages(data):
    channel = read_all(data / "mitdb" / "101.hea")["101"].channels[0]
    reference = wfdb.rdrecord(str(data / "mitdb" / "101"), channels=[0]).p_signal[:, 0]
    np.testing.assert_allclose(channel.physical(), reference, atol=1e-6)


@pytest.mark.parametrize(
    ("suffix", "n_bytes_kept", "words"),
    [
        (".st", 101, r"sim002_night1\.st: is cut short"),
        (".hea", 3, r"sim002_night1\.hea: is not a WFDB header"),
        (".dat", None, "neither its signal file nor beat annotations"),
    ],
)
def test_a_damaged_wfdb_record_names_the_file(small_cohort, tmp_path, suffix, n_bytes_kept, words):
    for path in small_cohort.glob("sim002_night1.*"):
        shutil.copy(path, tmp_path)
    damaged = tmp_path / f"sim002_night1{suffix}"
    if n_bytes_kept:
        damaged.write_bytes(damaged.read_bytes()[:n_bytes_kept])
    else:
        damaged.unlink()
    with pytest.raises(RecordingError, match=words):
        read_all(tmp_path)


def test_a_named_channel_displaces_the_guess(tmp_path):
    edf.write(tmp_path / "a.edf", [edf.signal(label, edf.ramp(30, 100)) for label in ("ECG", "X1")])
    recording = read_one(tmp_path, channels={"ecg": "x1"})
    assert [channel.label for channel in recording.channels] == ["X1"]


@pytest.mark.parametrize(
    ("role", "labels"),
    [
        ("ecg", ["ECG", "EKG II", "ECG1-ECG2", "MLII", "V5", "ECG Chest"]),
        ("airflow", ["Flow", "NEW AIR", "new A/F", "Resp oro-nasal", "Resp (nasal)"]),
        ("effort", ["THOR RES", "ABDO RES", "ribcage", "Resp (sum)", "Chest"]),
        ("respiration", ["RESP", "Respiration"]),
        ("heart-rate", ["H.R.", "Pulse", "PR", "Heart rate (bpm)"]),
        (None, ["C3-A2", "Pleth", "Resp rate", "EMG chest", "SaO2", "Position"]),
    ],
)
def test_usual_labels_get_their_role(role, labels):
    assert [role_of(label) for label in labels] == [role] * len(labels)


@pytest.mark.parametrize(
    ("name", "subject"),
    [
        ("slp01a", "slp01"),
        ("slp03", "slp03"),
        ("p7_night2", "p7"),
        ("p7/night2", "p7"),
        ("p7_2024-03-01", "p7"),
        ("sub-01/ses-2/sub-01_ses-2_eeg", "sub-01"),
        ("SC4012E0-PSG", "SC401"),
        ("night07", "night07"),
        ("SN001", "SN001"),
        ("night2/p7", "p7"),
        ("data/visit 1/p7_ecg", "p7"),
        ("2024-03-01_p7", "p7"),
        ("baseline/p7", "p7"),
        ("p7_followup", "p7"),
        ("p7_01.03.2024", "p7"),
        ("p7_2", "p7"),
        ("p7n2", "p7"),
        ("p7b_rr", "p7"),
        ("p7/night2/00412", "p7"),
        ("night07/psg", "night07/psg"),
        ("20010203_night2", "20010203"),
        ("site1_012", "site1_012"),
        ("shhs2/shhs2-200001", "200001"),
    ],
)
def test_subjects_are_guessed_from_names(name, subject):
    assert guess_subject(name) == subject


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


def test_names_with_slashes_dots_spaces_and_accents_neither_collide_nor_escape(
    small_cohort, tmp_path
):
    names = ["a/b", "a_b", "a b", "a..b", "é", "e", "E/x.. [1]", "{job}*"]
    for name in names:
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(small_cohort / "sim001_night1.edf", tmp_path / "in" / f"{name}.edf")
    before = set(tmp_path.rglob("*"))
    for cohort in ("../../up", "UP", "up"):
        settings = {"features": "thesis-hrv"}
        job_here("ingest", tmp_path / "out/store", settings, source=tmp_path / "in", cohort=cohort)
    store = open_store(tmp_path / "out/store")
    assert store.cohorts() == ["../../up", "UP", "up"]
    assert sorted(store.features("../../up")["recording"].values) == sorted(names)
    created = set(tmp_path.rglob("*")) - before - {tmp_path / "out"}
    assert all(path.is_relative_to(tmp_path / "out/store") for path in created)


def found_among(folder, names, **options):
    for name in names.split():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return find_recordings(str(folder), options=ReadOptions(**options))


@pytest.mark.parametrize(
    "pairs",
    [
        "edf/p1/night.edf sc/p1/night_hyp.csv, edf/p2/night.edf sc/p2/night_hyp.csv",
        "p1.edf hypnogram_p1.csv, p2.edf hypnogram_p2.csv",
        "p1/0412.edf p1/hypnogram.csv, p2/0413.edf p2/hypnogram.csv",
        "site1/p1.edf scorer2/p1_hyp.csv",
        "rr/p1.txt hypnograms/p1.txt",
        "Ren\u00e9.edf Rene\u0301_hyp.csv",
    ],
)
def test_scorings_are_paired_however_the_folders_are_arranged(tmp_path, pairs):
    found = found_among(tmp_path, pairs.replace(",", ""), kind="rr-intervals")
    assert ", ".join(" ".join(entry.files.values()) for entry in found.entries) == pairs


@pytest.mark.parametrize(
    "names",
    [
        "p1/night1.edf p2/night1_hyp.csv",
        "anna/psg.edf ben/hypnogram.csv",
        "night1/p1.edf night2/p1_hyp.csv",
    ],
)
def test_a_scoring_whose_recording_is_missing_is_not_given_to_another(tmp_path, names):
    found = found_among(tmp_path, names)
    assert list(found.entries[0].files) == ["main"]
    assert "fit no recording" in found.notes[0]


def test_letter_case_does_not_part_a_persons_nights(tmp_path):
    found = found_among(tmp_path, "P1_night1.edf p1_night2.edf")
    assert {entry.subject for entry in found.entries} == {"P1"}


def test_a_compressed_edf_is_a_recording_unless_it_is_also_there_unpacked(tmp_path):
    found = found_among(tmp_path, "a.edf a.edf.gz b.edf.gz")
    assert [entry.files["main"] for entry in found.entries] == ["a.edf", "b.edf.gz"]


def test_links_to_folders_and_files_are_followed(tmp_path):
    for folder in ("archive/p1", "cohort"):
        (tmp_path / folder).mkdir(parents=True)
    night(tmp_path / "archive/p1/a.edf")
    (tmp_path / "archive/p1/back").symlink_to(tmp_path / "cohort")
    (tmp_path / "cohort/p1").symlink_to(tmp_path / "archive/p1")
    (tmp_path / "cohort/b.edf").symlink_to(night(tmp_path / "archive/0f3a.edf"))
    (tmp_path / "cohort/b_hyp.txt").write_text("W\n" * 4)
    assert list(read_all(tmp_path / "cohort")) == ["b", "p1/a"]
    assert inspect_file(str(tmp_path / "cohort/b.edf"), ReadOptions())["stages"] == {"wake": 4}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow only valid names")
def test_a_name_in_an_old_code_page_does_not_stop_the_cohort(small_cohort, tmp_path):
    (tmp_path / "in").mkdir()
    for name in ("a.edf", os.fsdecode(b"caf\xe9.edf")):
        shutil.copy(small_cohort / "sim001_night1.edf", tmp_path / "in" / name)
    result = ingest_here(tmp_path / "in", tmp_path / "store")
    assert result.n_recordings == 1
    assert "caf?.edf" in result.notes[0]
