"""Staging new nights from files, with the shipped models and with one's own."""

import base64
import json
import re
import shutil

import edfio
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import cohen_kappa_score
from support import Recorder, job_here, night_of, read_all, run_here, wandering_beats

import somnoflow
from somnoflow.errors import SomnoflowError
from somnoflow.evaluation.sleep_summary import sleep_summary
from somnoflow.hypnogram import Stage, StageSpan
from somnoflow.models.files.archive import load_model
from somnoflow.settings import Settings
from somnoflow.staging.night import stage_night
from somnoflow.staging.request import StagingRequest
from somnoflow.storage import open_store


def staged(tmp_path, beats_s, **options):
    np.savetxt(tmp_path / "night.txt", beats_s, "%.3f")
    return somnoflow.stage(tmp_path / "night.txt", kind="beat-times", **options).nights["night"]


def plot_of(report):
    """The SVG text of the plot in a night's report."""
    encoded = re.search(r'svg\+xml;base64,([^"]+)"', report.read_text(encoding="utf-8"))[1]
    return base64.b64decode(encoded).decode()


@pytest.fixture(scope="module")
def real_beats(data):
    return np.loadtxt(data / "ucddb" / "ucddb002_beats_s.txt")


def test_an_edf_gives_the_files_and_a_second_run_does_not_read_them(
    small_cohort, tmp_path, command
):
    night = shutil.copy(small_cohort / "sim001_night1.edf", tmp_path)
    status, printed, _ = command("stage", night, "--out", tmp_path, "--lights-off", "23:05")
    assert status == 0
    assert "stages-from-beats" in printed
    stages = pd.read_csv(tmp_path / "sim001_night1.stages.csv")
    apnea = pd.read_csv(tmp_path / "sim001_night1.apnea.csv")
    summary = pd.read_csv(tmp_path / "sim001_night1.summary.csv")
    assert list(stages) == ["onset_s", "stage", "p_wake", "p_nrem", "p_rem", "reason"]
    assert stages["onset_s"].tolist() == list(range(0, 1800, 30))
    np.testing.assert_allclose(
        stages.query("stage != 'unscored'").filter(like="p_").sum(axis=1), 1, atol=1e-5
    )
    assert (list(apnea), len(apnea)) == (["onset_s", "apnea", "p_apnea"], 30)
    assert summary.loc[0, "time_in_bed_min"] == 25
    assert summary.loc[0, "total_sleep_min"] == stages["stage"][10:].isin(["nrem", "rem"]).sum() / 2

    viewed = edfio.read_edf(tmp_path / "sim001_night1.stages.edf")
    assert viewed.starttime == edfio.read_edf(night).starttime
    names = {"W": "wake", "N": "nrem", "R": "rem", "?": "unscored"}
    runs = [[names[run.text[-1]]] * round(run.duration / 30) for run in viewed.annotations]
    assert np.concatenate(runs).tolist() == stages["stage"].tolist()
    assert viewed.data_record_duration == 0

    assert command("stage", tmp_path, "--out", tmp_path)[0] == 0
    assert "kappa" not in pd.read_csv(tmp_path / "sleep-summaries.csv")
    assert [recording.stages for recording in read_all(tmp_path).values()] == [[]]
    corrected = tmp_path / "sim001_night1.stages.csv"
    corrected.write_text("W\n" * 60)
    assert command("stage", night, "--out", tmp_path)[0] == 1
    assert corrected.read_text() == "W\n" * 60


def test_a_scorers_file_is_never_overwritten_and_a_bad_file_stops_no_other(
    small_cohort, tmp_path, command
):
    for name in ("=a", "b"):
        shutil.copy(small_cohort / "sim001_night1.edf", tmp_path / f"{name}.edf")
    (tmp_path / "b.stages.csv").write_text("W\n" * 60)
    (tmp_path / "c.edf").write_bytes(b"nonsense" * 100)
    status, printed, _ = command("stage", tmp_path, "--out", tmp_path)
    assert status == 3
    assert "b.stages.csv: exists, and somnoflow did not write it" in printed
    assert "c.edf: does not begin with an EDF header" in printed
    assert (tmp_path / "b.stages.csv").read_text() == "W\n" * 60
    assert pd.read_csv(tmp_path / "sleep-summaries.csv")["recording"].tolist() == ["'=a"]


