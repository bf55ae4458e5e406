"""What is made of a whole export or archive, and what is said of the files that are not used."""

import gzip
import json
import shutil
import zipfile

import device_files as files
import fsspec
import numpy as np
import pytest
from device_files import STAGES, at, bpm_at, heart_rate_csv, inspect, iso, night_edf, write
from support import ingest_here, read_all, read_one

import somnoflow
from somnoflow.errors import LocationError, RecordingError
from somnoflow.io.catalogue import find_recordings
from somnoflow.io.options import ReadOptions
from somnoflow.notes import warning
from somnoflow.signals.heart_rate import from_readings

DAY_S = 86_400


def nights_s(days, hours=4, step_s=60):
    times_s = []
    for day in days:
        times_s += [day * DAY_S + second for second in range(0, hours * 3600, step_s)]
    return times_s


def for_staging(path, **options):
    found = find_recordings(str(path), options=ReadOptions(**options))
    return found.read_for_staging(found.entries[0], ReadOptions(**options))


def fitabase(path, people):
    rows = (
        f"{person},{at(time_s):%m/%d/%Y %I:%M:%S %p},{bpm}"
        for person, bpm, times_s in people
        for time_s in times_s
    )
    return write(path, ["Id,Time,Value", *rows])


def test_a_table_of_several_people_is_split_without_keeping_their_ids(tmp_path):
    people = [(7741, 52, nights_s([0], 3)), (9852, 78, nights_s([0], 3))]
    found = find_recordings(str(fitabase(tmp_path / "merged.csv", people)))
    assert [entry.name for entry in found.entries] == ["merged_person1", "merged_person2"]
    assert len({entry.subject for entry in found.entries}) == 2
    recordings = [found.read(entry, ReadOptions()) for entry in found.entries]
    summary = [(recording.duration_s, recording.heart_rate.bpm.mean()) for recording in recordings]
    assert summary == [(10800, 52), (10800, 78)]
    assert "'Id'" in found.notes[0]
    assert "7741" not in repr(found.entries) + repr(found.notes)


def test_people_whose_rows_alternate_are_split_too(tmp_path):
    rows = (
        f"{name},{second},{rr}" for second in range(1, 99) for name, rr in (("a", 990), ("b", 1010))
    )
    path = write(tmp_path / "a.csv", ["subject,time,rr", *rows])
    lengths_s = [np.diff(recording.beat_times_s).mean() for recording in read_all(path).values()]
    assert lengths_s == pytest.approx([0.99, 1.01])


def test_people_under_an_unknown_heading_are_not_overlaid_in_silence(tmp_path):
    rows = (f"{name},{iso(second)},60" for name in "ab" for second in nights_s([0]))
    assert (
        "another person's"
        in read_one(write(tmp_path / "a.csv", ["wer,time,hr", *rows])).notes[0].text
    )


def test_weeks_of_several_people_become_a_recording_a_night_in_a_store(tmp_path):
    people = [(1, 52, nights_s([0, 1, 20])), (2, 78, nights_s([0]))]
    fitabase(tmp_path / "in/merged.csv", people)
    names = [f"merged_person1_night{night:04}" for night in (1, 2, 21)] + ["merged_person2"]
    assert list(read_all(tmp_path / "in")) == names
    result = ingest_here(tmp_path / "in", tmp_path / "store", features=["ours"])
    assert result.n_recordings == 4
    assert result.n_subjects == 2
    assert result.failures == {}
    stored = b"".join(path.read_bytes() for path in tmp_path.glob("store/**/*.json"))
    assert b"2021-0" not in stored


