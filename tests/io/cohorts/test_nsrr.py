"""NSRR's cohorts, on small files that are named and laid out as its documentation says."""

import shutil
import subprocess
import sys

import edf_bytes
import numpy as np
import pytest
from support import job_here, read_all, read_one, without_reports

from somnoflow.errors import LocationError, RecordingError
from somnoflow.flows.jobs import JOBS
from somnoflow.flows.plans.ingest import plan_ingest, select_cohort
from somnoflow.flows.runtime import launch
from somnoflow.io.catalogue import find_recordings
from somnoflow.io.discovery.names import guess_subject
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading.readers import read_scoring
from somnoflow.settings import IngestSettings, Settings
from somnoflow.simulation import write_cohort
from somnoflow.storage.result_store import ResultStore

# From NSRR's pages on each cohort's montage.
MONTAGES = {
    "mesa": "EKG,E1,Chin,EEG1,Flow,Snore,Thor,Abdo,Leg,Therm,Aux_AC,Pos,Pleth,OxStatus,SpO2,HR,DHR",
    "mros": "Position,Leg L,C3,ROC,ECG L,ECG R,L Chin,Airflow,SUM,Thoracic,Abdominal,STAT,HR,SAO2,"
    "Cannula Flow,DHR",
    "cfs": "C3,LOC,ECG2,ECG1,EMG1,L Leg,Airflow,Thor Effort,Abdo Effort,Sum,Snore,Ox Status,Pulse,"
    "SpO2,Nasal Pres,PlethWV",
    "chat": "E1,F3,Lchin,ECG1,ECG2,ECG3,RLeg1,Airflow,Cannula Flow,Chest,ABD,SUM,SpO2,Cap,EtCO2",
    "sof": "Position,Leg/L,C3,ROC,ECG1,ECG2,Airflow,Thoracic,Abdominal,STAT,HR,SAO2,Cannula Flow",
    "wsc": "E1,C3_M2,cchin_l,lleg_r,ECG,snore,flow,nas_pres,thorax,abdomen,sum,position,spo2",
}
EVENTS = ["Hypopnea|Hypopnea", "Unsure|Unsure", "Limb movement - left|Limb Movement (Left)"]
BOTH_WAYS = pytest.mark.parametrize("is_named", [True, False], ids=["--dataset", "recognised"])


def write(path, *lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines))


def write_edf(path, labels="ECG"):
    """Five minutes from 23:00."""
    path.parent.mkdir(parents=True, exist_ok=True)
    signals = [edf_bytes.signal(label, edf_bytes.ramp(300, 4)) for label in labels.split(",")]
    edf_bytes.write(path, signals)


def write_night(root, name, visit="", labels="ECG"):
    folder = root / "polysomnography"
    write_edf(folder / "edfs" / visit / f"{name}.edf", labels)
    concepts = [("Stages|Stages", "Stage 2 sleep|2", 0, 300)]
    concepts += [("", concept, 40 * number, 15) for number, concept in enumerate(EVENTS, start=1)]
    write(
        folder / "annotations-events-nsrr" / visit / f"{name}-nsrr.xml",
        "<PSGAnnotation><ScoredEvents>",
        *(
            f"<ScoredEvent><EventType>{kind}</EventType><EventConcept>{concept}</EventConcept>"
            f"<Start>{start}</Start><Duration>{duration}</Duration></ScoredEvent>"
            for kind, concept, start, duration in concepts
        ),
        "</ScoredEvents></PSGAnnotation>",
    )
    write(
        folder / "annotations-events-profusion" / visit / f"{name}-profusion.xml",
        "<CMPStudyConfig><ScoredEvents><ScoredEvent><Name>Unsure</Name><Start>80</Start>",
        "<Duration>15</Duration></ScoredEvent></ScoredEvents><SleepStages>",
        "<SleepStage>2</SleepStage>" * 10,
        "</SleepStages></CMPStudyConfig>",
    )


def described(root, dataset, is_named=True):
    """Each night's subject and covariates, by its file's name."""
    found = find_recordings(str(root), dataset if is_named else None)
    return {
        entry.name.rpartition("/")[2].removesuffix("-nsrr"): (entry.subject, entry.covariates)
        for entry in found.entries
    }


def event_types(recording):
    return [event.type for event in recording.events]


