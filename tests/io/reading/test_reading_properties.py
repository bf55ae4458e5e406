"""Any spelling of a night reads the same, and any damage gives a result or a clear error."""

import datetime
import gzip
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from zoneinfo import ZoneInfo

import device_files as files
import edf_bytes as edf
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import read_one

from somnoflow.errors import SomnoflowError

# The same examples every run. One that takes seconds would be on its way to a hang.
SEEDED = settings(derandomize=True, database=None, deadline=datetime.timedelta(seconds=20))
DATE_FORMS = {
    "%Y-%m-%dT%H:%M:%S": None,
    "%Y/%m/%d %H:%M:%S.000": None,
    "%Y%m%dT%H%M%S": None,
    "%d.%m.%Y %H:%M:%S,000": "dmy",
    "%d-%b-%Y %H:%M:%S": None,
    "%B %d, %Y %I:%M:%S %p": None,
    "%d/%m/%Y %H:%M:%S": "dmy",
    "%d.%m.%y %H.%M.%S": "dmy",
    "%m/%d/%Y %I:%M:%S %p": "mdy",
    "%m-%d-%y %H:%M:%S": "mdy",
}
ZONES = ["Europe/Berlin", "America/New_York", "Australia/Sydney", "Asia/Kathmandu", "UTC"]
ORDINARY_NIGHTS = st.datetimes(datetime.datetime(2001, 1, 1), datetime.datetime(2035, 1, 1))
# In UTC, three hours before the clocks change in one of the zones.
CHANGING_NIGHTS = st.sampled_from(
    [
        "2021-03-27T22:00",
        "2021-10-30T22:00",
        "2021-03-14T04:00",
        "2021-11-07T03:00",
        "2021-04-03T13:00",
        "2021-10-02T13:00",
    ]
).map(datetime.datetime.fromisoformat)


@st.composite
def spellings(draw):
    """A way to write a table of times: gives the function that does, and its order of dates."""
    separator = draw(st.sampled_from(",;\t|"))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    line_end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    form = draw(st.sampled_from(list(DATE_FORMS)))
    clock = draw(st.sampled_from(["local", "offset", "utc", "unix", "unix ms"]))

    def stamp(moment):
        if clock.startswith("unix"):
            return str(round(moment.timestamp()) * (1000 if clock == "unix ms" else 1))
        if clock == "utc":
            return moment.astimezone(datetime.UTC).strftime(f"{form} UTC")
        return moment.strftime(f"{form} %z" if clock == "offset" else form)

    def save(path, heading, moments, values):
        rows = [["time", heading], *zip(map(stamp, moments), map(str, values), strict=True)]
        lines = [
            separator.join(f'"{cell}"' if separator in cell else cell for cell in row)
            for row in rows
        ]
        files.write(path, ["Exporté", *lines], encoding, line_end)

    return save, DATE_FORMS[form]


@settings(SEEDED, max_examples=150)
@given(spellings(), st.sampled_from(ZONES), ORDINARY_NIGHTS | CHANGING_NIGHTS, st.data())
def test_a_night_reads_the_same_in_any_spelling(signal, zone, start, data):
    save_signal, order = signal
    fitting = spellings().filter(lambda other: None in (order, other[1]) or other[1] == order)
    save_scoring, scoring_order = data.draw(fitting)
    start = start.replace(microsecond=0, tzinfo=datetime.UTC)
    # Five hours, a day without data, and ten minutes more.
    times_s = [*range(0, 18_000, 60), *range(108_000, 108_600, 60)]
    onsets_s = range(600, 17_400, 30)
    stages = [files.STAGES[epoch % 20] for epoch in range(len(onsets_s))]
    bpm = [files.bpm_at(time_s) for time_s in times_s]

    def moments(seconds):
        return [files.at(second, start).astimezone(ZoneInfo(zone)) for second in seconds]

    with tempfile.TemporaryDirectory() as folder:
        save_signal(Path(folder, "a.csv"), "heart rate", moments(times_s), bpm)
        save_scoring(Path(folder, "a_stages.csv"), "stage", moments(onsets_s), stages)
        recording = read_one(folder, timezone=zone, date_order=order or scoring_order)
    assert recording.heart_rate.times_s.tolist() == times_s
    assert recording.heart_rate.bpm.tolist() == bpm
    assert recording.hypnogram()[20:580].tolist() == stages
    (local,) = moments([0])
    assert recording.start.unix_s == start.timestamp()
    assert recording.start.date == local.date()
    assert recording.start.clock_s == 3600 * local.hour + 60 * local.minute + local.second


