"""Finding the rest in any stretch of a day, and saying when there is none."""

import numpy as np
import pandas as pd
import pytest
import wfdb
from support import night_of, wandering_beats

import somnoflow
from somnoflow.features import feature_columns, feature_names
from somnoflow.features.excerpts import excerpt
from somnoflow.recording import ClockChange, HeartRate, Recording, Start
from somnoflow.staging.lights import Lights, find_lights
from somnoflow.staging.night import stage_night
from somnoflow.staging.nights_and_naps import periods_of_rests
from somnoflow.staging.periods import narrowed_to_sleep
from somnoflow.staging.request import StagingRequest

HOUR = 120  # In epochs.
# Log odds of being up.
UP = 6.0
REST = -6.0
SITTING = -1.0
RUN = np.inf
UNKNOWN = np.nan


def periods(*parts, lights=None):
    """From pairs of hours and log odds of being up."""
    log_odds = np.concatenate([np.full(round(hours * HOUR), value) for hours, value in parts])
    return periods_of_rests(log_odds, lights or Lights())


def hours_in_bed(found):
    return [(period.off.epoch / HOUR, period.on.epoch / HOUR) for period in found]


@pytest.mark.parametrize(
    ("parts", "nights", "naps"),
    [
        ([(8, UP)], [], []),
        ([(0.5, UP), (7, REST), (0.5, UP)], [(0, 8)], []),
        ([(3, 1.0), (5, REST)], [(0, 8)], []),
        ([(5, 1.0), (3, REST)], [(5, 8)], []),
        ([(3, UP), (7, REST), (0.5, UP)], [(3, 10.5)], []),
        ([(4, UP), (1, REST), (8, UP), (8, REST), (3, UP)], [(13, 21)], [(4, 5)]),
        ([(4, UP), (1, SITTING), (8, UP), (8, REST), (3, UP)], [(13, 21)], []),
        ([(12, UP), (1, SITTING), (8, REST), (3, UP)], [(13, 21)], []),
        ([(12, UP), (4, REST), (0.5, UP), (3.5, REST), (4, UP)], [(12, 20)], []),
        ([(2, UP), (7, REST), (16, UP), (8, REST), (2, UP)], [(2, 9), (25, 33)], []),
        ([(7, REST), (17, UNKNOWN), (6, REST)], [(0, 7), (24, 30)], []),
        ([(2, REST), (4, UNKNOWN), (2, REST)], [(0, 8)], []),
        ([(8, UNKNOWN)], [(0, 8)], []),
        ([(3, REST), (1, RUN), (5, REST)], [], []),
        ([(7, REST), (0.5, UP), (1, RUN), (2, UP)], [(0, 7)], []),
    ],
)
def test_nights_and_naps_by_hand(parts, nights, naps):
    found = periods(*parts)
    assert hours_in_bed(found.nights) == nights
    assert hours_in_bed(found.naps) == naps


@pytest.mark.parametrize(
    ("off", "on", "in_bed"), [(11, 19, (11, 19)), (11, None, (11, 21)), (None, 19, (13, 19))]
)
def test_given_lights_decide_the_time_in_bed(off, on, in_bed):
    lights = Lights(None if off is None else off * HOUR, None if on is None else on * HOUR)
    found = periods((4, UP), (1, REST), (8, UP), (8, REST), (3, UP), lights=lights)
    assert hours_in_bed(found.nights) == [in_bed]
    assert hours_in_bed(found.naps) == [(4, 5)]
    assert found.up[11 * HOUR : 13 * HOUR].all()


def test_detected_ends_move_in_to_ten_minutes_from_persistent_sleep():
    asleep = np.zeros(24 * HOUR, dtype=bool)
    asleep[12 * HOUR + 30 : 12 * HOUR + 49] = True
    asleep[13 * HOUR : 18 * HOUR] = True
    day = (12, UP), (9, REST), (3, UP)
    assert hours_in_bed(narrowed_to_sleep(periods(*day), asleep).nights) == [(13 - 1 / 6, 19.5)]
    given = periods(*day, lights=Lights(12 * HOUR, 21 * HOUR))
    assert hours_in_bed(narrowed_to_sleep(given, asleep).nights) == [(12, 21)]


@pytest.mark.parametrize(("shift_s", "hours"), [(0, 8), (3600, 7), (-3600, 9)])
def test_lights_by_the_time_of_day_follow_a_change_of_the_clocks(shift_s, hours):
    changes = [ClockChange(4 * 3600, shift_s)]
    recording = Recording(12 * 3600, Start(clock_s=22 * 3600), clock_changes=changes)
    assert find_lights(recording, "night", "23:00", "07:00") == Lights(HOUR, (1 + hours) * HOUR)


