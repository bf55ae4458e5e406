"""The model `network`, on made-up series in which only the signals tell the stage."""

import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import ingest_here, job_here, night_of, wandering_beats

from somnoflow.errors import CohortError
from somnoflow.evaluation.folds import Split
from somnoflow.evaluation.protocols import NightId, Protocol
from somnoflow.features import feature_columns, feature_names
from somnoflow.hypnogram import StageProbabilities, to_classes
from somnoflow.models.files.archive import load_model
from somnoflow.models.network import layers
from somnoflow.models.network.batches import BatchMaker, shuffled_buffers
from somnoflow.models.network.inputs import CONSTANTS, Layout, to_inputs
from somnoflow.models.network.stager import NetworkStager
from somnoflow.models.stagers.cross_validation import LazyNight, Learner, fit_and_predict
from somnoflow.models.stagers.stager import Scaler, Training
from somnoflow.testing import check_stager

pytest.importorskip("torch")

NAMES = feature_names("series")
STAGES = np.array(["wake", "n2", "rem"])
SMALL = {"width": 12, "depth": 2, "batch_size": 2, "learning_rate": 0.01}
BRIEF = SMALL | {"passes": 2, "tuning_passes": 2}


def made_up_night(seed, n_epochs=90):
    """The stage sets the heart's rate and the breathing's, and each signal shows it alone."""
    rng = np.random.default_rng(seed)
    classes = np.repeat(rng.permutation(np.arange(n_epochs // 10) % 3), 10)
    by_sample = np.repeat(classes, 60)
    breathing = np.sin(np.cumsum(np.array([0.45, 0.15, 0.3])[by_sample]) * np.pi)
    intervals_s = np.array([0.75, 1.1, 0.92])[by_sample] + 0.02 * breathing
    intervals_s += rng.normal(0, 0.005, len(by_sample))
    rate_bpm = 60 / intervals_s.reshape(-1, 10).mean(axis=1)
    columns = [series.reshape(n_epochs, -1) for series in (intervals_s, rate_bpm, breathing)]
    return np.hstack(columns).astype(np.float32), STAGES[classes]


def training_of(n_nights=6, **changes):
    nights, stages = zip(*map(made_up_night, range(1, n_nights + 1)), strict=True)
    subjects = [f"p{night}" for night in range(n_nights)]
    return replace(Training(nights, stages, subjects, NAMES, "stages3"), **changes)


NIGHT, TRUTH = made_up_night(0)


def accuracy(stager, night=NIGHT):
    return np.mean(stager.predict(night) == to_classes(TRUTH, "stages3"))


def with_only(*groups):
    kept = [name for group in groups for name in feature_names(group)]
    return np.where(np.isin(NAMES, kept), NIGHT, np.nan)


def wake_and_rem_swapped(stages):
    return np.select([stages == "wake", stages == "rem"], ["rem", "wake"], stages)


@pytest.fixture(scope="module")
def fitted():
    return NetworkStager(**SMALL, passes=80, tuning_passes=4).fit(training_of())


def test_it_keeps_the_contract():
    check_stager(NetworkStager(**SMALL, passes=15, tuning_passes=2))


@pytest.mark.parametrize("n_epochs", [1, 7, 90])
def test_numpy_gives_what_pytorch_gives(n_epochs):
    from somnoflow.models.network.torch_model import TorchNetwork

    rng = np.random.default_rng(0)
    night = np.hstack([NIGHT, rng.normal(size=(len(NIGHT), 3)).astype(np.float32)])
    scaler = Scaler.of(night[:, -3:])
    night[rng.random(night.shape) < 0.05] = np.nan
    night[3:5, :60] = np.nan
    layout = Layout.of([*NAMES, "a", "b", "c"])
    weights = layers.initial_weights(layout.n_channels(), 48, 7, 4, seed=0)
    for array in weights.values():  # Some start at zero, which would hide their layers.
        array += rng.normal(0, 0.05, array.shape)
    inputs = to_inputs(layout.signals(night[:n_epochs]), scaler, CONSTANTS)
    architecture = layers.Architecture.of_depth(7)
    expected = TorchNetwork(weights, architecture, dropout=0.2).logits(inputs)
    assert expected.std() > 0.1
    np.testing.assert_allclose(layers.logits(weights, architecture, inputs), expected, atol=1e-4)


@pytest.mark.parametrize(
    "groups",
    [
        ["series"],
        ["series-beats", "series-heart-rate"],
        ["series-heart-rate"],
        ["series-breathing"],
    ],
)
def test_it_stages_from_whichever_signals_there_are(fitted, groups):
    assert accuracy(fitted, with_only(*groups)) > 0.8


def test_a_signal_that_no_training_night_had_is_ignored():
    training = training_of()
    is_breathing = np.isin(NAMES, feature_names("series-breathing"))
    nights = [np.where(is_breathing, np.nan, night) for night in training.nights]
    stager = NetworkStager(**BRIEF).fit(replace(training, nights=nights))
    without = with_only("series-beats", "series-heart-rate")
    assert np.array_equal(stager.predict_proba(NIGHT), stager.predict_proba(without))


def test_the_test_nights_stages_change_nothing():
    def predictions(test_stages):
        training = training_of()
        values = [*training.nights, NIGHT]
        nights = {}
        for position, stages in enumerate([*training.stages, test_stages]):
            night_id = NightId("cohort", f"n{position}", f"p{position}")
            nights[position] = LazyNight(night_id, 0, stages, values[position].copy)
        learner = Learner(NetworkStager(**BRIEF), NAMES, "stages3", seed=0)
        split = Split(0, train=tuple(range(6)), test=(6,))
        return fit_and_predict(learner, nights, split, Protocol("people"))

    first = predictions(TRUTH)
    second = predictions(wake_and_rem_swapped(TRUTH))
    assert not first["truth"].equals(second["truth"])
    assert first.drop(columns=["stage", "truth"]).equals(second.drop(columns=["stage", "truth"]))


@pytest.mark.parametrize(("weights", "is_right"), [([1, 0.05], True), ([0.05, 1], False)])
def test_of_two_scorings_that_disagree_the_heavier_wins(weights, is_right):
    night, stages = made_up_night(1)
    scorings = [stages, wake_and_rem_swapped(stages)]
    training = Training([night] * 2, scorings, ["a", "b"], NAMES, "stages3", weights=weights)
    stager = NetworkStager(**SMALL, passes=50, augment=False).fit(training)
    assert accuracy(stager) == pytest.approx(1 if is_right else 1 / 3, abs=0.15)


def test_soft_labels_are_learned_as_probabilities():
    training = training_of(2, training_only=[True, True])
    soft = [0.1 + 0.7 * np.eye(3)[labels] for labels in training.labels()]
    given = [StageProbabilities("stages3", values) for values in soft]
    stager = NetworkStager(**SMALL, passes=80, augment=False)
    stager.fit(replace(training, probabilities=given))
    assert np.median(stager.predict_proba(NIGHT).max(axis=1)) == pytest.approx(0.8, abs=0.06)


def test_the_experts_have_the_last_word_over_more_training_only_nights():
    training = training_of(training_only=[False] * 2 + [True] * 4)
    stages = [*training.stages[:2], *map(wake_and_rem_swapped, training.stages[2:])]
    training = replace(training, stages=stages)
    pretrained = NetworkStager(**SMALL, passes=12, tuning_passes=0, augment=False).fit(training)
    assert accuracy(pretrained) < 0.5
    tuned = NetworkStager(**SMALL, passes=12, tuning_passes=80, replay=0, augment=False)
    assert accuracy(tuned.fit(training)) > 0.8


def test_it_is_calibrated_on_experts_nights_that_it_has_not_learned(monkeypatch):
    learned = set()
    calibrations = []
    batches = BatchMaker.batches

    def noting_nights(maker, nights, rng):
        learned.update(nights)
        return batches(maker, nights, rng)

    def noting_calibration(weights, depth, maker, nights):
        calibrations.append((set(nights), set(learned)))
        return 1.0

    monkeypatch.setattr(BatchMaker, "batches", noting_nights)
    monkeypatch.setattr("somnoflow.models.network.training._best_temperature", noting_calibration)
    people = [f"p{night % 5}" for night in range(10)]
    training = training_of(10, subjects=people, training_only=[False] * 5 + [True] * 5)
    NetworkStager(**BRIEF).fit(training)
    (((night,), learned_before),) = calibrations
    assert night < 5
    assert learned_before == set(range(10)) - {night, night + 5}
    assert night in learned


def test_tuning_goes_on_from_a_fitted_network_and_leaves_it_alone(fitted):
    before = fitted.predict_proba(NIGHT)
    training = training_of(2, task="stages2")
    tuned = fitted.fine_tuned(training)
    assert np.mean(tuned.predict(NIGHT) == to_classes(TRUTH, "stages2")) > 0.9
    misled = fitted.fine_tuned(replace(training, stages=[TRUTH, TRUTH]))
    assert not np.array_equal(misled.predict_proba(NIGHT), tuned.predict_proba(NIGHT))
    assert np.array_equal(fitted.predict_proba(NIGHT), before)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"features": NAMES[::-1]}, "only on the features"),
        ({"task": "stages5"}, "cannot be tuned for stages5"),
        ({"training_only": [True, True]}, "none to tune on"),
    ],
)
def test_tuning_says_what_it_cannot_do(fitted, changes, message):
    with pytest.raises(CohortError, match=message):
        fitted.fine_tuned(training_of(2, **changes))


