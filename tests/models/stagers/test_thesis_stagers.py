from itertools import product

import numpy as np
import pytest
from scipy.spatial import distance
from sklearn.metrics import cohen_kappa_score
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.svm import SVC
from support import features_of, night_of

from somnoflow.models.registry import MODELS
from somnoflow.models.stagers.stager import Training
from somnoflow.models.stagers.thresholds import best_threshold

# A little variation, so that a night's standard deviation is not zero.
WOBBLE = np.resize([0.0, 0.1, -0.1, 0.05], 400)


def stage(name, task, parameters=None, **columns):
    stager = MODELS[name](**parameters or {}).fit(Training([], [], [], list(columns), task))
    return stager.predict(np.column_stack(list(columns.values())))


def where(predicted, label):
    return np.flatnonzero(predicted == label).tolist()


def with_values(base, epochs, value):
    """A feature for 400 epochs, which is `base` except at these epochs."""
    values = np.broadcast_to(base, 400).astype(float)
    values[epochs] = value
    return values


def test_the_lower_half_of_the_smoothed_rmssd_is_awake_whatever_its_spikes():
    rmssd = with_values(np.arange(400) + WOBBLE, 50, 900)
    assert where(stage("rmssd-threshold", "wake", hrv_rmssd=rmssd), 0) == list(range(200))


def test_only_dips_of_the_detrended_lfcc_are_awake():
    lfcc = with_values(np.linspace(0, 30, 400) + WOBBLE, [100, 300], [0, 40])
    assert where(stage("lfcc-threshold", "wake", lfcc_ecg_mean1=lfcc), 0) == [100]


def test_the_five_rules_of_the_two_layer_stager():
    rate = with_values(14 + WOBBLE, [20, 110, 125, 200, 205, 300, 315, 331], 20)
    columns = {"rv_rate": rate, "rv_madi": with_values(1, [250, 310], 5)}
    predicted = stage("two-layer-respiration", "stages3", **columns)
    # From the start; within the first hour; a block under five minutes; a large MADI; 16 apart.
    assert where(predicted, 0) == [*range(21), *range(110, 120), *range(200, 206), 310, 331]
    assert where(predicted, 2) == [*range(120, 126), *range(300, 310), *range(311, 316)]
    bare = stage(
        "two-layer-respiration", "wake-or-rem", {"join_epochs": 0, "starts_awake": False}, **columns
    )
    assert where(bare, 0) == [20, 110, 125, 200, 205, 300, 315, 331]


def test_the_bed_sensor_rules():
    predicted = stage(
        "bed-sensor-rules",
        "stages3",
        rv_rate=with_values(14 + WOBBLE, [100, 110, 200, 210, 300], 20),
        hrv_mean=with_values(1 + WOBBLE / 50, 50, 0.7),
        bed_movement=with_values(0, [20, 205, 300], [5, 16, 2]),
        bed_empty=with_values(0, 390, 30),
    )
    assert where(predicted, 0) == [50, 205, 300, 390]
    assert where(predicted, 2) == [*range(100, 111), 200, 210]


def test_parks_layers():
    swings = with_values(1, [100, 200, 300], [2, 0.5, 2])
    columns = dict.fromkeys(("hrv_sdnn", "park_dfa", "hrv_lf_hf", "park_autocorrelation"), swings)
    predicted = stage(
        "park", "stages4", park_rise=with_values(3, 300, 16), hrv_mean=1 / swings, **columns
    )
    assert predicted[[10, 100, 200, 300]].tolist() == [1, 3, 2, 0]


def test_the_time_above_the_last_three_minutes_heart_rate():
    beats_s = np.r_[np.arange(0, 305), np.arange(305, 325, 0.8), np.arange(325, 400)]
    rise_s = features_of(night_of(390, beats_s), "park")["park_rise"]
    assert rise_s[[9, 10, 11]] == pytest.approx([0, 20.5, 0], abs=0.5)


def test_the_svms_search_equals_scikit_learns_grid_search_by_person():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((240, 2))
    values = np.float32((values - values.mean(axis=0)) / values.std(axis=0))
    awake = np.sum(values**2, axis=1) + 0.5 * rng.standard_normal(240) < 0.8
    stages = np.where(awake, "wake", "n2")
    ours = MODELS["svm"]().fit(
        Training(np.split(values, 3), np.split(stages, 3), list("abc"), list("xy"), "wake")
    )

    class Weighted(SVC):
        def fit(self, values, classes):
            return super().fit(
                values, classes, np.where(classes, 1, classes.sum() / np.sum(~classes))
            )

    gamma_0 = 1 / np.median(distance.pdist(values))
    folds = PredefinedSplit(np.repeat([0, 1, 2], 80))
    grid = product(gamma_0 * 2.0 ** np.arange(-3, 4), 2.0 ** np.arange(-5, 4, 2))
    kappas = {
        (gamma, penalty): cohen_kappa_score(
            awake, cross_val_predict(Weighted(C=penalty, gamma=gamma), values, awake, cv=folds)
        )
        for gamma, penalty in grid
    }
    gamma, penalty = max(kappas, key=kappas.get)
    assert ours._chosen == pytest.approx((gamma, penalty))
    theirs = Weighted(C=penalty, gamma=gamma).fit(values, awake).predict(values)
    np.testing.assert_array_equal(ours.predict(values) == 0, theirs)


@pytest.mark.parametrize("by_group", [False, True])
def test_the_best_threshold_equals_trying_each(by_group):
    rng = np.random.default_rng(0)
    groups = np.repeat([0, 1], [30, 90]) if by_group else np.zeros(120, dtype=int)
    positive = rng.random(120) < 0.3
    scores = positive + groups + rng.standard_normal(120)

    def mean_kappa(cut):
        kappas = []
        for group in set(groups):
            in_group = groups == group
            kappas.append(cohen_kappa_score(positive[in_group], scores[in_group] > cut))
        return np.mean(kappas)

    found = best_threshold(scores, positive, groups if by_group else None)
    assert mean_kappa(found) == pytest.approx(max(map(mean_kappa, scores)))
