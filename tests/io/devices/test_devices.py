"""Straps, watches, rings, mats and CPAP machines, each recognised with no flag."""

import datetime
import gzip
import json

import device_files as files
import numpy as np
import pytest
from device_files import BEDTIME, BEDTIME_AS_UNIX_S, BEDTIME_S, at, bpm_at, inspect, iso, write
from support import read_all, read_one

from somnoflow.errors import RecordingError
from somnoflow.signals.derive import derive_series

LENGTHS_MS = files.intervals_ms(620)
ENDS_S = LENGTHS_MS.cumsum() / 1000


def assert_heart_rate(recording, times_s):
    assert recording.heart_rate.times_s.tolist() == list(times_s)
    assert recording.heart_rate.bpm.tolist() == [bpm_at(time_s) for time_s in times_s]


def valid_lengths_s(recording):
    lengths_s = derive_series(recording, "night").beats.lengths_s
    return lengths_s[np.isfinite(lengths_s)]


def test_empaticas_intervals_keep_their_times_and_no_gap_becomes_one(tmp_path):
    kept = (ENDS_S > 60) & ((ENDS_S < 300) | (ENDS_S > 400))
    kept[[100, 101, 200]] = False
    path = files.empatica_ibi(tmp_path / "IBI.csv", ENDS_S[kept], LENGTHS_MS[kept] / 1000)
    recording = read_one(path)
    assert recording.beat_times_s[-1] == ENDS_S[-1]
    np.testing.assert_allclose(valid_lengths_s(recording), LENGTHS_MS[kept] / 1000)
    report = inspect(path)
    assert report["start"] is None
    assert report["start_utc"] == "23:55:00"
    assert len(report["gaps_s"]) == 4


def test_an_empatica_session_is_one_recording_and_each_file_can_be_named(tmp_path):
    files.empatica_ibi(tmp_path / "IBI.csv", ENDS_S, LENGTHS_MS / 1000)
    files.empatica_hr(tmp_path / "HR.csv", 1200, delay_s=10)
    write(tmp_path / "BVP.csv", [f"{BEDTIME_AS_UNIX_S}.00", "64.000000", "-0.01", "0.03"])
    write(tmp_path / "tags.csv", [])
    session = read_one(tmp_path)
    assert len(session.beat_times_s) == 621
    assert session.heart_rate.times_s[0] == 10
    for alone in (read_one(tmp_path / "HR.csv"), read_one(tmp_path, kind="heart-rate")):
        assert_heart_rate(alone, range(1200))
        assert alone.beat_times_s is None
        assert alone.duration_s == 1200
    with pytest.raises(RecordingError, match=r"Empatica E4.*IBI\.csv or HR\.csv"):
        read_one(tmp_path / "BVP.csv")


def polar_ecg(path, numbers, restart_at=10**9):
    rows = (
        f"{iso(n / 130)};{599600000000000000 + round(n % restart_at * 1e9 / 130)};"
        f"{n / 0.13};{n % 900}"
        for n in numbers
    )
    return write(path, ["Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]", *rows])


@pytest.mark.parametrize("restart_at", [10**9, 1950])
def test_polars_ecg_has_its_rate_its_gap_and_its_unit(tmp_path, restart_at):
    numbers = np.r_[0:1300, 1950:3250]
    path = polar_ecg(tmp_path / "strap_ECG.txt", numbers, restart_at)
    (channel,) = read_one(path).channels
    assert channel.rate_hz == 130
    assert channel.unit == "mV"
    np.testing.assert_allclose(channel.physical()[numbers], numbers % 900 / 1000)
    report = inspect(path)
    assert report["start"] == "23:55:00"
    assert report["duration_s"] == 25
    assert report["gaps_s"] == [[10, 15]]


def polar_ppi(path, blocked=()):
    heading = "Phone Data RX timestamp;PP-interval [ms];error estimate [ms];blocker;contact;contact"
    # The band sends its intervals in bursts, five seconds apart.
    rows = (
        f"{iso(np.ceil(end_s / 5) * 5)};{length};9;{int(row in blocked)};1;1;61"
        for row, (end_s, length) in enumerate(zip(ENDS_S, LENGTHS_MS, strict=True))
    )
    return write(path, [f"{heading};hr [bpm]", *rows])


def test_polars_pulse_intervals_come_in_bursts_and_blocked_ones_are_gaps(tmp_path):
    recording = read_one(polar_ppi(tmp_path / "band_PPI.txt", blocked=(50, 51)))
    np.testing.assert_allclose(np.diff(recording.beat_times_s), LENGTHS_MS / 1000)
    np.testing.assert_allclose(valid_lengths_s(recording), np.delete(LENGTHS_MS, [50, 51]) / 1000)


