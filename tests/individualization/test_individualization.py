"""The search against a plain transcription, and the protocols' promises, on generated features."""

import random
from functools import partial

import numpy as np
import pandas as pd
import pytest
from generated import generate_night, store_cohort, store_night
from plain_search import plain_search
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import cohen_kappa_score
from sklearn.tree import DecisionTreeClassifier
from support import Recorder, job_here, without_reports

from somnoflow.errors import CohortError, SettingsError
from somnoflow.hypnogram import to_classes, unscored
from somnoflow.individualization.labels import calibration_split
from somnoflow.individualization.search import final_subset, floating_search
from somnoflow.individualization.similarity import distances
from somnoflow.models.stagers.forest import Forest
from somnoflow.settings import IndividualizeSettings
from somnoflow.settings.section import validate
from somnoflow.storage import open_store
from somnoflow.storage.result_store import ResultStore

TREES = 6


def people(count, groups=1, n_epochs=120):
    return {f"p{at}": generate_night(at, n_epochs, groups=groups) for at in range(count)}


def stored(folder, nights, ages=None):
    results = ResultStore.create(str(folder))
    members = [store_night(results, name, night) for name, night in nights.items()]
    ages = ages or {}
    store_cohort(
        results,
        [member.model_copy(update={"covariates": ages.get(member.name, {})}) for member in members],
    )
    return str(folder)


def run(url, executor=None, **settings):
    settings = IndividualizeSettings(**{"parameters": {"trees": TREES}} | settings)
    with without_reports():
        result = job_here("individualize", url, settings, executor, cohort="generated")
    return result, open_store(url)


def chosen(store, model):
    rows = store.table("subsets").query("model == @model")
    return dict(zip(rows["subject"], map(list, rows["chosen"]), strict=True))


def forest_of(nights, subset):
    values, stages = zip(*(nights[f"p{at}"] for at in subset), strict=True)
    labels = to_classes(np.concatenate(stages), "stages4")
    return Forest.fit(np.concatenate(values), labels, 4, TREES, 0)


def test_a_removal_fires_in_a_hand_worked_search():
    kappas = {(0,): 0.5, (1,): 0.4, (2,): 0.3, (0, 1): 0.6, (0, 2): 0.55, (0, 1, 2): 0.7}
    steps = floating_search(range(3), (kappas | {(1, 2): 0.8}).__getitem__, 10)
    taken = [(step.action, step.person) for step in steps]
    assert taken == [("add", 0), ("add", 1), ("add", 2), ("remove", 0)]
    # A tie is no improvement.
    tied = floating_search(range(3), (kappas | {(1, 2): 0.7}).__getitem__, 10)
    assert final_subset(tied) == (0, 1, 2)
    assert floating_search(range(3), lambda subset: 0.0, 10) == []


@pytest.mark.parametrize("seed", range(20))
def test_the_search_is_the_plain_one_on_any_scores_and_asks_nothing_twice(seed):
    def kappa_of(subset):
        asked.append(tuple(subset))
        return round(random.Random(f"{seed}{list(subset)}").random() / 3 + len(subset) / 20, 2)

    asked = []
    steps = floating_search(range(14), kappa_of, 2 + seed % 9)
    assert len(asked) == len(set(asked))
    subset, kappa, _ = plain_search(range(14), kappa_of, 2 + seed % 9)
    assert (list(steps[-1].subset), steps[-1].kappa) == (subset, kappa)


@pytest.mark.parametrize(("search", "n_epochs"), [("exact", 100), ("fast", 90)])
def test_a_run_picks_the_plain_searchs_subsets(tmp_path, search, n_epochs):
    nights = people(7, n_epochs=n_epochs)  # Lengths at which a removal fires.
    _, store = run(stored(tmp_path, nights), search=search, methods=["oracle"])

    def kappa_of(index, subset):
        values, stages = nights[f"p{index}"]
        parts = [subset] if search == "exact" else [[one] for one in subset]
        votes = sum(np.rint(240 * forest_of(nights, one).predict_proba(values)) for one in parts)
        return cohen_kappa_score(to_classes(stages, "stages4"), votes.argmax(axis=1))

    plain = [plain_search(set(range(7)) - {at}, partial(kappa_of, at)) for at in range(7)]
    assert list(chosen(store, "oracle").values()) == [[f"p{at}" for at in one[0]] for one in plain]
    kappas = store.metrics().query("model == 'oracle'")["kappa"]
    np.testing.assert_allclose(kappas, [one[1] for one in plain], atol=1e-12)
    removals = store.table("traces").query("action == 'remove'")
    assert len(removals) == sum(one[2] for one in plain) > 0


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """Three groups of four. p0 has a second night, and p12 has no stages."""
    nights = people(13, groups=3, n_epochs=240)
    nights["p0_b"] = generate_night(0, 240, groups=3, night=1)
    nights["p12"] = nights["p12"][0], unscored(240)
    result, store = run(stored(tmp_path_factory.mktemp("planted"), nights), max_people=3)
    return nights, result, store


