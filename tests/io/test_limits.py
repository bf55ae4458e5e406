"""Past a limit, a file is refused in little memory. Well within them, a long one works."""

import gzip
import tracemalloc

import edf_bytes as edf
import numpy as np
import pytest
from support import ingest_here, read_one

from somnoflow.errors import RecordingError
from somnoflow.storage import open_store


def refused(path, words, **options):
    tracemalloc.start()
    try:
        with pytest.raises(RecordingError, match=words):
            read_one(path, **options)
        assert tracemalloc.get_traced_memory()[1] < 40 * 1024**2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("signal", "header", "words"),
    [
        ({}, {"n_signals": 9999}, "9999 channels"),
        ({}, {"record_s": 99999999}, "the limit is 336 h"),
        ({}, {"record_s": "1e-9"}, "claims 1e\\+11 Hz"),
        ({"count": 99999999}, {}, "no whole data record"),
        ({"count": -4}, {}, "not a whole number"),
    ],
)
def test_an_absurd_edf_header(tmp_path, signal, header, words):
    refused(
        edf.write(tmp_path / "a.edf", [edf.signal("ECG", edf.ramp(9, 100), **signal)], **header),
        words,
    )


def test_an_edf_d_with_a_gap_of_years(tmp_path):
    signals = [edf.signal("ECG", edf.ramp(2, 100)), edf.annotations([0, 10**9])]
    refused(edf.write(tmp_path / "a.edf", signals, reserved="EDF+D"), "the limit is 336 h")


@pytest.mark.parametrize(
    ("first_line", "words"), [("a 1 100 99999999999", "336 h"), ("a 999999999 100 10", "channels")]
)
def test_an_absurd_wfdb_header(tmp_path, first_line, words):
    (tmp_path / "a.hea").write_text(f"{first_line}\na.dat 16 200 16 0 0 0 0 ECG\n")
    (tmp_path / "a.dat").write_bytes(bytes(20))
    refused(tmp_path, words)


def test_xml_that_expands_or_is_huge(tmp_path):
    edf.write(tmp_path / "a.edf", [edf.signal("ECG", edf.ramp(60, 2))])
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    (tmp_path / "a-nsrr.xml").write_text(
        f'<!DOCTYPE x [<!ENTITY e0 "ha">{entities}]><PSGAnnotation>&e9;</PSGAnnotation>'
    )
    refused(tmp_path, "declares XML entities")
    with (tmp_path / "a-nsrr.xml").open("wb") as file:
        file.truncate(17 * 1024**2)
    refused(tmp_path, "limit of 16 MB")


def test_gzip_that_expands_past_the_limit_whatever_its_trailer_says(tmp_path):
    edf.write(tmp_path / "a.edf", [edf.signal("ECG", edf.ramp(60, 2))])
    bomb = gzip.compress(b" " * 1000 * 20_000)
    for content in (bomb, bomb + gzip.compress(b"W")):
        (tmp_path / "a-nsrr.xml.gz").write_bytes(content)
        refused(tmp_path, "limit of 16 MB")


def test_text_with_an_endless_line_or_a_time_of_years(tmp_path):
    (tmp_path / "a.csv").write_text("1," * 2_000_000)
    refused(tmp_path, "line of over a million", kind="ecg")
    (tmp_path / "a.csv").write_text("t,x\n0,1\n0.01,1\n0.02,1\n99999999,1\n")
    refused(tmp_path, "336 h", kind="ecg")


def test_72_hours_work(simulated, tmp_path):
    hour = simulated.recording.channels[0].samples.reshape(3600, 128)
    edf.write(tmp_path / "long.edf", [edf.signal("ECG", np.tile(hour, (72, 1)))])
    ingest_here(tmp_path / "long.edf", tmp_path / "store")
    mean_s = (
        open_store(tmp_path / "store")
        .features("long")["features"]
        .sel(feature="hrv_mean")
        .values[0]
    )
    assert len(mean_s) == 72 * 120
    np.testing.assert_allclose(mean_s[-100:-20], mean_s[20:100], atol=1e-3)