def polar_hr(path):
    rows = (
        f"{iso(second)};{bpm_at(second)}" + (";33,7" if second > 30 else "")
        for second in range(600)
    )
    return write(path, ["Phone timestamp;HR [bpm];HRV [ms];Breathing interval [rpm];", *rows])


def test_polars_heart_rate_has_ragged_rows(tmp_path):
    recording = read_one(polar_hr(tmp_path / "strap_HR.txt"))
    assert_heart_rate(recording, range(600))
    assert recording.start.clock_s == BEDTIME_S
    assert recording.duration_s == 600


def test_a_polar_loggers_files_make_one_recording(tmp_path):
    polar_ecg(tmp_path / "strap_ECG.txt", range(1300))
    polar_hr(tmp_path / "strap_HR.txt")
    write(tmp_path / "strap_RR.txt", ["Phone timestamp;RR-interval [ms]"])
    write(tmp_path / "strap_ACC.txt", ["Phone timestamp;X [mg]", f"{iso(0)};3"])
    recording = read_one(tmp_path)
    assert len(recording.channels) == 1
    assert recording.duration_s == 600
    assert "strap_RR.txt: has no rows" in recording.notes[0].text


def test_the_h10_loggers_rows_grow_at_each_beat(tmp_path):
    rows = (
        f"{BEDTIME_AS_UNIX_S * 10**9 + round(n * 1e9 / 130)},{n % 7 / 10}"
        + (",60,1000" if n % 130 == 129 else "")
        for n in range(5200)
    )
    path = write(tmp_path / "strap.csv", ["time,ecg,hr,rr,marker", *rows])
    for options in ({}, {"kind": "ecg"}, {"columns": {"ecg": "ecg"}}):
        (channel,) = read_one(path, **options).channels
        assert channel.rate_hz == 130
        assert len(channel.samples) == 5200
    assert len(read_one(path, kind="rr-intervals").beat_times_s) == 41


def test_polar_flow_counts_from_the_start_in_its_summary(tmp_path):
    lines = [
        "Name,Sport,Date,Start time,Duration,Total distance (km),Calories,Notes,HR max,VO2max,",
        "Jo Zyxwv,OTHER_INDOOR,09-02-2021,23:55:00,00:20:00,0.00,25,,185,40,",
        "Sample rate,Time,HR (bpm),Speed (km/h),Pace (min/km),Cadence,",
    ]
    for second in range(1200):
        rate = "1" if second == 0 else ""
        lines.append(f"{rate},00:{second // 60:02}:{second % 60:02},{bpm_at(second)},0.0,00:00,,")
    path = write(tmp_path / "session.CSV", lines)
    for options in ({}, {"columns": {"heart-rate": "HR (bpm)"}}, {"columns": {"heart-rate": "3"}}):
        recording = read_one(path, **options)
        assert_heart_rate(recording, range(1200))
        assert recording.start.date == BEDTIME.date()
        assert recording.start.clock_s == BEDTIME_S
    assert "Zyxwv" not in json.dumps(inspect(path))


def test_polar_flows_intervals_while_offline_are_gaps(tmp_path):
    rows = (f"{length},{str(row == 9).lower()}" for row, length in enumerate(LENGTHS_MS))
    recording = read_one(write(tmp_path / "session_RR.CSV", ["duration,offline", *rows]))
    np.testing.assert_allclose(valid_lengths_s(recording), np.delete(LENGTHS_MS, 9) / 1000)
    assert recording.beat_times_s[-1] == pytest.approx(ENDS_S[-1])


def test_packets_that_overlap_a_little_do_not_stop_an_ecg(tmp_path):
    rows = (f"{n / 130 - 0.012 * (n % 73 == 0 < n):.4f},{n % 9}" for n in range(2600))
    (channel,) = read_one(write(tmp_path / "a.csv", ["time,ecg", *rows])).channels
    assert channel.rate_hz == 130
    assert len(channel.samples) == 2600


def hrm(path, interval, rows):
    params = ["[Params]", "Date=20210209", "StartTime=23:55:00.0", f"Interval={interval}", ""]
    return write(path, [*params, "[HRZones]", "190", "", "[HRData]", *rows], line_end="\r\n")


