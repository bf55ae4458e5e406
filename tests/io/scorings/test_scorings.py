"""Scorings in every format, placed on a recording of four minutes that starts at 23:59:00."""

import edf_bytes as edf
import numpy as np
import pytest
import wfdb
from support import read_one

from somnoflow.errors import RecordingError
from somnoflow.io.scorings.event_labels import parse_event
from somnoflow.notes import Note

EXPECTED = ["unscored", "wake", "wake", "nrem", "nrem", "rem", "rem", "unscored"]


@pytest.fixture
def scored(tmp_path):
    def read(name, text, encoding="utf-8", seconds=240, header=None, **options):
        signals = [edf.signal("ECG", edf.ramp(seconds, 2))]
        edf.write(tmp_path / "night.edf", signals, **(header or {"time": "23.59.00"}))
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_one(tmp_path, **options)

    return read


def merged(recording):
    return ["nrem" if stage[0] in "ns" else stage for stage in recording.hypnogram().tolist()]


def events(recording):
    return [(event.onset_s, event.duration_s, event.type) for event in recording.events]


def nsrr(kind, concept, start, duration, start_tag="Start"):
    return (
        f"<ScoredEvent><EventType>{kind}</EventType><EventConcept>{concept}</EventConcept>"
        f"<{start_tag}>{start}</{start_tag}><Duration>{duration}</Duration></ScoredEvent>"
    )


NSRR = (
    '<?xml version="1.0" encoding="UTF-8"?>'
    "<PSGAnnotation><EpochLength>30</EpochLength><ScoredEvents>"
    + nsrr("", "Recording Start Time", 0, 240)
    + nsrr("Respiratory|Respiratory", "Obstructive apnea|APNÉE", 100.5, 12)
    + nsrr("Respiratory|Respiratory", "SpO2 artifact|SpO2 artifact", 5, 5)
    + nsrr("Stages|Stages", "Artifact|10", 0, 30)
    + nsrr("Stages|Stages", "Wake|0", 30, 60)
    + nsrr("Stages|Stages", "Stage 2 sleep|2", 90, 60)
    + nsrr("Stages|Stages", "REM sleep|5", 150, 60)
    + "</ScoredEvents></PSGAnnotation>"
)
OLD_NSRR = (
    "<PSGAnnotation><ScoredEvents>"
    + nsrr("", "SDO:ObstructiveApnea", 100.5, 12, "Starttime")
    + nsrr("", "SDO:WakeState", 30, 60, "Starttime")
    + nsrr("", "SDO:NonRapidEyeMovementSleep-N2", 90, 60, "Starttime")
    + nsrr("", "SDO:RapidEyeMovementSleep", 150, 60, "Starttime")
    + "</ScoredEvents></PSGAnnotation>"
)
PROFUSION = (
    "<CMPStudyConfig><EpochLength>30</EpochLength><ScoredEventSettings><ScoredEventSetting>"
    "<Name>Hypopnea</Name></ScoredEventSetting></ScoredEventSettings><ScoredEvents><ScoredEvent>"
    "<Duration>12</Duration><Name>Obstructive Apnea</Name><Start>100.5</Start></ScoredEvent>"
    "</ScoredEvents><SleepStages>"
    + "".join(f"<SleepStage>{code}</SleepStage>" for code in (9, 0, 0, 2, 4, 5, 5, 10))
    + "</SleepStages></CMPStudyConfig>"
)
REMLOGIC = """RemLogic Event Export
Patient:\tSomeone
Recording Date:\t02/03/2020

Events Included:
SLEEP-REM
SLEEP-S0

Sleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]\tLocation
W\tUnknown Position\t23:59:30\tSLEEP-S0\t30\tROC-LOC
W\tUnknown Position\t00.00.00\tSLEEP-S0\t30\tROC-LOC
S2\tSupine\t00:00:30\tSLEEP-S2\t30\tROC-LOC
S2\tSupine\t00:00:35\tMCAP-A1\t7\tEEG-F4-C4
S2\tSupine\t00:00:40.5\tAPNEA-OBSTRUCTIVE\t12\tFlow
S3\tSupine\t00:01:00\tSLEEP-S3\t30\tROC-LOC
R\tSupine\t00:01:30\tSLEEP-REM\t30\tROC-LOC
R\tSupine\t00:02:00\tSLEEP-REM\t30\tROC-LOC
"""
BIDS = """onset\tduration\ttrial_type
150\t60\tREM
30\t60\tWake
100.5\t12\tobstructive apnea
n/a\tn/a\tnote
90\t60\tN2
"""
HMC = "Date, Time, Recording onset, Duration, Annotation, Linked channel\n" + "".join(
    f"01.01.01, 23.59.30, {onset}, {duration}, {text}, \n"
    for onset, duration, text in [
        (30, 60, "Sleep stage W"),
        (90, 60, "Sleep stage N2"),
        (100.5, 12, "Obstructive Apnea"),
        (150, 60, "Sleep stage R"),
    ]
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("night-nsrr.xml", NSRR),
        ("night.xml", OLD_NSRR),
        ("night.edf.XML", PROFUSION),
        ("night.txt", REMLOGIC),
        ("night_events.tsv", BIDS),
        ("night_sleepscoring.txt", HMC),
    ],
    ids=["nsrr", "old nsrr", "profusion", "remlogic", "bids", "hmc"],
)
def test_every_format_gives_the_same_stages_and_events(scored, name, text, encoding):
    recording = scored(name, text.replace("\n", "\r\n"), encoding)
    assert merged(recording) == EXPECTED
    assert events(recording) == [(100.5, 12, "obstructive-apnea")]


