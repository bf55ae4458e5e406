"""The EDF+ files that we write, by either library, against the specification and other readers."""

import datetime
import sys
import zipfile
from pathlib import Path

import edfio
import numpy as np
import pytest
from support import read_all, read_one, wandering_beats

import somnoflow
from somnoflow.hypnogram import StageSpan
from somnoflow.io.edf.reader import read_edf
from somnoflow.io.edf.writer import write_edf, write_edf_hypnogram
from somnoflow.recording import Channel, Recording, Role, Start
from somnoflow.report import result_files

ECG = np.arange(-600, 600, dtype=np.int16) * 50
BELT = np.arange(120, dtype=np.int16)
# 7.5 hours, with a change of stage at every epoch.
RESTLESS_NIGHT = np.array(["wake", "n2", "rem"] * 300)
RESTLESS_TEXTS = ["Sleep stage W", "Sleep stage N2", "Sleep stage R"] * 300
# Where the specification puts these fields.
VARIANT = slice(192, 197)
RECORD_DURATION = slice(244, 252)


@pytest.fixture(params=["pyedflib", "edfio"])
def write(request, monkeypatch, tmp_path):
    """Writes channels with one library while the other cannot be imported. Gives the path."""
    pytest.importorskip(request.param)
    absent = "edfio" if request.param == "pyedflib" else "pyedflib"

    def write_channels(*channels, simulated=False):
        path = tmp_path / "night.edf"
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, absent, None)
            write_edf(path, Recording(12, channels=list(channels), simulated=simulated))
        return path

    return write_channels


@pytest.fixture
def signal_file(write):
    ecg = Channel("ECG", Role.ECG, 100, ECG, scale=5 / 32767, unit="mV")
    belt = Channel("Thor", Role.EFFORT, 10, BELT, scale=0.001, offset=2.0)
    return write(ecg, belt, simulated=True)


def test_we_read_back_the_samples_the_calibration_and_the_mark(signal_file):
    recording = read_edf(signal_file)
    ecg, belt = recording.channels
    assert signal_file.read_bytes()[VARIANT] == b"EDF+C"
    assert recording.duration_s == 12
    assert recording.start == Start(None, 23 * 3600)
    assert recording.simulated
    assert recording.notes == []
    np.testing.assert_array_equal(ecg.samples, ECG)
    np.testing.assert_allclose(ecg.physical(), ECG * (5 / 32767), atol=1e-5)
    np.testing.assert_allclose(belt.physical(), 2 + BELT / 1000, atol=1e-5)


def test_edfio_reads_the_signals(signal_file):
    ecg, belt = edfio.read_edf(signal_file).signals
    assert (ecg.label, ecg.physical_dimension, ecg.sampling_frequency) == ("ECG", "mV", 100)
    np.testing.assert_array_equal(ecg.digital, ECG)
    np.testing.assert_allclose(belt.data, 2 + BELT / 1000, atol=1e-5)


def test_pyedflib_reads_the_signals(signal_file):
    pyedflib = pytest.importorskip("pyedflib")
    with pyedflib.EdfReader(str(signal_file)) as reader:
        assert reader.getSignalLabels() == ["ECG", "Thor"]
        assert reader.getSampleFrequencies().tolist() == [100, 10]
        assert reader.getFileDuration() == 12
        np.testing.assert_array_equal(reader.readSignal(0, digital=True), ECG)
        np.testing.assert_allclose(reader.readSignal(1), 2 + BELT / 1000, atol=1e-5)


def test_the_lowest_count_is_clipped_and_the_last_record_is_filled(write):
    samples = np.array([-32768, 32767] * 75, np.int32)
    recording = read_edf(write(Channel("ECG", Role.ECG, 100, samples, scale=0.001)))
    assert recording.channels[0].samples.tolist() == [-32767, 32767] * 75 + [0] * 50
    assert not recording.simulated


@pytest.fixture
def hypnogram_file(tmp_path):
    path = tmp_path / "night.stages.edf"
    start = Start(datetime.date(2024, 3, 9), 22.5 * 3600)
    write_edf_hypnogram(path, RESTLESS_NIGHT, start=start)
    return path


def test_a_hypnograms_records_have_no_duration(hypnogram_file):
    content = hypnogram_file.read_bytes()
    assert content[VARIANT] == b"EDF+C"
    assert content[RECORD_DURATION] == b"0       "


