"""Cohorts that only teach: never tested, never the truth, and named on the card."""

import shutil
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from pydantic import PrivateAttr
from support import job_here, wandering_beats, without_reports

from somnoflow.errors import CohortError, SettingsError
from somnoflow.models.files.archive import load_model
from somnoflow.plugins import Stager
from somnoflow.settings import SweepSettings
from somnoflow.storage import open_store
from somnoflow.storage.checkpoints import Checkpoint
from somnoflow.storage.result_store import ResultStore

SOURCE = "A Network (Somebody 2021)"
LABELLED = slice(20, 220)
FEATURES = {"features": ["thesis-hrv", "ours-time"]}
SEEN = []


class Spy(Stager):
    """Remembers what it was trained on."""

    features: ClassVar = ("thesis-hrv", "time_share")
    transforms: ClassVar = ("raw",)
    _n_classes: int = PrivateAttr()

    def fit(self, training):
        SEEN.append(training)
        self._n_classes = training.n_classes
        return self

    def predict_proba(self, night):
        return np.full((len(night), self._n_classes), 1 / self._n_classes)


class WeighingSpy(Spy):
    takes_weights: ClassVar = True


def probabilities(seed):
    return np.random.default_rng(seed).dirichlet([1, 1, 1, 1], LABELLED.stop - LABELLED.start)


@pytest.fixture(scope="module")
def ingested(small_cohort, tmp_path_factory):
    """`small` is scored. `holter` has a model's labels, and one of its people is in `small`."""
    folder = tmp_path_factory.mktemp("teaching")
    (folder / "holter").mkdir()
    for seed, name in enumerate(["h1", "h2", "sim001"]):
        np.savetxt(folder / "holter" / f"{name}.txt", wandering_beats(7205, seed), "%.3f")
        table = pd.DataFrame(probabilities(seed), columns=["p_wake", "p_light", "p_deep", "p_rem"])
        table.insert(0, "onset_s", np.arange(LABELLED.start, LABELLED.stop) * 30)
        table.to_csv(folder / "holter" / f"{name}-stages.csv", index=False)
    job_here("ingest", folder / "store", FEATURES, source=small_cohort)
    settings = FEATURES | {"kind": "beat-times", "labelled_by": SOURCE}
    job_here("ingest", folder / "store", settings, source=folder / "holter")
    return folder / "store"


@pytest.fixture
def store(ingested, tmp_path):
    SEEN.clear()
    with without_reports():
        yield shutil.copytree(ingested, tmp_path / "store")


def sweep(store, cohort="small", model="Spy", **settings):
    models = [f"{__name__}:{model}"] if "Spy" in model else [model]
    return job_here("sweep", store, {"models": models, **FEATURES} | settings, cohort=cohort)


def test_it_teaches_every_fold_but_that_of_its_own_person_and_is_in_no_table(store):
    sweep(store)
    folds = open_store(store).metrics()[["recording", "fold"]]
    SEEN.clear()
    result = sweep(store, training_only="holter")
    opened = open_store(store)
    pd.testing.assert_frame_equal(opened.metrics()[["recording", "fold"]], folds)
    for name in ("predictions", "metrics", "summary", "agreement", "confusion", "curves"):
        assert set(opened.table(name)["cohort"]) == {"small"}
    taught_by = sorted(sorted(set(training.subjects)) for training in SEEN)
    assert taught_by == [
        ["h1", "h2", "sim001", "sim002"],
        ["h1", "h2", "sim001", "sim003"],
        ["h1", "h2", "sim002", "sim003"],
    ]
    assert any(SOURCE in note and "model-labelled" in note for note in result.notes)


def test_inner_folds_leave_out_the_outer_folds_people_too(store):
    models = [f"{__name__}:Spy", f"{__name__}:WeighingSpy"]
    sweep(store, models=models, training_only="holter")
    # sim001 is tested in one outer fold, with its two inner ones, and in two other inner ones.
    with_sim001 = [training for training in SEEN if "sim001" in training.subjects]
    assert (len(SEEN), len(with_sim001)) == (2 * 9, 2 * 4)


def test_a_stager_that_takes_weights_gets_them_with_the_soft_labels_of_the_labelled_span(store):
    sweep(store, model="WeighingSpy", training_only={"holter": 0.25})
    training = SEEN[0]
    night = list(training.subjects).index("h1")
    assert (training.weight_of(0), training.is_training_only(0)) == (1, False)
    assert (training.weight_of(night), training.is_training_only(night)) == (0.25, True)
    wake, light, deep, rem = probabilities(0).T
    expected = np.column_stack([wake, light + deep, rem])
    np.testing.assert_allclose(training.targets(night), expected, atol=1e-6)
    np.testing.assert_array_equal(training.labels()[night], expected.argmax(axis=1))
    share = training.nights[night][:, list(training.features).index("time_share")]
    np.testing.assert_allclose(share[[0, -1]], [0, 1], atol=0.01)


