"""The model of apnea minutes, and the figures on its card, on constructed nights."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import night_of, wandering_beats

from somnoflow.events.ahi_tracking import correlation_interval
from somnoflow.events.cycles import N_CYCLE_FEATURES, without_levels
from somnoflow.events.detectors import apnea_probabilities, train_apnea_model
from somnoflow.events.indices import minutes_asleep
from somnoflow.events.inputs import gather_inputs
from somnoflow.features import compute_feature_table
from somnoflow.models.files.archive import load_model, model_bytes
from somnoflow.models.files.measuring import measure_apnea
from somnoflow.models.files.model import Card, FeatureSettings, Model
from somnoflow.recording import Event, EventType

N_MINUTES = 120


def night_with_apneas(first_minute, seed):
    """Two hours of beats. For one of them, the heart slows and races every 50 s."""
    beats_s = wandering_beats(60 * N_MINUTES - 2, seed) + 1
    in_apnea = (beats_s > 60 * first_minute) & (beats_s < 60 * first_minute + 3600)
    beats_s += in_apnea * np.sin(2 * np.pi * (beats_s - 60 * first_minute) / 50)
    events = [Event(60.0 * first_minute, 3600.0, EventType.APNEA)]
    night = night_of(60 * N_MINUTES, beats_s, events=events)
    return gather_inputs(night, ["beats"], envelope=None)


@pytest.fixture(scope="module")
def model():
    nights = [(f"p{person}", night_with_apneas(12 * person, seed=person)) for person in range(5)]
    return train_apnea_model(nights, seed=0, model="somnoflow-transfer")


@pytest.fixture(scope="module")
def new_minutes():
    return night_with_apneas(30, seed=9).minutes


def test_both_the_discriminant_and_the_trees_find_a_new_persons_apneas(model, new_minutes):
    truth = np.repeat([False, True, False], [30, 60, 30])
    of_discriminant = replace(model, trees=None).log_odds(new_minutes)
    of_trees = 2 * model.log_odds(new_minutes) - of_discriminant
    assert np.mean((of_discriminant > 0) == truth) > 0.95
    assert np.mean((of_trees > 0) == truth) > 0.95


def test_the_levels_of_the_staging_features_have_no_effect(model, new_minutes):
    n_staging = (new_minutes.shape[1] - N_CYCLE_FEATURES) // 2
    levels = slice(N_CYCLE_FEATURES, N_CYCLE_FEATURES + n_staging)
    shifted = new_minutes.copy()
    shifted[:, levels] += 5
    np.testing.assert_array_equal(model.log_odds(shifted), model.log_odds(new_minutes))


def test_the_share_of_lost_beats_is_blanked_even_when_centred(new_minutes):
    night = night_of(600, wandering_beats(600))
    names = compute_feature_table(night, ["ours-beats", "ours-heart-rate"]).names
    names = np.array([name for name in names if "surge" not in name])
    last_block = without_levels(np.ones_like(new_minutes))[0, -len(names) :]
    assert names[last_block == 0].tolist() == ["beats_lost_30", "beats_lost_90", "beats_lost_270"]


def test_a_saved_model_keeps_its_trees(model, new_minutes, tmp_path):
    features = FeatureSettings(names=[], transforms=[], versions={}, required=[])
    path = tmp_path / "apnea.somnoflow"
    path.write_bytes(model_bytes(Model(Card(name="a", method="a"), features, apnea=[model])))
    loaded = apnea_probabilities(load_model(str(path)).apnea, new_minutes)
    np.testing.assert_allclose(loaded, apnea_probabilities([model], new_minutes))


def test_a_minute_is_asleep_if_either_of_its_epochs_is():
    classes = np.array(["wake", "wake", "wake", "nrem", "unscored", "wake", "rem"])
    assert minutes_asleep(classes).tolist() == [False, True, False, True]


def predicted_minutes(apnea_minutes, ahis):
    """For each person, an hour awake that is all called apnea, and then an hour asleep."""
    nights = []
    for person, (n_apnea, ahi) in enumerate(zip(apnea_minutes, ahis, strict=True)):
        p_apnea = np.repeat([0.9, 0.9, 0.1], [60, n_apnea, 60 - n_apnea])
        truth = np.repeat(["clear", "apnea", "clear"], [60, n_apnea, 60 - n_apnea])
        night = pd.DataFrame({"p_apnea": p_apnea, "truth": truth, "asleep": np.arange(120) >= 60})
        nights.append(night.assign(subject=f"p{person}", recording=f"n{person}", ahi=ahi))
    return pd.concat(nights).assign(cohort="clinic", protocol="by-person")


def test_the_card_has_the_index_of_sleep_and_its_correlation_with_the_ahi():
    apnea_minutes = [0, 5, 30, 12, 50, 20]
    ahis = [2, 14, 31, 6, 80, 40]
    measured = measure_apnea([predicted_minutes(apnea_minutes, ahis)], seed=0)
    assert measured.agreement[0].absolute_error == 0
    assert measured.accuracy[0].accuracy == 0.5
    (check,) = measured.checks
    expected = stats.pearsonr(apnea_minutes, ahis)
    assert check.value == pytest.approx(expected.statistic)
    interval = correlation_interval(check.value, check.people)
    assert interval == pytest.approx(tuple(expected.confidence_interval()), abs=1e-4)


def test_an_index_that_never_varies_has_a_correlation_of_zero():
    measured = measure_apnea([predicted_minutes([0] * 5, [2, 14, 31, 6, 80])], seed=0)
    assert [check.value for check in measured.checks] == [0]


def test_no_correlation_is_given_for_a_few_people_or_without_ahis():
    minutes = predicted_minutes([0, 5, 30, 12, 50], [2, 14, 31, 6, np.nan])
    assert measure_apnea([minutes], seed=0).checks == []
    assert measure_apnea([minutes.drop(columns=["ahi", "asleep"])], seed=0).checks == []