def test_an_hrm_file_holds_intervals_or_a_heart_rate(tmp_path):
    recording = read_one(hrm(tmp_path / "a.hrm", 238, map(str, LENGTHS_MS)))
    np.testing.assert_allclose(recording.beat_times_s, np.r_[0, ENDS_S])
    assert recording.start.clock_s == BEDTIME_S
    rows = (f"{bpm_at(second)}\t0\t12" for second in range(0, 600, 5))
    assert_heart_rate(read_one(hrm(tmp_path / "a.hrm", 5, rows)), range(0, 600, 5))


@pytest.mark.parametrize(
    ("heading", "form", "off", "step_s"),
    [
        ("Oxygen Level,Pulse Rate", "%H:%M:%S %b %d %Y", "--,--", 4),
        ("Oxygen Level,Pulse Rate", "%H:%M:%S %d/%m/%Y", "--,--", 1),
        ("SpO2(%),Pulse Rate(bpm)", '"%I:%M:%S%p %b %d, %Y"', "255,65535", 4),
    ],
)
def test_an_o2ring_gives_its_pulse_and_its_oxygen(tmp_path, heading, form, off, step_s):
    times_s = np.arange(0, 1200, step_s)
    worn = (times_s < 600) | (times_s >= 660)
    rows = (
        f"{at(time_s).strftime(form)},{f'96,{bpm_at(time_s)}' if is_worn else off},0,0,0,"
        for time_s, is_worn in zip(times_s, worn, strict=True)
    )
    path = write(tmp_path / "ring.csv", [f"Time,{heading},Motion,O2 Reminder,PR Reminder,", *rows])
    recording = read_one(path)
    assert_heart_rate(recording, times_s[worn])
    (oxygen,) = recording.with_role("spo2")
    np.testing.assert_array_equal(oxygen.physical(), np.where(worn, 96, np.nan))
    report = inspect(path)
    assert report["start"] == "23:55:00"
    assert report["duration_s"] == 1200
    assert report["gaps_s"] == [[600, 660]]


def test_withings_lists_are_unsorted_and_repeated(tmp_path):
    def row(hour):
        values = [bpm_at(3600 * hour + 60 * minute) for minute in range(60)]
        return f'{iso(3600 * hour)}+01:00,"{[60] * 60}","{values}"'

    write(tmp_path / "raw_bed_hr.csv", ["start,duration,value", *map(row, (2, 0, 3, 1, 0))])
    write(tmp_path / "raw_bed_HR RMS SD.csv", ["start,duration,value", row(0)])
    write(tmp_path / "bp.csv", ["Date,Heart rate", *(f"{iso(86400 * n)},60" for n in range(40))])
    recording = read_one(tmp_path)
    assert_heart_rate(recording, range(0, 14400, 60))
    assert recording.start.clock_s == BEDTIME_S
    assert recording.duration_s == 14400


def test_fitbits_daily_files_are_utc_and_join_across_midnight(tmp_path):
    files.fitbit_json(tmp_path / "heart_rate-2021-02-09.json", range(0, 300, 5))
    files.fitbit_json(tmp_path / "heart_rate-2021-02-10.json", range(300, 1200, 5))
    write(tmp_path / "steps-2021-02-09.json", ['[{"dateTime": "02/09/21 23:55:00", "value": "3"}]'])
    recording = read_one(tmp_path, timezone="America/New_York")
    assert_heart_rate(recording, range(0, 1200, 5))
    assert recording.start.clock_s == BEDTIME_S - 5 * 3600
    assert recording.duration_s == 1200


def test_fitbits_web_api(tmp_path):
    dataset = [{"time": f"{at(s):%H:%M:%S}", "value": bpm_at(s)} for s in range(0, 300, 5)]
    content = {
        "activities-heart": [{"dateTime": "2021-02-09", "value": {}}],
        "activities-heart-intraday": {"dataset": dataset},
    }
    recording = read_one(write(tmp_path / "day.json", [json.dumps(content)]))
    assert_heart_rate(recording, range(0, 300, 5))
    assert recording.start.date == BEDTIME.date()


def test_apples_export_is_read_although_it_is_not_well_formed(tmp_path):
    others = [
        files.apple_record(7, "RestingHeartRate"),
        files.apple_record(8, "HeartRateVariabilitySDNN").replace("Watch", "Wat\x0bch"),
        '<WorkoutStatistics type="HKQuantityTypeIdentifierHeartRate" average="140"/>',
    ]
    # Enough to fill several of the pieces in which text is read.
    recording = read_one(files.apple_export(tmp_path / "export.xml", range(0, 40_000, 5), others))
    assert_heart_rate(recording, range(0, 40_000, 5))
    assert recording.start.clock_s == BEDTIME_S
    assert recording.start.utc_offset_s == 3600
    assert recording.notes == []


