import shutil

import edf_bytes as edf
import numpy as np
import pytest
import wfdb

from somnoflow.datasets import DATASETS, find_entries
from somnoflow.datasets.folder import guess_subject
from somnoflow.datasets.source import Source, on_disk
from somnoflow.errors import RecordingError
from somnoflow.formats.roles import role_of
from somnoflow.formats.text import read_column


def read_all(path, dataset="folder", **named):
    source = Source.scan(str(path))
    recordings = {}
    for entry in find_entries(source, DATASETS[dataset], None):
        with on_disk(source.location, entry.files) as paths:
            recordings[entry.name] = DATASETS[dataset].read(paths, named)
    return recordings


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
    assert "11 epochs" in recordings["ucddb008"].notes[0]


def test_ucddb_reads_the_publishers_rec_file(tmp_path):
    night(tmp_path / "ucddb002.rec")
    night(tmp_path / "ucddb002_lifecard.edf")
    (tmp_path / "ucddb002_stage.txt").write_text("0\n2\n1\n")
    ((name, recording),) = read_all(tmp_path, "ucddb").items()
    assert (name, recording.channels[0].label) == ("ucddb002", "ECG")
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
    ("suffix", "keep", "words"),
    [
        (".dat", 1000, r"sim002_night1\.dat: is shorter"),
        (".st", 101, r"sim002_night1\.st: is cut short"),
        (".hea", 3, r"sim002_night1\.hea: is not a WFDB header"),
        (".dat", None, "neither its signal file nor beat annotations"),
    ],
)
def test_a_damaged_wfdb_record_names_the_file(small_cohort, tmp_path, suffix, keep, words):
    for path in small_cohort.glob("sim002_night1.*"):
        shutil.copy(path, tmp_path)
    damaged = tmp_path / f"sim002_night1{suffix}"
    damaged.write_bytes(damaged.read_bytes()[:keep]) if keep else damaged.unlink()
    with pytest.raises(RecordingError, match=words):
        read_all(tmp_path)


def test_a_named_channel_displaces_the_guess(tmp_path):
    edf.write(tmp_path / "a.edf", [edf.signal(label, edf.ramp(30, 100)) for label in ("ECG", "X1")])
    assert [one.label for one in read_all(tmp_path, ecg="x1")["a"].channels] == ["X1"]


@pytest.mark.parametrize(
    ("role", "labels"),
    [
        ("ecg", ["ECG", "EKG II", "ECG1-ECG2", "MLII", "V5", "ECG Chest"]),
        ("airflow", ["Flow", "NEW AIR", "new A/F", "Resp oro-nasal", "Resp (nasal)"]),
        ("effort", ["THOR RES", "ABDO RES", "ribcage", "Resp (sum)", "Chest"]),
        ("respiration", ["RESP", "Respiration"]),
        (None, ["C3-A2", "Pleth", "Resp rate", "ECG HR", "EMG chest", "SaO2", "Position"]),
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
    ],
)
def test_subjects_are_guessed_from_names(name, subject):
    assert guess_subject(name) == subject


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text", ["0.83\n1.8\n", "0,83\r\n\r\n1,8\r\n\x1a", 'Durée (s)\r"0.83"\r 1.8;\r', "8.3e-1\n1.80"]
)
def test_a_column_reads_the_same_however_it_was_saved(tmp_path, encoding, text):
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    assert read_column(tmp_path / "a.txt").tolist() == [0.83, 1.8]


def test_a_line_that_is_no_number_is_named(tmp_path):
    (tmp_path / "a.txt").write_text("1\n2\nlost\n4")
    with pytest.raises(RecordingError, match=r"a\.txt: line 3"):
        read_column(tmp_path / "a.txt")
