"""Stages in EDF+ annotations, in the recording's own file or in one beside it."""

import edf_bytes as edf
import pytest
from support import read_all

from somnoflow.errors import RecordingError


@pytest.mark.parametrize(
    ("signals", "scoring"),
    [
        ("a.edf", "a-Hypnogram.edf"),
        ("A night.EDF", "a night_sleepscoring.edf"),
        ("SC4001E0-PSG.edf", "SC4001EC-Hypnogram.edf"),
    ],
)
def test_a_hypnogram_file_is_paired_and_aligned_across_midnight(tmp_path, signals, scoring):
    edf.two_minutes_of_ecg(tmp_path / signals, time="23.59.30")
    entries = [(0, 30, "Sleep stage W"), (30, 60, "Sleep stage R")]
    edf.hypnogram(tmp_path / scoring, entries, date="03.03.20", time="00.00.00")
    (tmp_path / f"._{signals}").write_bytes(b"resource fork")
    (recording,) = read_all(tmp_path).values()
    assert recording.hypnogram().tolist() == ["unscored", "wake", "rem", "rem"]


def test_a_hypnogram_without_a_clock_starts_with_the_signals(tmp_path):
    edf.two_minutes_of_ecg(tmp_path / "a.edf")
    edf.hypnogram(tmp_path / "a-Hypnogram.edf", [(0, 120, "N2")], date="01.01.85", time="00.00.00")
    assert read_all(tmp_path)["a"].hypnogram().tolist() == ["n2"] * 4


def test_a_hypnogram_of_another_day_is_refused(tmp_path):
    edf.two_minutes_of_ecg(tmp_path / "a.edf")
    edf.hypnogram(tmp_path / "a-Hypnogram.edf", [(0, 120, "Sleep stage W")], date="09.03.20")
    with pytest.raises(RecordingError, match=r"a-Hypnogram\.edf.*do not overlap"):
        read_all(tmp_path)


def test_stages_inside_the_edf_are_read_and_remarks_are_not(tmp_path):
    entries = [(0, None, "Sleep stage W"), (40, None, "REM"), (60, None, "Sleep stage N3")]
    signals = [edf.signal("ECG", edf.ramp(120, 100)), edf.annotations(range(120), entries)]
    edf.write(tmp_path / "a.edf", signals)
    assert read_all(tmp_path)["a"].hypnogram().tolist() == ["wake", "wake", "n3", "unscored"]