@pytest.mark.parametrize(
    "text",
    [
        "?\nW\nW\nN2\nN3\nR\nR\n",
        "Night of 2 March\n\nstage\n?\nwake\nWAKE\n2\n3\nrem\nREM\n",
        "Epoch;Stage\n2;W\n3;W\n4;N1\n5;N2\n;\n6;R\n7;R\n",
        "2 W\n3 W\n4 N1\n5 N2\n6 R\n7 R\n",
        "onset_s,stage\n30,wake\n90,light\n150,rem\n210,unscored\n",
        "Start;End;Stage\n30,0;90,0;W\n90,0;150,0;N2\n150,0;210,0;R\n",
        "30\t60\tW\n90\t60\tN2\n150\t60\tR\n",
        "30\t90\tW\n90\t150\tN2\n150\t210\tR\n",
        "23:59:30,00:00:30,W\n00:00:30,00:01:30,N2\n00:01:30,00:02:30,R\n",
        "1,23:59:30,W\n2,00:00:30,N2\n3,00:01:30,R\n4,00:02:30,?\n",
        "02.03.20;23:59:30;W\n03.03.20;00:00:30;N2\n03.03.20;00:01:30;R\n03.03.20;00:02:30;?\n",
        "Datum;Uhrzeit;Dauer;Stadium\n02.03.20;23:59:30;60;W\n03.03.20;00:00:30;60;N2\n"
        "03.03.20;00:01:30;60;R\n",
        "StartTime,EndTime,SleepStage\n30,90,W\n90,150,N2\n150,210,R\n",
        "Epoch start (s),Stage\n30,W\n90,N2\n150,R\n210,?\n",
        "Start epoch,End epoch,Stage\n2,3,W\n4,5,N2\n6,7,R\n",
        "Start,Duration (min),Stage\n23:59:30,1,W\n00:00:30,1,N2\n00:01:30,1,R\n",
        "Stage,Duration\n?,30\nW,60\nN2,60\nR,60\n",
        "Elapsed time,Stage\n00:00:30,W\n00:01:30,N2\n00:02:30,R\n00:03:30,?\n",
        "NaN\nW\nW\nN2\nN3\nR\nR\n",
        "time,stage\n11:59:30 PM,W\n12:00:30 AM,N2\n12:01:30 AM,R\n12:02:30 AM,?\n",
        "timestamp,stage\n2020-03-02T23:59:30,W\n2020-03-03T00:00:30,N2\n2020-03-03T00:01:30,R\n2020-03-03T00:02:30,?\n",
        "time,stage\n00:00:00,?\n00:00:30,W\n00:01:30,N2\n00:02:30,R\n00:03:30,?\n",
    ],
)
def test_plain_hypnograms_in_their_usual_shapes(scored, text):
    assert merged(scored("night-hypnogram.csv", text)) == EXPECTED


