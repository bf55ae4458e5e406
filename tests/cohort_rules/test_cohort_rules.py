import shutil

import numpy as np
import pytest
from support import ingest_here, run_here

from somnoflow.cohort_rules.epoch_rules import select_epochs
from somnoflow.cohort_rules.recording_rules import irregular_sleep
from somnoflow.errors import CohortError, LocationError
from somnoflow.io.catalogue import find_recordings
from somnoflow.storage import open_store

_STAGES = {"W": "wake", "L": "n2", "D": "n3", "R": "rem", "M": "movement", "-": "unscored"}


def night(letters):
    return np.array([_STAGES[letter] for letter in letters])


@pytest.mark.parametrize(
    ("rule", "before", "after"),
    [
        ("sleep-window", "W" * 50 + "LWR" + "WW", "-" * 10 + "W" * 40 + "LWR" + "--"),
        ("sleep-window", "WWLL", "WWLL"),
        ("trim", "L" * 22, "-" * 10 + "LL" + "-" * 10),
        ("trim", "L" * 5, "-" * 5),
        ("lone-epochs", "LRLLWLLDDWLW", "LLLLWLLDDWWW"),
        ("unsettled-epochs", "LRWWLLWDD", "L-WWLLWDD"),
        ("early-rem", "R" * 122, "-" * 120 + "RR"),
        ("movement-as-wake", "LML", "LWL"),
    ],
)
def test_each_epoch_rule_by_hand(rule, before, after):
    selection = select_epochs(night(before), [rule])
    assert selection.stages.tolist() == night(after).tolist()
    assert selection.changed.get(rule, 0) == np.sum(night(before) != night(after))


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ((100, 560, 40, 200), None),
        ((100, 561, 39, 200), "deep sleep"),
        ((100, 641, 40, 119), "REM sleep"),
        ((267, 560, 40, 200), "efficiency"),
        ((39, 560, 40, 200), "time in bed"),
    ],
)
def test_regular_sleepers(counts, words):
    reason = irregular_sleep(np.repeat(night("WLDR"), counts))
    assert reason is None if words is None else words in reason


def test_a_sweep_uses_only_the_window_and_keeps_the_epochs_numbers(small_cohort, tmp_path):
    run_here(small_cohort, tmp_path, rules=["trim"])
    store = open_store(tmp_path)
    night = store.predictions().query("recording == 'sim001_night1'")
    assert night["epoch"].tolist() == list(range(10, 50))
    scored = store.features("small")["stage"].values[0, 10:50]
    np.testing.assert_array_equal(night["truth"] == "rem", scored == "rem")
    assert store.notes("small")["note"].tolist() == ["trim: 20 epochs dropped or changed"] * 6


def test_excluding_everything_says_why(small_cohort, tmp_path):
    with pytest.raises(CohortError, match=r"exclude all 6 .*irregular-sleep: its"):
        ingest_here(small_cohort, tmp_path, rules=["irregular-sleep"])


@pytest.fixture
def source(small_cohort, tmp_path):
    return shutil.copytree(small_cohort, tmp_path / "nights")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("file,subject,ahi,sex\nsim001_night1.edf,Zoë,4.5,F\nsim002_night1,Zoë,,M\n", "utf-8"),
        (
            "Our "
            "cohort;;;\r\n\r\nFile;SUBJECT;AHI;Sex\r\n.\\SIM001_night1.EDF;Zoë;4,5;f\r\n;;;\r\nsim002_night1.hea;ZOË;n/a;m\r\n",
            "cp1252",
        ),
        (
            "sex\tahi\tparticipant_id\tfilename\nF\t4.5\tZoë\tsim001_night1\nM\t\tZoë\tsim002_night1\n",
            "utf-16",
        ),
    ],
)
def test_a_manifest_reads_the_same_however_it_was_saved(source, text, encoding):
    (source / "manifest.csv").write_bytes(text.encode(encoding))
    found = find_recordings(str(source))
    assert [
        (one.name, one.subject, one.covariates, one.subject_assumed) for one in found.entries
    ] == [
        ("sim001_night1", "Zoë", {"ahi": 4.5, "male": 0}, False),
        ("sim002_night1", "Zoë", {"male": 1}, False),
    ]
    assert found.notes[-1:] == [
        "4 recordings of the source are not in manifest.csv, and were left out."
    ]


def test_a_manifest_pairs_selects_and_keeps_no_names(source, tmp_path):
    (source / "odd.csv").write_text("800\n" * 2250)
    (source / "by Ann.txt").write_text("W\n" * 60)
    (tmp_path / "list.csv").write_text(
        "file,subject,kind,scoring,ahi,Patient name,MRN\n"
        "odd.csv,p1,rr-intervals,by Ann.txt,1,Zyxwv,774100\n"
        "sim001_night1.edf,p2,,,30,Zyxwv,774101\n"
        "sim002_night1.hea,p3,,,,Zyxwv,774102\n"
        "gone.edf,p4,,,2,Zyxwv,774103\n"
    )
    result = ingest_here(
        source, tmp_path / "store", manifest=str(tmp_path / "list.csv"), require={"AHI": {"max": 5}}
    )
    assert (result.n_recordings, result.n_labelled_epochs) == (1, 60)
    assert not any("assumed" in note for note in result.notes)
    assert open_store(tmp_path / "store").notes("nights").values.tolist() == [
        ["gone", "failed", "gone.edf: is in list.csv but not in the source. Correct the name."],
        ["sim001_night1", "excluded", "require: its ahi is 30, above 5"],
        ["sim002_night1", "excluded", "require: its ahi is unknown"],
    ]
    stored = "".join(path.read_text() for path in tmp_path.glob("store/**/*.json"))
    assert "zyxwv" not in stored.lower()
    assert "774100" not in stored


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("night,who\na,b\n", "no column headed 'file'"),
        ("file,ahi\nsim001_night1,1\nsim001_night1.edf,2\n", "line 3 lists"),
        ("file,ahi\nsim001_night1,1\nsim001_night2,high\n", "line 3: ahi is not a number"),
        ("file,ahi\nsim001_night1,1\nsim001_night2,4,5\n", "line 3 has more cells"),
    ],
)
def test_a_wrong_manifest_names_the_line(source, text, words):
    (source / "manifest.csv").write_text(text)
    with pytest.raises(LocationError, match=words):
        find_recordings(str(source))


def test_a_manifests_text_files_get_their_scorings_and_identifiers_are_dropped(tmp_path):
    (tmp_path / "manifest.csv").write_text(
        "file,SubjectID,kind,PatientID,DateOfBirth,Hospital No,ahi\n"
        "a.txt,7,rr-intervals,991,19500101,5512,4\na.edf,7,,991,19500101,5512,4\n"
    )
    for name in ("a.edf", "a.txt", "a_hyp.txt"):
        (tmp_path / name).touch()
    _, text = find_recordings(str(tmp_path)).entries
    assert (text.subject, text.covariates) == ("7", {"ahi": 4})
    assert list(text.files.values()) == ["a.txt", "a_hyp.txt"]
