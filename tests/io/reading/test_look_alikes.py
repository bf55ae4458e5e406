"""Times, columns and neighbouring files that look like one thing and are another."""

import json
import shutil

import device_files as files
import numpy as np
import pytest
from device_files import BEDTIME_AS_UNIX_S, STAGES, at, bpm_at, inspect, iso, night_edf, write
from support import read_all, read_one

from somnoflow.errors import RecordingError
from somnoflow.io.catalogue import find_recordings
from somnoflow.recording import Channel, Listed, Recording, Role
from somnoflow.signals.derive import derive_series


def minutes(seconds):
    return f"{seconds // 60:02}:{seconds % 60:02}"


def stopwatch(seconds):
    return minutes(seconds) if seconds < 3600 else f"{seconds // 3600}:{minutes(seconds % 3600)}"


def clock(seconds):
    return f"{at(seconds):%H:%M:%S}"


@pytest.mark.parametrize(
    ("heading", "stamp", "stop_s"),
    [
        ("time (mm:ss)", minutes, 600),
        ("time", minutes, 9000),
        ("time", stopwatch, 9000),
        ("time", lambda seconds: f"{at(seconds):%M:%S}.0", 9000),
    ],
)
def test_a_heart_rate_may_be_timed_in_minutes_and_seconds(tmp_path, heading, stamp, stop_s):
    times_s = range(0, stop_s, 30)
    path = files.heart_rate_csv(tmp_path / "a.csv", times_s, stamp, f"{heading},bpm")
    recording = read_one(path)
    assert recording.heart_rate.times_s.tolist() == list(times_s)
    assert recording.start.clock_s is None


@pytest.mark.parametrize(("first_min", "is_doubted"), [(0, True), (22 * 60, False)])
def test_hours_and_minutes_stay_so_and_are_doubted_only_from_zero(tmp_path, first_min, is_doubted):
    rows = (f"{minutes((first_min + minute) % 1440)},60" for minute in range(480))
    recording = read_one(write(tmp_path / "a.csv", ["time,bpm", *rows]))
    assert recording.start.clock_s == 60 * first_min
    assert recording.duration_s == 8 * 3600
    assert any("mm:ss" in note.text and note.is_warning for note in recording.notes) == is_doubted


def test_intervals_show_that_their_stamps_are_minutes_and_seconds(tmp_path):
    rows = (f"{minutes(int(0.9 * beat))},900" for beat in range(1, 600))
    recording = read_one(write(tmp_path / "a.csv", ["time,rr", *rows]))
    assert recording.beat_times_s[-1] == pytest.approx(0.9 * 599, abs=1)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("time,stage", lambda onset_s, stage: f"{minutes(onset_s)},{stage}"),
        ("onset,duration,stage", lambda onset_s, stage: f"{onset_s},00:30,{stage}"),
        ("", lambda onset_s, stage: f"{minutes(onset_s)},{minutes(onset_s + 30)},{stage}"),
        ("class,start,stop", lambda onset_s, stage: f"{stage},{onset_s},{onset_s + 30}"),
        ("", lambda onset_s, stage: f"{stage}\t{clock(onset_s)}\t+30"),
        ("", lambda onset_s, stage: f"{clock(onset_s)}\t{stage}\t+30"),
        ("", lambda onset_s, stage: f"{onset_s},{stage},2"),
    ],
)
def test_a_hypnogram_in_minutes_or_with_its_stage_first(tmp_path, heading, row):
    path = night_edf(tmp_path / "a.edf")
    rows = (row(30 * epoch, stage) for epoch, stage in enumerate(STAGES))
    write(tmp_path / "a.txt", [heading, *rows])
    assert read_one(path).hypnogram().tolist() == STAGES


def test_an_event_of_00_15_lasts_seconds(tmp_path):
    path = night_edf(tmp_path / "a.edf")
    write(tmp_path / "a_events.csv", ["time,duration,event", f"{clock(60)},00:15,Hypopnea"])
    assert [(event.onset_s, event.duration_s) for event in read_one(path).events] == [(60, 15)]


def test_a_hypnogram_whose_times_have_lost_their_hours_is_refused(tmp_path):
    path = night_edf(tmp_path / "a.edf")
    files.stages_csv(tmp_path / "a_stages.csv", lambda seconds: f"{at(seconds):%M:%S}.0")
    with pytest.raises(RecordingError, match="lost their hours"):
        read_one(path)


def test_a_count_of_beats_is_not_their_time(tmp_path):
    alone = write(tmp_path / "a.csv", ["beat", *map(str, range(1, 100))])
    with pytest.raises(RecordingError, match="counts the beats"):
        read_one(alone)
    write(tmp_path / "b.csv", ["time,beat", *(f"{n * 0.75},{n}" for n in range(1, 100))])
    np.testing.assert_allclose(read_all(tmp_path)["b"].beat_times_s, 0.75 * np.arange(1, 100))


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("beat", lambda row: row),
        ("RR", lambda row: 14 + row % 3),
        ("interval", lambda row: 1),
        ("R peak", lambda row: row % 2),
    ],
)
def test_a_column_that_only_sounds_like_beats_leaves_the_heart_rate(tmp_path, heading, value):
    rows = (f"{row},{value(row)},75" for row in range(100))
    recording = read_one(write(tmp_path / "a.csv", [f"time,{heading},bpm", *rows]))
    assert recording.beat_times_s is None
    assert recording.heart_rate.bpm.tolist() == [75] * 100