def test_years_in_apples_archive_give_the_nights_that_can_be_staged(tmp_path):
    times_s = nights_s([0, 400]) + nights_s([1, 2], step_s=300) + nights_s([3], hours=1, step_s=30)
    files.apple_export(tmp_path / "in/apple_health_export/export.xml", times_s)
    write(tmp_path / "in/apple_health_export/export_cda.xml", ["<ClinicalDocument/>"])
    archive = shutil.make_archive(tmp_path / "export", "zip", tmp_path / "in")
    found = find_recordings(archive)
    assert [entry.name[-9:] for entry in found.entries] == ["night0001", "night0401"]
    assert "3 days were left out" in found.notes[0]
    last = found.read(found.entries[1], ReadOptions())
    assert last.heart_rate.bpm.tolist() == [bpm_at(time_s) for time_s in nights_s([400])]
    assert last.start.date == at(400 * DAY_S).date()
    assert last.start.clock_s == files.BEDTIME_S


def test_years_of_sparse_readings_get_one_message(tmp_path):
    path = files.apple_export(tmp_path / "export.xml", nights_s([0, 30, 400], step_s=300))
    with pytest.raises(RecordingError, match=r"in its 3 days.*one value in 300 s.*too sparse"):
        read_all(path)


def test_a_night_of_a_daily_export_takes_only_its_own_files(tmp_path):
    for day in (0, 1, 2, 30, 31):
        times_s = range(day * DAY_S - DAY_S + 300, day * DAY_S + 300, 60)
        files.fitbit_json(tmp_path / f"heart_rate-{at(day * DAY_S):%Y-%m-%d}.json", times_s)
    options = ReadOptions(timezone="Europe/Berlin")
    found = find_recordings(str(tmp_path), options=options)
    assert max(len(entry.files) for entry in found.entries) == 2
    assert len({entry.subject for entry in found.entries}) == 1
    nights = [found.read(entry, options) for entry in found.entries]
    assert sum(len(night.heart_rate.bpm) for night in nights) == 5 * 1440
    assert nights[1].start.clock_s == 12 * 3600
    assert nights[1].duration_s == DAY_S


def test_in_utc_alone_a_night_is_not_cut_in_two(tmp_path):
    """In Sydney, noon in UTC is bedtime."""

    def bpm(time_s):
        return 50 if 12 <= at(time_s).hour < 20 else 80

    rows = (f"{files.BEDTIME_AS_UNIX_S + s},{bpm(s)}" for s in range(0, 16 * DAY_S, 60))
    nights = list(read_all(write(tmp_path / "a.csv", ["timestamp,bpm", *rows])).values())
    for night in nights[1:-1]:
        assert night.heart_rate.bpm[0] == night.heart_rate.bpm[-1] == 80


def test_a_dated_scoring_finds_its_night_among_weeks(tmp_path):
    heart_rate_csv(tmp_path / "a.csv", nights_s([0, 10, 20]))
    files.stages_csv(tmp_path / "a_stages.csv", first_s=10 * DAY_S)
    nights = list(read_all(tmp_path).values())
    assert [len(night.stages) for night in nights] == [0, 20, 0]
    assert nights[1].hypnogram()[:20].tolist() == STAGES


def test_a_rate_too_sparse_to_stage_is_called_that(tmp_path):
    path = heart_rate_csv(tmp_path / "a.csv", range(0, 28_800, 300))
    report = inspect(path)
    assert report["heart_rate_readings"] == 96
    assert report["duration_s"] == 28_800
    assert "one value in 300 s, which is too sparse" in report["warnings"][0]
    with pytest.raises(RecordingError, match="one value in 300 s, which is too sparse"):
        somnoflow.stage(path)


def test_readings_once_a_minute_may_be_a_little_late():
    times_s = 60.0 * np.arange(100) + np.random.default_rng(0).uniform(0, 9, 100)
    assert np.isfinite(from_readings(times_s, np.full(100, 60.0), 190)[2:-12]).all()