@pytest.mark.parametrize(
    ("scheme", "rem"), [("profusion", 5), ("rk", 5), ("yasa", 4), ("ucddb", 1)]
)
def test_integers_follow_the_named_scheme_and_an_unknown_code_is_counted(scored, scheme, rem):
    recording = scored("night.txt", f"77\n0\n0\n2\n3\n{rem}\n{rem}\n77\n", stage_scheme=scheme)
    assert merged(recording) == EXPECTED
    assert recording.notes == [
        Note("night.txt: 2 entries have an unknown stage code, and are unscored.")
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("W\nW\n\nR\nR\nR\nR\nR\n", "1 blank line among its stages"),
        ("Start time: 23:59:30\n" + "W\n" * 8, "time above its stages was not used"),
        ("time,stage\n2020-03-02T23:59:00Z,W\n2020-03-03T00:02:30Z,R\n", "both were taken as UTC"),
    ],
)
def test_what_may_have_shifted_the_stages_is_noted(scored, text, words):
    note = scored("night-stages.txt", text).notes[0]
    assert words in note.text
    assert note.is_warning


def test_integers_are_never_guessed(scored):
    with pytest.raises(RecordingError, match="--stage-scheme"):
        scored("night.txt", "0\n0\n2\n4\n4\n")


def test_one_of_several_stage_columns_must_be_named(scored):
    text = "onset\tduration\tstage_hum\tstage_ai\n0\t240\t4\t0\n"
    with pytest.raises(RecordingError, match="--column stage="):
        scored("night_events.tsv", text, stage_scheme="yasa")
    recording = scored(
        "night_events.tsv", text, stage_scheme="yasa", columns={"stage": "stage_hum"}
    )
    assert set(merged(recording)) == {"rem"}