@BOTH_WAYS
def test_mesa_matches_padded_names_to_the_latest_table(tmp_path, is_named):
    for name in ("mesa-sleep-0001", "mesa-sleep-0010"):
        write_night(tmp_path, name)
    write(tmp_path / "datasets/mesa-sleep-dataset-0.9.0.csv", "mesaid,sleepage5c", "1,1")
    write(
        tmp_path / "datasets/mesa-sleep-dataset-0.10.0.csv",
        "mesaid,gender1,sleepage5c,bmi5c,ahi_a0h3a,ahi_a0h4,slewake5",
        "1,0,70,25.5,20.1,9,8",
        "10,1,61,,3,1,1",
    )
    assert described(tmp_path, "mesa", is_named) == {
        "mesa-sleep-0001": (
            "mesa-0001",
            {"male": 0, "age": 70, "bmi": 25.5, "ahi": 20.1, "ahi_4": 9},
        ),
        "mesa-sleep-0010": (
            "mesa-0010",
            {"male": 1, "age": 61, "ahi": 3, "ahi_4": 1, "sleep_wake_only": 1},
        ),
    }


@BOTH_WAYS
def test_mros_joins_a_mans_visits_and_reads_both_kinds_of_table(tmp_path, is_named):
    write_night(tmp_path, "mros-visit1-aa0001", "visit1")
    write_night(tmp_path, "mros-visit1-aa0002", "visit1")
    write_night(tmp_path, "mros-visit2-aa0001", "visit2")
    write(
        tmp_path / "datasets/mros-visit1-dataset-0.6.0.csv",
        "nsrrid,VSAGE1,hwbmi,poahi3a,mhmi,mhstrk,mhchf",
        "AA0001,72,M,14,0,1,0",
        "AA0002,80,27,A,0,D,0",
    )
    write(
        tmp_path / "datasets/mros-visit1-harmonized-0.6.0.csv",
        "nsrrid,nsrr_flag_spsw",
        "AA0002,sleep/wake only",
    )
    write(tmp_path / "datasets/mros-visit2-dataset-0.6.0.csv", "nsrrid,vs2age1", "AA0001,78")
    first = {"male": 1, "visit": 1}
    assert described(tmp_path, "mros", is_named) == {
        "mros-visit1-aa0001": ("mros-aa0001", first | {"age": 72, "ahi": 14, "cvd": 1}),
        "mros-visit1-aa0002": (
            "mros-aa0002",
            first | {"age": 80, "bmi": 27, "cvd": 0, "sleep_wake_only": 1},
        ),
        "mros-visit2-aa0001": ("mros-aa0001", {"male": 1, "visit": 2, "age": 78}),
    }


@BOTH_WAYS
def test_cfs_keeps_a_family_together_and_warns_if_it_cannot(tmp_path, is_named):
    for person in (800002, 800010, 800011):
        write_night(tmp_path, f"cfs-visit5-{person}")
    found = find_recordings(str(tmp_path), "cfs" if is_named else None)
    assert len({entry.subject for entry in found.entries}) == 3
    assert found.cohort_notes[0].is_warning
    assert "familyi" in found.cohort_notes[0].text
    write(
        tmp_path / "datasets/cfs-visit5-dataset-0.7.0.csv",
        "nsrrid,FAMILYI,SEX,age",
        "800002,7,1,44.5",
        "800010,7,0,12",
        "800011,9,0,60",
    )
    assert described(tmp_path, "cfs", is_named) == {
        "cfs-visit5-800002": ("cfs-family-7", {"male": 1, "age": 44.5}),
        "cfs-visit5-800010": ("cfs-family-7", {"male": 0, "age": 12}),
        "cfs-visit5-800011": ("cfs-family-9", {"male": 0, "age": 60}),
    }
    by_person = find_recordings(str(tmp_path), subject_pattern=r"(\d+)$")
    assert [entry.subject for entry in by_person.entries] == ["800002", "800010", "800011"]


