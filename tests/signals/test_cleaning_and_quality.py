import numpy as np
import pytest
from support import channel, night_of
from waves import BEATS_S, breathing, ecg_at

from somnoflow.cohort_rules.recording_rules import irregular_beats, noisy_respiration
from somnoflow.errors import RecordingError
from somnoflow.notes import Note, Severity
from somnoflow.recording import HeartRate, Listed, Role
from somnoflow.signals import cleaning
from somnoflow.signals.intervals import Intervals
from somnoflow.signals.quality import MEASURES


def beats(*lengths_s):
    return Intervals.between(np.cumsum([0, *lengths_s], dtype=float))


def test_a_second_mark_on_a_beat_is_removed():
    marks_s = np.array([1.0, 1.01, 2.0, 2.15, 2.3, 3.0, 3.0])
    assert cleaning.remove_duplicates(marks_s).tolist() == [1.0, 2.0, 2.3, 3.0]


def test_missed_and_premature_beats_go_and_an_arousal_stays():
    steady = [1.0] * 8
    arousal = [0.93, 0.85, 0.78, 0.72, 0.7, 0.74, 0.82, 0.9]
    kept = cleaning.keep_normal(beats(*steady, 2, *steady, 0.8, 1.2, *steady, *arousal, *steady))
    assert np.flatnonzero(~kept.valid).tolist() == [8, 17, 18]


def test_goldammers_filter_by_hand():
    assert cleaning.goldammer_filter(beats(1, 1, 1, 1.14, 1, 1, 1)).valid.all()
    assert np.flatnonzero(
        ~cleaning.goldammer_filter(beats(1, 1, 1, 1.16, 1, 1, 1)).valid
    ).tolist() == [3]


@pytest.mark.parametrize("seed", range(10))
def test_goldammers_filter_equals_a_plain_loop(seed):
    series = beats(*np.random.default_rng(seed).lognormal(0, 0.12, 200))
    remaining = dict(zip(series.times_s[1:], series.lengths_s, strict=True))
    while True:
        times_s = list(remaining)
        outliers = []
        for before, middle, after in zip(times_s, times_s[1:], times_s[2:], strict=False):
            expected_s = np.interp(middle, [before, after], [remaining[before], remaining[after]])
            if abs(remaining[middle] / expected_s - 1) > 0.15:
                outliers.append(middle)
        if not outliers:
            break
        for time_s in outliers:
            del remaining[time_s]
    kept = cleaning.goldammer_filter(series)
    assert kept.times_s[1:][kept.valid].tolist() == list(remaining)


def test_goldammers_filter_keeps_the_night_after_a_sudden_change():
    assert cleaning.goldammer_filter(beats(*[0.6] * 100, *[1.1] * 100)).valid.mean() > 0.9


def test_goldammers_rules_exclude_irregular_and_slow_hearts():
    erratic_s = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.3, 330))
    assert irregular_beats(night_of(300, np.arange(300)).series) is None
    assert "more than 25 %" in irregular_beats(night_of(300, erratic_s).series)
    assert "outside 35 to 140" in irregular_beats(night_of(300, np.arange(0, 300, 2)).series)


def test_the_thesis_excludes_breathing_that_is_often_too_quick():
    def rule(rate_hz):
        return noisy_respiration(
            night_of(150, channels=[channel(Role.EFFORT, breathing(10), rate_hz)]).series
        )

    assert rule(10) is None
    assert "100% of its breaths" in rule(20)


def test_intervals_that_touch_a_gap_are_invalid_and_cover_nothing():
    series = beats(1, 1, 1, 1, 1).without(np.array([[1.5, 2.5]]))
    assert series.valid.tolist() == [True, False, False, True, True]
    assert series.covered_s(np.array([0.5]), np.array([3.25])) == pytest.approx([0.75])


def test_each_fault_of_an_ecg_shows_in_its_own_epoch_and_measure():
    ecg = ecg_at(200, np.arange(0.5, 180))[:36_000]
    ecg[6000:9000] = 0
    ecg[12_000:13_200] = np.nan
    ecg[18_000:24_000] = np.random.default_rng(0).uniform(-0.5, 0.5, 6000)
    ecg[24_000:24_300] = 2
    shares = night_of(180, channels=[channel(Role.ECG, ecg, 200)]).series.quality_of("cardiac")
    measure = dict(zip(MEASURES, shares.T, strict=True))
    assert measure["flat"] == pytest.approx([0, 0.5, 0, 0, 0, 0])
    assert measure["missing"] == pytest.approx([0, 0, 0.2, 0, 0, 0])
    assert measure["clipped"] == pytest.approx([0, 0, 0, 0, 0.05, 0])
    assert measure["noisy"] == pytest.approx([0, 0, 0, 1, 0, 0], abs=0.15)
    assert measure["coverage"][[0, 1, 2, 5]] == pytest.approx([1, 0.5, 0.8, 1], abs=0.04)


@pytest.mark.parametrize("good_lead", [0, 1])
def test_the_beats_are_those_of_the_better_lead_across_its_dead_span(good_lead):
    ecg = ecg_at(200)
    ecg[9000:10_000] = 0
    leads = [channel(Role.ECG, np.random.default_rng(0).normal(size=len(ecg)), 200)]
    leads.insert(good_lead, channel(Role.ECG, ecg, 200))
    series = night_of(len(ecg) / 200, channels=leads).series
    assert series.ecg_channel == good_lead
    assert series.beats.times_s == pytest.approx(BEATS_S[abs(BEATS_S - 47.5) > 2.5], abs=0.005)


def test_fast_noise_and_movement_make_breathing_noisy():
    wave = breathing(10)
    wave[600:900] = np.random.default_rng(0).standard_normal(300)
    wave[1800:2100] *= 10
    shares = night_of(300, channels=[channel(Role.EFFORT, wave, 10)]).series.quality_of(
        "respiration"
    )
    assert np.flatnonzero(shares[:, MEASURES.index("noisy")] > 0.5).tolist() == [2, 6]


def test_annotations_have_a_coverage_and_no_other_measure():
    shares = night_of(60, np.arange(46)).series.quality_of("cardiac")
    assert shares[:, -1].tolist() == [1, 0.5]
    assert np.isnan(shares[:, :-1]).all()


def test_a_wearables_short_gaps_are_bridged_and_long_ones_kept():
    readings = HeartRate(np.array([-50, 2, 3, 22, 24, 112.0]), np.array([99, 58, 62, 68, 0, 70.0]))
    bpm = night_of(120, heart_rate=readings).heart_rate_bpm
    assert bpm[:5].tolist() == [60, 62, 64, 66, 68]
    assert np.isnan(bpm[5:22]).all()


def test_a_skipped_channel_is_information_and_an_empty_signal_is_a_warning():
    too_slow = channel(Role.ECG, np.zeros(600), 10, "Slow")
    flat = channel(Role.EFFORT, np.zeros(600), 10, "Belt")
    assert night_of(60, np.arange(60), [too_slow, flat]).series.notes == [
        Note("'Slow' is sampled too slowly to be an ECG.", Severity.INFO),
        Note("no breaths were found in 'Belt'.", Severity.WARNING),
    ]


def test_a_recording_with_nothing_usable_says_why():
    with pytest.raises(RecordingError, match=r"among 'C3-A2', 'Pleth'\. Name one with --channel"):
        night_of(60, listing=[Listed(label, 100, None) for label in ("C3-A2", "Pleth")])
    with pytest.raises(RecordingError, match="no heartbeats were found in 'EKG'"):
        night_of(60, channels=[channel(Role.ECG, np.zeros(6000), 100, "EKG")])