def test_a_transformed_series_is_refused():
    with pytest.raises(CohortError, match="transform raw"):
        NetworkStager().fit(training_of(2, features=[f"{name}:zscore" for name in NAMES]))


class KeptCheckpoints:
    def __init__(self, start=None):
        self.start = start
        self.saved = []

    def load(self):
        return self.start

    def save(self, content):
        self.saved.append(content)


def test_a_fit_resumed_from_any_checkpoint_equals_an_unbroken_one(monkeypatch):
    monkeypatch.setattr("somnoflow.models.network.training.NIGHTS_PER_CHECKPOINT", 1)
    monkeypatch.setattr("somnoflow.models.network.batches._NIGHTS_PER_BLOCK", 1)
    unbroken = KeptCheckpoints()
    expected = NetworkStager(**BRIEF).fit(training_of(checkpoints=unbroken)).predict_proba(NIGHT)
    # Three passes over four nights and one over all six, two nights at a time.
    assert len(unbroken.saved) == 9
    for n_done, content in enumerate(unbroken.saved, start=1):
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            assert all(array.dtype.kind in "if" for array in arrays.values())
        resumed = KeptCheckpoints(content)
        stager = NetworkStager(**BRIEF).fit(training_of(checkpoints=resumed))
        assert len(resumed.saved) == 9 - n_done
        assert np.array_equal(stager.predict_proba(NIGHT), expected)