@pytest.mark.parametrize("model", ["oracle", "calibrated", "unsupervised"])
def test_it_picks_from_the_planted_group_and_never_the_index_person(planted, model):
    pairs = [(own, one) for own, some in chosen(planted[2], model).items() for one in some]
    assert all(own != one != "p12" for own, one in pairs)
    # By chance it would be 3 in 11. Later steps also gain a little from strangers.
    assert np.mean([int(own[1:]) % 3 == int(one[1:]) % 3 for own, one in pairs]) > 2 / 3
    firsts = planted[2].table("traces").query("model == @model and step == 1")
    assert (
        firsts["subject"].str[1:].astype(int) % 3 == firsts["person"].str[1:].astype(int) % 3
    ).all()


def test_only_what_was_chosen_on_its_test_labels_is_optimistic(planted):
    for name in ("metrics", "predictions", "summary", "subsets", "traces", "confusion"):
        table = planted[2].table(name)
        assert set(table.loc[table["optimistic"], "model"]) == {"oracle", "control"}
        assert table["simulated"].all()
    compared = planted[2].table("comparisons")
    assert not {"oracle", "control"} & {*compared["model"], *compared["other"]}


def test_gains_are_paired_with_the_general_model_on_the_same_epochs(planted):
    _, result, store = planted
    rows = dict(list(store.predictions().groupby("model")))
    key = ["recording", "epoch"]
    general = rows["generalized"].set_index(key)["predicted"]
    kappas = store.metrics().groupby("model")["kappa"].mean()
    gains = {one.model: one.gain for one in result.gains}
    for model, baseline in (("calibrated", "same-epochs"), ("control", "shifted")):
        own, same = (rows[name].set_index(key) for name in (model, f"generalized-{baseline}"))
        assert own["truth"].equals(same["truth"])
        assert same["predicted"].equals(general.loc[same.index])
        assert gains[model] == pytest.approx(kappas[model] - kappas[f"generalized-{baseline}"])
    assert kappas["control"] < kappas["oracle"] / 2


def test_the_controls_labels_are_the_nights_own_turned_round(planted):
    nights, _, store = planted
    shifted = store.predictions().query("model == 'control' and recording == 'p1'")["stage"]
    shifts = [by for by in range(240) if (np.roll(nights["p1"][1], by) == shifted).all()]
    assert len(shifts) == 1
    assert 60 <= shifts[0] <= 180


def test_calibrated_is_scored_on_the_other_night_or_beyond_every_feature_window(planted):
    scored = planted[2].predictions().query("model == 'calibrated'").groupby("recording")["epoch"]
    assert "p0" not in scored.groups
    assert scored.count()["p0_b"] == 240
    # A delta feature reaches 270 s back from its epoch's centre, and any feature 90 s on.
    assert (scored.min()["p1"] - 119) * 30 >= 270 + 90


def test_the_calibration_split_by_hand():
    night = np.r_[np.full(5, -1), np.zeros(40, int)]
    choosing, scoring = calibration_split([np.full(3, -1), night], 0.5, 4)
    assert np.flatnonzero(choosing).tolist() == list(range(8, 28))
    assert np.flatnonzero(scoring).tolist() == list(range(32, 48))
    assert calibration_split([night], 0.5, 11) is None


def test_someone_without_stages_is_staged_but_not_scored(planted):
    _, result, store = planted
    own = store.predictions().query("subject == 'p12'")
    assert (len(own), set(own["model"]), set(own["truth"])) == (240, {"unsupervised"}, {"unscored"})
    assert "p12" not in set(store.metrics()["subject"])
    assert any("p12" in note for note in result.notes)


@pytest.mark.parametrize("search", ["exact", "fast"])
def test_labels_that_a_method_may_not_read_change_nothing(tmp_path, search):
    nights = people(5)
    values, stages = nights["p0"]
    variants = [stages, np.r_[stages[:60], stages[:59:-1]], unscored(120)]
    outcomes = []
    for at, labels in enumerate(variants):
        url = stored(tmp_path / str(at), nights | {"p0": (values, labels)})
        _, store = run(url, search=search, max_people=2, methods=["unsupervised", "calibrated"])
        answers = store.predictions().query("subject == 'p0'").set_index("model")
        outcomes.append(answers.filter(regex="^p|epoch"))
    for model, others in (("unsupervised", outcomes[1:]), ("calibrated", outcomes[1:2])):
        for other in others:
            pd.testing.assert_frame_equal(other.loc[model], outcomes[0].loc[model])