def samsung_csv(path, times_s):
    names = ("start_time", "end_time", "time_offset", "heart_rate", "heart_rate_max")
    heading = ",".join(f"com.samsung.health.heart_rate.{name}" for name in names)
    rows = (f"1,{at(s)}.000,{at(s + 59)}.000,UTC+0100,{bpm_at(s)}.0,99.0," for s in times_s)
    return write(
        path, ["com.samsung.shealth.tracker.heart_rate,6300000,3", f"source,{heading}", *rows]
    )


def test_samsungs_table_is_utc_and_its_minutes_are_in_json_files(tmp_path):
    recording = read_one(samsung_csv(tmp_path / "heart_rate.csv", range(0, 14400, 60)))
    assert_heart_rate(recording, range(0, 14400, 60))
    assert recording.start.unix_s == BEDTIME_AS_UNIX_S
    assert recording.start.clock_s == 55 * 60
    samsung_csv(tmp_path / "heart_rate.csv", [3600, 0])
    for hour in (0, 1):
        minutes = [
            {
                "heart_rate": bpm_at(s),
                "heart_rate_max": 99,
                "start_time": 1000 * (BEDTIME_AS_UNIX_S + s),
            }
            for s in range(3600 * hour, 3600 * hour + 3600, 60)
        ]
        write(tmp_path / f"jsons/tracker/{hour}/x.binning_data.json", [json.dumps(minutes)])
    joined = read_one(tmp_path)
    assert np.unique(joined.heart_rate.times_s).tolist() == list(range(0, 7200, 60))
    assert joined.start.clock_s == 55 * 60