@BOTH_WAYS
def test_chat_has_a_table_for_each_of_its_three_groups(tmp_path, is_named):
    write_night(tmp_path, "chat-baseline-300001", "baseline")
    write_night(tmp_path, "chat-followup-300001", "followup")
    write_night(tmp_path, "chat-baseline-nonrandomized-300004", "nonrandomized")
    headings = "nsrrid,chi2,ageyear_at_meas,ant5"
    write(tmp_path / "datasets/chat-baseline-dataset-0.14.0.csv", headings, "300001,2,6,15")
    write(tmp_path / "datasets/chat-followup-dataset-0.14.0.csv", headings, "300001,2,7,16")
    write(tmp_path / "chat-nonrandomized-dataset-0.14.0.csv", "nsrrid,ref9,age_nr", "300004,1,8.2")
    assert described(tmp_path, "chat", is_named) == {
        "chat-baseline-300001": ("chat-300001", {"male": 0, "age": 6, "bmi": 15, "visit": 1}),
        "chat-followup-300001": ("chat-300001", {"male": 0, "age": 7, "bmi": 16, "visit": 2}),
        "chat-baseline-nonrandomized-300004": ("chat-300004", {"male": 1, "age": 8.2, "visit": 1}),
    }


@BOTH_WAYS
def test_in_sof_gender_1_is_a_woman(tmp_path, is_named):
    write_night(tmp_path, "sof-visit-8-07853")
    write(tmp_path / "sof-visit-8-dataset-0.8.0.csv", "sofid,gender,V8AGE,V8BMI", "7853,1,83,29")
    assert described(tmp_path, "sof", is_named) == {
        "sof-visit-8-07853": ("sof-07853", {"male": 0, "age": 83, "bmi": 29})
    }


@BOTH_WAYS
def test_wsc_has_one_table_for_all_visits(tmp_path, is_named):
    for visit in (1, 3):
        write_edf(tmp_path / f"polysomnography/wsc-visit{visit}-10119-nsrr.edf")
    write(
        tmp_path / "datasets/wsc-dataset-0.8.0.csv",
        "wsc_id,wsc_vst,sex,age,ahi",
        "10119,1,M,50,4",
        "10119,2,M,54,5",
        "10119,3,M,58,6",
    )
    assert described(tmp_path, "wsc", is_named) == {
        "wsc-visit1-10119": ("wsc-10119", {"male": 1, "age": 50, "ahi_4": 4, "visit": 1}),
        "wsc-visit3-10119": ("wsc-10119", {"male": 1, "age": 58, "ahi_4": 6, "visit": 3}),
    }


def test_a_broken_table_costs_only_its_covariates(tmp_path):
    write_night(tmp_path, "mesa-sleep-0001")
    write(tmp_path / "mesa-sleep-dataset-0.8.0.csv", "<html>Sign in</html>")
    found = find_recordings(str(tmp_path))
    assert [entry.subject for entry in found.entries] == ["mesa-0001"]
    assert "mesa-sleep-dataset-0.8.0.csv: is not a table" in found.cohort_notes[0].text


def test_nights_that_the_table_lacks_are_counted_in_a_note(tmp_path):
    write_night(tmp_path, "mesa-sleep-0001")
    write(tmp_path / "mesa-sleep-dataset-0.8.0.csv", "mesaid,sleepage5c", "2,70")
    (note,) = find_recordings(str(tmp_path), "mesa").cohort_notes
    assert note.text == "mesa-sleep: 1 night has no row in NSRR's tables."


def test_two_copies_of_a_night_are_never_two_people(tmp_path):
    write_night(tmp_path / "first", "cfs-visit5-800002")
    write_night(tmp_path / "second", "cfs-visit5-800002")
    write(tmp_path / "cfs-visit5-dataset-0.7.0.csv", "nsrrid,familyi", "800002,7")
    subjects = [entry.subject for entry in find_recordings(str(tmp_path)).entries]
    assert subjects == ["cfs-family-7", "cfs-family-7"]
    with pytest.raises(RecordingError, match="has the same name as second/"):
        read_all(tmp_path, "cfs")