@pytest.mark.parametrize(
    ("name", "lines", "words"),
    [
        ("night.txt", ["0", "2", "2", "5"], "--stage-scheme"),
        ("night-nsrr.xml", ["<PSGAnnotation>"], "not well-formed"),
        ("night_stages.csv", ["time,stage", "12:00:00,W", "12:00:30,R"], "do not overlap"),
        ("night_stages.csv", ["time,stage", "1612911300,W", "1612911330,R"], "--timezone"),
        ("night-Hypnogram.edf", ["0"], "EDF header"),
    ],
)
def test_a_scoring_that_cannot_be_used_does_not_stop_staging(tmp_path, name, lines, words):
    path = night_edf(tmp_path / "night.edf")
    write(tmp_path / name, lines)
    recording = for_staging(path)
    assert recording.stages == []
    assert len(recording.channels) == 1
    assert recording.notes[0].text.startswith(f"{name}: was not used")
    assert words in recording.notes[0].text
    with pytest.raises(RecordingError, match=words):
        read_one(path)


def test_a_scoring_that_a_manifest_lists_in_vain_does_not_stop_staging(tmp_path):
    night_edf(tmp_path / "night.edf")
    write(tmp_path / "manifest.csv", ["file,scoring", "night.edf,lost.csv"])
    assert for_staging(tmp_path).notes == [
        warning("lost.csv: was not used as a scoring, as it is missing.")
    ]


def test_stage_takes_the_zone_and_gives_no_kappa_without_it(tmp_path, command):
    path = heart_rate_csv(tmp_path / "a.csv", range(0, 3600, 5), lambda s: f"{iso(s - 3600)}Z")
    files.stages_csv(tmp_path / "a_stages.csv")
    assert "kappa" not in somnoflow.stage(path).summary
    status, output, _ = command(
        "stage", path, "--timezone", "Europe/Berlin", "--out", tmp_path / "out"
    )
    assert status == 0
    assert "kappa" in output
    status, _, error = command("stage", path, "--timezone", "Berlin", "--out", tmp_path / "out")
    assert status == 2
    assert "unknown time zone 'Berlin'" in error


@pytest.mark.parametrize(
    ("name", "lines", "reason"),
    [
        ("other_stages.csv", ["W"], "fit no recording's name"),
        ("scored by AB.txt", STAGES, "fit no recording's name"),
        ("night_second_opinion.txt", ["0", "2", "2", "5"], "fit no recording's name"),
        ("p02.rml", ["<PatientStudy/>"], "fit no recording's name"),
        ("night_1.xlsx", [], "fit no recording's name"),
        ("Data.ndb", [], "does not read"),
        ("night_hypnogram.mat", [], "does not read"),
    ],
)
def test_an_unused_scoring_is_named_with_the_reason(tmp_path, name, lines, reason):
    path = night_edf(tmp_path / "night.edf")
    write(tmp_path / name, lines)
    write(tmp_path / "README.txt", ["Recorded at home."])
    for (note,) in (inspect(path)["warnings"], find_recordings(str(tmp_path)).notes):
        assert name in note
        assert reason in note


def test_tables_that_say_what_they_hold_are_recordings_unless_they_lie_among_edf_files(tmp_path):
    heart_rate_csv(tmp_path / "a.csv", range(0, 600, 5))
    write(tmp_path / "means.csv", ["age,hr", *(f"{20 + n * 7 % 50},60" for n in range(50))])
    assert list(read_all(tmp_path)) == ["a"]
    night_edf(tmp_path / "b.edf")
    assert list(read_all(tmp_path)) == ["b"]
    assert "passed over: a.csv" in find_recordings(str(tmp_path)).notes[0]
    assert list(read_all(tmp_path / "a.csv")) == ["a"]


@pytest.mark.parametrize("options", [{}, {"kind": "heart-rate"}])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.pdf", bytes(range(256))),
        ("a.json", b'{"steps": [1, 2]}'),
        ("a.tcx", b"<Training>\n<a>1</a>"),
        ("a.csv", bytes(range(256))),
    ],
)
def test_an_unknown_format_is_called_that(tmp_path, name, content, options):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(
        RecordingError, match=r"unknown format. Somnoflow reads EDF.*Polar"
    ) as caught:
        read_one(tmp_path / name, **options)
    assert "--kind" not in str(caught.value)


