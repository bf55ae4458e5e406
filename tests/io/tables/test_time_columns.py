"""Which column is the time, and what its numbers mean."""

import numpy as np
import pytest
from device_files import (
    BEDTIME_AS_UNIX_S,
    BEDTIME_S,
    STAGES,
    at,
    heart_rate_csv,
    inspect,
    intervals_ms,
    night_edf,
    write,
)
from support import read_one

from somnoflow.errors import RecordingError


@pytest.mark.parametrize(
    "spell",
    [
        lambda n: f'"{n:,}"',
        lambda n: f'"{n:,.1f}"',
        lambda n: f"{n:,}".replace(",", "."),
        lambda n: f"{n:,}".replace(",", "\u202f"),
        lambda n: f"{n:,}".replace(",", "'"),
        lambda n: f"{n:.3f}",
        lambda n: f'"{n:.3f}"'.replace(".", ","),
    ],
)
@pytest.mark.parametrize("first_s", [0, 1020])
def test_onsets_and_durations_over_a_thousand(tmp_path, spell, first_s):
    spans = [
        (0, 990, "wake"),
        (990, 30, "n1"),
        (1020, 1200, "n2"),
        (2220, 60, "rem"),
        (2280, 30, "wake"),
    ]
    spans = [span for span in spans if span[0] >= first_s]
    rows = (f"{spell(onset)},{spell(duration)},{stage}" for onset, duration, stage in spans)
    night_edf(tmp_path / "a.edf", seconds=2310)
    write(tmp_path / "a_stages.csv", ["onset,duration,stage", *rows])
    found = [(span.onset_s, span.duration_s, span.stage) for span in read_one(tmp_path).stages]
    assert found == spans


def test_three_decimals_among_whole_seconds_stay_decimals(tmp_path):
    night_edf(tmp_path / "a.edf")
    write(
        tmp_path / "a_events.tsv",
        [
            "onset\tduration\ttrial_type",
            "0\t600\tN2",
            "100.125\t12.375\thypopnea",
            "300\t10\thypopnea",
        ],
    )
    first = read_one(tmp_path).events[0]
    assert first.onset_s == 100.125
    assert first.duration_s == 12.375


def test_a_thousands_separator_far_down_a_signal_is_refused(tmp_path):
    path = write(tmp_path / "a.csv", ["t;hr", *(f"{n:,};60" for n in range(1100))])
    with pytest.raises(RecordingError, match="thousands separator"):
        read_one(path)


@pytest.fixture
def broken_night():
    """Each interval with the time at which it ends. Ten of every fifty were lost."""
    lengths_ms = intervals_ms(1000)
    kept = np.arange(1000) % 50 < 40
    return lengths_ms.cumsum()[kept], lengths_ms[kept]


@pytest.mark.parametrize(("per_ms", "offset"), [(1e-3, 0), (1, 0), (1, 1000 * BEDTIME_AS_UNIX_S)])
def test_a_time_column_under_any_heading_keeps_the_gaps(tmp_path, broken_night, per_ms, offset):
    rows = (f"{end * per_ms + offset:.3f},{n}" for end, n in zip(*broken_night, strict=True))
    path = write(tmp_path / "a.csv", ["tid,rr", *rows])
    assert len(inspect(path)["gaps_s"]) == 19
    assert read_one(path).beat_times_s[-1] == pytest.approx(broken_night[0][-1] / 1000)


@pytest.mark.parametrize(
    "spell", [lambda ms: f"{ms / 7:.0f}", lambda ms: f"{ms // 60000}m{ms // 1000 % 60}s"]
)
def test_a_clock_that_cannot_be_read_is_named(tmp_path, broken_night, spell):
    rows = (f"{spell(end)},{n}" for end, n in zip(*broken_night, strict=True))
    notes = read_one(write(tmp_path / "a.csv", ["tick,rr", *rows])).notes
    assert "column 1 rises like a clock and was not used" in notes[0].text
    rows = (f"{spell(end)},60" for end in broken_night[0])
    with pytest.raises(RecordingError, match="column 1 rises like a clock"):
        read_one(write(tmp_path / "a.csv", ["tick,hr", *rows]))


