"""DOMINO, Alice, Luna, Noxturnal and workbooks, beside ten minutes that begin at 23:55:00."""

import device_files as files
import edf_bytes as edf
import numpy as np
import openpyxl
import pytest
import wfdb
from device_files import STAGES, at, domino_stamp, inspect, night_edf, write
from support import read_all, read_one

from somnoflow.errors import RecordingError
from somnoflow.io.building.roles import event_role_of, role_of

LETTERS = [{"wake": "W", "rem": "R"}.get(stage, stage.upper()) for stage in STAGES]


def events(recording):
    return [(event.onset_s, event.duration_s, event.type) for event in recording.events]


def domino_events(path, stamp=domino_stamp):
    rows = [
        f"{stamp(onset_s)}-{domino_stamp(onset_s + 15)[11:]}; 15;{label}; N2"
        for onset_s, label in ((200, "Hypopnea"), (290, "Obstruktive Apnoe"), (340, "Body event"))
    ]
    return files.domino(path, ["Signal ID: FlowD\\flow", "Unit: s", "Signal Type: Impuls"], rows)


@pytest.mark.parametrize("ending", ["", " - 09-02-2021"])
@pytest.mark.parametrize("stamp", [domino_stamp, lambda seconds: domino_stamp(seconds)[11:]])
def test_dominos_analyses_go_with_the_edf_in_their_folder(tmp_path, ending, stamp):
    night_edf(tmp_path / "night.edf")
    files.domino_profile(tmp_path / f"Sleep profile{ending}.txt", stamp)
    domino_events(tmp_path / f"Flow Events{ending}.txt", stamp)
    files.domino_signal(tmp_path / f"Thorac{ending}.txt", "Thorac", 1)
    position = ["Signal ID: Lage\\lage", "Signal Type: Discret", "Rate: 30 s"]
    files.domino(tmp_path / f"Position{ending}.txt", position, [f"{stamp(0)}; Supine"])
    for path in (tmp_path, tmp_path / "night.edf"):
        recording = read_one(path)
        assert recording.hypnogram().tolist() == STAGES
        assert recording.notes == []
        assert events(recording) == [(200, 15, "hypopnea"), (290, 15, "obstructive-apnea")]


def test_dominos_scorings_find_their_own_edf_among_several(tmp_path):
    for name in ("p01", "p02"):
        night_edf(tmp_path / f"{name}.edf")
    files.domino_profile(tmp_path / "Sleep profile - p02.txt")
    assert [bool(recording.stages) for recording in read_all(tmp_path).values()] == [False, True]
    (tmp_path / "p02.edf").unlink()
    assert read_one(tmp_path).stages == []


def test_hmcs_onsets_outweigh_its_dotted_times(tmp_path):
    night_edf(tmp_path / "SN900.edf")
    rows = [
        "Date, Time, Recording onset, Duration, Annotation, Linked channel",
        "09.02.21, 23.55.00, 0, 600, Sleep stage W, ",
        "09.02.21, 23.55.41.5, 41.5, 0, Lights off, EEG F4-A1",
    ]
    write(tmp_path / "SN900_sleepscoring.txt", rows)
    assert events(read_one(tmp_path)) == [(41.5, 0, "lights-off")]


def test_dominos_text_signals_make_one_recording(tmp_path):
    files.domino_profile(tmp_path / "Sleep profile - 09-02-2021.txt")
    domino_events(tmp_path / "Flow Events - 09-02-2021.txt")
    files.domino_signal(tmp_path / "Flow - 09-02-2021.txt", "Flow_TH", 4)
    files.domino_signal(tmp_path / "SPO2 - 09-02-2021.txt", "SPO2", 1)
    thorax = files.domino_signal(tmp_path / "Thorac - 09-02-2021.txt", "Sum RIPs", 8)
    whole = read_one(tmp_path)
    found = {channel.role: channel.rate_hz for channel in whole.channels}
    assert found == {"airflow": 4, "spo2": 1, "effort": 8}
    alone = read_one(thorax, kind="respiration")
    np.testing.assert_array_equal(alone.channels[0].physical(), np.arange(4800) % 97)
    for recording in (whole, alone):
        assert recording.hypnogram().tolist() == STAGES
        assert len(recording.events) == 2