def test_a_real_night_is_staged_and_known_to_be_from_the_training_data(data):
    result = somnoflow.stage(data / "ucddb" / "ucddb002_beats_s.txt", dataset="ucddb", classes=4)
    (night,) = result.nights.values()
    assert set(night.stages["stage"]) >= {"wake", "light", "deep", "rem"}
    assert night.warnings == []
    assert night.summary.loc[0, "kappa"] > 0.4
    assert night.summary.loc[0, "optimistic"]


@pytest.mark.parametrize(
    ("hypnogram", "manifest", "options"),
    [
        ("W\n" * 40 + "N2\n" * 200, None, {}),
        ("0\n" * 40 + "1\n" * 200, None, {"stage_scheme": "yasa"}),
        ("W\n" * 40 + "N1\n" + "N2\n" * 199, "file,sleep_wake_only\nnight.txt,1\n", {}),
    ],
    ids=["in words", "in codes", "by a covariate"],
)
def test_a_scoring_of_only_sleep_and_wake_gives_only_a_two_class_kappa(
    tmp_path, real_beats, hypnogram, manifest, options
):
    source = tmp_path / "source"
    source.mkdir()
    np.savetxt(source / "night.txt", real_beats[real_beats < 7201], "%.3f")
    (source / "night.hypnogram.txt").write_text(hypnogram)
    if manifest:
        (source / "manifest.csv").write_text(manifest)

    three = somnoflow.stage(source, tmp_path, kind="beat-times", **options).nights["night"]
    assert "kappa" not in three.summary
    assert set(three.physiology["stages_from"]) == {"stages-from-beats"}
    assert "Reference" not in plot_of(tmp_path / "night.report.html")
    if not manifest:
        assert any("--classes 2" in warning for warning in three.warnings)

    result = somnoflow.stage(source, tmp_path, kind="beat-times", classes=2, **options)
    two = result.nights["night"]
    truth = np.where(np.arange(len(two.stages)) < 40, "wake", "sleep")
    expected = cohen_kappa_score(truth, two.stages["stage"], labels=["wake", "sleep"])
    assert two.summary.loc[0, "kappa"] == pytest.approx(expected)
    assert "Reference" in plot_of(tmp_path / "night.report.html")


def test_a_short_nap_may_be_scored_as_one_stage_and_the_recording_keeps_its_scoring():
    spans = [StageSpan(0, 600, Stage.WAKE), StageSpan(600, 900, Stage.N1)]
    night = night_of(1500, wandering_beats(1500), stages=list(spans))
    assert "kappa" in stage_night(night, "nap", "nap", StagingRequest())[0].summary
    dropped, _ = stage_night(night, "nap", "nap", StagingRequest(), sleep_wake_only=True)
    assert "kappa" not in dropped.summary
    assert night.recording.stages == spans


def test_the_model_is_picked_by_the_signal(data, tmp_path, real_beats):
    readings = np.column_stack([real_beats[1:], 60 / np.diff(real_beats)])[::5]
    np.savetxt(tmp_path / "watch.csv", readings, "%.1f", ",")
    watch = somnoflow.stage(tmp_path / "watch.csv", kind="heart-rate", classes=2).nights["watch"]
    assert (watch.model, watch.apnea) == ("stages-from-heart-rate", None)
    assert set(watch.stages["stage"]) == {"wake", "sleep"}
    assert not watch.summary.loc[0, "doubtful"]
    np.savetxt(tmp_path / "sparse.csv", readings[::10], "%.1f", ",")
    sparse = somnoflow.stage(tmp_path / "sparse.csv", kind="heart-rate").nights["sparse"]
    assert any("for a reading once a minute" in warning for warning in sparse.warnings)
    airflow = data / "sleep-edf" / "SC4001E0_resp_oronasal_1Hz.csv"
    (night,) = somnoflow.stage(airflow, tmp_path, kind="respiration").nights.values()
    assert night.model == "two-layer-respiration"
    # Of its 22 h, the scorer's sleep is from 30,630 s to 52,260 s.
    assert (
        night.summary.loc[0, "lights_off_s"] < 32_000 < 52_000 < night.summary.loc[0, "lights_on_s"]
    )
    with pytest.raises(SomnoflowError, match="Use --classes 3"):
        somnoflow.stage(airflow, kind="respiration", classes=4)


