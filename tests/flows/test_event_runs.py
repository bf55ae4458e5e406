"""Event detection on stored cohorts, simulated and real."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import Recorder, ingest_here, job_here, read_all, without_reports

from somnoflow.errors import CohortError
from somnoflow.evaluation.protocols import Protocol
from somnoflow.events.kinds import EVENT_KINDS
from somnoflow.events.trials import EventNight, plan_trials
from somnoflow.io.edf.writer import write_edf
from somnoflow.io.scorings.xml_writers import write_nsrr_xml
from somnoflow.recording import Role
from somnoflow.simulation import simulate_night, write_cohort
from somnoflow.storage import open_store

FIVE = ["apnea", "hypopnea", "limb-movement", "eye-movement", "snore"]
HOURS = 0.5


def detect(store, cohort, executor=None, **settings):
    with without_reports():
        result = job_here("events", store, settings, executor, cohort=cohort)
    assert not result.failures
    return result, open_store(store)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events") / "sim"
    write_cohort(folder, 2, 1, HOURS, with_events=True)
    return folder


def test_both_xml_dialects_read_back_what_was_simulated(source):
    assert sorted(one.name.split("-")[1] for one in source.glob("*.xml")) == [
        "nsrr.xml",
        "profusion.xml",
    ]
    for person, recording in enumerate(read_all(source, event_channels=True).values()):
        truth = simulate_night(HOURS, person=person, with_events=True).recording
        assert sorted(recording.events, key=repr) == sorted(truth.events, key=repr)
        assert [one[-1] for one in recording.hypnogram()] == [one[-1] for one in truth.hypnogram()]
        assert [one.role for one in recording.channels] == [one.role for one in truth.channels]


@pytest.mark.stack
@pytest.mark.slow
def test_every_type_runs_through_the_flow(source, on_stack, tmp_path):
    ingest_here(source, tmp_path, event_channels=True)
    done = on_stack("events", "--store", tmp_path, "--cohort", "sim")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "SIMULATED" in done.stdout
    assert set(open_store(tmp_path).table("summary")["task"]) == set(EVENT_KINDS)
    assert detect(tmp_path, "sim", idle := Recorder())[0].run in done.stdout
    assert idle.done == {}


def test_every_detector_finds_the_simulated_events(source, tmp_path):
    ingest_here(source, tmp_path, event_channels=True, features=["ours-time"])
    _, store = detect(tmp_path, "sim")
    summary = store.table("summary").set_index(["model", "task"])
    assert set(summary.loc["somnoflow"].index) == set(EVENT_KINDS)
    assert (summary.loc["somnoflow"].loc[FIVE, "event_f1"] > 0.75).all()
    for model in ("hmm-templates", "hmm-gaussian"):
        assert (summary.loc[model].loc[FIVE, "kappa_2to1"] > 0.3).all()
    events = store.table("events")
    assert events["score"].between(0, 1).all()
    snores = events.query("type == 'snore' and recording == 'sim001_night1'")[
        "model"
    ].value_counts()
    row = store.metrics().query("task == 'snore' and model == 'somnoflow'").iloc[0]
    assert (snores["somnoflow"], snores["reference"]) == (row["events"], row["true_events"])


def test_nights_without_events_channels_or_scoring_are_reported_as_such(source, tmp_path):
    folder = shutil.copytree(source, tmp_path / "odd")
    calm = simulate_night(HOURS, person=5, with_events=True).recording
    noise = np.random.default_rng(0).normal(0, 60, round(calm.duration_s * 128)).astype(np.int16)
    legs = [replace(one, samples=noise) for one in calm.with_role(Role.LEG_EMG)]
    others = [one for one in calm.events if one.type != "limb-movement"]
    write_edf(folder / "calm.edf", replace(calm, channels=legs))
    write_nsrr_xml(folder / "calm-nsrr.xml", replace(calm, events=others))
    write_edf(folder / "bare.edf", calm)
    ingest_here(folder, tmp_path / "store", event_channels=True, features=["ours-time"])
    types = ["limb-movement", "apnea-or-hypopnea"]
    models = ["somnoflow", "hmm-templates"]
    result, store = detect(tmp_path / "store", "odd", types=types, models=models)
    rows = store.table("indices").set_index(["recording", "task", "model"])
    quiet, lacking = (rows.loc["calm", one, "somnoflow"] for one in types)
    assert (quiet["status"], quiet["index"], quiet["true_index"]) == ("no-events", 0, 0)
    assert (lacking["status"], lacking["reason"]) == ("no-signal", "no breathing channel")
    assert np.isnan(lacking["index"])
    bare = rows.loc["bare"]
    assert (set(bare["status"]), set(bare["per"])) == ({"events"}, {"hour of recording"})
    assert bare.loc[("apnea-or-hypopnea", "somnoflow"), "severity"]
    assert "bare" not in set(store.metrics()["recording"])
    assert "apnea-or-hypopnea: not looked for in calm; no breathing channel." in result.notes


def test_channels_that_were_not_kept_get_the_remedy(source, tmp_path):
    ingest_here(source, tmp_path / "plain", features=["ours-time"])
    with pytest.raises(CohortError, match="ingest with --event-channels"):
        detect(tmp_path / "plain", "sim", types="snore")
    ingest_here(source, tmp_path / "all", features=["ours-time"], all_channels=True)
    assert (
        detect(tmp_path / "all", "sim", types="snore", models="somnoflow")[0].found[0].nights == 2
    )


@pytest.mark.parametrize("protocol", ["people", "cohorts"])
def test_nobody_is_on_both_sides_and_only_scored_nights_teach(protocol):
    rng = np.random.default_rng(0)
    nights = [
        EventNight(
            cohort="ab"[number % 2],
            subject=f"p{rng.integers(14)}",
            recording=f"n{number}",
            inputs_key=f"key{number}",
            event_types=frozenset(["apnea"] if number % 5 else []),
        )
        for number in range(30)
    ]
    trials = plan_trials(nights, ["apnea"], ["hmm-gaussian"], Protocol(protocol, 8), "").trials
    tested = [night.recording for trial in trials for night in trial.test]
    assert sorted(tested) == sorted(night.recording for night in nights)
    for trial in trials:
        assert trial.train
        assert all(int(one.recording[1:]) % 5 for one in trial.train)
        assert not {one.subject for one in trial.train} & {one.subject for one in trial.test}


def test_the_breathing_detectors_on_slp60(data, tmp_path):
    (source := tmp_path / "slp60").mkdir()
    shutil.copy(next((data / "slp60-respiration").iterdir()), source / "chest.txt")
    for suffix in ("hea", "st"):
        shutil.copy(data / "slpdb" / f"slp60.{suffix}", source)
    (source / "manifest.csv").write_text("file,scoring\nchest.txt,slp60.st\n")
    ingest_here(source, tmp_path / "store", columns={"effort": "2"}, rate_hz=2)
    settings = {"types": "apnea-or-hypopnea", "models": ["somnoflow", "hmm-gaussian"]}
    result, _ = detect(tmp_path / "store", "slp60", **settings)
    assert "nobody else has these events scored" in result.notes[0]
    rows = detect(tmp_path / "store", "slp60", protocol="within-night", **settings)[1].metrics()
    assert rows.set_index("model")["optimistic"].to_dict() == {
        "hmm-gaussian": True,
        "somnoflow": False,
    }
    ours = rows.set_index("model").loc["somnoflow"]
    assert ours["event_f1"] > 0.65
    assert ours["index"] == pytest.approx(ours["true_index"], rel=0.25)


def test_apnea_from_beats_on_the_apnea_ecg_database(data, tmp_path):
    ingest_here(data / "apnea-ecg", tmp_path, "apnea-ecg", features=["ours-time"])
    _, store = detect(tmp_path, "apnea-ecg", types="apnea-minute", models="somnoflow")
    minutes = store.predictions().query("truth != 'unscored'")
    assert len(minutes) > 17_000
    assert (minutes.groupby("subject")["fold"].nunique() == 1).all()
    accuracy = (minutes["truth"] == minutes["predicted"]).mean()
    assert accuracy >= 0.88
    summary = store.table("summary").iloc[0]
    assert summary["accuracy"] == pytest.approx(accuracy)
    nights = store.metrics()
    assert summary["ahi_correlation"] == pytest.approx(nights["index"].corr(nights["ahi"]))
