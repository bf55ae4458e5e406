"""Our event rules on signals with known events, and the HMMs and scores against other libraries."""

import tracemalloc

import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from scipy import sparse
from sklearn import metrics
from support import channel, night_of, wandering_beats

from somnoflow.events import hmm, traces
from somnoflow.events.cycles import N_CYCLE_FEATURES, _cycle_features, minute_features
from somnoflow.events.indices import CountedTime, periodic, severity
from somnoflow.events.inputs import gather_inputs
from somnoflow.events.oxygen import find_desaturations, saturation
from somnoflow.events.scoring import COUNTS, count_matches, figures, index_agreement
from somnoflow.events.spans import Spans, segment_starts_s
from somnoflow.io.building.roles import event_role_of
from somnoflow.recording import Channel, Role

SIGNALS = ("breathing", "spo2", "leg-emg", "eog", "microphone")


def spans(*pairs):
    return Spans.of((start, stop, 1) for start, stop in pairs)


def inputs_of(duration_s, *channels):
    return gather_inputs(night_of(duration_s, channels=channels), SIGNALS, "hilbert")


def edges(found):
    return np.column_stack([found.start_s, found.stop_s])


def stepped(duration_s, rate_hz, level, changes):
    """Sample times, and a signal at `level` but for each (start, stop, value) in `changes`."""
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    values = np.full(len(times_s), float(level))
    for start_s, stop_s, value in changes:
        values[(times_s >= start_s) & (times_s < stop_s)] = value
    return times_s, values


@pytest.mark.parametrize(("rate_hz", "gain"), [(2, 1), (25, -1e-4), (200, 500)])
def test_breathing_events_by_depth_length_and_desaturation(rate_hz, gain):
    changes = [
        (200, 220, 0.02),  # an apnea
        (400, 406, 0.02),  # too short
        (600, 624, 0.4),  # a hypopnea
        (800, 824, 0.62),  # too slight alone
        (1000, 1024, 0.62),  # but not with a desaturation
        (1200, 1500, 0.4),  # the sensor slips
        (1500, 1800, 0),  # and falls off
    ]
    times_s, depth = stepped(1800, rate_hz, 1, changes)
    flow = channel(Role.AIRFLOW, gain * depth * np.sin(np.pi * times_s / 2), rate_hz)
    oxygen = np.interp(np.arange(1800), [1015, 1040, 1055], [96, 92, 96]).round()
    inputs = inputs_of(1800, flow, channel(Role.SPO2, oxygen, 1))
    np.testing.assert_allclose(edges(inputs.found["apnea"]), [[200, 220]], atol=1.5)
    np.testing.assert_allclose(
        edges(inputs.found["hypopnea"]), [[600, 624], [1000, 1024]], atol=1.5
    )
    np.testing.assert_allclose(edges(inputs.usable["breathing"]), [[0, 1500]], atol=3)


def test_desaturations_by_hand():
    knots = [(50, 96), (70, 92), (85, 96), (200, 96), (220, 94), (230, 96), (400, 96), (1000, 90)]
    percent = np.interp(np.arange(1200), *zip(*knots, strict=True))
    percent[300:320] = 0  # The probe slips. Then comes a drift too slow to count.
    for scale in (1, 0.01):
        found = find_desaturations(saturation(channel(Role.SPO2, scale * percent, 1), 1200))
        np.testing.assert_allclose(edges(found), [[50, 70]], atol=1)
    assert np.isnan(saturation(channel(Role.SPO2, 70 * percent, 1), 1200)).all()


@pytest.mark.parametrize(
    ("rate_hz", "unit", "per_uv"), [(128, "uV", 1), (500, "mV", 1e-3), (200, "", 7)]
)
def test_limb_movements_follow_the_quoted_rule(rate_hz, unit, per_uv):
    changes = [
        (20, 22, 30),
        (60, 60.2, 30),
        (100, 112, 30),
        (150, 152, 5),
        (200, 201, 30),
        (201.3, 202, 30),
    ]
    _, size = stepped(300, rate_hz, 2, changes)
    emg = per_uv * size * np.random.default_rng(0).standard_normal(len(size))
    found = inputs_of(300, channel(Role.LEG_EMG, emg, rate_hz, unit=unit)).found["limb-movement"]
    np.testing.assert_allclose(edges(found), [[20, 22], [200, 202]], atol=0.2)


def test_a_glance_counts_and_blinks_rolling_and_brain_waves_do_not():
    times_s, gaze = stepped(120, 100, 0, [(20, 23, 100), (50, 50.25, 200)])
    gaze += 60 * np.sin(np.pi * times_s / 3) * (abs(times_s - 75) < 9)
    brain = 90 * np.sin(1.5 * np.pi * times_s) * (abs(times_s - 104) < 4)
    noise = np.random.default_rng(0).normal(0, 5, (2, len(gaze)))
    leads = brain + np.array([gaze, -gaze]) + noise
    inputs = inputs_of(120, *(channel(Role.EOG, lead, 100, unit="uV") for lead in leads))
    np.testing.assert_allclose(inputs.found["eye-movement"].start_s, [20, 23], atol=0.2)


