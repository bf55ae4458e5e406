"""Dates, zones and daylight saving, in signals and between a signal and its scoring."""

import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from device_files import (
    BEDTIME,
    BEDTIME_AS_UNIX_S,
    BEDTIME_S,
    STAGES,
    at,
    heart_rate_csv,
    inspect,
    intervals_ms,
    iso,
    night_edf,
    stages_csv,
    write,
)
from support import read_all, read_one

from somnoflow.errors import LocationError, RecordingError
from somnoflow.io.clocks.time_text import parse_stamp

BERLIN = ZoneInfo("Europe/Berlin")
TWO_NIGHTS_S = [*range(0, 3600, 60), *range(2 * 86400, 2 * 86400 + 3600, 60)]
# Half an hour before the clocks change, in UTC.
BEFORE_CHANGE = {
    "back": datetime.datetime(2021, 10, 31, 0, 30, tzinfo=datetime.UTC),
    "forward": datetime.datetime(2021, 3, 28, 0, 30, tzinfo=datetime.UTC),
}


def wall_clock(start, form="%Y-%m-%d %H:%M:%S", zone=BERLIN):
    """What a phone in that zone shows, by the standard library."""
    return lambda seconds: at(seconds, start).astimezone(zone).strftime(form)


@pytest.mark.parametrize(
    ("text", "offset_h"),
    [
        ("2021-02-19T23:55:07", None),
        ("2021/02/19 23:55:07.000", None),
        ("19.02.2021 23:55:07,000", None),
        ("19.02.21 23.55.07", None),
        ("2/19/2021 11:55:07 PM", None),
        ("11:55:07PM Feb 19, 2021", None),
        ("23:55:07 19/02/2021", None),
        ("19-Feb-21 11:55:07 p.m.", None),
        ("Friday, February 19th, 2021 at 11:55:07 pm", None),
        ("ven. 19 févr. 2021 23:55:07", None),
        ("19 de febrero de 2021, 23:55:07", None),
        ("20210219235507", None),
        ("20210219T235507Z", 0),
        ("2021-02-19 23:55:07 +0100", 1),
        ("2021-02-19T23:55:07-05:30", -5.5),
        ("Fri Feb 19 23:55:07 CET 2021", 1),
        ("Fri Feb 19 2021 23:55:07 GMT-0800 (Pacific Standard Time)", -8),
    ],
)
def test_one_instant_in_many_spellings(text, offset_h):
    stamp = parse_stamp(text)
    assert stamp.clock_s == 23 * 3600 + 55 * 60 + 7
    assert (datetime.date(2021, 2, 19) - datetime.date(1970, 1, 1)).days in stamp.days
    np.testing.assert_equal(stamp.utc_offset_s, np.nan if offset_h is None else 3600 * offset_h)


@pytest.mark.parametrize("text", ["19.02.2021", "UTC+01:00", "12.5", "23:61", "1:2", "0:30 late"])
def test_what_is_no_time_of_day(text):
    assert parse_stamp(text) is None


@pytest.mark.parametrize(
    "form",
    [
        "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%Y %H:%M",
        "%d.%m.%y %H:%M:%S",
        "%y-%m-%d %H:%M",
        "%H:%M %b %d %Y",
    ],
)
def test_a_skipped_day_stays_a_gap(tmp_path, form):
    path = heart_rate_csv(tmp_path / "a.csv", TWO_NIGHTS_S, lambda s: at(s).strftime(form))
    recording = read_one(path)
    assert recording.heart_rate.times_s.tolist() == TWO_NIGHTS_S
    assert recording.start.date == BEDTIME.date()
    assert recording.start.clock_s == BEDTIME_S


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("date,time,bpm", "%d/%m/%Y,%H:%M:%S"),
        ("time,,date,bpm", "%I:%M:%S,%p,%Y-%m-%d"),
        ("day,time,bpm", "%j,%H:%M:%S"),
        ("date,time,bpm", "44%j,%H:%M:%S"),
    ],
)
def test_a_date_or_a_day_in_a_column_of_its_own(tmp_path, heading, form):
    path = heart_rate_csv(tmp_path / "a.csv", TWO_NIGHTS_S, lambda s: at(s).strftime(form), heading)
    assert read_one(path).heart_rate.times_s.tolist() == TWO_NIGHTS_S


def test_an_unclear_order_is_refused_only_where_it_matters(tmp_path):
    def stamp(seconds):
        return f"{at(seconds, datetime.datetime(2021, 2, 3, 1)):%d/%m/%Y %H:%M}"

    path = heart_rate_csv(tmp_path / "a.csv", TWO_NIGHTS_S, stamp)
    with pytest.raises(RecordingError, match="--date-order dmy or --date-order mdy"):
        read_one(path)
    assert read_one(path, date_order="dmy").heart_rate.times_s.tolist() == TWO_NIGHTS_S
    one_night = read_one(heart_rate_csv(path, TWO_NIGHTS_S[:60], stamp))
    assert one_night.start.date is None
    assert one_night.start.clock_s == 3600