def test_we_read_back_a_hypnogram(hypnogram_file):
    recording = read_edf(hypnogram_file)
    expected = [StageSpan(30 * epoch, 30, stage) for epoch, stage in enumerate(RESTLESS_NIGHT)]
    assert recording.stages == expected
    assert recording.start == Start(datetime.date(2024, 3, 9), 22.5 * 3600)
    assert recording.notes == []


def test_edfio_reads_a_hypnogram(hypnogram_file):
    edf = edfio.read_edf(hypnogram_file)
    expected = [(30 * epoch, 30, text) for epoch, text in enumerate(RESTLESS_TEXTS)]
    assert list(edf.annotations) == expected
    assert edf.signals == ()


def test_pyedflib_reads_a_hypnogram(hypnogram_file):
    pyedflib = pytest.importorskip("pyedflib")
    with pyedflib.EdfReader(str(hypnogram_file)) as reader:
        onsets_s, durations_s, texts = reader.readAnnotations()
        assert reader.getFileDuration() == 0
        assert reader.getStartdatetime() == datetime.datetime(2024, 3, 9, 22, 30)
    assert onsets_s.tolist() == list(range(0, 27000, 30))
    assert durations_s.tolist() == [30] * 900
    assert texts.tolist() == RESTLESS_TEXTS


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        (None, Start(None, 23 * 3600)),
        (Start(None, 60.75), Start(None, 60)),
        (Start(datetime.date(1970, 1, 1), 60), Start(None, 60)),
        (Start(datetime.date(2084, 12, 31), 86399), Start(datetime.date(2084, 12, 31), 86399)),
    ],
)
def test_a_start_that_edf_cannot_hold_becomes_the_placeholder(tmp_path, start, expected):
    write_edf_hypnogram(tmp_path / "a.edf", np.array(["wake"]), start=start)
    assert read_edf(tmp_path / "a.edf").start == expected


def test_a_hypnogram_of_no_epochs_is_a_file_of_no_annotations(tmp_path):
    write_edf_hypnogram(tmp_path / "a.edf", np.array([], "U8"))
    assert edfio.read_edf(tmp_path / "a.edf").annotations == ()


@pytest.fixture
def first_release_hypnogram():
    """The bytes of a hypnogram that has a record of one second for each annotation."""
    with zipfile.ZipFile(Path(__file__).parents[2] / "format1" / "rerun.zip") as archive:
        content = archive.read("lab/sim001_night1-Hypnogram.edf")
    assert content[RECORD_DURATION] == b"1       "
    return content


def test_an_earlier_hypnogram_gives_the_same_stages_as_a_new_one(tmp_path, first_release_hypnogram):
    (tmp_path / "earlier.edf").write_bytes(first_release_hypnogram)
    earlier = read_edf(tmp_path / "earlier.edf").stages
    epochs = np.concatenate([[span.stage] * round(span.duration_s / 30) for span in earlier])
    write_edf_hypnogram(tmp_path / "new.edf", epochs)
    assert len(earlier) == len(edfio.read_edf(tmp_path / "earlier.edf").annotations)
    assert read_edf(tmp_path / "new.edf").stages == earlier


def test_earlier_and_new_results_are_known_as_our_own(
    tmp_path, monkeypatch, first_release_hypnogram
):
    def write_as_earlier(path, *_):
        path.write_bytes(first_release_hypnogram)

    np.savetxt(tmp_path / "night.txt", wandering_beats(1800))
    with monkeypatch.context() as patch:
        patch.setattr(result_files, "write_edf_hypnogram", write_as_earlier)
        somnoflow.stage(tmp_path / "night.txt", kind="beat-times", out=tmp_path)
    assert (tmp_path / "night.stages.edf").read_bytes() == first_release_hypnogram
    assert read_one(tmp_path, kind="beat-times").stages == []

    somnoflow.stage(tmp_path / "night.txt", kind="beat-times", out=tmp_path)
    assert (tmp_path / "night.stages.edf").read_bytes()[RECORD_DURATION] == b"0       "
    assert read_one(tmp_path, kind="beat-times").stages == []


def test_simulate_and_stage_work_without_pyedflib(tmp_path, monkeypatch, command):
    monkeypatch.setitem(sys.modules, "pyedflib", None)
    assert command("simulate", tmp_path / "nights", "--people", 1, "--hours", 0.5)[0] == 0
    assert command("stage", tmp_path / "nights", "--out", tmp_path / "results")[0] == 0
    simulated = read_all(tmp_path / "nights")["sim001_night1"]
    assert "unscored" not in simulated.hypnogram()
    staged = edfio.read_edf(tmp_path / "results" / "sim001_night1.stages.edf")
    assert sum(run.duration for run in staged.annotations) == 1800