@pytest.mark.parametrize(
    ("name", "ecg", "airflow", "effort"),
    [
        ("mesa-sleep-0001", "EKG", "Flow,Aux_AC", "Thor,Abdo"),
        (
            "mros-visit1-aa0001",
            "ECG L-ECG R,ECG L,ECG R",
            "Airflow,Cannula Flow",
            "SUM,Thoracic,Abdominal",
        ),
        (
            "cfs-visit5-800002",
            "ECG2-ECG1,ECG2,ECG1",
            "Airflow,Nasal Pres",
            "Thor Effort,Abdo Effort,Sum",
        ),
        ("chat-baseline-300001", "ECG1-ECG2,ECG1,ECG2", "Airflow,Cannula Flow", "Chest,ABD,SUM"),
        ("sof-visit-8-07853", "ECG1-ECG2,ECG1,ECG2", "Airflow,Cannula Flow", "Thoracic,Abdominal"),
        ("wsc-visit1-10119-nsrr", "ECG", "flow,nas_pres", "thorax,abdomen,sum"),
    ],
)
def test_each_montage_gives_its_ecg_and_breathing(tmp_path, name, ecg, airflow, effort):
    write_edf(tmp_path / f"{name}.edf", MONTAGES[name.split("-")[0]])
    labels = {}
    for channel in read_one(tmp_path / f"{name}.edf").channels:
        labels.setdefault(channel.role, []).append(channel.label)
    assert labels.pop("heart-rate", []) in ([], ["HR"], ["Pulse"])
    assert {role: ",".join(names) for role, names in labels.items()} == {
        "ecg": ecg,
        "airflow": airflow,
        "effort": effort,
    }


def test_a_role_can_be_given_no_channel(tmp_path):
    write_edf(tmp_path / "night.edf", "ECG,Flow,Thor,HR")
    recording = read_one(tmp_path, channels={"respiration": "none"})
    assert [channel.label for channel in recording.channels] == ["ECG", "HR"]


@pytest.mark.parametrize(
    ("name", "subject"),
    [
        ("edfs/visit1/mros-visit1-aa0001", "mros-aa0001"),
        ("MROS-VISIT2-AA0001_rr", "mros-aa0001"),
        ("ccshs-trec-1800001", "ccshs-1800001"),
        ("homepap-lab-full-1600001", "homepap-1600001"),
        ("abc-month09-900001", "abc-900001"),
        ("p01-visit1-20240301", "p01"),
    ],
)
def test_the_person_is_found_after_the_visit_only_in_nsrrs_names(name, subject):
    assert guess_subject(name) == subject


@BOTH_WAYS
@pytest.mark.parametrize(
    ("name", "meaning"),
    [
        ("mesa-sleep-0001", "hypopnea"),
        ("mros-visit1-aa0001", "hypopnea"),
        ("chat-baseline-300001", "mixed-apnea"),
        ("cfs-visit5-800002", "unsure"),
        ("sof-visit-8-07853", "unsure"),
        ("shhs1-200001", "unsure"),
    ],
)
def test_unsure_means_what_the_cohort_documents_and_else_gives_a_warning(
    tmp_path, name, meaning, is_named
):
    write_night(tmp_path, name)
    dataset = name.split("-")[0].rstrip("1")
    recording = read_one(tmp_path, dataset if is_named else None)
    assert event_types(recording) == ["hypopnea", meaning, "limb-movement"]
    assert recording.hypnogram().tolist() == ["s2"] * 10
    (note,) = [note for note in recording.notes if "unsure" in note.text]
    assert note.is_warning == (meaning == "unsure")


def test_a_manifest_says_what_unsure_means_and_the_reference_then_counts_it(tmp_path):
    source = tmp_path / "lab"
    write_cohort(source, people=2, hours=0.5, with_events=True)
    for path in source.glob("*.xml"):
        path.write_text(path.read_text().replace("Hypopnea", "Unsure"))
    n_unsure = sum(path.read_text().count("Unsure") for path in source.glob("*.xml"))
    assert n_unsure
    settings = Settings(
        ingest={"features": ["thesis-hrv"]}, events={"types": ["hypopnea"], "models": ["somnoflow"]}
    )

    def run():
        ingested = job_here("ingest", tmp_path / "store", settings, source=source)
        with without_reports():
            return ingested, job_here("events", tmp_path / "store", settings, cohort="lab")

    _, before = run()
    assert "marked as unsure" in before.notes[0]
    assert not before.leaderboard
    names = [path.name for path in source.glob("*.edf")]
    write(source / "manifest.csv", "file,Unsure means", *(f"{name},Hypopnea" for name in names))
    ingested, after = run()
    assert ingested.n_computed == 2
    assert not any("unsure" in note for note in after.notes)
    assert [row.nights for row in after.leaderboard] == [2]
    write(source / "manifest.csv", "file,unsure_means", f"{names[0]},snore")
    with pytest.raises(LocationError, match="line 2: 'unsure means' must be one of"):
        find_recordings(str(source))


