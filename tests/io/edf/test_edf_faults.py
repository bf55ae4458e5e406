"""How real EDF and WFDB files break readers: one test for each kind of fault."""

import gzip
from dataclasses import astuple

import edf_bytes as edf
import numpy as np
import pytest
import wfdb
from support import ingest_here, read_one
from waves import BEATS_S, ecg_at

from somnoflow.errors import CohortError, RecordingError
from somnoflow.notes import Note
from somnoflow.signals.derive import derive_series
from somnoflow.storage import open_store

RAMP = edf.ramp(60, 100)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in" / "night.edf"


def ecg(label="ECG", **fields):
    return edf.signal(label, RAMP, **fields)


def heart(label="ECG", gain=1000, **fields):
    return edf.signal(label, (gain * ecg_at(100)[:9000]).reshape(90, 100), **fields)


def test_a_record_count_of_minus_one_is_taken_from_the_size(path):
    recording = read_one(edf.write(path, [ecg()], n_records=-1))
    assert recording.duration_s == 60
    assert recording.notes == [
        Note("night.edf: the header has no record count; the 60 records present were read.")
    ]


def test_a_file_that_ends_early_keeps_its_whole_records_and_both_lengths(path, tmp_path):
    edf.write(path, [heart()])
    path.write_bytes(path.read_bytes()[: 512 + 200 * 70 + 33])
    ingest_here(path, tmp_path / "store")
    stored = open_store(tmp_path / "store").signals("night", "night")
    assert stored.attrs["duration_s"] == 70
    assert stored.attrs["declared_duration_s"] == 90
    np.testing.assert_allclose(stored["ecg"], ecg_at(100)[:7000], atol=1e-3)


def test_a_file_longer_than_its_header_says_which_length_was_used(path):
    edf.write(path, [ecg()], n_records=50)
    path.write_bytes(path.read_bytes() + b"tail")
    recording = read_one(path)
    np.testing.assert_array_equal(recording.channels[0].samples, RAMP.ravel())
    assert "declares 50 records and the file holds 60; 60 were read" in recording.notes[0].text
    assert "partial record of 4 bytes" in recording.notes[1].text


def test_the_gaps_of_edf_d_stay_and_later_stages_do_not_shift(path):
    stamps = edf.annotations([*range(30), *range(90, 120)], [(90, 30, "Sleep stage R")])
    recording = read_one(edf.write(path, [ecg(), stamps], reserved="EDF+D"))
    values = recording.channels[0].physical()
    assert np.isnan(values[3000:9000]).all()
    np.testing.assert_allclose(values[9000:], RAMP[30:].ravel() / 1000, atol=1e-9)
    assert recording.hypnogram().tolist() == ["unscored"] * 3 + ["rem"]


def test_a_gapless_edf_d_is_plain_and_an_overlapping_one_is_refused(path):
    edf.write(path, [ecg(), edf.annotations(range(60))], reserved="EDF+D")
    assert not read_one(path).notes
    with pytest.raises(RecordingError, match="time stamps overlap"):
        read_one(edf.write(path, [ecg(), edf.annotations([0] * 60)], reserved="EDF+D"))


def test_an_unused_channel_with_equal_limits_is_flagged_and_harms_nothing(path):
    recording = read_one(edf.write(path, [ecg("Light", physical_min=1, physical_max=1), ecg()]))
    assert recording.channels[0].physical()[7] == pytest.approx(0.007, abs=1e-6)
    assert "'Light' is uncalibrated" in recording.notes[0].text
    assert recording.notes[0].is_warning


def test_a_decimal_comma_is_read_and_a_bad_range_field_is_named(path):
    signals = [ecg(physical_min="-3,2768", physical_max="3,2767"), ecg("Flow", digital_max="high")]
    recording = read_one(edf.write(path, signals))
    assert recording.channels[0].physical()[1000] == pytest.approx(0.1)
    assert "'Flow' is uncalibrated, as its digital maximum is 'high'" in recording.notes[0].text


def test_a_minimum_above_the_maximum_is_a_negative_gain(path):
    recording = read_one(edf.write(path, [ecg(physical_min=32.768, physical_max=-32.767)]))
    assert recording.channels[0].physical()[500] == pytest.approx(-0.5)