def test_alices_scoring_spans_its_edf_files(tmp_path):
    night_edf(tmp_path / "00000995-100507[001].edf", seconds=300)
    night_edf(tmp_path / "00000995-100507[002].edf", seconds=300, start=at(300))
    files.alice_rml(tmp_path / "00000995-100507.rml")
    recording = read_one(tmp_path)
    assert recording.hypnogram().tolist() == STAGES
    assert recording.notes == []
    expected = [
        (200, 14, "obstructive-apnea"),
        (220.5, 9, "desaturation"),
        (300, 1, "limb-movement"),
    ]
    assert events(recording) == expected


def test_alices_own_stages_are_used_only_with_a_warning(tmp_path):
    report = inspect(files.alice_rml(tmp_path / "night.rml", "MachineStaging"))
    assert report["stages"] == {"wake": 5, "n1": 2, "n2": 6, "n3": 4, "rem": 3}
    assert "the program's own" in report["warnings"][0]


@pytest.mark.parametrize(
    "row",
    [
        lambda label, start, stop: f"{label}\t.\t.\t{start:.3f}\t{stop:.3f}\t.",
        lambda label, start, stop: f"{label} {start} +{stop - start}",
        lambda label, start, stop: f"{label}\t.\t{at(start):%H:%M:%S}\t{at(stop):%H.%M.%S}",
        lambda label, start, stop: f"{label}\t{at(start):%d-%m-%y-%H:%M:%S}\t+{stop - start}",
        lambda label, start, stop: f"{label}\t0+00:{start // 60:02}:{start % 60:02}\t{stop}",
        lambda label, start, stop: f"{label}\te:{start // 30 + 1}\t.",
        lambda label, start, stop: f"SleepStage\t{label}\t{start}\t...",
    ],
)
def test_lunas_ways_of_writing_times(tmp_path, row):
    night_edf(tmp_path / "night.edf")
    rows = [row(label, 30 * epoch, 30 * epoch + 30) for epoch, label in enumerate(LETTERS)]
    write(tmp_path / "night.annot", ["# W | Wake", "apnea:central\t.\t200.5\t+12", *rows])
    recording = read_one(tmp_path)
    assert recording.hypnogram().tolist() == STAGES
    assert events(recording) == [(200.5, 12, "central-apnea")]


def test_lunas_last_open_stage_lasts_to_the_end(tmp_path):
    night_edf(tmp_path / "night.edf")
    write(tmp_path / "night.annot", ["class\tstart\tstop", "W\t0\t...", "N2\t60\t..."])
    assert read_one(tmp_path).hypnogram().tolist() == ["wake"] * 2 + ["n2"] * 18


def test_lunas_epoch_list(tmp_path):
    night_edf(tmp_path / "night.edf")
    write(tmp_path / "night.eannot", ["L", *LETTERS[1:]])
    recording = read_one(tmp_path)
    assert recording.hypnogram().tolist() == ["unscored", *STAGES[1:]]
    assert recording.notes == []


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def noxturnal_rows(wake, hypopnea):
    labels = [wake if stage == "wake" else stage.upper() for stage in STAGES]
    rows = [[at(30 * n), at(30 * n + 30), label, 30] for n, label in enumerate(labels)]
    rows += [[at(290), at(305), "A. Obstructive", 15], [at(200), at(212), hypopnea, 12]]
    return [["[]", "[]", "[]", "[s]"], [at(0), at(0), "Analysis Start", 0], *rows]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    ("headings", "wake", "hypopnea"),
    [
        (["Start Time", "End Time", "Event", "Duration"], "Wake", "H. Obstructive"),
        (["Heure de début", "Heure de fin", "Événement", "Durée"], "Éveil", "Hypopnée"),
    ],
)
def test_noxturnals_event_grid(tmp_path, suffix, headings, wake, hypopnea):
    night_edf(tmp_path / "night.edf")
    rows = [headings, *noxturnal_rows(wake, hypopnea)]
    if suffix == ".xlsx":
        workbook(tmp_path / "night.xlsx", grid=rows)
    else:
        cells = [
            [f"{cell:%d/%m/%Y %H:%M:%S}" if hasattr(cell, "year") else str(cell) for cell in row]
            for row in rows
        ]
        write(tmp_path / "Event Grid.csv", map(",".join, cells), encoding="utf-16")
    recording = read_one(tmp_path)
    assert recording.hypnogram().tolist() == STAGES
    assert recording.notes == []
    assert events(recording) == [(200, 12, "hypopnea"), (290, 15, "obstructive-apnea")]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Epoch", lambda n: n + 1),
        ("Onset", lambda n: 30.0 * n),
        ("Time", lambda n: at(30 * n).time()),
        ("Time", lambda n: at(30 * n)),
    ],
)
def test_a_workbooks_sheet_of_stages_is_found(tmp_path, heading, cell):
    night_edf(tmp_path / "night.edf")
    stages = [[heading, "Stage"], *([cell(n), label] for n, label in enumerate(LETTERS))]
    workbook(tmp_path / "night_scoring.xlsx", about=[["Scored on", "Monday"]], stages=stages)
    assert read_one(tmp_path).hypnogram().tolist() == STAGES