def test_mros_loses_the_scorings_that_nsrr_lists_as_wrong(tmp_path):
    write_night(tmp_path, "mros-visit1-aa2033")
    write_night(tmp_path, "mros-visit2-aa2033")
    wrongly_staged, without_legs = read_all(tmp_path, "mros").values()
    assert set(wrongly_staged.hypnogram()) == {"unscored"}
    assert event_types(wrongly_staged) == ["hypopnea", "hypopnea", "limb-movement"]
    assert set(without_legs.hypnogram()) == {"s2"}
    assert event_types(without_legs) == ["hypopnea", "hypopnea"]


def test_only_the_nights_whose_reading_changes_get_new_keys(tmp_path, monkeypatch):
    changed = ["chat-baseline-300001", "mesa-sleep-0001", "mros-visit1-aa0001"]
    for name in [*changed, "cfs-visit5-800002", "sof-visit-8-07853", "shhs1-200001", "p01"]:
        write_night(tmp_path / "nights", name)

    def keys():
        survey = select_cohort(str(tmp_path / "nights"), None, None, IngestSettings())
        plan = plan_ingest(ResultStore.open_or_empty(str(tmp_path / "store")), survey)
        return {spec.name.rpartition("/")[2]: spec.signals_key for spec in plan.specs}

    recognised = keys()
    monkeypatch.setattr("somnoflow.io.catalogue.with_nsrr_knowledge", lambda entries, _: entries)
    assert [name for name, key in keys().items() if recognised[name] != key] == changed


def write_gamma(folder, stage_headings=True, scans_per_s=200):
    stem = folder / "wsc-visit1-10119-nsrr"
    write_edf(stem.with_suffix(".edf"))
    headings = ["Epoch\tUser-Defined Stage\tCAST-Defined Stage"] if stage_headings else []
    codes = [7, 0, 1, 2, 3, 4, 5, 6, 0, 0]
    rows = [f"{epoch}\t{code}\t2" for epoch, code in enumerate(codes, start=1)]
    write(stem.with_suffix(".stg.txt"), *headings, *rows)
    write(stem.with_suffix(".eannot"), *["wake"] * 10)
    write(stem.with_suffix(".log.txt"), "11:00:00 1\tLights out\t")
    write(
        stem.with_suffix(".sco.txt"),
        "Epoch#\tScan # x2\tLength (Scanx2)\tMarker Code\tMarker Text\tChannel #\tTime\tValue",
        f"2\t{40 * scans_per_s}\t\t407\tSpon Arousal\t2\t11:00:40\t",
        f"4\t{100 * scans_per_s}\t{20 * scans_per_s}\t202\tHypopnea \t18\t11:01:40\t94.5",
        f"5\t{12500 * scans_per_s}\t{1500 * scans_per_s}\t301\tSaO2\t33\t11:02:05\t95.0",
        f"9\t{250 * scans_per_s}\t{-1200 * scans_per_s}\t100\tOBS Apnea\t18\t11:04:10\t",
        f"10\t{280 * scans_per_s}\t\t426\tBad ECG Epoch\t1\t11:04:40\t",
        "\t\t\t\t\t\t\t0",
    )
    return stem


def timed_events(recording):
    return [(event.onset_s, event.duration_s, event.type) for event in recording.events]


@BOTH_WAYS
@pytest.mark.parametrize(("stage_headings", "scans_per_s"), [(True, 200), (False, 256)])
def test_wscs_older_nights_have_stages_and_events_in_two_files(
    tmp_path, stage_headings, scans_per_s, is_named
):
    write_gamma(tmp_path, stage_headings, scans_per_s)
    recording = read_one(tmp_path, "wsc" if is_named else None)
    assert " ".join(recording.hypnogram()) == "unscored wake n1 n2 n3 s4 rem movement wake wake"
    assert timed_events(recording) == [
        (40, 0, "arousal"),
        (100, 20, "hypopnea"),
        (125, 15, "desaturation"),
        (250, 12, "obstructive-apnea"),
    ]
    assert not recording.notes
    assert not find_recordings(str(tmp_path)).notes