def test_the_other_files_of_an_export_are_no_recordings_even_with_a_kind(tmp_path):
    files.fitbit_json(tmp_path / "heart_rate-2021-02-09.json", range(0, 300, 5))
    write(tmp_path / "weight.csv", ["Date,kg", f"{iso(0)},70"])
    found = find_recordings(str(tmp_path), options=ReadOptions(kind="heart-rate"))
    assert len(found.entries) == 1
    assert "passed over: weight.csv" in found.notes[0]


def test_no_message_asks_for_the_kind_that_was_given(tmp_path):
    write(tmp_path / "notes.md", ["Nothing yet."])
    with pytest.raises(LocationError) as caught:
        read_all(tmp_path, kind="heart-rate")
    assert "--kind" not in str(caught.value)


def test_a_heading_is_found_above_rows_that_are_shorter(tmp_path):
    path = write(tmp_path / "a.csv", ["time,pulse x,note", *(f"{n},6{n % 9}" for n in range(50))])
    assert read_one(path, columns={"heart-rate": "pulse x"}).heart_rate.bpm[1] == 61


def test_a_last_line_that_a_logger_cut_short_is_left_out(tmp_path):
    path = heart_rate_csv(tmp_path / "a.csv", range(0, 600, 5))
    path.write_bytes(path.read_bytes()[:-14])
    recording = read_one(path)
    assert len(recording.heart_rate.bpm) == 119
    assert "cut short" in recording.notes[0].text


def test_inspect_shows_the_format_start_zone_gaps_and_columns(tmp_path, command):
    rows = (f"{iso(s)}+01:00,{bpm_at(s)},rest" for s in [*range(0, 300, 5), *range(420, 600, 5)])
    path = write(tmp_path / "a.csv", ["timestamp,bpm,source", *rows])
    shown = command("inspect", path)[1]
    for words in (
        "Format: text table",
        "Start: 23:55:00 = 22:55:00 UTC",
        "Time zone: UTC+01:00",
        "0:05:00 to 0:07:00",
        "Columns used: timestamp (time), bpm (heart-rate)",
        "Columns ignored: source",
    ):
        assert words in shown
    assert "2021" not in shown + json.dumps(inspect(path))


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.fixture
def night_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("loose")
    edf = night_edf(folder / "a.edf").read_bytes()
    return {"p1/a.edf.gz": gzip.compress(edf), "p1\\a_stages.txt": "\n".join(STAGES)}


def test_an_archive_is_read_like_a_folder_here_or_in_a_bucket(tmp_path, night_files):
    hidden = {"__MACOSX/p1/._a.edf": "", "../../up.edf": ""}
    path = zipped(tmp_path / "cohort.zip", night_files | hidden)
    fsspec.filesystem("memory").pipe(f"/{tmp_path.name}/cohort.zip", path.read_bytes())
    for source in (path, tmp_path, f"memory://{tmp_path.name}"):
        ((name, recording),) = read_all(source).items()
        assert name == "cohort/p1/a"
        assert recording.hypnogram().tolist() == STAGES


def test_an_archive_that_is_unpacked_or_damaged_is_noted_and_stops_nothing(tmp_path, night_files):
    path = zipped(tmp_path / "cohort.zip", night_files)
    shutil.unpack_archive(path, tmp_path / "cohort")
    (tmp_path / "broken.zip").write_bytes(path.read_bytes()[:-30])
    found = find_recordings(str(tmp_path))
    assert [entry.files["main"] for entry in found.entries] == ["cohort/p1/a.edf.gz"]
    assert "broken.zip: is damaged" in found.notes[0]
    assert "unpacked already" in found.notes[1]


def test_a_member_past_the_limit_is_refused_before_it_is_unpacked(tmp_path):
    path = zipped(tmp_path / "a.zip", {"a.edf": "0"})
    content = bytearray(path.read_bytes())
    size_field = content.index(b"PK\x01\x02") + 24
    content[size_field : size_field + 4] = (3 * 1024**3).to_bytes(4, "little")
    path.write_bytes(content)
    with pytest.raises(RecordingError, match="limit of 2048 MB"):
        read_one(path)