def test_a_sheet_with_one_far_off_cell_is_refused_before_it_is_held(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "W"
    book.active["XFD1048576"] = "R"
    book.save(tmp_path / "stages.xlsx")
    with pytest.raises(RecordingError, match="spans over 10,000,000 cells"):
        inspect(tmp_path / "stages.xlsx")


def test_events_in_a_second_annotation_channel(tmp_path):
    stages = edf.annotations(range(60), [(0, 60, "Sleep stage N2")])
    apneas = edf.annotations(
        range(60), [(5, 12, "Obstructive Apnea"), (35, 11, "Obstructive Apnea")]
    )
    path = edf.write(tmp_path / "a.edf", [edf.signal("ECG", edf.ramp(60, 2)), stages, apneas])
    assert inspect(path)["stages"] == {"n2": 2}
    assert inspect(path)["events"] == {"obstructive-apnea": 2}


@pytest.mark.parametrize(
    ("role", "labels"),
    [
        ("ecg", "EKG II, ECG1-ECG2, Elektrokardiogramm"),
        ("effort", "TORACE, ADDOME, Brust, Bauch, Tórax, Torax, RIP Thora, RIP Abdom, Effort THO"),
        (
            "airflow",
            "Flusso, Fluss, Atemfluss, Flujo, Débit, Debit, Flow Patient, Nasal Pressure, "
            "Cánula, Thermistance, Termistor",
        ),
        ("respiration", "Atmung, Respirazione, Respiración"),
        (
            "heart-rate",
            "Pulse.1s, Herzfrequenz, Pouls, Fréquence cardiaque, Freq. cardiaca, FC, Pulso",
        ),
        (None, "EKG_Off, ECG Off, Atemfrequenz, Frecuencia resp, FlowLim.2s, RespRate.2s, Crc16"),
    ],
)
def test_labels_in_other_languages(role, labels):
    assert {label: role_of(label) for label in labels.split(", ")} == dict.fromkeys(
        labels.split(", "), role
    )


def test_event_channels_in_other_languages():
    labels = ["Sättigung", "Saturación", "Jambe G", "Gamba dx", "Ronflement", "EOG-L_Off"]
    expected = ["spo2", "spo2", "leg-emg", "leg-emg", "microphone", None]
    assert [event_role_of(label) for label in labels] == expected


def test_wfdb_takes_the_file_that_holds_beats_and_inspect_names_the_absent_signals(tmp_path):
    write(tmp_path / "a.hea", ["a 1 250 25000  9:00:00", "a.dat 212 0 12 0 0 0 0 ECG1"])
    wfdb.wrann("a", "atr", np.array([30]), ["+"], aux_note=["(AFIB"], write_dir=str(tmp_path))
    wfdb.wrann("a", "qrs", np.arange(1, 100) * 250, ["N"] * 99, write_dir=str(tmp_path))
    report = inspect(tmp_path / "a.hea")
    assert report["annotated_beats"] == 99
    assert report["start"] == "09:00:00"
    assert report["warnings"][0].startswith("a.dat: is missing")


def test_shhs_r_points_of_type_0_are_no_beats(tmp_path):
    night_edf(tmp_path / "shhs1-200001.edf")
    rows = [f"{256 * n},{0 if n in (5, 6) else 1},{n}" for n in range(1, 11)]
    write(tmp_path / "shhs1-200001-rpoint.csv", ["RPoint,Type,seconds", *rows])
    recording = read_one(tmp_path, "shhs")
    assert recording.beat_times_s.tolist() == [1, 2, 3, 4, 7, 8, 9, 10]
    assert recording.beat_gaps_s.tolist() == [[4, 7]]