def test_wscs_events_are_refused_if_their_scans_fit_no_rate(tmp_path):
    write_gamma(tmp_path, scans_per_s=7000)
    with pytest.raises(RecordingError, match=r"sco\.txt: the scans of \d events do not fit"):
        read_one(tmp_path, "wsc")


def test_wscs_stages_are_refused_if_their_columns_were_swapped(tmp_path):
    write(write_gamma(tmp_path).with_suffix(".stg.txt"), "0\t1", "0\t2", "2\t3")
    with pytest.raises(RecordingError, match="its first column repeats numbers"):
        read_one(tmp_path, "wsc")


def test_wscs_columns_are_found_by_their_headings(tmp_path):
    stem = write_gamma(tmp_path)
    expected = read_one(tmp_path, "wsc")
    for ending in (".stg.txt", ".sco.txt"):
        path = stem.with_suffix(ending)
        rows = [line.split("\t") for line in path.read_text().splitlines()]
        write(path, *("\t".join([row[0], *row[:0:-1]]) for row in rows))
    recording = read_one(tmp_path, "wsc")
    assert recording.stages == expected.stages
    assert recording.events == expected.events


@pytest.mark.parametrize("separator", [",", ".", " ", "'"])
def test_wscs_epochs_and_scans_may_have_thousands_separators(tmp_path, separator):
    stages = tmp_path / "wsc-visit1-10119-nsrr.stg.txt"
    write(stages, *(f"{epoch:,}\t2\t2".replace(",", separator) for epoch in range(998, 1003)))
    onsets_s = [span.onset_s for span in read_scoring(stages, ReadOptions()).stages]
    assert onsets_s == [29910, 29940, 29970, 30000, 30030]
    events = tmp_path / "wsc-visit1-10119-nsrr.sco.txt"
    write(events, "1,001\t6,002,000\t2,300\t202\tHypopnea".replace(",", separator))
    assert timed_events(read_scoring(events, ReadOptions())) == [(30010, 11.5, "hypopnea")]


@pytest.mark.parametrize(
    "people",
    [("1", '"1,000"', '"1,204"'), ("1", "1 000", "1 204"), ("1.000", "1000.000", "1204.000")],
)
def test_a_table_may_be_formatted_as_a_spreadsheet_shows_it(tmp_path, people):
    for person in (1, 1000, 1204):
        (tmp_path / f"mesa-sleep-{person:04}.edf").touch()
    rows = [f"{person},{ahi}" for person, ahi in zip(people, (5, 6, 7), strict=True)]
    write(tmp_path / "mesa-sleep-dataset-0.8.0.csv", "MesaID,Ahi A0H3A", *rows)
    covariates = [known for _, known in described(tmp_path, "mesa").values()]
    assert covariates == [{"ahi": 5}, {"ahi": 6}, {"ahi": 7}]


def test_nights_of_shhs_that_its_table_lacks_are_noted(tmp_path):
    for person in (200001, 200002):
        (tmp_path / f"shhs1-{person}.edf").touch()
    write(tmp_path / "shhs1-dataset-0.20.0.csv", "nsrrid,age_s1", "200001,55")
    (note,) = find_recordings(str(tmp_path), "shhs").cohort_notes
    assert note.text == "shhs1: 1 night has no row in NSRR's tables."


def write_twin(folder, *rows):
    write_edf(folder / "wsc-visit3-10119-nsrr.edf")
    write(folder / "wsc-visit3-10119-nsrr.allscore.txt", *rows)