@pytest.mark.parametrize("heading", ["Nummer,rr", "beat,rr_ms"])
def test_a_count_of_rows_is_no_clock(tmp_path, heading):
    rows = (f"{number},{length}" for number, length in enumerate(intervals_ms(100)))
    recording = read_one(write(tmp_path / "a.csv", [heading, *rows]))
    assert recording.beat_times_s[1:] == pytest.approx(intervals_ms(100).cumsum() / 1000)
    assert recording.notes == []


@pytest.mark.parametrize("per_ms", [1, 1 / 60_000])
def test_the_intervals_tell_the_unit_of_their_time_column(tmp_path, broken_night, per_ms):
    rows = (f"{end * per_ms:.6f},{n}" for end, n in zip(*broken_night, strict=True))
    recording = read_one(write(tmp_path / "a.csv", ["time,rr", *rows]))
    assert recording.beat_times_s[-1] == pytest.approx(broken_night[0][-1] / 1000, abs=0.01)


@pytest.mark.parametrize(
    ("heading", "stamp"),
    [
        ("elapsed,bpm", lambda s: f"{s // 3600}:{s // 60 % 60:02}:00"),
        ("creationDate,startDate,bpm", lambda s: f"{at(s // 600 * 600 + 600)},{at(s)}"),
    ],
)
def test_hours_past_24_and_a_time_of_upload_beside_the_true_one(tmp_path, heading, stamp):
    times_s = [*range(0, 1200, 60), *range(90_000, 90_600, 60)]
    path = heart_rate_csv(tmp_path / "a.csv", times_s, stamp, heading)
    assert read_one(path).heart_rate.times_s.tolist() == times_s


@pytest.mark.parametrize(
    ("heading", "form", "words"),
    [
        ("time,bpm", "%Y-%m-%d %I:%M:%S", "no AM or PM"),
        ("hour,minute,second,bpm", "%H,%M,%S", "separate columns"),
    ],
)
def test_times_that_would_be_misread_are_refused(tmp_path, heading, form, words):
    path = heart_rate_csv(
        tmp_path / "a.csv", range(0, 7200, 20), lambda s: at(s).strftime(form), heading
    )
    with pytest.raises(RecordingError, match=words):
        read_one(path)


@pytest.mark.parametrize("form", ["%b %d %H:%M:%S", "%a %H:%M:%S"])
def test_dates_that_cannot_be_read_are_not_dropped_in_silence(tmp_path, form):
    path = heart_rate_csv(tmp_path / "a.csv", range(0, 600, 5), lambda s: at(s).strftime(form))
    assert "its dates could not be read" in read_one(path).notes[0].text


@pytest.mark.parametrize(
    ("heading", "stamp"),
    [
        ("tid,stage", str),
        ("date,time,,stage", lambda s: f"{at(s):%m/%d/%Y,%I:%M:%S,%p}"),
        ("time,stage", lambda s: f"{44236 + (BEDTIME_S + s) / 86400:.8f}"),
    ],
)
def test_a_scorings_times_under_other_headings_and_in_other_forms(tmp_path, heading, stamp):
    night_edf(tmp_path / "a.edf")
    rows = (f"{stamp(30 * epoch)},{STAGES[epoch]}" for epoch in range(2, 20))
    write(tmp_path / "a_stages.csv", [heading, *rows])
    assert read_one(tmp_path).hypnogram().tolist() == ["unscored"] * 2 + STAGES[2:]


def test_a_scorings_unused_clock_is_named(tmp_path):
    night_edf(tmp_path / "a.edf")
    rows = (f"{256 * 30 * epoch},{stage}" for epoch, stage in enumerate(STAGES))
    write(tmp_path / "a_stages.csv", ["sample,stage", *rows])
    assert "column 1 rises like a clock" in read_one(tmp_path).notes[0].text


def test_two_late_events_are_not_a_spreadsheets_days(tmp_path):
    path = write(
        tmp_path / "events.csv", ["onset,duration,event", "30100.5,10,hypopnea", "30105,10,arousal"]
    )
    assert inspect(path)["duration_s"] == 30115