@pytest.mark.parametrize(
    ("rest_h", "after", "hidden_h"),
    [(3, [(2, UNKNOWN), (4, UP)], 2), (3, [(5, UNKNOWN), (4, UP)], 4), (3, [], 4), (8, [], 0)],
)
def test_a_rest_may_go_on_where_the_signal_ends(rest_h, after, hidden_h):
    (night,) = periods((12, UP), (rest_h, REST), *after).nights
    assert (night.on.epoch, night.on.n_hidden) == ((12 + rest_h) * HOUR, hidden_h * HOUR)
    assert night.on.latest > night.on.epoch + night.on.n_hidden
    assert night.on.is_cut_off
    assert not night.off.is_cut_off


def test_any_day_gives_periods_that_are_in_order_and_within_their_limits():
    rng = np.random.default_rng(0)
    for _ in range(300):
        values = rng.choice([UP, REST, SITTING, RUN, UNKNOWN, 1.0], rng.integers(1, 12))
        parts = [(rng.exponential(2) + 0.01, value) for value in values]
        count = sum(round(hours * HOUR) for hours, _ in parts)
        off, on = sorted(rng.choice(count + 1, 2, replace=False).tolist())
        lights = [Lights(), Lights(), Lights(off, on), Lights(off), Lights(on=on)][rng.integers(5)]
        found = periods(*parts, lights=lights)
        every = sorted(found.nights + found.naps, key=lambda period: period.off.epoch)
        ends = []
        for period in every:
            ends += [period.off.epoch, period.on.epoch]
        assert ends == sorted(ends)
        for period in every:
            assert 0 <= period.staged.start <= period.off.epoch < period.on.epoch
            assert period.on.epoch <= period.staged.stop <= count
            assert period.off.earliest <= period.off.epoch <= period.off.latest
            assert period.on.earliest <= period.on.epoch <= period.on.latest


def test_an_excerpt_has_the_features_of_a_recording_that_was_cut_there():
    beats_s = wandering_beats(5400)
    names = feature_names("ours-heart-rate") + feature_names("ours-time")
    part = excerpt(night_of(5400, beats_s), slice(40, 140))
    cut = night_of(3000, beats_s[(beats_s > 1198) & (beats_s < 4202)] - 1200)
    inner = slice(35, -35)
    np.testing.assert_allclose(
        feature_columns(part, names)[inner], feature_columns(cut, names)[inner], atol=0.01
    )


def staged(night, **request):
    return stage_night(night, "day", "day", StagingRequest(**request))[0]


def share_asleep(stages):
    return stages["stage"].isin(["nrem", "rem"]).mean()


@pytest.fixture(scope="module")
def day(data):
    """A healthy person's beats from noon, with no clock. Their rate falls by 15 a minute at 22:40.

    The shipped detectors learned from this day. Their cards have the figures by person.
    """
    annotations = wfdb.rdann(str(data / "nsrdb" / "17453"), "atr")
    beats_s = (
        annotations.sample[np.array(annotations.symbol) == "N"] / 128 - (12 - 9 - 1 / 3) * 3600
    )
    return night_of(18 * 3600, beats_s[(beats_s >= 0) & (beats_s < 18 * 3600)])


def test_of_a_real_day_only_the_night_is_sleep(day):
    whole = staged(day)
    afternoon = whole.stages[: 8 * HOUR]
    assert set(afternoon.query("stage != 'unscored'")["reason"]) == {"not-resting"}
    assert (afternoon.query("stage != 'unscored'")["p_wake"] == 1).all()
    assert share_asleep(whole.stages[12 * HOUR :]) > 0.7
    assert whole.apnea["p_apnea"][: 8 * 60].isna().all()
    row = whole.summary.iloc[0]
    assert row["lights_off_from"] == "detected"
    assert row["lights_off_s"] / 3600 == pytest.approx(10.7, abs=0.5)
    assert row["time_in_bed_min_low"] < row["time_in_bed_min"] < row["time_in_bed_min_high"]


def test_a_real_afternoon_alone_has_no_sleep_unless_rest_is_assumed(day):
    afternoon = excerpt(day, slice(0, 8 * HOUR))
    found = staged(afternoon)
    assert found.summary.loc[0, ["time_in_bed_min", "total_sleep_min"]].tolist() == [0, 0]
    assert np.isnan(found.summary.loc[0, "efficiency_percent"])
    assert found.summary.loc[0, "doubtful"]
    assert "does not look like a night" in found.warnings[0]
    in_bed = staged(afternoon, lights_off=0.0, lights_on=8 * 3600.0).summary
    assert in_bed.loc[0, ["time_in_bed_min", "total_sleep_min"]].tolist() == [480, 0]
    assert share_asleep(staged(afternoon, assume_rest=True).stages) > 0.4