@BOTH_WAYS
def test_wscs_newer_nights_list_changes_of_stage_by_the_clock(tmp_path, is_named):
    write_twin(
        tmp_path,
        "16:44:00.00\tSTAGE - NO STAGE",
        "23:00:00.00\tSTART RECORDING",
        "23:00:30.00\tSTAGE - W",
        "23:00:35.00\tLIGHTS OUT",
        "23:01:00.00\tSTAGE - N2",
        "23:01:10.50\tRESPIRATORY EVENT - DUR: 44.9 SEC. - CENTRAL APNEA - DESAT 91.6 %",
        "23:01:12.00\tDESATURATION - DUR: 55.8 SEC. - MIN 91.6 % - DROP 3.1 %",
        "23:02:00.00\tAROUSAL - DUR: 3.0 SEC. - RESPIRATORY EVENT",
        "23:02:20.00\tTech in room, snoring",
        "23:03:00.00\tSTAGE \u2013 R\tchecked",
        "23:03:05.00\tLM - DUR: 0.7 SEC. - ISOLATED",
        "23:04:00.00\tSTAGE - NO STAGE",
    )
    recording = read_one(tmp_path, "wsc" if is_named else None)
    assert " ".join(recording.hypnogram()) == "unscored wake n2 n2 n2 n2 rem rem unscored unscored"
    assert timed_events(recording) == [
        (35, 0, "lights-off"),
        (70.5, 44.9, "central-apnea"),
        (72, 55.8, "desaturation"),
        (120, 3, "arousal"),
        (185, 0.7, "limb-movement"),
    ]
    assert not [note for note in recording.notes if note.is_warning]


def test_a_pause_over_midnight_is_taken_out_of_wscs_clock_with_a_warning(tmp_path):
    write_twin(
        tmp_path,
        "23:00:00.00\tSTART RECORDING",
        "23:00:00.00\tSTAGE - W",
        "23:01:00.00\tPAUSED",
        "00:30:00.00\tRECORDING RESUMED",
        "00:30:30.00\tSTAGE - N1",
        "00:34:00.00\tLIGHTS ON",
    )
    recording = read_one(tmp_path, "wsc")
    assert recording.hypnogram().tolist() == ["wake"] * 3 + ["n1"] * 7
    assert "paused for 5340 s" in next(note.text for note in recording.notes if note.is_warning)


@pytest.fixture(scope="module")
def collapsed(tmp_path_factory):
    """Twelve people whose names all begin with one word and a visit."""
    folder = tmp_path_factory.mktemp("collapsed")
    for person in range(12):
        write_edf(folder / f"trial-visit1-{person:04}.edf")
    return folder


def test_many_nights_of_few_people_are_warned_of_before_any_work(collapsed, tmp_path, command):
    expected = "12 of 12 recordings were taken to be of only one person"
    (note,) = find_recordings(str(collapsed)).cohort_notes
    assert note.is_warning
    assert note.text.startswith(expected)
    assert expected in command("inspect", collapsed)[1]
    assert expected in command("ingest", collapsed, "--store", tmp_path / "s", "--dry-run")[1]

    class StoppedError(Exception):
        pass

    def stop(preview):
        raise StoppedError(preview.notes)

    parameters = {"source": str(collapsed), "store": str(tmp_path / "s")}
    parameters |= {"dataset": None, "cohort": None}
    with pytest.raises(StoppedError, match=expected):
        launch.launch(JOBS["ingest"], Settings(), parameters, verbose=True, before_work=stop)
    assert not (tmp_path / "s").exists()


def test_the_warning_goes_once_the_people_are_known(collapsed, tmp_path):
    assert find_recordings(str(collapsed), subject_pattern=r"visit(\d)").cohort_notes
    assert not find_recordings(str(collapsed), subject_pattern=r"(\d+)$").cohort_notes
    one_person = shutil.copytree(collapsed, tmp_path / "one")
    rows = [f"{path.name},me" for path in collapsed.iterdir()]
    write(one_person / "manifest.csv", "file,subject", *rows)
    assert not find_recordings(str(one_person)).cohort_notes


def test_many_nights_each_of_many_people_are_no_cause_for_a_warning(tmp_path):
    for person, night in np.ndindex(8, 14):
        (tmp_path / f"p{person}_night{night}.edf").touch()
    assert not find_recordings(str(tmp_path)).cohort_notes


def test_listing_a_cohort_imports_no_heavy_library(tmp_path):
    write_night(tmp_path, "mesa-sleep-0001")
    write(tmp_path / "mesa-sleep-dataset-0.8.0.csv", "mesaid,sleepage5c", "1,70")
    script = (
        "import sys, somnoflow.events.kinds\n"
        "from somnoflow.io.catalogue import find_recordings\n"
        "print(find_recordings(sys.argv[1]).entries[0].covariates['age'])\n"
        "print(*{'scipy', 'numba', 'sklearn', 'lightgbm'} & set(sys.modules))\n"
    )
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True)
    assert output.split() == ["70.0"]
