"""Whole WFDB records, against the wfdb package, and damaged ones."""

import shutil

import numpy as np
import pytest
import wfdb
from support import read_all

from somnoflow.errors import RecordingError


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
