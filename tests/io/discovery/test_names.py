"""Whose night a file is, and which scoring is its own, going by names and folders."""

import os
import shutil
import sys

import edf_bytes as edf
import pytest
from support import ingest_here, job_here, read_all

from somnoflow.api.inspection import inspect_file
from somnoflow.io.catalogue import find_recordings
from somnoflow.io.discovery.names import guess_subject
from somnoflow.io.options import ReadOptions
from somnoflow.storage import open_store


@pytest.mark.parametrize(
    ("name", "subject"),
    [
        ("slp01a", "slp01"),
        ("slp03", "slp03"),
        ("p7_night2", "p7"),
        ("p7/night2", "p7"),
        ("p7_2024-03-01", "p7"),
        ("sub-01/ses-2/sub-01_ses-2_eeg", "sub-01"),
        ("SC4012E0-PSG", "SC401"),
        ("night07", "night07"),
        ("SN001", "SN001"),
        ("night2/p7", "p7"),
        ("data/visit 1/p7_ecg", "p7"),
        ("2024-03-01_p7", "p7"),
        ("baseline/p7", "p7"),
        ("p7_followup", "p7"),
        ("p7_01.03.2024", "p7"),
        ("p7_2", "p7"),
        ("p7n2", "p7"),
        ("p7b_rr", "p7"),
        ("p7/night2/00412", "p7"),
        ("night07/psg", "night07/psg"),
        ("20010203_night2", "20010203"),
        ("site1_012", "site1_012"),
        ("shhs2/shhs2-200001", "200001"),
    ],
)
def test_subjects_are_guessed_from_names(name, subject):
    assert guess_subject(name) == subject


def test_names_with_slashes_dots_spaces_and_accents_neither_collide_nor_escape(
    small_cohort, tmp_path
):
    names = ["a/b", "a_b", "a b", "a..b", "é", "e", "E/x.. [1]", "{job}*"]
    for name in names:
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(small_cohort / "sim001_night1.edf", tmp_path / "in" / f"{name}.edf")
    before = set(tmp_path.rglob("*"))
    for cohort in ("../../up", "UP", "up"):
        settings = {"features": "thesis-hrv"}
        job_here("ingest", tmp_path / "out/store", settings, source=tmp_path / "in", cohort=cohort)
    store = open_store(tmp_path / "out/store")
    assert store.cohorts() == ["../../up", "UP", "up"]
    assert sorted(store.features("../../up")["recording"].values) == sorted(names)
    created = set(tmp_path.rglob("*")) - before - {tmp_path / "out"}
    assert all(path.is_relative_to(tmp_path / "out/store") for path in created)


def catalogue_of(folder, names, **options):
    for name in names.split():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return find_recordings(str(folder), options=ReadOptions(**options))


@pytest.mark.parametrize(
    "pairs",
    [
        "edf/p1/night.edf sc/p1/night_hyp.csv, edf/p2/night.edf sc/p2/night_hyp.csv",
        "p1.edf hypnogram_p1.csv, p2.edf hypnogram_p2.csv",
        "p1/0412.edf p1/hypnogram.csv, p2/0413.edf p2/hypnogram.csv",
        "site1/p1.edf scorer2/p1_hyp.csv",
        "rr/p1.txt hypnograms/p1.txt",
        "Ren\u00e9.edf Rene\u0301_hyp.csv",
    ],
)
def test_scorings_are_paired_however_the_folders_are_arranged(tmp_path, pairs):
    catalogue = catalogue_of(tmp_path, pairs.replace(",", ""), kind="rr-intervals")
    assert ", ".join(" ".join(entry.files.values()) for entry in catalogue.entries) == pairs


@pytest.mark.parametrize(
    "names",
    [
        "p1/night1.edf p2/night1_hyp.csv",
        "anna/psg.edf ben/hypnogram.csv",
        "night1/p1.edf night2/p1_hyp.csv",
    ],
)
def test_a_scoring_whose_recording_is_missing_is_not_given_to_another(tmp_path, names):
    catalogue = catalogue_of(tmp_path, names)
    assert list(catalogue.entries[0].files) == ["main"]
    assert "fit no recording" in catalogue.notes[0]


def test_letter_case_does_not_part_a_persons_nights(tmp_path):
    catalogue = catalogue_of(tmp_path, "P1_night1.edf p1_night2.edf")
    assert {entry.subject for entry in catalogue.entries} == {"P1"}


def test_a_compressed_edf_is_a_recording_unless_it_is_also_there_unpacked(tmp_path):
    catalogue = catalogue_of(tmp_path, "a.edf a.edf.gz b.edf.gz")
    assert [entry.files["main"] for entry in catalogue.entries] == ["a.edf", "b.edf.gz"]


def test_links_to_folders_and_files_are_followed(tmp_path):
    for folder in ("archive/p1", "cohort"):
        (tmp_path / folder).mkdir(parents=True)
    edf.two_minutes_of_ecg(tmp_path / "archive/p1/a.edf")
    (tmp_path / "archive/p1/back").symlink_to(tmp_path / "cohort")
    (tmp_path / "cohort/p1").symlink_to(tmp_path / "archive/p1")
    (tmp_path / "cohort/b.edf").symlink_to(edf.two_minutes_of_ecg(tmp_path / "archive/0f3a.edf"))
    (tmp_path / "cohort/b_hyp.txt").write_text("W\n" * 4)
    assert list(read_all(tmp_path / "cohort")) == ["b", "p1/a"]
    assert inspect_file(str(tmp_path / "cohort/b.edf"), ReadOptions())["stages"] == {"wake": 4}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow only valid names")
def test_a_name_in_an_old_code_page_does_not_stop_the_cohort(small_cohort, tmp_path):
    (tmp_path / "in").mkdir()
    for name in ("a.edf", os.fsdecode(b"caf\xe9.edf")):
        shutil.copy(small_cohort / "sim001_night1.edf", tmp_path / "in" / name)
    result = ingest_here(tmp_path / "in", tmp_path / "store")
    assert result.n_recordings == 1
    assert "caf?.edf" in result.notes[0]