def test_epochs_without_beats_are_unscored(tmp_path, real_beats):
    night = staged(
        tmp_path, real_beats[((real_beats < 3000) | (real_beats > 6000)) & (real_beats < 9000)]
    )
    lost = night.stages[100:200]
    assert (lost["stage"] == "unscored").all()
    assert lost.filter(like="p_").isna().all(axis=None)
    assert (night.stages["stage"] == "unscored").sum() < 105
    assert night.apnea["p_apnea"][52:98].isna().all()
    assert set(lost["reason"]) == {"no-signal"}
    assert night.summary.loc[0, "unscored_min"] >= 50
    assert any("no usable signal" in warning for warning in night.warnings)
    assert any("a short recording" in warning for warning in night.warnings)


def test_a_heart_unlike_any_in_training_gets_a_warning(tmp_path):
    beats = np.arange(7000)
    racing_s = 0.46 + 0.002 * np.sin(beats) + 0.004 * np.sin(beats / 90)
    warnings = " ".join(staged(tmp_path, np.cumsum(racing_s), assume_rest=True).warnings)
    assert "far from the model's training data" in warnings


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (["--classes", "5"], 2, "--classes"),
        (["--lights-off", "late"], 2, "neither seconds nor a time of day"),
        (["--lights-off", "900", "--lights-on", "600"], 1, "between lights off and lights on"),
        (["--model", "absent.somnoflow"], 1, "absent.somnoflow: no such file"),
    ],
)
def test_wrong_requests_get_one_line(small_cohort, tmp_path, command, flags, status, words):
    done = command("stage", small_cohort / "sim001_night1.edf", "--out", tmp_path, *flags)
    assert done[0] == status
    assert words in done[2]
    assert not list(tmp_path.iterdir())


def test_the_summary_by_hand():
    night = np.array(
        ["wake"] * 4 + ["nrem"] * 6 + ["wake", "unscored", "wake"] + ["rem"] * 2 + ["wake"] * 5
    )
    assert sleep_summary(night, ["wake", "nrem", "rem"]) == {
        "time_in_bed_min": 10,
        "total_sleep_min": 4,
        "efficiency_percent": 100 * 8 / 19,
        "onset_latency_min": 2,
        "rem_latency_min": 4.5,
        "wake_after_onset_min": 1,
        "awakenings": 1,
        "scored_min": 9.5,
        "unscored_min": 0.5,
        "nrem_percent": 75,
        "rem_percent": 25,
    }
    assert np.isnan(sleep_summary(night[:4], ["wake", "sleep"])["onset_latency_min"])


@pytest.mark.filterwarnings("ignore")
def test_the_summary_is_yasas_on_sleep_edf(data):
    from yasa import sleep_statistics

    classes = ["wake", "n1", "n2", "n3", "rem"]
    same = {"TIB": "time_in_bed_min", "TST": "total_sleep_min", "SE": "efficiency_percent"}
    same |= {"SOL": "onset_latency_min", "WASO": "wake_after_onset_min"}
    same |= {f"%{name.upper()}": f"{name}_percent" for name in classes[1:]}
    paths = sorted((data / "sleep-edf" / "hypnograms-json").iterdir())
    assert len(paths) == 197
    for path in paths:
        codes = np.array(json.loads(path.read_text()), dtype=int)
        ours = sleep_summary(np.array([*classes, "unscored"])[codes], classes)
        theirs = sleep_statistics(np.where(codes < 0, -2, codes), 1 / 30)
        # YASA's efficiency takes unscored time for wake.
        theirs["SE"] *= len(codes) / np.sum(codes >= 0)
        np.testing.assert_allclose(
            [ours[name] for name in same.values()], [theirs[name] for name in same], atol=1e-3
        )
        np.testing.assert_allclose(ours["rem_latency_min"], theirs["Lat_REM"] - theirs["SOL"])