def test_a_pass_takes_every_night_once_in_a_few_runs_of_neighbours():
    buffers = shuffled_buffers(range(1000), np.random.default_rng(0))
    order = [night for buffer in buffers for night in buffer]
    assert order != sorted(order) == list(range(1000))
    assert max(map(len, buffers)) == 128
    assert np.count_nonzero(np.diff(order) != 1) < 16


WITHOUT_PYTORCH = """
import sys
from importlib.machinery import PathFinder

find_spec = PathFinder.find_spec
PathFinder.find_spec = lambda name, *where: None if name == "torch" else find_spec(name, *where)

import numpy as np
from somnoflow.errors import MissingPackageError
from somnoflow.models.files.archive import load_model

stager = load_model("mine.somnoflow").stagers["stages3"]
np.save("probabilities.npy", stager.predict_proba(np.load("night.npy")))
assert "torch" not in sys.modules
try:
    stager.fit(None)
except MissingPackageError as error:
    print(error)
"""


def test_a_trained_file_stages_the_same_where_pytorch_cannot_be_imported(small_cohort, tmp_path):
    store = tmp_path / "store"
    model_file = tmp_path / "mine.somnoflow"
    ingest_here(small_cohort, store, features=["series", "ours"])
    settings = {"model": "network", "parameters": BRIEF, "folds": 0}
    job_here("train", store, settings, cohort="small", out=str(model_file))
    model = load_model(str(model_file))
    values = feature_columns(night_of(600, wandering_beats(600)), model.features.names)
    np.save(tmp_path / "night.npy", values)

    command = [sys.executable, "-c", WITHOUT_PYTORCH]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert ended.returncode == 0, ended.stderr
    expected = model.stagers["stages3"].predict_proba(values)
    np.testing.assert_allclose(np.load(tmp_path / "probabilities.npy"), expected, atol=1e-6)
    assert "somnoflow[network]" in ended.stdout


def test_a_sweep_says_to_ingest_the_series(small_cohort, tmp_path):
    ingest_here(small_cohort, tmp_path, features=["ours-time", "ours-heart-rate"])
    with pytest.raises(CohortError, match=r"network: ingest with .*series"):
        job_here("sweep", tmp_path, {"models": ["network"]}, cohort="small")