@pytest.mark.parametrize("epoch_s", [1, 20])
def test_another_epoch_length_must_be_stated_and_is_then_regridded(scored, epoch_s):
    text = "W\n" * (100 // epoch_s) + "R\n" * (140 // epoch_s)
    with pytest.raises(RecordingError, match=f"--scoring-epoch {epoch_s} "):
        scored("night-stages.txt", text)
    recording = scored("night-stages.txt", text, scoring_epoch_s=epoch_s)
    assert merged(recording) == ["wake"] * 3 + ["rem"] * 5


def test_differing_lengths_are_trimmed_and_a_large_mismatch_is_a_warning(scored):
    long = scored("night-stages.txt", "W\n" * 1483, seconds=1308 * 30)
    assert len(long.hypnogram()) == 1308
    assert "175 scored epochs lie outside" in long.notes[0].text
    assert "LARGE MISMATCH" in long.notes[0].text
    assert long.notes[0].is_warning
    short = scored("night-stages.txt", "W\n" * 1305, seconds=1308 * 30)
    assert short.notes == [
        Note("night-stages.txt: 3 epochs at the end have no stage and are unscored.")
    ]


def test_a_missing_row_is_a_hole_and_a_malformed_one_is_reported(scored):
    rows = [
        "23:59:00,W",
        "23:59:30,W",
        "00:00:30,W",
        "00:0x:00,R",
        "00:01:30,R",
        "00:02:00,R",
        "00:02:30,R",
    ]
    recording = scored("night-stages.csv", "\n".join(["time,stage", *rows]))
    assert merged(recording) == [
        "wake",
        "wake",
        "unscored",
        "wake",
        "unscored",
        "rem",
        "rem",
        "rem",
    ]
    assert "line 5" in recording.notes[0].text


def test_scoring_that_starts_before_the_signals_is_cut(scored):
    recording = scored("night-stages.csv", "time,stage\n23:58:00,W\n23:59:30,R\n00:00:00,N2\n")
    assert merged(recording)[:3] == ["wake", "rem", "nrem"]


def test_ucddbs_event_list(scored):
    text = (
        "   Respiratory Event List\r\n  Respiratory Event\r\n Time  Type  PB/CS  Duration\r\n"
        "23:59:20  HYP-C             16       89.9    4.1     -     -\r\n"
        "00:01:00  PB EVENT  PB      14                       -     -\r\n\x1a"
    )
    assert events(scored("night_respevt.txt", text)) == [
        (20, 16, "hypopnea"),
        (120, 14, "periodic-breathing"),
    ]


def test_caps_wfdb_annotations_beside_an_edf(scored, tmp_path):
    notes = [
        "SLEEP-S0 60 W ROC-LOC",
        "MCAP-A1 4 W EEG",
        "SLEEP-S2 60 S2 ROC-LOC",
        "SLEEP-REM 60 R ROC-LOC",
    ]
    wfdb.wrann(
        "night",
        "st",
        np.array([30, 40, 90, 150]) * 128,
        ['"'] * 4,
        aux_note=notes,
        fs=128,
        write_dir=str(tmp_path),
    )
    (tmp_path / "night.st").rename(tmp_path / "night.edf.st")
    assert merged(scored("other.md", "")) == EXPECTED


def test_a_scoring_in_another_folder_is_found_by_its_name(scored, tmp_path):
    (tmp_path / "scorings").mkdir()
    assert merged(scored("scorings/night-profusion.xml", PROFUSION)) == EXPECTED


def test_notes_that_share_the_name_are_passed_over_but_a_named_hypnogram_must_be_one(scored):
    assert "passed over" in scored("night.txt", "The lead came off, twice.\nNo more.").notes[0].text
    with pytest.raises(RecordingError, match=r"night-hypnogram\.txt"):
        scored("night-hypnogram.txt", "The lead came off, twice.\nNo more.")


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("hypopnea", ["Hypopnea", "Obstructive Hypopnea", "HYP-M", "hypopnoea"]),
        ("central-apnea", ["Central apnea", "APNEA-C", "APNEA-CENTRAL"]),
        (
            "arousal",
            ["Arousal ()", "ASDA arousal", "Arousal (Apnea)", "Arousal resulting from Chin EMG"],
        ),
        ("limb-movement", ["PLM (Left)", "Limb Movement (Right)"]),
        ("desaturation", ["SpO2 desaturation", "DESAT"]),
        ("lights-off", ["Lights off@@EEG F4-A1"]),
        (None, ["SpO2 artifact", "Respiratory artifact", "Technician Notes", "MCAP-A1"]),
    ],
)
def test_event_names(kind, names):
    assert [parse_event(name) for name in names] == [kind] * len(names)


@pytest.mark.parametrize(
    "text",
    [
        "time,stage\n23:59,W\n23:59,N2\n00:00,N2\n00:00,R\n00:01,R\n00:01,R\n",
        "onset,duration (hh:mm),stage\n0,00:30,W\n30,00:30,N2\n60,00:30,R\n",
    ],
)
def test_times_that_have_lost_a_part_are_refused(scored, text):
    with pytest.raises(RecordingError, match="stages overlap"):
        scored("night-stages.csv", text)


def test_times_of_day_are_not_placed_against_an_anonymised_start(scored):
    header = {"date": "01.01.85", "time": "00.00.00"}
    with pytest.raises(RecordingError, match="start time is unknown"):
        scored("night-stages.csv", "time,stage\n23:58:00,W\n00:03:00,N2\n", header=header)


def test_a_dated_scoring_finds_its_own_night_in_a_long_recording(scored):
    text = "time,stage\n2020-03-03 23:59:00,W\n2020-03-04 00:00:00,R\n"
    assert scored("night-stages.csv", text, seconds=90_000).stages[0].onset_s == 86_400
    note = scored("night-stages.csv", text).notes[0]
    assert "another date" in note.text
    assert note.is_warning


@pytest.mark.parametrize(
    ("text", "times"),
    [("812\n790\n801\n", 1), ("0,0.1\n0.01,0.2\n0.02,0.3\n", 1), ("12\n", 6_000_000)],
)
def test_signals_exported_beside_the_edf_are_not_its_scoring(scored, text, times):
    assert "passed over" in scored("night.csv", text * times).notes[0].text