def write_samples(folder):
    """One small file of each kind. Each has a folder of its own, with the file to inspect."""
    lengths_ms = files.intervals_ms(60)
    ends_s = lengths_ms.cumsum() / 1000
    minute = range(0, 200, 5)
    annotations = edf.annotations([0, 1, 5], [(0, 30, "Sleep stage W"), (1, 9, "Hypopnea")])
    ecg = [edf.signal("ECG", edf.ramp(3, 8)), annotations]
    nsrr = "<ScoredEvent><Name>Hypopnea</Name><Start>5</Start><Duration>9</Duration></ScoredEvent>"
    tables = {
        "rr.csv": [
            "time;RR (ms)",
            *(f"{files.iso(t)};{n}" for t, n in zip(ends_s, lengths_ms, strict=True)),
        ],
        "ecg.csv": ["t,ecg", *(f"{n / 100},{n % 7}" for n in range(50))],
        "people.csv": [
            "Id,Time,Value",
            *(f"{n // 20},2/19/2021 11:{n:02}:00 PM,60" for n in range(40)),
        ],
        "ring.csv": [
            "Time,Oxygen Level,Pulse Rate,Motion",
            *(f"23:55:{n:02} Feb 09 2021,96,60,0" for n in range(40)),
        ],
        "raw_bed_hr.csv": ["start,duration,value", f'{files.iso(0)}+01:00,"[60,60]","[61,62]"'],
        "a_ECG.txt": [
            "Phone timestamp;sensor timestamp [ns];ecg [uV]",
            *(f"{files.iso(n / 100)};{n}0000000;3" for n in range(1, 30)),
        ],
        "flow.csv": [
            "Date,Start time",
            "09-02-2021,23:55:00",
            "Sample rate,Time,HR (bpm)",
            "1,00:00:00,60",
            ",00:00:01,61",
        ],
        "samsung.csv": [
            "com.samsung.health.heart_rate,1,3",
            "start_time,time_offset,heart_rate",
            f"{files.at(0)},UTC+0100,60.0,",
        ],
        "a.hrm": [
            "[Params]",
            "Date=20210209",
            "StartTime=23:55:00.0",
            "Interval=5",
            "[HRData]",
            "60",
            "61",
        ],
        "night.annot": [
            "W\t.\t0\t+30",
            "N2\t.\te:2\t.",
            "R\t.\t23:56:00\t...",
            "W\t.\t0+00:02:00\t150",
        ],
        "night.txt": ["onset,duration,stage", "0,990,W", "990,30,N1", '"1,020",30,N2'],
        "night.csv": [
            "Start Time,End Time,Event",
            "[],[],[]",
            "09/02/2021 23:55:00,09/02/2021 23:55:30,Wake",
        ],
        "night-nsrr.xml": [
            ""
            ""
            ""
            ""
            ""
            ""
            ""
            f"<PSGAnnotation><EpochLength>30</EpochLength>{nsrr}<SleepStage>2</SleepStage></PSGAnnotation>"
        ],
    }
    writers = {
        "a.edf": lambda path: edf.write(path, ecg, reserved="EDF+D"),
        "a.edf.gz": lambda path: path.write_bytes(
            gzip.compress(edf.write(path, ecg).read_bytes(), mtime=0)
        ),
        "hr.csv": lambda path: files.heart_rate_csv(
            path, minute, lambda s: f"{files.at(s):%d/%m/%y %H:%M:%S}"
        ),
        "IBI.csv": lambda path: files.empatica_ibi(path, ends_s, lengths_ms / 1000),
        "fitbit.json": lambda path: files.fitbit_json(path, minute[:5]),
        "export.xml": lambda path: files.apple_export(path, minute[:3]),
        "a.fit": lambda path: files.fit(path, 4, map(files.fit_record, minute)),
        "Thorac.txt": lambda path: files.domino_signal(path, "Thorac", 4, seconds=5),
        "night.rml": files.alice_rml,
        "night_profile.txt": files.domino_profile,
        "night_stages.csv": files.stages_csv,
    }
    for name in [*tables, *writers]:
        path = folder / name / name
        path.parent.mkdir()
        files.write(path, tables[name]) if name in tables else writers[name](path)
    return {path.name: path.read_bytes() for path in sorted(folder.glob("*/*"))}


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    return write_samples(tmp_path_factory.mktemp("samples"))


TROUBLE = st.sampled_from(
    [
        b"",
        b"\0",
        b"\n",
        b'"',
        b",",
        b";",
        b"-",
        b".",
        b"<",
        b"[",
        b" ",
        b"0",
        b"9" * 12,
        b"1e308",
        b"e-300",
        b"nan",
        b"\xff\xfe",
        "٣²".encode(),
    ]
)
EDITS = st.lists(
    st.tuples(
        st.integers(0, 9999),
        st.sampled_from([0, 1, 1, 4, 30, 10**6]),
        TROUBLE | st.binary(max_size=4),
    ),
    min_size=1,
    max_size=4,
)


@settings(SEEDED, max_examples=1200)
@given(st.integers(0, 999), EDITS, st.booleans(), st.sampled_from([None, "Europe/Berlin"]))
def test_damage_gives_a_result_or_a_clear_error(samples, choice, edits, keep_length, timezone):
    name = list(samples)[choice % len(samples)]
    content = bytearray(samples[name])
    for place, length, replacement in edits:
        first = place * len(content) // 10_000
        content[first : first + (len(replacement) if keep_length else length)] = replacement
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        path.write_bytes(content)
        if name.startswith("night"):
            path = files.night_edf(Path(folder, "night.edf"))
        with suppress(SomnoflowError):
            report = files.inspect(path, timezone=timezone)
            assert np.isfinite(report["duration_s"])


def test_the_samples_are_whole_before_they_are_damaged(samples, tmp_path):
    for name, content in samples.items():
        folder = tmp_path / "night"
        folder.mkdir()
        (folder / name).write_bytes(content)
        if name.startswith("night"):
            assert files.inspect(files.night_edf(folder / "night.edf"))["stages"], name
        else:
            assert files.inspect(folder / name)["channels"], name
        shutil.rmtree(folder)
