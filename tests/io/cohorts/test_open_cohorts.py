"""CAP, HMC and the 2018 Challenge, as miniatures of simulated nights, served on loopback."""

import shutil
from datetime import datetime, timedelta
from itertools import groupby

import edf_bytes
import numpy as np
import pytest
from openpyxl import Workbook
from public_site import checksum_list, serving
from scipy.io import savemat
from support import Recorder, job_here, read_all, read_one, without_reports
from wfdb import wrann

from somnoflow.cli.jobs.retrain import show
from somnoflow.flows.jobs import JOBS
from somnoflow.flows.plans.retrain import SHIPPED_DESIGN
from somnoflow.flows.runtime import launch
from somnoflow.hypnogram import class_names
from somnoflow.io.catalogue import find_recordings
from somnoflow.io.sources import physionet
from somnoflow.models.files import shipped
from somnoflow.recording import Role
from somnoflow.settings import Settings
from somnoflow.simulation import simulate_night
from somnoflow.storage import open_store

RATE_HZ = 200
N_EPOCHS = 40
STAGES = ["wake"] * 6 + ["n1"] * 2 + ["n2"] * 10 + ["n3"] * 10 + ["n2"] * 2 + ["rem"] * 10
AASM = {"wake": "W", "n1": "N1", "n2": "N2", "n3": "N3", "rem": "R"}
REMLOGIC = {"wake": "S0", "n1": "S1", "n2": "S2", "n3": "S4", "rem": "REM"}
CHALLENGE_LABELS = (
    "F3-M2 F4-M1 C3-M2 C4-M1 O1-M2 O2-M1 E1-M2 Chin1-Chin2 ABD CHEST AIRFLOW SaO2 ECG"
)
PROJECTS = {
    "cap": "capslpdb/1.0.0",
    "hmc": "hmc-sleep-staging/1.1",
    "challenge-2018": "challenge-2018/1.0.0",
}
START = datetime(2001, 1, 1, 23, 50)


def ecg_in_microvolts(person):
    (ecg,) = simulate_night(0.5, person=person).recording.with_role(Role.ECG)
    times_s = np.arange(N_EPOCHS * 30 * RATE_HZ) / RATE_HZ
    values = np.nan_to_num(ecg.physical())
    return np.rint(1000 * np.interp(times_s, np.arange(len(values)) / ecg.rate_hz, values))


def write_edf(path, labels, ecg_label, person):
    signals = [edf_bytes.signal(label, edf_bytes.ramp(N_EPOCHS * 30, 16)) for label in labels]
    if ecg_label:
        signals.append(edf_bytes.signal(ecg_label, ecg_in_microvolts(person).reshape(-1, RATE_HZ)))
    edf_bytes.write(path, signals, date="01.01.01", time="23.50.00", recording="")


def write_cap(folder):
    labels = ["Fp2-F4", "C4-A1", "ROC-LOC", "EMG1-EMG2", "DX1-DX2", "SAO2", "HR", "TORACE"]
    for person, name in enumerate(["n1", "sdb2", "n16"]):
        write_edf(folder / f"{name}.edf", labels, None if name == "n16" else "ECG1-ECG2", person)
        lines = ["RemLogic Event Export", f"Patient:\t{name}", "Recording Date:\t01/01/2001", ""]
        lines += ["Events Included:", "MCAP-A1", "SLEEP-REM", "SLEEP-S0", "SLEEP-S1", ""]
        lines.append("Sleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]\tLocation")
        for epoch, stage in list(enumerate(STAGES))[2:]:  # The scoring begins after the signals.
            onset = START + timedelta(seconds=30 * epoch)
            front = f"{AASM[stage]}\tUnknown Position"
            lines.append(f"{front}\t{onset:%H:%M:%S}\tSLEEP-{REMLOGIC[stage]}\t30\tROC-LOC")
            if stage == "n2":
                lines.append(f"{front}\t{onset + timedelta(seconds=4):%H:%M:%S}\tMCAP-A1\t7\tEEG")
        (folder / f"{name}.txt").write_text("\r\n".join(lines))
        (folder / f"{name}.edf.st").write_bytes(b"not needed")
    book = Workbook()
    for row in (["N1", "F", 37], ["SBD2", "M", 78]):
        book.active.append(row)
    book.save(folder / "gender-age.xlsx")