def test_an_order_that_the_dates_rule_out_is_refused(tmp_path):
    path = heart_rate_csv(tmp_path / "a.csv", [0, 60], lambda s: f"19/02/2021 01:0{s // 60}")
    with pytest.raises(RecordingError, match="cannot be in the order mdy"):
        read_one(path, date_order="mdy")


def test_a_date_that_stays_the_same_after_midnight(tmp_path):
    path = heart_rate_csv(
        tmp_path / "a.csv", range(0, 600, 5), lambda s: f"2021-02-09 {at(s):%H:%M:%S}"
    )
    stages_csv(tmp_path / "a_stages.csv", lambda s: f"09.02.2021 {at(s):%H:%M:%S}")
    recording = read_one(path)
    assert recording.heart_rate.times_s.tolist() == list(range(0, 600, 5))
    assert recording.hypnogram().tolist() == STAGES


def test_midnight_written_as_a_date_alone(tmp_path):
    path = heart_rate_csv(
        tmp_path / "a.csv", range(0, 600, 60), lambda s: str(at(s)).removesuffix(" 00:00:00")
    )
    assert read_one(path).heart_rate.times_s.tolist() == list(range(0, 600, 60))


@pytest.mark.parametrize("timezone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("direction", BEFORE_CHANGE)
@pytest.mark.parametrize("newest_first", [False, True])
def test_a_clock_change_in_a_heart_rate_is_undone(tmp_path, direction, timezone, newest_first):
    times_s = list(range(-7200, 7200, 10))
    stamp = wall_clock(BEFORE_CHANGE[direction])
    path = heart_rate_csv(tmp_path / "a.csv", sorted(times_s, reverse=newest_first), stamp)
    recording = read_one(path, timezone=timezone)
    assert (recording.heart_rate.times_s - 7200).tolist() == times_s
    assert f"its clock goes {direction}" in recording.notes[0].text
    shown = datetime.datetime.fromisoformat(stamp(7200))
    assert recording.instant_at(14400).clock_s == 3600 * shown.hour + 60 * shown.minute


@pytest.mark.parametrize("direction", BEFORE_CHANGE)
def test_a_clock_change_in_stamped_intervals_is_undone(tmp_path, direction):
    lengths_ms = intervals_ms(4000)
    stamp = wall_clock(BEFORE_CHANGE[direction])
    rows = (
        f"{stamp(end / 1000)};{n}" for end, n in zip(lengths_ms.cumsum(), lengths_ms, strict=True)
    )
    recording = read_one(write(tmp_path / "a.txt", ["Phone timestamp;RR-interval [ms]", *rows]))
    np.testing.assert_allclose(np.diff(recording.beat_times_s), lengths_ms / 1000)


def test_a_change_within_a_gap_is_named_and_the_zone_settles_it(tmp_path):
    times_s = [*range(0, 600, 10), *range(3000, 3600, 10)]
    path = heart_rate_csv(tmp_path / "a.csv", times_s, wall_clock(BEFORE_CHANGE["forward"]))
    assert "--timezone" in read_one(path).notes[0].text
    assert read_one(path, timezone="Europe/Berlin").heart_rate.times_s.tolist() == times_s


@pytest.mark.parametrize("direction", BEFORE_CHANGE)
def test_a_device_that_keeps_its_clock_through_the_change_is_believed(tmp_path, direction):
    times_s = list(range(-7200, 7200, 10))
    winter = datetime.timezone(datetime.timedelta(hours=1))
    path = heart_rate_csv(
        tmp_path / "a.csv", times_s, wall_clock(BEFORE_CHANGE[direction], zone=winter)
    )
    recording = read_one(path, timezone="Europe/Berlin")
    assert (recording.heart_rate.times_s - 7200).tolist() == times_s
    assert "taken not to have changed" in recording.notes[0].text


def test_a_gap_of_an_hour_on_an_ordinary_night_stays(tmp_path):
    times_s = [*range(0, 7500, 10), *range(11100, 12000, 10)]
    recording = read_one(heart_rate_csv(tmp_path / "a.csv", times_s))
    assert recording.heart_rate.times_s.tolist() == times_s
    assert recording.notes == []


def test_without_dates_a_step_back_is_undone_and_a_step_forward_is_named(tmp_path):
    times_s = list(range(0, 7200, 10))
    back = heart_rate_csv(
        tmp_path / "a.csv", times_s, wall_clock(BEFORE_CHANGE["back"], "%H:%M:%S")
    )
    assert read_one(back).heart_rate.times_s.tolist() == times_s
    forward = heart_rate_csv(back, times_s, wall_clock(BEFORE_CHANGE["forward"], "%H:%M:%S"))
    assert "daylight-saving" in read_one(forward).notes[0].text


def test_a_repeated_hour_that_was_sorted_away_is_named(tmp_path):
    stamp = wall_clock(BEFORE_CHANGE["back"])
    path = heart_rate_csv(tmp_path / "a.csv", sorted(range(-7200, 9000, 10), key=stamp), stamp)
    assert "twice the rows" in read_one(path).notes[0].text


@pytest.mark.parametrize("direction", BEFORE_CHANGE)
@pytest.mark.parametrize("form", ["%d.%m.%Y %H:%M:%S", "%H:%M:%S"])
def test_a_scoring_across_a_clock_change_keeps_its_epochs(tmp_path, direction, form):
    start = at(1500, BEFORE_CHANGE[direction])
    night_edf(tmp_path / "a.edf", start=start.astimezone(BERLIN))
    stamp = wall_clock(start, form)
    rows = (f"{stamp(30 * n)},{stamp(30 * n + 30)},{stage}" for n, stage in enumerate(STAGES))
    write(tmp_path / "a_stages.csv", ["start,end,stage", *rows])
    recording = read_one(tmp_path)
    assert recording.hypnogram().tolist() == STAGES
    assert {span.duration_s for span in recording.stages} == {30}


def test_a_scoring_that_begins_after_the_change_needs_the_zone(tmp_path):
    start = BEFORE_CHANGE["forward"]
    night_edf(tmp_path / "a.edf", seconds=9000, start=start.astimezone(BERLIN))
    stages_csv(tmp_path / "a_stages.csv", wall_clock(start), first_s=2400)
    assert "--timezone" in read_one(tmp_path).notes[0].text
    assert read_one(tmp_path, timezone="Europe/Berlin").stages[0].onset_s == 2400


def unix(seconds):
    return BEDTIME_AS_UNIX_S - 3600 + seconds


def utc(seconds):
    return f"{iso(seconds - 3600)}Z"


def berlin(seconds):
    return f"{iso(seconds)}+01:00"


def unix_ms(seconds):
    return 1000 * unix(seconds)


@pytest.mark.parametrize(
    ("signal", "scoring"),
    [(utc, berlin), (unix, berlin), (berlin, unix_ms), (unix_ms, unix), (berlin, iso)],
)
def test_files_in_different_zones_are_lined_up(tmp_path, signal, scoring):
    heart_rate_csv(tmp_path / "a.csv", range(0, 1800, 5), signal)
    stages_csv(tmp_path / "a_stages.csv", scoring, first_s=1200)
    assert read_one(tmp_path).hypnogram().tolist() == ["unscored"] * 40 + STAGES


@pytest.mark.parametrize(
    ("signal", "scoring", "words"),
    [
        (unix, iso, "Unix time"),
        (utc, iso, "is in UTC"),
        (iso, unix_ms, "Unix time"),
        (iso, utc, "is in UTC"),
    ],
)
def test_utc_beside_local_time_needs_the_zone(tmp_path, signal, scoring, words):
    heart_rate_csv(tmp_path / "a.csv", range(0, 600, 5), signal)
    stages_csv(tmp_path / "a_stages.csv", scoring)
    with pytest.raises(RecordingError, match=f"{words}.*no time zone.*--timezone"):
        read_one(tmp_path)
    for zone in ("Europe/Berlin", "+01:00"):
        recording = read_one(tmp_path, timezone=zone)
        assert recording.hypnogram().tolist() == STAGES
        assert recording.start.clock_s == BEDTIME_S


def test_a_unix_scoring_beside_an_edf_takes_the_manifests_zone(tmp_path):
    night_edf(tmp_path / "a.edf")
    stages_csv(tmp_path / "a_stages.csv", unix_ms)
    with pytest.raises(RecordingError, match=r"Unix time.*--timezone"):
        inspect(tmp_path / "a.edf")
    write(tmp_path / "manifest.csv", ["file,timezone", "a.edf,europe/berlin"])
    assert read_one(tmp_path).hypnogram().tolist() == STAGES
    write(tmp_path / "manifest.csv", ["file,timezone", "a.edf,Europe/Berlim"])
    with pytest.raises(LocationError, match=r"line 2: unknown time zone.*Europe/Berlin"):
        read_all(tmp_path)


def test_a_disguised_date_in_another_season_does_not_shift_a_scoring(tmp_path):
    night_edf(tmp_path / "a.edf", start=BEDTIME.replace(month=7))
    stages_csv(tmp_path / "a_stages.csv")
    assert read_one(tmp_path, timezone="Europe/Berlin").hypnogram().tolist() == STAGES


def test_an_unclear_date_in_a_scoring_is_settled_by_its_recording(tmp_path):
    night_edf(tmp_path / "a.edf", seconds=90_000, rate_hz=1)
    stages_csv(tmp_path / "a_stages.csv", lambda s: f"{at(s):%m/%d/%Y %H:%M:%S}", first_s=87_000)
    assert read_one(tmp_path).stages[0].onset_s == 87_000