def test_a_rate_of_zero_is_shown_as_a_gap(tmp_path):
    rows = (f"{iso(n)};{0 if n < 60 or 200 <= n < 300 else 55}" for n in range(400))
    report = inspect(write(tmp_path / "a_HR.txt", ["Phone timestamp;HR [bpm]", *rows]))
    assert report["heart_rate_readings"] == 240
    assert report["gaps_s"] == [[0, 60], [200, 300]]


def test_samsungs_hourly_means_are_not_mixed_with_its_minutes(tmp_path):
    names = ("start_time", "time_offset", "heart_rate")
    heading = ",".join(f"com.samsung.health.heart_rate.{name}" for name in names)
    hours = (f"{at(3600 * hour)}.000,UTC+0100,99.0" for hour in range(3))
    write(
        tmp_path / "heart_rate.csv", ["com.samsung.shealth.tracker.heart_rate,1,3", heading, *hours]
    )
    bins = [
        {"heart_rate": 60, "heart_rate_max": 70, "start_time": 1000 * (BEDTIME_AS_UNIX_S + time_s)}
        for time_s in range(0, 7000, 60)
    ]
    write(tmp_path / "jsons" / "a.json", [json.dumps(bins)])
    assert read_one(tmp_path).heart_rate.bpm.tolist() == [60] * len(bins) + [99]


def test_a_takeout_gives_each_day_once_and_no_note_on_its_other_tables(tmp_path):
    top = tmp_path / "Takeout" / "Fitbit"
    times_s = range(0, 300, 5)
    files.fitbit_json(top / "Global Export Data" / "heart_rate-2021-02-09.json", times_s)
    for name in ("heart_rate_2021-02-09.csv", "daily_resting_heart_rate.csv"):
        path = top / "Physical Activity_GoogleData" / name
        files.heart_rate_csv(path, times_s, lambda s: f"{iso(s)}Z", "timestamp,beats per minute")
    write(top / "Sleep Score" / "sleep_score.csv", ["timestamp,overall_score"])
    assert read_one(tmp_path).heart_rate.times_s.tolist() == list(times_s)
    assert find_recordings(str(tmp_path)).notes == []


def test_a_rings_headings_may_be_in_any_language(tmp_path):
    rows = (f"{at(s):%H:%M:%S %b %d %Y},96,{bpm_at(s)},0,0,0" for s in range(0, 400, 4))
    heading = "Χρόνος,Οξυγόνο,Σφυγμός,Κίνηση,Υπενθύμιση O2,Υπενθύμιση PR"
    write(tmp_path / "ring.csv", [heading, *rows])
    recording = read_one(tmp_path)
    assert recording.heart_rate.bpm.tolist() == [bpm_at(s) for s in range(0, 400, 4)]
    assert set(recording.with_role(Role.SPO2)[0].physical().round()) == {96}


@pytest.mark.parametrize(
    ("scoring", "is_used"),
    [
        ("P 01_analysis/Sleep profile.txt", True),
        ("p_01 scored.txt", True),
        ("p_02/Sleep profile.txt", False),
        ("p_01_night2 scored.txt", False),
    ],
)
def test_a_programs_scoring_is_found_in_a_subfolder_or_under_a_longer_name(
    tmp_path, scoring, is_used
):
    night_edf(tmp_path / "p_01.edf")
    files.domino_profile(tmp_path / scoring)
    assert bool(read_one(tmp_path).stages) == is_used


def test_an_export_or_an_archive_does_not_change_a_folder_of_edf_files(tmp_path):
    study = tmp_path / "study"
    night_edf(study / "p01" / "night.edf")
    write(study / "p01" / "hypnogram.csv", STAGES)
    watch = files.fit(study / "p01" / "watch.fit", 4, [files.fit_record(s) for s in range(60)])
    night_edf(tmp_path / "old" / "first.edf")
    shutil.make_archive(study / "backup", "zip", tmp_path / "old")
    ((name, recording),) = read_all(study).items()
    assert name == "p01/night"
    assert recording.hypnogram().tolist() == STAGES
    assert "passed over: backup.zip, p01/watch.fit" in find_recordings(str(study)).notes[0]
    assert read_one(study / "p01" / "night.edf").stages
    assert len(read_one(watch).heart_rate.bpm) == 60
    write(study / "manifest.csv", ["file", "p01/night.edf", "p01/watch.fit"])
    assert list(read_all(study)) == ["p01/night", "p01/watch"]


def test_a_note_on_one_file_is_in_the_singular(tmp_path):
    night_edf(tmp_path / "a.edf")
    files.heart_rate_csv(tmp_path / "b.csv", range(0, 600, 5))
    write(tmp_path / "a.ndb", [])
    scoring_note, table_note = find_recordings(str(tmp_path)).notes
    assert scoring_note.startswith("1 scoring is in a format that somnoflow does not read, and was")
    assert table_note.startswith("1 table of signals lies among other recordings, and was")


@pytest.mark.parametrize(("swing", "cause"), [(0, "no heart rate reading"), (50, "in 'X1'")])
def test_a_named_channel_that_is_of_no_use_is_not_asked_for_again(swing, cause):
    values = swing * (np.arange(60.0) % 2)
    recording = Recording(
        60.0,
        channels=[Channel.from_values("X1", Role.HEART_RATE, 1.0, values, "")],
        listing=[Listed("X1", 1.0, Role.HEART_RATE), Listed("X2", 1.0, None)],
    )
    with pytest.raises(RecordingError, match=f"{cause}.*another channel among 'X2'") as caught:
        derive_series(recording, "a")
    assert "--channel" not in str(caught.value)