def write_hmc(folder):
    (folder / "recordings").mkdir()
    for person, name in enumerate(["SN001", "SN002"], start=3):
        labels = ["EEG F4-M1", "EEG C4-M1", "EMG chin", "EOG E1-M2"]
        write_edf(folder / f"recordings/{name}.edf", labels, "ECG", person)
        lines = ["Date, Time, Recording onset, Duration, Annotation, Linked channel"]
        entries = []
        for epoch, stage in enumerate(STAGES):
            onset = START + timedelta(seconds=30 * epoch)
            text = f"Sleep stage {AASM[stage]}"
            lines.append(f"{onset:%d.%m.%y, %H.%M.%S}, {30 * epoch}, 30, {text}, ")
            entries.append((30 * epoch, 30, text))
        lines.insert(3, "01.01.01, 23.50.33, 33.43, 0, Lights off, EEG F4-A1")
        (folder / f"recordings/{name}_sleepscoring.txt").write_text("\n".join(lines))
        twin = folder / f"recordings/{name}_sleepscoring.edf"
        edf_bytes.hypnogram(twin, entries, date="01.01.01", time="23.50.00", recording="")


def write_challenge(folder):
    labels = CHALLENGE_LABELS.split()
    for person, path in enumerate(["training/tr03-0005", "training/tr04-0231", "test/te03-0024"]):
        record = folder / path
        record.mkdir(parents=True)
        name = record.name
        samples = np.zeros((len(labels), N_EPOCHS * 30 * RATE_HZ), np.int16)
        samples[-1] = ecg_in_microvolts(5 + person)
        savemat(record / f"{name}.mat", {"val": samples}, format="4")
        gains = {"SaO2": "655.35(-32768)/%", "ECG": "1000/mV"}
        lines = [f"{name} {len(labels)} {RATE_HZ} {samples.shape[1]}"]
        for label in labels:
            lines.append(f"{name}.mat 16+24 {gains.get(label, '1/uV')} 16 0 0 0 0 {label}")
        (record / f"{name}.hea").write_text("\n".join(lines) + "\n")
        if name.startswith("tr"):
            (record / f"{name}-arousal.mat").write_bytes(b"not needed")
            write_arousals(record)
    rows = ["Record,Sex,Age", "tr03-0005,M,55", "tr04-0231,F,41", "te03-0024,F,30"]
    (folder / "age-sex.csv").write_text("\n".join(rows))


def write_arousals(record, more=()):
    notes = [(305, "(resp_hypopnea"), (325, "resp_hypopnea)"), (320, "(arousal_spontaneous")]
    notes += [(328, "arousal_spontaneous)"), (700, "(arousal_rera"), (715, "arousal_rera)"), *more]
    for stage, epochs in groupby(range(2, N_EPOCHS), key=STAGES.__getitem__):
        notes.append((30 * next(epochs), AASM[stage]))
    times_s, texts = zip(*sorted(notes), strict=True)
    samples = np.array(times_s) * RATE_HZ
    symbols = ['"'] * len(notes)
    wrann(record.name, "arousal", samples, symbols, aux_note=list(texts), write_dir=str(record))


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    root = tmp_path_factory.mktemp("physionet")
    for write, project in zip(
        (write_cap, write_hmc, write_challenge), PROJECTS.values(), strict=True
    ):
        (root / project).mkdir(parents=True)
        write(root / project)
        checksum_list(root / project, without=["gender-age.xlsx"])
    return root