def test_snores_come_with_the_breaths_and_a_cough_or_talk_does_not():
    changes = [(20, 21, 9), (24, 25, 9), (28, 29, 9), (60, 60.5, 20), (90, 98, 9)]
    _, size = stepped(120, 500, 1, changes)
    sound = channel(
        Role.MICROPHONE, size * np.random.default_rng(0).standard_normal(len(size)), 500
    )
    np.testing.assert_allclose(inputs_of(120, sound).found["snore"].start_s, [20, 24, 28], atol=0.2)


def test_flat_slow_and_absent_channels_each_say_so():
    flat = [
        channel(role, np.ones(12000), 100) for role in (Role.EOG, Role.MICROPHONE, Role.AIRFLOW)
    ]
    inputs = inputs_of(120, *flat, channel(Role.LEG_EMG, np.arange(1200.0), 10))
    assert inputs.lacking == {
        "spo2": "no spo2 channel",
        "breathing": "its breathing channels are flat",
        "leg-emg": "its leg-emg is sampled below 50 Hz",
        "eog": "its eog is flat",
        "microphone": "its microphone is flat",
    }


@pytest.mark.parametrize(
    ("labels", "role"),
    [
        (
            ["Leg L", "LEG1", "Lleg", "LAT1-LAT2", "EMG Tibial R", "PLMl", "Leg/R", "DX1-DX2"],
            "leg-emg",
        ),
        (["EOG(L)", "LOC-A2", "E1-M2", "EOG horizontal", "Left Eye"], "eog"),
        (["Snore", "Mic", "Sound", "Nasal snoring"], "microphone"),
        (["SpO2", "SaO2", "SO2", "Sat", "SAO2"], "spo2"),
        (["Chin EMG", "EMG", "EEG O2-M1", "O2", "SpO2 status", "Pleth", "ECG", "Flow"], None),
    ],
)
def test_event_channels_by_their_usual_labels(labels, role):
    assert [event_role_of(label) for label in labels] == [role] * len(labels)


@pytest.mark.parametrize("method", traces.ENVELOPES)
def test_an_envelope_follows_a_tones_size_across_the_pieces(method):
    times_s = np.arange(1500 * 125) / 125
    size = 2 + np.sin(times_s / 10)
    tone = channel(Role.LEG_EMG, size * np.sin(2 * np.pi * 40 * times_s), 125)
    found = traces.envelope(tone, (10, None), 10, 15000, method)
    expected = (2 + np.sin((np.arange(15000) + 0.5) / 100)) / (1 if method == "hilbert" else 2**0.5)
    np.testing.assert_allclose(found[5:-5], expected[5:-5], rtol=0.04)