def fit_activity(path):
    """With a pause of 100 s, during which no intervals are logged."""
    messages = []
    for second in [*range(200), *range(300, 590)]:
        messages.append(files.fit_record(second))
        ended = LENGTHS_MS[second == ENDS_S // 1].tolist()
        messages.append((78, [(0, "H", (ended + [0xFFFF] * 5)[:5])]))
    local = [(253, "I", [files.fit_time(600)]), (5, "I", [files.fit_time(600 - 5 * 3600)])]
    return files.fit(path, 4, [*messages, (34, local)])


def test_a_fit_activity_gives_its_intervals_its_pause_and_its_zone(tmp_path):
    path = fit_activity(tmp_path / "night.FIT")
    recording = read_one(path)
    logged = (ENDS_S < 200) | ((ENDS_S >= 300) & (ENDS_S < 590))
    np.testing.assert_allclose(valid_lengths_s(recording), LENGTHS_MS[logged] / 1000)
    assert recording.beat_times_s[-1] == pytest.approx(ENDS_S[logged][-1], abs=1)
    assert recording.start.clock_s == pytest.approx(BEDTIME_S - 5 * 3600, abs=1)
    assert_heart_rate(read_one(path, kind="heart-rate"), [*range(200), *range(300, 590)])


def test_a_fit_file_that_was_cut_short_is_read_as_far_as_it_goes(tmp_path):
    path = fit_activity(tmp_path / "night.fit")
    path.write_bytes(path.read_bytes()[:5000])
    recording = read_one(path)
    assert 100 < recording.duration_s < 200
    assert "cut short" in recording.notes[0].text


def test_fit_monitoring_files_have_short_time_stamps_and_are_joined(tmp_path):
    for name, first_s in (("M1.FIT", 0), ("M2.FIT", 72_000)):
        messages = [(55, [(253, "I", [files.fit_time(first_s)])])]
        for second in range(first_s, first_s + 72_000, 60):
            short = files.fit_time(second) % 2**16
            messages.append((55, [(26, "H", [short]), (27, "B", [bpm_at(second)])]))
        files.fit(tmp_path / name, 32, messages)
    files.fit(tmp_path / "Settings.fit", 2, [])
    assert_heart_rate(read_one(tmp_path), range(0, 144_000, 60))
    with pytest.raises(RecordingError, match="FIT file that holds no heart rate"):
        read_one(tmp_path / "Settings.fit")


def bids(folder, sidecar, name="sub-01/beh/sub-01_task-sleep_physio.tsv.gz", **description):
    path = write(folder / name, (f"{n % 7}\t{n % 11}\t0" for n in range(12_000)))
    path.write_bytes(gzip.compress(path.read_bytes()))
    usual = {
        "SamplingFrequency": 100,
        "StartTime": 0,
        "Columns": ["cardiac", "respiratory", "trigger"],
    }
    write(folder / sidecar, [json.dumps(usual | description)])
    return path


@pytest.mark.parametrize(
    "sidecar", ["sub-01/beh/sub-01_task-sleep_physio.json", "task-sleep_physio.json"]
)
def test_bids_physio_takes_its_rate_columns_and_start_from_its_json(tmp_path, sidecar):
    bids(tmp_path, sidecar, StartTime=-30)
    write(tmp_path / "task-other_physio.json", ['{"SamplingFrequency": 5}'])
    write(
        tmp_path / "sub-01/beh/sub-01_task-sleep_events.tsv",
        ["onset\tduration\ttrial_type", "0\t60\tN2"],
    )
    recording = read_one(tmp_path)
    found = [(channel.label, channel.role, channel.rate_hz) for channel in recording.channels]
    assert found == [("cardiac", "ecg", 100), ("respiratory", "respiration", 100)]
    assert recording.hypnogram().tolist() == ["unscored", "n2", "n2", "unscored"]


def test_a_pulse_wave_in_bids_is_no_ecg_and_a_missing_json_is_named(tmp_path):
    path = bids(tmp_path, "physio.json", cardiac={"Description": "Pulse oximeter, fingertip"})
    assert [channel.label for channel in read_one(tmp_path).channels] == ["respiratory"]
    with pytest.raises(RecordingError, match=r"without its _physio\.json"):
        read_one(path)


@pytest.mark.parametrize("checksum", [False, True])
def test_resmeds_events_are_stamped_at_their_end(tmp_path, checksum):
    path = files.resmed_session(tmp_path, BEDTIME, 1200, (220, 520, 820), checksum)
    recording = read_one(path)
    found = [(event.onset_s, event.duration_s, event.type) for event in recording.events]
    assert found == [(onset_s, 20, "obstructive-apnea") for onset_s in (200, 500, 800)]
    assert recording.duration_s == 1200


def test_a_resmed_card_gives_a_recording_a_night_from_its_sessions(tmp_path):
    card = tmp_path / "p01/DATALOG"
    files.resmed_session(card / "20210209", BEDTIME, 600, [220])
    files.resmed_session(card / "20210209", at(900), 300, [120])
    empty = files.resmed_session(card / "20210209", at(1500), 60)
    empty.write_bytes(empty.read_bytes()[:768])
    files.resmed_session(card / "20210210", at(86_400), 120)
    files.night_edf(tmp_path / "p01/STR.edf")
    first, second = read_all(tmp_path).values()
    (flow,) = first.channels
    np.testing.assert_array_equal(
        np.isnan(flow.physical()[::25][:1200]), np.arange(1200) // 300 == 2
    )
    assert [event.onset_s for event in first.events] == [200, 1000]
    assert "no whole data record" in first.notes[0].text
    assert second.duration_s == 120
    assert second.start.date == datetime.date(2021, 2, 10)


def test_a_resmed_keeps_its_clock_through_a_daylight_saving_change(tmp_path):
    before = datetime.datetime(2021, 3, 28, 1, 50)
    files.resmed_session(tmp_path, before, 120)
    files.resmed_session(tmp_path, at(4800, before), 120)
    assert read_one(tmp_path, timezone="Europe/Berlin").duration_s == 4920


def test_mmash_keeps_every_interval_and_makes_up_none(data):
    path = data / "mmash/user_9/RR.csv.gz"
    rows = [line.split(",") for line in gzip.decompress(path.read_bytes()).decode().split()[1:]]
    recording = read_one(path.parent, kind="rr-intervals")
    steps_s = np.diff(recording.beat_times_s)
    is_gap = np.isin(recording.beat_times_s[:-1], recording.beat_gaps_s[:, 0])
    np.testing.assert_allclose(steps_s[~is_gap], [float(row[1]) for row in rows], atol=1e-6)
    assert steps_s[is_gap].min() > 3
    # Its last row is stamped 09:24:33, on day -29.
    assert recording.instant_at(recording.beat_times_s[-1]).clock_s == pytest.approx(33873, abs=2)


def test_a_kind_that_a_device_does_not_hold_is_named(tmp_path):
    with pytest.raises(RecordingError, match=r"holds heart-rate, and not ecg. Leave --kind out"):
        read_one(files.empatica_hr(tmp_path / "HR.csv", 60), kind="ecg")