@pytest.fixture
def site(published, tmp_path, monkeypatch):
    monkeypatch.setenv("SOMNOFLOW_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(physionet, "FIRST_WAIT_S", 0)
    with serving(published) as server:
        monkeypatch.setenv("SOMNOFLOW_PHYSIONET_URL", server.url)
        yield server


def file_names(paths):
    return sorted(str(path).replace("\\", "/").rpartition("/")[2] for path in paths)


def cached(tmp_path):
    return file_names(path for path in (tmp_path / "cache").rglob("*") if path.is_file())


@pytest.mark.parametrize(
    ("dataset", "names", "labels", "n_unscored"),
    [
        ("cap", ["n1", "sdb2"], ["HR", "TORACE", "ECG1-ECG2"], 2),
        ("hmc", ["SN001", "SN002"], ["ECG"], 0),
        ("challenge-2018", ["tr03-0005", "tr04-0231"], ["ABD", "CHEST", "AIRFLOW", "ECG"], 2),
    ],
)
def test_a_cohort_is_read_by_name_with_its_stages_and_no_eeg(
    site, dataset, names, labels, n_unscored
):
    recordings = read_all(f"physionet://{dataset}")
    assert list(recordings) == names
    for recording in recordings.values():
        stages = class_names(recording.hypnogram(), "stages5").tolist()
        assert stages == ["unscored"] * n_unscored + STAGES[n_unscored:]
        assert [channel.label for channel in recording.channels] == labels
        assert not [note for note in recording.notes if note.is_warning]


def test_the_tables_give_age_and_sex_in_spite_of_caps_misspelt_names(site):
    healthy, patient = find_recordings("physionet://cap").entries
    assert {name for name, value in healthy.covariates.items() if value} == {"age", "healthy"}
    assert {name: value for name, value in patient.covariates.items() if value} == {
        "age": 78,
        "male": 1,
        "disordered_breathing": 1,
    }
    entries = find_recordings("physionet://challenge-2018").entries
    assert [entry.covariates for entry in entries] == [
        {"male": 1, "age": 55},
        {"male": 0, "age": 41},
    ]


def test_hmcs_two_scorings_agree(published, tmp_path):
    folder = shutil.copytree(published / PROJECTS["hmc"], tmp_path / "hmc")
    (folder / "recordings/SN002_sleepscoring.txt").unlink()
    from_text, from_edf = read_all(folder, "hmc").values()
    assert from_text.hypnogram().tolist() == from_edf.hypnogram().tolist() == STAGES
    assert [(event.onset_s, event.type) for event in from_text.events] == [(33.43, "lights-off")]


@pytest.mark.parametrize("dataset", ["challenge-2018", None])
def test_the_challenges_brackets_are_events_even_if_they_overlap_or_touch(
    published, tmp_path, dataset
):
    original = published / PROJECTS["challenge-2018"] / "training/tr03-0005"
    record = shutil.copytree(original, tmp_path / "tr03-0005")
    touching = [(325, "(resp_hypopnea"), (340, "resp_hypopnea)")]
    write_arousals(record, more=[*touching, (800, "(resp_centralapnea")])
    recording = read_one(record, dataset)
    assert [(event.onset_s, event.duration_s, event.type) for event in recording.events] == [
        (305, 20, "hypopnea"),
        (320, 8, "arousal"),
        (325, 15, "hypopnea"),
        (700, 15, "rera"),
    ]
    assert "1 event lacks a start or an end" in recording.notes[0].text
    (ecg,) = recording.with_role(Role.ECG)
    np.testing.assert_allclose(ecg.physical(), ecg_in_microvolts(5) / 1000, atol=1e-6)


def test_downloads_stay_if_asked_for(site, tmp_path, monkeypatch):
    monkeypatch.setenv("SOMNOFLOW_KEEP_DOWNLOADS", "1")
    read_all("physionet://hmc")
    assert "SN001.edf" in cached(tmp_path)


def test_the_design_is_the_shipped_stagers():
    assert SHIPPED_DESIGN.candidate().name == shipped.shipped(shipped.BEATS).card.method


def test_retrain_fetches_trains_and_tests_and_a_rerun_downloads_no_night(site, tmp_path, capsys):
    store = str(tmp_path / "store")
    out = tmp_path / "open.somnoflow"
    parameters = {"datasets": None, "out": str(out), "folds": 2, "from_bucket": False}

    def preview():
        return launch.preview(JOBS["retrain"], Settings(), parameters | {"store": store})

    def retrain():
        site.requests.clear()
        recorder = Recorder()
        with without_reports():
            return job_here("retrain", store, Settings(), recorder, **parameters), recorder.done

    assert preview().has_work
    assert not (tmp_path / "store").exists()
    site.busy_for = "tr04-0231.mat"
    interrupted, _ = retrain()
    assert interrupted.has_failures
    assert interrupted.train.n_nights == 5
    unneeded = ("-arousal.mat", ".edf.st", "_sleepscoring.edf", "n16.edf", "te03-0024.mat")
    assert not [path for path in site.requests if path.endswith(unneeded)]

    site.busy_for = None
    result, done = retrain()
    assert done["Recordings"] == ["tr04-0231"]
    assert set(file_names(site.requests)) == {"SHA256SUMS.txt", "tr04-0231.mat"}
    assert cached(tmp_path) == ["age-sex.csv", "gender-age.xlsx"]
    assert not result.has_failures
    assert (result.train.n_nights, result.train.n_people) == (6, 6)
    assert out.is_file()

    opened = open_store(store)
    for cohort, name in (("cap", "n1"), ("challenge-2018", "tr03-0005")):
        stored = set(opened.signals(cohort, name).variables)
        assert "ecg" in stored
        assert not [name for name in stored if name.startswith(("effort", "airflow", "heart"))]
    predictions = opened.table("predictions", result.sweep.run)
    assert predictions.groupby("fold")["cohort"].nunique().tolist() == [1, 1, 1]
    for figures in (result.train.accuracy, result.across_cohorts):
        trivial = {row.cohort: row.trivial_accuracy for row in figures if row.task == "stages3"}
        assert trivial["hmc"] == pytest.approx(24 / 40)
        assert trivial["cap"] == trivial["challenge-2018"] == pytest.approx(24 / 38)
    show(result)
    assert "trivial guess" in capsys.readouterr().out

    assert not preview().has_work
    _, done = retrain()
    assert not done
    assert set(file_names(site.requests)) == {"SHA256SUMS.txt"}
