"""The sets that hold the signals themselves, for the network."""

import numpy as np
from support import channel, night_of

from somnoflow.features import compute_feature_table, feature_names, select_groups
from somnoflow.recording import HeartRate, Role

TIMES_S = np.arange(1200) / 2


def series_of(night, group):
    return compute_feature_table(night, [group]).values.ravel()


def interval_at(times_s):
    return 1 + 0.05 * np.sin(2 * np.pi * 0.1 * times_s)


def swinging_beats():
    """Each interval has the length that `interval_at` gives for its end."""
    beats_s = [0.0]
    while beats_s[-1] < 601:
        end_s = beats_s[-1] + 1
        for _ in range(5):
            end_s = beats_s[-1] + interval_at(end_s)
        beats_s.append(end_s)
    return np.array(beats_s[:-2])


def test_the_series_are_computed_only_when_they_are_asked_for():
    series = set(feature_names("series"))
    assert series.isdisjoint(feature_names("all"))
    assert series.isdisjoint(feature_names("ours"))
    assert len(select_groups(["all", "series"])) == len(select_groups(["all"])) + 3


def test_the_rows_laid_end_to_end_are_the_beat_intervals_at_2_hz():
    intervals_s = series_of(night_of(600, swinging_beats()), "series-beats")
    np.testing.assert_allclose(intervals_s[10:-10], interval_at(TIMES_S)[10:-10], atol=1e-3)


def test_a_gap_and_a_missed_beat_are_missing_and_nothing_else_is():
    beats_s = np.arange(-0.75, 601)[1:-1]
    lost = ((beats_s > 100.5) & (beats_s < 140)) | (beats_s == 300.25)
    intervals_s = series_of(night_of(600, beats_s[~lost]), "series-beats")
    in_gap = (TIMES_S > 100.25) & (TIMES_S < 140.25)
    at_missed_beat = (TIMES_S > 299.25) & (TIMES_S < 301.25)
    beyond_the_beats = (TIMES_S < 0.25) | (TIMES_S > 599.25)
    assert np.array_equal(np.isnan(intervals_s), in_gap | at_missed_beat | beyond_the_beats)


def test_a_watch_gives_only_the_heart_rate():
    times_s = np.arange(2.5, 600, 5)
    readings = HeartRate(times_s, 60 + times_s / 60)
    table = compute_feature_table(night_of(600, heart_rate=readings), ["series"])
    assert set(table.skipped) == {"series-beats", "series-breathing"}
    np.testing.assert_allclose(table.values.ravel(), readings.bpm, rtol=1e-6)


def test_the_breathing_keeps_its_shape_and_its_timing():
    def wave(times_s):
        return np.sin(2 * np.pi * 0.25 * times_s)

    belt = channel(Role.EFFORT, wave(np.arange(600 * 25) / 25), 25)
    breathing = series_of(night_of(600, channels=[belt]), "series-breathing")
    assert np.corrcoef(breathing[20:-20], wave(TIMES_S)[20:-20])[0, 1] > 0.999