def test_a_nap_is_found_and_kept_out_of_the_nights_summary(day, tmp_path):
    beats_s = day.beats.times_s
    sleep_s = beats_s[(beats_s > 14 * 3600) & (beats_s < 15.25 * 3600)] - 11 * 3600
    spliced_s = np.r_[beats_s[beats_s < 3 * 3600], sleep_s, beats_s[beats_s > 4.25 * 3600]]
    np.savetxt(tmp_path / "day.txt", spliced_s, "%.3f")
    found = somnoflow.stage(tmp_path / "day.txt", tmp_path, kind="beat-times").nights["day"]
    nap = pd.read_csv(tmp_path / "day.naps.csv").iloc[0]
    assert nap["lights_off_s"] / 3600 == pytest.approx(3, abs=0.3)
    assert 40 < nap["total_sleep_min"] <= 80
    assert len(found.summary) == 1
    assert found.summary.loc[0, "lights_off_s"] > 10 * 3600


def test_a_watchs_day_with_a_run_has_no_sleep(data):
    path = data / "exports" / "awake_day_with_a_run" / "day.csv"
    found = somnoflow.stage(path, kind="heart-rate").nights["day"]
    run = found.stages[found.stages["onset_s"].between(11040, 15600)]
    assert set(run["stage"] + " " + run["reason"]) == {"wake not-resting"}
    assert found.summary.loc[0, "total_sleep_min"] == 0
    assert "does not look like a night" in found.warnings[0]


def test_the_flag_turns_the_detector_off(data, command, tmp_path):
    path = data / "exports" / "awake_day_with_a_run" / "day.csv"
    assert command("stage", path, "--out", tmp_path, "--assume-rest")[0] == 0
    assert pd.read_csv(tmp_path / "day.stages.csv")["reason"].isna().all()


def test_a_day_of_heart_rate_gives_the_night_that_its_beats_give(day):
    readings = HeartRate(np.arange(18 * 720) * 5.0, day.heart_rate_bpm.round())
    by_rate = staged(night_of(18 * 3600, heart_rate=readings))
    assert by_rate.model == "stages-from-heart-rate"
    assert share_asleep(by_rate.stages[: 8 * HOUR]) < 0.05
    assert by_rate.summary.loc[0, "lights_off_s"] / 3600 == pytest.approx(10.7, abs=0.5)


def test_a_straps_day_gives_its_time_in_bed_and_its_holes_no_apnea(data):
    """No model has seen this man. He was in bed from 00:44 to 06:36."""
    (found,) = somnoflow.stage(data / "mmash" / "user_17" / "RR.csv.gz").nights.values()
    row = found.summary.iloc[0]
    assert row["time_in_bed_min"] == pytest.approx(352, abs=45)
    assert row["apnea_scored_min"] > 280
    assert row["apnea_minutes_per_hour"] < 3


def test_a_heart_that_looks_at_rest_all_day_gets_no_figures(data):
    path = data / "chf2db" / "chf208.txt.gz"
    (found,) = somnoflow.stage(path, kind="rr-intervals").nights.values()
    assert found.summary[["time_in_bed_min", "total_sleep_min"]].isna().all(axis=None)
    assert found.summary["doubtful"].all()
    assert "by day as by night" in found.warnings[0]
    assert share_asleep(found.stages) < 14 / 24


def test_a_night_that_the_recording_cuts_short_has_no_total(day):
    """The battery dies at 02:00, after three hours in bed."""
    cut = excerpt(day, slice(0, 14 * HOUR + 1))
    detected = staged(cut)
    assert "total_sleep_min" in detected.summary.loc[0, "withheld"]
    assert any("may be cut off" in warning for warning in detected.warnings)
    row = staged(cut, lights_off=11 * 3600.0, lights_on=19 * 3600.0).summary.iloc[0]
    assert (row["time_in_bed_min"], row["lights_on_s"]) == (480, 19 * 3600)
    assert row["unscored_min"] == pytest.approx(300, abs=3)
    assert np.isnan(row["total_sleep_min"])
    assert row["doubtful"]


def test_a_sensor_that_was_off_all_night_is_named(day):
    beats_s = day.beats.times_s
    found = staged(night_of(18 * 3600, beats_s[beats_s < 10 * 3600]))
    assert any("no usable signal from 10.00 h to 18.00 h" in warning for warning in found.warnings)
    assert np.isnan(found.summary.loc[0, "total_sleep_min"])


@pytest.mark.parametrize(
    ("off", "on", "ends"),
    [
        (600, 79_020, (600, 79_020)),
        (None, 53_010, (20_610, 53_010)),
        (28_020, None, (28_020, 60_420)),
    ],
)
def test_given_lights_hold_for_breathing_alone(data, off, on, ends):
    path = data / "sleep-edf" / "SC4001E0_resp_oronasal_1Hz.csv"
    row = somnoflow.stage(path, kind="respiration", lights_off=off, lights_on=on).summary.iloc[0]
    assert (row["lights_off_s"], row["lights_on_s"]) == ends
    assert row["doubtful"]