def job(name, store, executor=None, cohort="small", **more):
    settings = Settings(**{name: more.pop("settings", {})})
    return job_here(name, store, settings, executor, cohort=cohort, **more)


def test_a_sweeps_winner_becomes_a_file_that_stages_files_and_cohorts_alike(small_cohort, tmp_path):
    store = tmp_path / "store"
    file = tmp_path / "mine.somnoflow"
    swept = run_here(small_cohort, store, sweep={"models": ["lda", "knn"], "inner_folds": 0})[
        0
    ].sweep
    trained = job("train", store, cohort=None, out=str(file), settings={"winner_of": "latest"})
    assert trained.method == swept.leaderboard[0].model
    assert trained.accuracy[0].kappa == pytest.approx(swept.leaderboard[0].kappa)
    assert set(open_store(store).metrics()["model"]) == {"lda", "knn"}
    assert b"sim001" not in json.dumps(load_model(file).card.model_dump()).encode()

    (alone,) = somnoflow.stage(small_cohort / "sim001_night1.edf", model=file).nights.values()
    assert "The model mine was trained on SIMULATED data." in alone.warnings
    applied = job("apply", store, settings={"models": str(file)})
    assert applied.models == {"mine": 6}
    assert applied.leaderboard[0].optimistic
    stored = open_store(store).predictions().query("recording == 'sim001_night1'")
    np.testing.assert_allclose(stored["p_rem"], alone.stages["p_rem"], atol=1e-6)
    assert alone.summary.loc[0, "optimistic"]
    archive = tmp_path / "nights.zip"
    archive.write_bytes(b"PK")
    with pytest.raises(SomnoflowError, match="is not named like a model"):
        job("train", store, out=str(archive))
    assert (
        job("train", store, cohort=None, out=None, settings={"winner_of": "latest"})
        .notes[0]
        .startswith("It was the best of 2")
    )
    job("apply", store, idle := Recorder(), settings={"models": str(file)})
    assert idle.done == {}
    with pytest.raises(SomnoflowError, match="cannot give stages4"):
        somnoflow.stage(small_cohort / "sim001_night1.edf", model=file, classes=4)
    np.savetxt(tmp_path / "beats.txt", wandering_beats(600))
    with pytest.raises(SomnoflowError, match="lacks respiration, which the model mine needs"):
        somnoflow.stage(tmp_path / "beats.txt", model=file, kind="beat-times")


def test_an_unscored_cohort_gets_stages_and_apnea_from_the_shipped_models(tmp_path, command):
    source = tmp_path / "small"
    source.mkdir()
    np.savetxt(source / "p1.txt", wandering_beats(1800))
    store = tmp_path / "store"
    settings = Settings(ingest={"kind": "beat-times"})
    result = job_here("reprocess", store, settings, source=source).staged
    assert (result.models, result.leaderboard) == ({"stages-from-beats": 1}, [])
    minutes = open_store(store).table("apnea")
    assert (
        command("report", "--store", store, "--recording", "p1", "--out", tmp_path / "p1.html")[0]
        == 0
    )
    assert "Sleep summary" in (tmp_path / "p1.html").read_text(encoding="utf-8")
    assert job("events", store).found[0].model == "apnea-from-beats"
    np.testing.assert_allclose(open_store(store).predictions()["p_apnea"], minutes["p_apnea"])
    with pytest.raises(SomnoflowError, match="has no scored stages"):
        job("train", store, out=None)


def test_one_export_of_several_people_gets_a_page_and_spares_anothers(data, tmp_path):
    table = data / "exports" / "fitbit_two_people" / "heartrate_seconds_merged.csv"
    assert len(somnoflow.stage(table, tmp_path).nights) == 2
    assert (tmp_path / "index.html").read_text(encoding="utf-8").count("<article") == 2
    (tmp_path / "index.html").write_text("My own page")
    assert "is not somnoflow's" in somnoflow.stage(table, tmp_path).notes[-1]
    assert (tmp_path / "index.html").read_text() == "My own page"
