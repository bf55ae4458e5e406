"""The St Vincent's University Hospital / University College Dublin Sleep Apnea Database.

A night is the publisher's `.rec` file, which is EDF, or else beat times in `_beats_s.txt`. Events
are listed by time of day, so without a `.rec` they need the start times in `SubjectDetails.xls`.
"""

from dataclasses import dataclass, field

from python_calamine import CalamineError, CalamineWorkbook

from somnoflow.errors import LocationError
from somnoflow.io.clocks.time_text import parse_clock
from somnoflow.io.discovery.layout import Dataset, Entry, EntryOptions, numbered
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading.assembly import BEATS, MAIN, SCORING
from somnoflow.io.sources.source import Source

_COVARIATES = {"PSG AHI": "ahi", "Age": "age", "BMI": "bmi"}


@dataclass(frozen=True)
class _Details:
    """What SubjectDetails.xls says of one night."""

    start_clock_s: float | None = None
    covariates: dict[str, float] = field(default_factory=dict)


def _find(source: Source, _: ReadOptions) -> list[Entry]:
    nights: dict[str, dict[str, str]] = {}
    for match in source.matching(r"(ucddb\d+)(\.rec|_beats_s\.txt|_stage\.txt|_respevt\.txt)"):
        ending = match[2]
        name = match[0].removesuffix(ending)
        nights.setdefault(name, {})[ending.lower()] = match[0]
    details = _read_details(source) if nights else {}
    entries = []
    for name, path_by_ending in nights.items():
        subject = name.rpartition("/")[2].lower()
        subject_details = details.get(subject, _Details())
        options = EntryOptions(stage_scheme="ucddb")
        has_edf = ".rec" in path_by_ending
        if not has_edf:
            options["kind"] = "beat-times"
            options["start_clock_s"] = subject_details.start_clock_s
        has_clock = has_edf or subject_details.start_clock_s is not None
        files = _files(path_by_ending, has_clock)
        entries.append(Entry(name, subject, files, dict(subject_details.covariates), options))
    return entries


def _files(path_by_ending: dict[str, str], has_clock: bool) -> dict[str, str]:
    files = {}
    if ".rec" in path_by_ending:
        files[MAIN] = path_by_ending[".rec"]
    if "_beats_s.txt" in path_by_ending:
        part = BEATS if MAIN in files else MAIN
        files[part] = path_by_ending["_beats_s.txt"]
    scoring_endings = ["_stage.txt"]
    if has_clock:
        scoring_endings.append("_respevt.txt")
    scorings = [path_by_ending[ending] for ending in scoring_endings if ending in path_by_ending]
    files |= numbered(SCORING, scorings)
    # With only its events there, the night is still listed, so that it fails with a reason.
    return files or numbered(SCORING, path_by_ending.values())


def _read_details(source: Source) -> dict[str, _Details]:
    """The rows of SubjectDetails.xls by subject, or none if the source lacks it."""
    matches = source.matching(r"SubjectDetails\.xls")
    if not matches:
        return {}
    workbook = matches[0][0]
    with source.local(workbook) as path:
        try:
            headings, *rows = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
        except (CalamineError, ValueError):
            raise LocationError(f"{workbook}: is not a workbook. Fetch it again.") from None
    details = {}
    for row in rows:
        cells = dict(zip(headings, row, strict=False))
        covariates: dict[str, float] = {}
        for heading, covariate in _COVARIATES.items():
            value = cells.get(heading)
            if isinstance(value, int | float):
                covariates[covariate] = value
        if cells.get("Gender") in ("M", "F"):
            covariates["male"] = float(cells["Gender"] == "M")
        subject = str(cells.get("Study Number")).lower()
        details[subject] = _Details(parse_clock(str(cells.get("PSG Start Time"))), covariates)
    return details


DATASET = Dataset("files named like ucddb002.rec or ucddb002_beats_s.txt", _find, "ucddb/1.0.0")