def test_any_other_stager_gets_that_share_of_the_epochs(store):
    sweep(store, training_only={"holter": 0.25})
    training = SEEN[0]
    night = list(training.subjects).index("h1")
    assert training.weights is None
    assert np.mean(training.labels()[night] >= 0) == 0.25


def test_another_weight_is_another_fit(store):
    assert sweep(store, model="lda", training_only={"holter": 0.5}).n_computed == 3
    assert sweep(store, model="lda", training_only={"holter": 0.5}).n_computed == 0
    assert sweep(store, model="lda", training_only={"holter": 0.2}).n_computed == 3


def test_one_scored_cohort_can_be_tested_on_a_model_that_learned_from_the_other_alone(store):
    sweep(store, protocol="cohorts", training_only="holter")
    assert [list(training.subjects) for training in SEEN] == [["h1", "h2"]]


def test_model_labels_are_never_tested_against(store):
    with pytest.raises(CohortError, match="a model's labels are no truth"):
        sweep(store, "holter")
    with pytest.raises(CohortError, match="a model's labels are no truth"):
        sweep(store, "holter", training_only="holter")
    with pytest.raises(ValueError, match="cannot be in test_cohorts"):
        SweepSettings(training_only="holter", test_cohorts="holter")
    result = sweep(store, ["small", "holter"])
    assert {row.cohort for row in result.leaderboard} == {"small"}
    assert "--training-only" in result.notes[0]
    assert job_here("apply", store, cohort="holter").leaderboard == []
    assert set(open_store(store).features("holter")["stage"].values.ravel()) == {"unscored"}


def test_labels_of_four_classes_do_not_teach_five(store):
    result = sweep(store, tasks=["stages5"], training_only="holter")
    assert not any("h1" in training.subjects for training in SEEN)
    assert any("a model gave fewer classes" in note for note in result.notes)


def test_the_card_names_the_cohort_and_its_source(store, tmp_path):
    settings = {"model": "lda", "training_only": {"holter": 0.5}, **FEATURES}
    job_here("train", store, settings, cohort="small", out=str(tmp_path / "mine.somnoflow"))
    card = load_model(tmp_path / "mine.somnoflow").card
    (taught,) = card.training_only
    assert (taught.cohort, taught.weight, taught.labelled_by) == ("holter", 0.5, SOURCE)
    assert (taught.nights, taught.model_labelled_nights) == (3, 3)
    assert (card.trained_on, card.nights) == (["small"], 9)
    assert {figure.cohort for figure in card.accuracy} == {"small"}


def test_a_model_that_learned_from_model_labels_alone_has_no_accuracy(store):
    result = job_here("train", store, {"model": "lda", "training_only": "holter", **FEATURES})
    assert (result.n_nights, result.accuracy) == (3, [])


def test_the_command_line_takes_a_weight_and_refuses_a_wrong_one(store, command):
    flags = ["sweep", "--store", store, "--cohort", "small", "--dry-run", "--sweep", "quick"]
    status, _, error = command(*flags, "--training-only", "holter=2")
    assert (status, "training_only.holter" in error) == (2, True)
    status, _, error = command(*flags, "--training-only", "holtre=0.5")
    assert "Did you mean 'holter'" in error
    with pytest.raises((SettingsError, ValueError), match="is for stages"):
        job_here("train", store, {"tasks": "apnea-minute", "training_only": "holter"})


class Interrupted(Spy):
    def fit(self, training):
        if training.checkpoints.load() is None:
            training.checkpoints.save(b"half way")
            raise MemoryError
        assert training.checkpoints.load() == b"half way"
        return super().fit(training)


def test_an_interrupted_fit_finds_its_checkpoint_which_is_removed_at_the_end(store):
    settings = {"models": [f"{__name__}:Interrupted"], "protocol": "cohorts", **FEATURES}
    settings["training_only"] = "holter"
    with pytest.raises(CohortError, match="MemoryError"):
        job_here("sweep", store, settings, cohort="small")
    assert job_here("sweep", store, settings, cohort="small").failures == {}
    assert list(store.glob("checkpoints/*")) == []


def test_a_checkpoint_that_was_cut_short_counts_as_none(store):
    checkpoint = Checkpoint(ResultStore.open(str(store)), "key")
    checkpoint.save(b"all of it")
    assert checkpoint.load() == b"all of it"
    path = store / "checkpoints" / "key"
    path.write_bytes(path.read_bytes()[:-1])
    assert checkpoint.load() is None