def test_an_impossible_start_fails_only_when_a_scoring_needs_the_clock(path):
    recording = read_one(edf.write(path, [ecg()], date="00.00.00", time="25.61.00"))
    assert recording.start.date is None
    assert recording.start.clock_s is None
    assert len(recording.notes) == 2
    path.with_name("night-stages.csv").write_text("time,stage\n23:00:00,W\n23:00:30,N1\n")
    with pytest.raises(RecordingError, match="start time is unknown"):
        read_one(path)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_non_ascii_bytes_and_nuls_in_the_header(path, encoding):
    signal = ecg("ECG dérivé".encode(encoding) + b"\0\0", unit="µV".encode(encoding))
    (channel,) = read_one(edf.write(path, [signal])).channels
    assert channel.label == "ECG dérivé"
    assert channel.file_unit == "µV"


@pytest.mark.parametrize("flag", ["EDF+C", "EDF+D"])
def test_an_edf_plus_flag_without_the_rest_is_plain_edf(path, flag):
    edf.write(path, [ecg()], reserved=flag, patient="x", recording="y")
    assert read_one(path).duration_s == 60


def test_annotations_that_are_not_utf8_warn_and_lose_nothing(path):
    entries = [(1, None, "Lumière".encode("latin-1")), (0, 60, "Sleep stage 2")]
    recording = read_one(edf.write(path, [ecg(), edf.annotations(range(60), entries)]))
    assert recording.hypnogram().tolist() == ["s2", "s2"]
    assert "not UTF-8" in recording.notes[0].text


def test_repeated_labels_get_their_own_names_and_all_channels_can_be_kept(path, tmp_path):
    edf.write(path, [heart(), heart(gain=500), heart("../C3"), heart("../C3")])
    ingest_here(path, tmp_path / "store", all_channels=True)
    stored = open_store(tmp_path / "store").signals("night", "night")
    labels = [stored[name].attrs["label"] for name in ("ecg", "ecg2", "other", "other2")]
    assert labels == ["ECG", "ECG", "../C3", "../C3"]
    np.testing.assert_allclose(stored["ecg"], 2 * stored["ecg2"], atol=3e-3)


def test_an_events_only_edf_is_a_sidecar_and_may_have_events_of_no_length(path):
    edf.write(path, [ecg()])
    edf.hypnogram(path.with_name("night_EVE.edf"), [(12, 0, "Hypopnea"), (40, 11, "Central Apnea")])
    events = [astuple(event) for event in read_one(path.parent).events]
    assert events == [(12, 0, "hypopnea"), (40, 11, "central-apnea")]


@pytest.mark.parametrize(("record_s", "rate_hz"), [(0.5, 200), (30, 100 / 30), ("0,25", 400)])
def test_the_rate_is_samples_over_record_length(path, record_s, rate_hz):
    assert read_one(edf.write(path, [ecg()], record_s)).channels[0].rate_hz == rate_hz


def test_mixed_rates_stay_native_across_the_pieces_read(path, monkeypatch):
    monkeypatch.setattr("somnoflow.io.edf.records._PIECE_BYTES", 1500)
    fast, slow = read_one(edf.write(path, [ecg(), edf.signal("Thor", edf.ramp(60, 7))])).channels
    assert fast.rate_hz == 100
    assert slow.rate_hz == 7
    np.testing.assert_array_equal(fast.samples, np.arange(6000))
    np.testing.assert_array_equal(slow.samples, np.arange(420))


def test_a_sub_second_start_and_rounded_stamps(path):
    stamps = [round(0.39 + record / 3, 3) for record in range(60)]
    signals = [ecg(), edf.annotations(stamps, [(10.39, 2, "Arousal")])]
    recording = read_one(edf.write(path, signals, "0.333333", reserved="EDF+D"))
    assert recording.start.clock_s == pytest.approx(23 * 3600 + 0.39)
    assert recording.events[0].onset_s == pytest.approx(10)
    assert not recording.notes


@pytest.mark.parametrize(
    ("unit", "shown", "value"), [("uV", "mV", 0.001), ("V", "mV", 1000), ("?#", "?#", 1)]
)
def test_known_units_are_converted_and_others_kept(path, unit, shown, value):
    (channel,) = read_one(edf.write(path, [ecg(unit=unit)])).channels
    assert channel.unit == shown
    assert channel.physical()[1000] == pytest.approx(value, rel=1e-05)


def test_an_upside_down_ecg_gives_its_beats_and_is_reported(path):
    series = derive_series(read_one(edf.write(path, [heart(gain=-1000)])), "night")
    np.testing.assert_allclose(series.beats.times_s, BEATS_S[BEATS_S < 90], atol=0.004)
    assert "upside down" in series.origins["beats"]


