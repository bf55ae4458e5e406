"""What holds for every job: planning only reads, and its entry point is a Prefect flow."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import write_deployments
from support import Recorder, job_here, run_here, wandering_beats, without_reports

from somnoflow import flows
from somnoflow.errors import CohortError, ModelError
from somnoflow.evaluation.winner import best_on_shared_nights, nested_winners
from somnoflow.features import GROUPS
from somnoflow.features.catalogue import BUILT_IN_GROUPS
from somnoflow.flows.jobs import JOBS
from somnoflow.flows.plans.cohorts import cubes_of, keys_of
from somnoflow.flows.results.runs import publish
from somnoflow.flows.runtime import launch
from somnoflow.settings import Settings
from somnoflow.simulation import write_cohort
from somnoflow.storage import open_store
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.steps.run_tables import RunContent, RunSpec, write_run

SETTINGS = Settings(
    ingest={"features": ["thesis-hrv"]},
    sweep={"models": ["lda"], "features": ["thesis-hrv"]},
    individualize={"features": ["thesis-hrv"], "parameters": {"trees": 2}, "methods": ["oracle"]},
    events={"types": ["apnea"], "models": ["somnoflow"]},
    train={"model": "lda", "features": ["thesis-hrv"], "folds": 2},
)
TRAIN_APNEA = Settings(train={"tasks": ["apnea-minute"], "folds": 2})
# `retrain` needs a server, and its preview is tested in io/discovery/test_open_cohorts.py.
WITH_COMMANDS = [
    (name, SETTINGS) for name, job in JOBS.items() if job.has_command and name != "retrain"
]


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def raise_version(monkeypatch, name):
    group = replace(GROUPS[name], version=GROUPS[name].version + 1)
    monkeypatch.setitem(GROUPS._built_in, name, group)
    monkeypatch.setitem(BUILT_IN_GROUPS, name, group)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("jobs") / "lab"
    write_cohort(folder, people=3, hours=0.5, with_events=True)
    return folder


@pytest.fixture(scope="module")
def ingested(source):
    job_here("ingest", source.parent / "store", SETTINGS, source=source)
    return source.parent / "store"


@pytest.fixture
def store(ingested, tmp_path):
    return shutil.copytree(ingested, tmp_path / "store")


@pytest.mark.parametrize(("name", "settings"), [*WITH_COMMANDS, ("train", TRAIN_APNEA)])
def test_a_preview_writes_nothing_and_foretells_whether_tasks_will_run(
    source, store, name, settings
):
    parameters = {"cohort": "lab"}
    if name in ("run", "ingest"):
        parameters = {"source": str(source), "dataset": None, "cohort": "another"}
        settings = settings.model_copy(
            update={"ingest": settings.ingest.model_copy(update={"rules": ["trim"]})}
        )
    if name == "train":
        parameters["out"] = None
    for has_work in (True, False):
        before = files(store)
        preview = launch.preview(JOBS[name], settings, parameters | {"store": str(store)})
        assert files(store) == before
        assert preview.has_work == has_work
        assert preview.steps
        recorder = Recorder()
        with without_reports():
            job_here(name, store, settings, recorder, **parameters)
        assert bool(recorder.done) == has_work


def test_a_run_reports_the_changes_even_if_its_cube_was_stored_already(
    small_cohort, tmp_path, monkeypatch
):
    source = shutil.copytree(small_cohort, tmp_path / "lab")
    store = tmp_path / "store"
    job_here("ingest", store, SETTINGS, source=source)
    (source / "sim002_night2.hea").rename(tmp_path / "away")
    job_here("ingest", store, SETTINGS, source=source)
    (tmp_path / "away").rename(source / "sim002_night2.hea")
    # The launcher's own steps are the subject here, so the flow runs without Prefect.

    def here(job, settings, parameters, verbose):
        return job_here(job.name, settings=settings, **parameters)

    monkeypatch.setattr(launch, "_run_flow", here)
    parameters = {"source": str(source), "store": str(store), "dataset": None, "cohort": None}
    with without_reports():
        result = launch.launch(JOBS["run"], SETTINGS, parameters, verbose=True)
    assert result.sweep.n_computed > 0
    assert result.ingest.changes == {"sim002_night2": "new, but stored already"}


def test_apply_stages_again_when_a_feature_sets_version_rises(store, monkeypatch):
    with without_reports():
        assert job_here("apply", store, cohort="lab").n_computed == 3
        assert job_here("apply", store, cohort="lab").n_computed == 0
        raise_version(monkeypatch, "ours-beats")
        assert job_here("apply", store, cohort="lab").n_computed == 3


def test_the_winner_is_the_best_on_the_nights_that_all_candidates_share():
    rows = [
        ("picky", "easy", 0.7, False),
        ("thorough", "easy", 0.8, False),
        ("thorough", "hard", 0.1, False),
        ("cheat", "easy", 1.0, True),
    ]
    metrics = pd.DataFrame(rows, columns=["model", "recording", "kappa", "optimistic"])
    metrics = metrics.assign(task="stages3", cohort="lab")
    winner = best_on_shared_nights(metrics, "stages3", ["picky", "thorough", "cheat"])
    assert (winner.name, winner.n_candidates) == ("thorough", 2)
    assert (winner.n_nights, winner.n_nights_left_out) == (1, 1)
    disjoint = metrics.drop(index=1)
    assert best_on_shared_nights(disjoint, "stages3", ["picky", "thorough"]) is None


def test_training_a_winner_says_on_which_nights_it_won(small_cohort, tmp_path):
    source = shutil.copytree(small_cohort, tmp_path / "lab")
    write_cohort(tmp_path / "more", people=4, hours=0.5, file_format="edf")
    shutil.copy(tmp_path / "more/sim004_night1-Hypnogram.edf", source / "strap-Hypnogram.edf")
    beats = next((tmp_path / "more/truth").glob("sim004_night1*beat*"))
    shutil.copy(beats, source / "strap.csv")
    names = [path.name for path in [*source.glob("*[12].edf"), *source.glob("*.hea")]]
    rows = [f"{name},{name[:6]},," for name in names]
    rows.append("strap.csv,sim001,beat-times,strap-Hypnogram.edf")
    (source / "manifest.csv").write_text("\n".join(["file,subject,kind,scoring", *rows]))
    models = [
        {"model": "lda", "features": ["thesis-hrv"]},
        {"model": "lda", "features": ["thesis-rv"]},
    ]
    store = tmp_path / "store"
    run_here(source, store, sweep={"models": models})
    kappas = open_store(store).metrics().pivot(index="recording", columns="model", values="kappa")
    assert kappas.loc["strap"].dropna().index.tolist() == ["lda[thesis-hrv]"]
    assert kappas.pop("nested-winner").count() == 6
    result = job_here("train", store, {"winner_of": "latest", "folds": 0})
    assert result.method == kappas.drop(index="strap").mean().idxmax()
    assert "on the 6 nights that all could stage, without the other 1" in result.notes[0]


def test_a_model_that_cannot_be_saved_is_refused_before_any_fit(store):
    recorder = Recorder()
    settings = {"model": "sklearn.svm:SVC", "features": ["thesis-hrv"]}
    with pytest.raises(ModelError, match=r"SVC.*cannot be saved"):
        job_here("train", store, settings, recorder, cohort="lab")
    assert recorder.done == {}


def test_an_edited_stager_of_no_package_is_fitted_again(store, tmp_path, monkeypatch):
    module = tmp_path / "my_loose_stager.py"
    module.write_text("from my_loose_base import Base\nclass Mine(Base): pass\n")
    base = tmp_path / "my_loose_base.py"
    base.write_text("from sklearn.naive_bayes import GaussianNB as Base\n")
    monkeypatch.syspath_prepend(tmp_path)
    settings = {"models": ["my_loose_stager:Mine"], "features": ["thesis-hrv"]}
    with without_reports():
        assert job_here("sweep", store, settings, cohort="lab").n_computed == 3
        assert job_here("sweep", store, settings, cohort="lab").n_computed == 0
        for file in (module, base):
            file.write_text(file.read_text() + "# changed\n")
            assert job_here("sweep", store, settings, cohort="lab").n_computed == 3


def test_the_nested_winner_is_chosen_on_the_inner_nights_that_all_candidates_share():
    def inner(**kappas):
        return pd.DataFrame({"fold": 0, "night": list(kappas), "kappa": list(kappas.values())})

    contestants = {"picky": inner(easy=0.7), "thorough": inner(easy=0.8, hard=0.1)}
    assert nested_winners(contestants) == {0: "thorough"}


def test_features_of_another_version_are_noted_in_a_sweep_and_refused_for_a_model(
    store, monkeypatch
):
    raise_version(monkeypatch, "thesis-hrv")
    with without_reports():
        notes = job_here("sweep", store, SETTINGS, cohort="lab").notes
    assert any("thesis-hrv as another version computed them" in note for note in notes)
    with pytest.raises(CohortError, match="Ingest it again"):
        job_here("train", store, SETTINGS, cohort="lab")


def test_a_scoring_of_only_sleep_and_wake_is_left_out_of_three_classes(tmp_path):
    (tmp_path / "lab").mkdir()
    for seed, sleep in enumerate([["N2", "N3", "R"], ["N1", "N2", "R"], ["N2", "N2", "N2"]]):
        np.savetxt(tmp_path / "lab" / f"p{seed}.txt", wandering_beats(3605, seed), "%.3f")
        np.savetxt(tmp_path / "lab" / f"p{seed}-stages.txt", np.repeat(["W", *sleep], 30), "%s")
    sweep = {"tasks": ["stages2", "stages3"]}
    result, _ = run_here(tmp_path / "lab", tmp_path / "store", sweep=sweep, kind="beat-times")
    assert {row.task: row.nights for row in result.sweep.leaderboard} == {
        "stages2": 3,
        "stages3": 2,
    }
    assert "Left out of stages3, as only sleep and wake were scored: p2." in result.sweep.notes


def test_a_new_jobs_run_is_written_and_reported_with_no_other_code(store):
    class CountRun(RunSpec):
        job = "count"
        key = "0" * 24

        def gather(self, store):
            table = pd.DataFrame({"cohort": "lab", "recording": ["sim001_night1"], "beats": 1234})
            return RunContent({"counts": table}, table)

    results = ResultStore.open(str(store))
    cubes = keys_of(cubes_of(results, ["lab"]))
    run = CountRun(store_url=results.url, cubes=cubes, settings={}, failures={})
    write_run(run)
    assert re.search("1,?234", Path(publish(results, run).report_url).read_text())
    assert open_store(store).table("counts")["beats"].tolist() == [1234]


def test_prefect_yaml_is_current():
    assert write_deployments.PAGE.read_text() == write_deployments.render()


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_every_entry_point_gives_the_prefect_flow(job):
    from prefect import Flow
    from prefect.flows import load_flow_from_entrypoint

    public = getattr(flows, job.flow_name)
    assert isinstance(public, Flow)
    assert public.name == f"somnoflow-{job.name}"
    assert load_flow_from_entrypoint(f"somnoflow.flows.definitions.{job.flow_name}") is public


def test_a_users_own_deployment_of_a_flow_finds_it_again():
    from prefect.flows import load_flow_from_entrypoint

    entry_point = flows.sweep_flow.to_deployment("mine").entrypoint
    assert load_flow_from_entrypoint(entry_point).name == "somnoflow-sweep"