def test_covariates_decide_between_people_whose_features_are_alike(tmp_path):
    ages = {f"p{at}": {"age": age} for at, age in enumerate([20, 70, 22, 68])}
    url = stored(tmp_path, dict.fromkeys(ages, generate_night(0, 60)), ages)
    _, store = run(url, methods=["unsupervised"], max_people=1)
    assert chosen(store, "unsupervised") == {"p0": ["p2"], "p1": ["p3"], "p2": ["p0"], "p3": ["p1"]}


def test_distances_by_hand():
    others = np.array([[0.0, 5, np.nan], [2, 5, 1], [4, 5, 3]])  # Deviations: 2, 0, root 2.
    found = distances([np.array([2.0, 9, 1])], [others])
    np.testing.assert_allclose(found**2, [(1 + 2) / 2, 0, (1 + 2) / 2])


def test_an_interrupted_run_resumes_with_the_people_left(tmp_path):
    class Failing(Recorder):
        def run(self, task, specs, label, isolated):
            def broken(job):
                if label == "Searches" and job.name == "p1":
                    raise MemoryError
                task(job)

            return super().run(broken, specs, label, isolated)

    url = stored(tmp_path, people(4, n_epochs=60))
    result, store = run(url, Failing())
    assert result.failures == {"p1": "p1: MemoryError"}
    assert "p1" not in set(store.metrics()["subject"])
    result, _ = run(url, executor := Recorder())
    assert executor.done == {"Searches": ["p1"], "Metrics": ["tables"]}
    assert (result.n_people, result.n_computed) == (4, 1)


def test_a_person_who_never_slept_and_another_model_and_task(tmp_path):
    nights = people(4, n_epochs=60)
    nights["p0"] = nights["p0"][0], np.full(60, "wake")
    settings = {"model": "lda", "parameters": {}, "features": "goldammer_rr_*", "task": "stages2"}
    result, store = run(stored(tmp_path, nights), search="exact", **settings)
    assert not result.failures
    assert chosen(store, "oracle")["p0"] == []
    own = store.predictions().query("subject == 'p0'").groupby("model")["predicted"].agg(list)
    assert own["oracle"] == own["generalized"]
    assert any("nobody alone beat chance for p0" in note for note in result.notes)


def test_too_few_people_or_no_stages_are_refused_clearly(tmp_path, command):
    nights = people(2, n_epochs=40) | {"p1_b": generate_night(1, 40, night=1)}
    url = stored(tmp_path / "few", nights)
    status, _, error = command("individualize", "--store", url, "--cohort", "generated")
    assert status == 1
    assert "needs 3 with stages and the features, and there are 2" in error
    bare = {name: (values, unscored(40)) for name, (values, _) in people(3, 1, 40).items()}
    with pytest.raises(CohortError, match="has no scored stages"):
        run(stored(tmp_path / "bare", bare))
    with pytest.raises(SettingsError, match="does not learn stages4"):
        validate(IndividualizeSettings, {"model": "park"}, "")


@pytest.mark.stack
@pytest.mark.slow
def test_two_dask_workers_give_what_one_process_does(tmp_path, on_stack):
    nights = people(4, n_epochs=80)
    _, alone = run(stored(tmp_path / "alone", nights), search="exact", parameters={})
    url = stored(tmp_path / "dask", nights)
    done = on_stack("individualize", "--store", url, "--cohort", "generated", "--search", "exact")
    assert done.returncode == 0, done.stderr
    assert "OPTIMISTIC" in done.stdout
    assert "SIMULATED" in done.stdout
    for name in ("predictions", "subsets", "traces"):
        pd.testing.assert_frame_equal(open_store(url).table(name), alone.table(name))


@pytest.mark.parametrize("seed", range(5))
def test_the_forests_tree_cuts_where_scikit_learns_does(seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(0, 20, (300, 1)).astype(np.float32)
    labels = (values[:, 0] / 8 + rng.random(300)).astype(int)
    drawn = np.bincount((np.random.default_rng(seed).random(300) * 300).astype(int), minlength=300)
    tree = DecisionTreeClassifier().fit(values, labels, sample_weight=drawn)
    forest = Forest.fit(values, labels, 4, 1, seed)
    assert forest.threshold[0] == np.floor(tree.tree_.threshold[0])
    np.testing.assert_allclose(forest.predict_proba(values), tree.predict_proba(values), atol=1e-6)


def test_the_forest_is_as_accurate_as_scikit_learns():
    values, stages = map(np.concatenate, zip(*people(10, n_epochs=300).values(), strict=True))
    labels = to_classes(stages, "stages4")
    ours = Forest.fit(values[:1500], labels[:1500], 4, 60, 0).predict_proba(values[1500:])
    peer = RandomForestClassifier(60, random_state=0).fit(values[:1500], labels[:1500])
    accuracy = np.mean(ours.argmax(axis=1) == labels[1500:])
    assert accuracy == pytest.approx(peer.score(values[1500:], labels[1500:]), abs=0.03)
