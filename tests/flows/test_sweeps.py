"""Protocols, the nested estimate and the papers' recipes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import cohen_kappa_score
from support import ingest_here, job_here, without_reports

from somnoflow.cli.jobs.sweep import show
from somnoflow.errors import CohortError, SettingsError
from somnoflow.evaluation.folds import inner_splits
from somnoflow.evaluation.protocols import HONEST, OPTIMISTIC, NightId, Protocol
from somnoflow.models.stagers import svm
from somnoflow.settings import SweepSettings
from somnoflow.settings.files import load_sweep
from somnoflow.simulation import write_cohort
from somnoflow.storage import kinds, open_store
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.steps import night_set, sweep_tables
from somnoflow.tasks.steps import sweep as fits


@pytest.fixture(scope="module")
def store(small_cohort, tmp_path_factory):
    """Two cohorts: `small` has three people with two nights each, and `other` has two more."""
    folder = tmp_path_factory.mktemp("sweeps")
    write_cohort(folder / "other", people=5, hours=0.5, seed=1, file_format="edf")
    (folder / "other/manifest.csv").write_text("file,subject\nsim004_night1,d\nsim005_night1,e")
    for source in (small_cohort, folder / "other"):
        ingest_here(source, folder / "store")
    return folder / "store"


def sweep(store, cohort, settings):
    with without_reports():
        return job_here("sweep", store, settings, cohort=cohort)


def run(store, cohorts=("small", "other"), **settings):
    settings = SweepSettings(
        **{"models": ["lda"], "features": ["thesis-hrv"], "transforms": ["zscore"]} | settings
    )
    return sweep(str(store), list(cohorts), settings)


@pytest.mark.parametrize("name", HONEST)
@pytest.mark.parametrize("seed", range(5))
def test_no_honest_split_has_a_person_on_both_sides(name, seed):
    rng = np.random.default_rng(seed)
    nights = [NightId("abc"[index % 3], f"n{index}", f"p{rng.integers(14)}") for index in range(30)]
    outer = Protocol(name, 4, 3, (), seed).splits(nights)
    assert sorted(at for split in outer for at in split.test) == list(range(30))
    for split in outer:
        inner = inner_splits(split, [night.subject for night in nights], 2, seed)
        assert sorted(at for one in inner for at in one.test) == list(split.train)
        for one in (split, *inner):
            assert not {nights[at].subject for at in one.train} & {
                nights[at].subject for at in one.test
            }


@pytest.mark.parametrize("protocol", HONEST)
def test_changing_a_folds_labels_changes_none_of_its_predictions(store, protocol, monkeypatch):
    # Between them these fit a scaler, a selection, a threshold, a calibration and a winner.
    ours = [{"model": "somnoflow", "parameters": {"trees": 3}}] * (protocol == "people")
    models = ["lda", "bayesian-ld", *ours]
    settings = {
        "protocol": protocol,
        "models": models,
        "tasks": ["nrem"],
        "folds": 3,
        "nights_out": 2,
    }
    run(store, **settings)
    before = open_store(store).predictions()
    fold = before["fold"] == 0
    tested = set(before.loc[fold, "recording"])
    load = fits.load_nights

    def relabelled(results, nights, *what, **how):
        return {
            at: replace(night, stages=np.roll(night.stages, 17))
            if night.id.name in tested
            else night
            for at, night in load(results, nights, *what, **how).items()
        }

    monkeypatch.setattr(fits, "load_nights", relabelled)
    monkeypatch.setattr(fits, "FIT_VERSION", protocol)
    run(store, **settings)
    after = open_store(store).predictions()
    assert "nested-winner" in set(after.loc[fold, "model"])
    assert not after["optimistic"].any()
    assert (before["truth"] != after["truth"])[fold].any()
    pd.testing.assert_frame_equal(
        *(one.loc[fold, ["predicted", "p_nrem"]] for one in (before, after))
    )
    assert (before["p_nrem"] != after["p_nrem"])[~fold].any()


def test_nights_that_do_not_stay_in_memory_give_the_same_predictions(store, monkeypatch):
    run(store, folds=2)
    kept = open_store(store).predictions()
    monkeypatch.setattr(fits, "FIT_VERSION", "streamed")
    monkeypatch.setattr(fits, "CACHE_BYTES", 0)
    monkeypatch.setattr(night_set, "_NIGHTS_PER_READ", 4)
    assert run(store, folds=2).n_computed == 2
    pd.testing.assert_frame_equal(open_store(store).predictions(), kept)


def test_models_scored_by_a_task_each_give_the_same_tables(store, monkeypatch):
    settings = {"models": ["lda", "knn"], "tasks": ["stages2", "stages3"], "folds": 2}
    results = ResultStore.open(str(store))
    names = results.get(kinds.RUNS, run(store, **settings).run).details.tables
    together = {name: open_store(store).table(name) for name in names}
    n_stored = len(results.keys(kinds.FITS))
    monkeypatch.setattr(sweep_tables, "RUN_VERSION", "apart")
    monkeypatch.setattr(sweep_tables, "_ROWS_PER_PART", 100)
    monkeypatch.setattr("somnoflow.flows.sweep._FEWEST_NIGHTS_TO_SCORE_APART", 0)
    assert run(store, **settings).n_computed == 0
    assert len(results.keys(kinds.FITS)) == n_stored + 6  # Two models and a winner on each task.
    for name, table in together.items():
        pd.testing.assert_frame_equal(open_store(store).table(name), table)
    predictions = together["predictions"]
    assert predictions["p_sleep"].isna().equals(predictions["task"] == "stages3")
    assert predictions.select_dtypes("category").columns.empty


@pytest.mark.parametrize("protocol", OPTIMISTIC)
def test_every_output_marks_an_optimistic_protocol(store, protocol, capsys):
    show(run(store, protocol=protocol, folds=3))
    assert "OPTIMISTIC" in capsys.readouterr().out
    for name in ("metrics", "predictions", "summary", "confusion", "curves"):
        assert open_store(store).table(name)["optimistic"].all()
    predictions = open_store(store).predictions()
    assert not predictions.duplicated(["recording", "epoch"]).any()
    assert len(predictions) / (8 * 60) == (
        pytest.approx(0.8, abs=0.02) if protocol == "within-night" else 1
    )


def test_a_threshold_from_the_test_results_is_marked_and_scores_higher(store):
    grid = {"threshold": ["training", "test"]}
    run(store, models=[{"model": "bayesian-ld", "grid": grid}], tasks=["rem"])
    summary = open_store(store).table("summary").query("cohort == '(all)'").set_index("model")
    assert summary["optimistic"].to_dict() == {
        "bayesian-ld": False,
        "bayesian-ld(threshold=test)": True,
    }
    assert summary["pooled_kappa"].idxmax() == "bayesian-ld(threshold=test)"


def test_training_on_one_cohort_tests_only_the_other(store):
    run(store, protocol="cohorts", test_cohorts=["other"])
    assert open_store(store).metrics()["subject"].tolist() == ["d", "e"]
    with pytest.raises(SettingsError, match="Did you mean 'other'"):
        run(store, protocol="cohorts", test_cohorts=["otter"])
    with pytest.raises(CohortError, match="another cohort to train on"):
        run(store, ["small"], protocol="cohorts")


def test_the_nested_winner_is_chosen_inside_each_fold(store):
    result = run(
        store, models=["lda", {"model": "lda", "features": ["hrv_mean"], "transforms": ["raw"]}]
    )
    winners = ResultStore.open(str(store)).get(kinds.RUNS, result.run).details.winners["stages3"]
    assert set(winners.values()) == {"lda"}
    table = open_store(store).metrics().pivot(index="recording", columns="model", values="kappa")
    assert table["nested-winner"].equals(table["lda"])


def test_the_tables_agree_with_one_another_and_a_missing_class_is_nan(store):
    run(store, models=["lda", "knn"], tasks=["stages5"], rules=["early-rem"], inner_folds=0)
    opened = open_store(store)
    metrics = opened.metrics()
    summary = opened.table("summary").set_index(["model", "cohort"])
    assert metrics[["sensitivity_rem", "f1_rem", "roc_auc_rem"]].isna().all(axis=None)
    own = opened.predictions().query("model == 'lda' and cohort == 'small'")
    row = summary.loc["lda", "small"]
    assert row["pooled_kappa"] == pytest.approx(cohen_kappa_score(own["truth"], own["predicted"]))
    assert row["kappa"] == pytest.approx(
        metrics.query("model == 'lda' and cohort == 'small'")["kappa"].mean()
    )
    assert row["kappa_low"] < row["kappa"] < row["kappa_high"]
    cell = "model == 'lda' and cohort == 'small' and recording == '(all)'"
    cell += " and truth == 'n2' and predicted == 'n3'"
    assert opened.table("confusion").query(cell)["epochs"].item() == len(
        own.query("truth == 'n2' and predicted == 'n3'")
    )
    assert opened.table("comparisons")[["model", "other", "people"]].values.tolist() == [
        ["knn", "lda", 5]
    ]


def test_a_model_that_cannot_do_the_task_is_refused_before_any_work():
    with pytest.raises(
        ValueError, match=r"rmssd-threshold cannot do stages3\. It can do stages2, wake"
    ):
        SweepSettings(models=["rmssd-threshold"])


@pytest.fixture(scope="module")
def every_sensor(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipes")
    write_cohort(folder / "all", people=3, hours=1.6, sensors="all", file_format="edf")
    job_here("ingest", folder / "store", source=folder / "all")
    return folder / "store"


@pytest.mark.parametrize(
    "recipe", ["yang-slpdb", "yang-bed-sensor", "yang-respiration", "goldammer", "fonseca"]
)
def test_each_recipe_runs_in_full_on_a_simulated_cohort(every_sensor, recipe, capsys, monkeypatch):
    # Every experiment runs, but the SVM's grid, which has a test of its own, is cut to two points.
    monkeypatch.setattr(svm, "GAMMA_FACTORS", (1.0,))
    monkeypatch.setattr(svm, "PENALTIES", (0.5, 2.0))
    settings = load_sweep(recipe)
    result = sweep(str(every_sensor), "all", settings)
    assert (result.skipped, result.failures) == ([], {})
    expected = {
        (one.name, task) for one in settings.candidates() for task in one.tasks or settings.tasks
    }
    assert {
        (row.model, row.task) for row in result.leaderboard if row.model != "nested-winner"
    } == expected
    show(result)
    printed = capsys.readouterr().out
    assert "SIMULATED" in printed
    for one in settings.models:
        assert all(
            f"{figure:.2f} {one.reference}" in printed for figure in one.paper_kappa.values()
        )


# Each night's kappa for wake from smoothed HF power, in Table 4.12 of Yang (2015).
TABLE_4_12 = {
    "slp01a": 0.02,
    "slp01b": 0.04,
    "slp02a": 0.19,
    "slp02b": 0.50,
    "slp03": 0.13,
    "slp04": 0.26,
    "slp14": 0.19,
    "slp16": 0.27,
    "slp32": 0.55,
    "slp37": 0.20,
    "slp41": 0.07,
    "slp45": 0.22,
    "slp48": 0.36,
    "slp59": 0.03,
    "slp60": 0.42,
    "slp61": 0.17,
    "slp66": 0.61,
    "slp67x": 0.29,
}


@pytest.fixture(scope="module")
def thesis_rules_on_slpdb(data, tmp_path_factory):
    """The result and the store of the sweep `yang-slpdb`, without its slow SVMs."""
    store = tmp_path_factory.mktemp("yang-slpdb")
    ingest_here(data / "slpdb", store, "slpdb", features=["thesis", "park"])
    recipe = load_sweep("yang-slpdb")
    rules = [candidate for candidate in recipe.models if candidate.model != "svm"]
    result = sweep(str(store), "slpdb", recipe.model_copy(update={"models": rules}))
    return result, open_store(store)


def test_park_and_rmssd_reproduce_tables_4_3_and_4_11(thesis_rules_on_slpdb):
    result, _ = thesis_rules_on_slpdb
    kappas = {row.model: row.kappa for row in result.leaderboard}
    assert kappas["park"] == pytest.approx(0.06, abs=0.04)
    assert kappas["rmssd-threshold"] == pytest.approx(0.28, abs=0.04)
    assert "lfcc-threshold (Table 4.13): no recording has an ECG waveform." in result.skipped


def test_hf_matches_table_4_12_on_twelve_nights_and_exceeds_it_on_six(thesis_rules_on_slpdb):
    """The table's mean of 0.25 is not reproduced. The thesis does not fully give its spectrum."""
    _, store = thesis_rules_on_slpdb
    metrics = store.table("metrics").query("model == 'hf-threshold'")
    excess = metrics.set_index("recording")["kappa"] - pd.Series(TABLE_4_12)
    higher = ["slp01b", "slp14", "slp32", "slp59", "slp60", "slp67x"]
    assert (excess.drop(higher).abs() < 0.06).all()
    assert (excess[higher] > 0.06).all()
    assert excess.mean() == pytest.approx(0.05, abs=0.01)


def test_the_forms_simple_choices_replace_the_sweeps_and_keep_a_models_parameters(store):
    own = {"model": "random-forest", "parameters": {"trees": 3}}
    settings = {"models": [own, "svm"], "features": ["thesis-hrv"], "inner_folds": 0}
    choices = {"models": ["random-forest", "lda"], "tasks": ["wake"], "folds": 2}
    with without_reports():
        result = job_here("sweep", store, settings, cohort="small", **choices)
    assert {row.task for row in result.leaderboard} == {"wake"}
    assert result.n_fits == 2 * 2
    used = open_store(store).provenance(result.run)["settings"]["models"]
    assert [model["parameters"] for model in used] == [{"trees": 3}, {}]
    with pytest.raises(SettingsError, match="folds"):
        job_here("sweep", store, settings, cohort="small", folds=1)