def test_the_working_memory_is_a_small_part_of_a_long_channel():
    samples = np.random.default_rng(0).integers(-99, 99, 4 * 3600 * 200, dtype=np.int16)
    leg = Channel("Leg", Role.LEG_EMG, 200, samples)
    traces.envelope(leg, (10, 100), 10, 100)
    tracemalloc.start()
    traces.envelope(leg, (10, 100), 10, 4 * 36000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(samples)


def test_the_thesiss_segments():
    starts_s = segment_starts_s(14)
    assert starts_s.tolist() == [0, 2.75, 5.5, 8.25, 11]
    events = spans((2.5, 3.2), (9, 9.4), (13.5, 14))
    assert events.cover(starts_s, 3, least_s=0.5).tolist() == [True, False, False, False, True]
    truth = np.arange(100) < 7
    chosen = hmm.sample_segments(truth, np.ones(100, bool), 50, np.random.default_rng(0))
    assert truth[chosen].sum() == 7
    assert len(set(chosen)) == 21


def peer_of(model, **options):
    peer = GaussianHMM(len(model.means), "diag", init_params="", **options)
    peer.startprob_ = np.exp(model.log_start)
    peer.transmat_ = np.exp(model.log_transitions)
    peer.means_ = model.means
    peer.covars_ = model.deviations**2
    return peer


@pytest.fixture
def segments():
    return np.random.default_rng(0).normal(0, 0.3, (60, 30, 2)).cumsum(axis=1)


def test_likelihoods_and_a_round_of_baum_welch_agree_with_hmmlearn(segments):
    fitted = hmm.GaussianHmm.fit(segments)
    for model in (fitted, hmm.GaussianHmm.of_template(segments[0])):
        expected = [peer_of(model).score(segment) for segment in segments]
        np.testing.assert_allclose(model.log_likelihoods(segments), expected, rtol=1e-9)
    peer = peer_of(fitted, n_iter=1, covars_prior=0).fit(segments[:20].reshape(-1, 2), [30] * 20)
    ours = fitted.improved(segments[:20])
    np.testing.assert_allclose(ours.means, peer.means_, atol=1e-6)
    np.testing.assert_allclose(ours.deviations**2, peer._covars_, atol=1e-6)
    np.testing.assert_allclose(np.exp(ours.log_transitions), peer.transmat_, atol=1e-6)


def test_the_committee_is_the_five_likeliest_of_all_templates(segments):
    segments[::7, :, 1] = np.nan
    truth = np.arange(40) % 3 == 0
    committee = hmm.Committee.fit(segments[:40], truth)
    every = np.array([model.log_likelihoods(segments[40:]) for model in committee.templates])
    expected = truth[np.argsort(-every, axis=0)[:5]].mean(axis=0)
    np.testing.assert_array_equal(committee.scores(segments[40:]), expected)


def test_the_thesiss_first_user():
    # Table 1 gives 83.89, 61.29, 86.43 and, as "specificity", 83.1.
    cells = dict(zip(COUNTS, [19038, 962, 3871, 6129] + [0] * 8, strict=True))
    found = [
        figures(cells)[name] for name in ("accuracy", "recall", "precision", "npv", "specificity")
    ]
    np.testing.assert_allclose(found, [0.8389, 0.6129, 0.8643, 0.831, 0.952], atol=2e-4)


def test_segment_figures_are_scikit_learns_at_both_prevalences():
    rng = np.random.default_rng(0)
    truth = rng.random(2000) < 0.05
    called = truth ^ (rng.random(2000) < 0.1)
    cells = metrics.confusion_matrix(truth, called).ravel().tolist()
    found = figures(dict(zip(COUNTS, [*cells, *cells, 10, 8, 6, 4], strict=True)))
    thinned = np.where(truth, 1, 2 * truth.sum() / (~truth).sum())
    for ending, weights in (("", None), ("_2to1", thinned)):
        for name, peer in (
            ("precision", metrics.precision_score),
            ("kappa", metrics.cohen_kappa_score),
        ):
            assert found[name + ending] == pytest.approx(peer(truth, called, sample_weight=weights))
    assert (found["event_f1"], found["false_alarms_per_hour"]) == (12 / 18, 0.5)


@pytest.mark.parametrize("seed", range(30))
def test_matching_finds_the_most_pairs_and_cover_agrees_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    starts = rng.integers(0, 40, (2, 9))
    true, found = (spans(*zip(row, row + rng.integers(1, 9, 9), strict=True)) for row in starts)
    overlap = (true.start_s[:, None] < found.stop_s) & (true.stop_s[:, None] > found.start_s)
    pairs = sparse.csgraph.maximum_bipartite_matching(sparse.csr_matrix(overlap))
    assert count_matches(true, found) == np.sum(pairs >= 0)
    seconds = np.arange(50.0)
    held = ((true.start_s[:, None] <= seconds) & (seconds < true.stop_s[:, None])).any(axis=0)
    np.testing.assert_array_equal(true.contains(seconds), held)
    np.testing.assert_allclose(true.covered_s(seconds, seconds + 1), held, atol=1e-9)


def test_indices_by_hand():
    onsets_s = np.array([0, 20, 22, 40, 130, 300, 320, 340.0])
    assert periodic(onsets_s).tolist() == [1, 1, 0, 1, 1, 0, 0, 0]
    events = spans((10, 20), (2000, 2010), (2500, 2510), (3000, 3010))
    hour = spans((0, 3600))
    asleep = CountedTime.of("apnea", np.repeat(["wake", "n2"], 60), hour)
    unstaged = CountedTime.of("apnea", np.repeat("unscored", 120), hour)
    assert (asleep.index("apnea", events), asleep.per) == (6, "hour of sleep")
    assert (unstaged.index("apnea", events), unstaged.per) == (4, "hour of recording")
    severities = [severity(ahi) for ahi in (4.9, 5, 15, 30, np.nan)]
    assert severities == ["normal", "mild", "moderate", "severe", ""]
    found = index_agreement(np.array([11.0, 23, 35]), np.array([10.0, 20, 30]))
    assert list(found.values()) == pytest.approx([3, 3, 3 - 3.92, 3 + 3.92, 1])


@pytest.mark.parametrize("duration_s", [30, 90, 1200])
def test_minutes_without_beats_are_marked_whatever_the_length(duration_s):
    beats_s = wandering_beats(duration_s)
    night = night_of(duration_s, beats_s[(beats_s < 300) | (beats_s > 900)])
    values, usable = minute_features(night)
    assert len(values) == -(-duration_s // 60)
    without_beats = list(range(6, 14)) if duration_s > 900 else []
    assert np.flatnonzero(~usable).tolist() == without_beats
    assert _cycle_features(night, np.ones(len(values), dtype=bool)).shape[1] == N_CYCLE_FEATURES