@pytest.mark.parametrize("noise", [0, 300])
def test_a_flat_or_very_noisy_ecg_gives_no_features_for_its_epochs(path, tmp_path, noise):
    signal = edf.signal("ECG", (1000 * ecg_at(100, np.arange(0.5, 180))[:18_000]).reshape(180, 100))
    signal["rows"][60:150] = noise * np.random.default_rng(0).standard_normal((90, 100))
    ingest_here(edf.write(path, [signal]), tmp_path / "store")
    mean_s = (
        open_store(tmp_path / "store")
        .features("night")["features"]
        .sel(feature="hrv_mean")[0]
        .values
    )
    assert mean_s[[0, 1, 5]] == pytest.approx([1, 1, 1], abs=0.01)
    assert np.isnan(mean_s[3])


def test_a_missing_sample_in_wfdb_is_masked_and_bridged(path):
    samples = ecg_at(200)[:18_000, None].copy()
    samples[5000] = np.nan
    wfdb.wrsamp("a", 200, ["mV"], ["ECG"], samples, fmt=["212"], write_dir=str(path.parent))
    recording = read_one(path.parent)
    assert np.flatnonzero(np.isnan(recording.channels[0].physical())).tolist() == [5000]
    assert derive_series(recording, "a").beats.valid.sum() == np.sum(BEATS_S < 90) - 1


def test_two_electrodes_become_a_lead(path):
    common = 4000 * np.random.default_rng(0).standard_normal((90, 100))
    signals = [edf.signal("ECG1", common + heart()["rows"]), edf.signal("ECG2", common)]
    series = derive_series(read_one(edf.write(path, signals)), "night")
    assert series.origins["beats"].startswith("'ECG1-ECG2'")
    np.testing.assert_allclose(series.beats.times_s, BEATS_S[BEATS_S < 90], atol=0.004)


def test_without_an_ecg_the_file_is_still_converted_and_the_reason_given(path, tmp_path):
    edf.write(path, [heart("C3-A2"), heart("X1")])
    with pytest.raises(CohortError, match="no ECG or breathing channel among 'C3-A2', 'X1'"):
        ingest_here(path, tmp_path / "store")
    assert len(list(tmp_path.glob("store/commits/signals/*"))) == 1
    assert ingest_here(path, tmp_path / "store", channels={"ecg": "X1"}).n_recordings == 1


def test_an_oximeters_pulse_rate_stands_in_when_there_is_nothing_else(path):
    pulse = edf.signal("Pulse", [[6400]] * 60, physical_min=-327.68, physical_max=327.67)
    series = derive_series(read_one(edf.write(path, [pulse])), "night")
    assert series.heart_rate_bpm == pytest.approx([64] * 12)


def test_bdf_keeps_all_24_bits(path):
    pyedflib = pytest.importorskip("pyedflib")
    samples = np.resize(np.array([-(2**23), -1, 0, 1, 2**23 - 1], dtype=np.int32), 200)
    header = pyedflib.highlevel.make_signal_header("ECG", "mV", 100, -1, 1, -(2**23), 2**23 - 1)
    pyedflib.highlevel.write_edf(str(path.with_suffix(".bdf")), [samples], [header], digital=True)
    np.testing.assert_array_equal(read_one(path.parent).channels[0].samples, samples)


def write_header(folder, text, **files):
    (folder / "a.hea").write_text(text)
    for suffix, samples in files.items():
        np.asarray(samples, dtype="<i2").tofile(folder / f"a.{suffix}")
    return folder


def test_wfdb_keeps_fast_channels_and_the_annotations_own_rate(path):
    header = "a 2 50 100\na.dat 16x4 100/µV 16 0 0 0 0 ECG\na.dat 16 1/l 16 0 0 0 0 Resp\n"
    write_header(path.parent, header, dat=np.arange(500))
    wfdb.wrann("a", "qrs", np.array([500, 1500]), ["N", "N"], fs=1000, write_dir=str(path.parent))
    recording = read_one(path.parent)
    assert [channel.rate_hz for channel in recording.channels] == [200, 50]
    assert recording.channels[0].samples[:6].tolist() == [0, 1, 2, 3, 5, 6]
    assert recording.channels[0].scale == pytest.approx(1e-5)
    assert recording.beat_times_s.tolist() == [0.5, 1.5]


def test_a_malformed_date_in_a_wfdb_header_is_named(path):
    write_header(
        path.parent, "a 1 100 10 23:00:00 31/02/2020\na.dat 16 200 16 0 0 0 0 ECG\n", dat=range(10)
    )
    with pytest.raises(RecordingError, match=r"a\.hea: its start time or date"):
        read_one(path.parent)


