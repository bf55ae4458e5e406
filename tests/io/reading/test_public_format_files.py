"""Other projects' test files, against edfio, pyedflib and wfdb; and `somnoflow inspect`."""

import json
import warnings

import edf_bytes as edf
import edfio
import numpy as np
import pytest
import wfdb
from support import read_one

from somnoflow.io.edf.reader import read_edf
from somnoflow.io.options import ReadOptions

REFUSED = {
    "invalid-date.edf": "no whole data record",
    "zero-data-records.edf": "no whole data record",
    "n16.hea": "neither its signal file",
}


def test_every_edf_and_bdf_equals_both_libraries(data):
    pyedflib = pytest.importorskip("pyedflib")
    paths = [path for path in data.glob("formats/*/*.[eb]df") if path.name not in REFUSED]
    compared = 0
    for path in paths:
        ours = read_edf(path, ReadOptions(all_channels=True))
        with warnings.catch_warnings(action="ignore"):
            read_with_edfio = edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf
            theirs = read_with_edfio(path)
            for channel, signal in zip(ours.channels, theirs.signals, strict=True):
                assert channel.rate_hz == pytest.approx(signal.sampling_frequency), path
                np.testing.assert_array_equal(channel.samples, signal.digital)
                np.testing.assert_allclose(channel.physical(), signal.data, atol=abs(channel.scale))
        try:
            with pyedflib.EdfReader(str(path)) as second:
                for index, channel in enumerate(ours.channels):
                    np.testing.assert_array_equal(
                        channel.samples, second.readSignal(index, digital=True)
                    )
                compared += 1
        except OSError:
            continue
    assert len(paths) == 21
    assert compared >= 18


def test_every_wfdb_record_equals_the_wfdb_packages_physical_values(data):
    paths = [path for path in data.glob("formats/*/*.hea") if path.name not in REFUSED]
    for path in paths:
        if path.stem.startswith("041s0"):  # The segments of the record 041s.
            continue
        theirs = wfdb.rdrecord(str(path.with_suffix("")), smooth_frames=False)
        ours = read_one(path, all_channels=True)
        for channel, values in zip(ours.channels, theirs.e_p_signal, strict=True):
            np.testing.assert_allclose(
                channel.physical(), values, rtol=1e-5, atol=1e-4, err_msg=path.name
            )
    assert len(paths) == 8


def test_inspect_shows_or_refuses_every_file(data, command):
    for path in data.glob("formats/*/*"):
        if "LICENSE" in path.name:
            continue
        status, output, error = command("inspect", path, "--json")
        if path.name in REFUSED:
            assert status == 1
            assert len(error.splitlines()) == 1
            assert REFUSED[path.name] in error
        else:
            assert status == 0, error
            assert json.loads(output)["duration_s"] > 0, path
    hypnogram = json.loads(
        command("inspect", data / "formats/edfio/SC4001EC-Hypnogram.bdf", "--json")[1]
    )
    assert hypnogram["stages"]["rem"] == 125


def test_inspect_shows_channels_roles_scoring_and_repairs(command, tmp_path):
    signals = [
        edf.signal(label, edf.ramp(60, rate)) for label, rate in (("[b]C3", 64), ("EKG", 128))
    ]
    signals.append(edf.signal("RESP", [[14_000]] * 60))
    edf.write(tmp_path / "a.edf", signals, n_records=-1)
    (tmp_path / "a-stages.txt").write_text("W\nR\n")
    report = json.loads(command("inspect", tmp_path / "a.edf", "--json")[1])
    assert report["duration_s"] == 60
    assert report["channels"] == [
        {"label": "[b]C3", "rate_hz": 64, "role": None},
        {"label": "EKG", "rate_hz": 128, "role": "ecg"},
        {"label": "RESP", "rate_hz": 1, "role": None},
    ]
    assert report["stages"] == {"wake": 1, "rem": 1}
    assert len(report["warnings"]) == 2
    shown = command("inspect", tmp_path / "a.edf")[1]
    assert all(words in shown for words in ("[b]C3", "0:01:00", "1 wake, 1 rem", "no record count"))