@pytest.mark.parametrize("length", ["", "1000"])
def test_a_wfdb_signal_of_unstated_or_overstated_length_gives_what_it_holds(
    path, length, monkeypatch
):
    monkeypatch.setattr("somnoflow.io.wfdb.record._SAMPLES_PER_READ", 64)
    write_header(path.parent, f"a 1 100 {length}\na.dat 16 200 16 0 0 0 0 ECG\n", dat=range(300))
    recording = read_one(path.parent)
    assert recording.channels[0].samples.tolist() == list(range(300))
    assert recording.declared_duration_s == (10 if length else None)


@pytest.mark.parametrize("storage", ["80", "212", "16", "24", "32", "516"])
def test_wfdb_storage_formats(path, storage):
    values = np.sin(np.arange(301.0))[:, None]
    wfdb.wrsamp("a", 100, ["mV"], ["ECG"], values, fmt=[storage], write_dir=str(path.parent))
    np.testing.assert_allclose(
        read_one(path.parent).channels[0].physical(), values[:, 0], atol=0.005
    )


def test_segments_are_one_recording_with_gaps_and_a_common_scale(path):
    folder = write_header(path.parent, "a/4 2 10 30\na_layout 0\ns1 10\n~ 10\ns2 10\n")
    (folder / "a_layout.hea").write_text(
        "a_layout 2 10 0\n~ 0 1 16 0 0 0 0 II\n~ 0 1 16 0 0 0 0 RESP\n"
    )
    for name, gain in (("s1", 100), ("s2", 400)):
        (folder / f"{name}.hea").write_text(
            f"{name} 1 10 10\n{name}.dat 16 {gain}/mV 16 0 0 0 0 II\n"
        )
        np.full(10, 200, "<i2").tofile(folder / f"{name}.dat")
    np.testing.assert_allclose(
        read_one(folder).channels[0].physical(), np.repeat([2, np.nan, 0.5], 10)
    )


def test_nothing_about_the_patient_reaches_the_store_or_a_message(path, tmp_path, command):
    entries = [(0, 90, "Sleep stage W"), (5, None, "Mrs Zyxwv coughs")]
    patient = "QQ-7741 F 02-MAY-1951 Zyxwv_Ann"
    edf.write(
        path, [heart(), edf.annotations(range(90), entries)], patient=patient, recording="Zyxwv"
    )
    path.with_name("night.txt").write_text("Patient: Zyxwv\nborn 1951\n")
    path.with_name("bad.edf").write_bytes(path.read_bytes()[:300])
    result = ingest_here(path.parent, tmp_path / "store")
    stored = b"".join(file.read_bytes() for file in tmp_path.glob("store/**/*.json"))
    seen = [stored.decode(), repr(result), *command("inspect", path)[1:]]
    seen.append(repr(open_store(tmp_path / "store").signals("in", "night").load()))
    assert result.failures
    assert not [word for word in ("Zyxwv", "QQ-7741", "MAY-1951") if word in "".join(seen)]


@pytest.mark.parametrize(
    ("duration", "texts", "expected"),
    [
        (
            None,
            ["Stage - W", "Stage - No Stage", "Stage - N2", "Stage - R"],
            "wake unscored n2 rem",
        ),
        (30, ["W", "1", "2", "R"], "wake s1 s2 rem"),
        (30, ["Wake", "Light sleep", "Deep sleep", "REM"], "wake n2 n3 rem"),
        (1, ["Sleep stage W"] * 3 + ["Sleep stage R"], "wake wake wake rem"),
    ],
)
def test_stages_as_other_scoring_programs_annotate_them(path, duration, texts, expected):
    entries = [(30 * epoch, duration, text) for epoch, text in enumerate(texts)]
    edf.write(path, [edf.signal("ECG", edf.ramp(120, 2)), edf.annotations(range(120), entries)])
    assert read_one(path).hypnogram().tolist() == expected.split()


def test_a_compressed_edf_is_read_whatever_its_name(path):
    path.write_bytes(gzip.compress(edf.write(path, [edf.signal("ECG", RAMP)]).read_bytes()))
    np.testing.assert_array_equal(read_one(path).channels[0].samples, RAMP.ravel())


@pytest.mark.parametrize(
    ("rate", "signal_file", "words"),
    [("62,5", "a.dat", "decimal comma"), ("100", "é.dat", "accent")],
)
def test_a_header_that_wfdb_would_misread_is_refused(tmp_path, rate, signal_file, words):
    (tmp_path / signal_file).write_bytes(bytes(12_000))
    header = f"a 1 {rate} 6000\n{signal_file} 16 200/mV 16 0 0 0 0 ECG\n"
    (tmp_path / "a.hea").write_text(header, encoding="utf-8")
    with pytest.raises(RecordingError, match=words):
        read_one(tmp_path)
