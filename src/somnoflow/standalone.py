"""Staging files with no store and no server: what `somnoflow stage` and `somnoflow.stage` do."""

import os
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from somnoflow.applying.night import Request, StagedNight, stage_night
from somnoflow.applying.periods import Moment, check_moment
from somnoflow.datasets import own_outputs
from somnoflow.datasets.catalogue import Found, find_recordings
from somnoflow.datasets.layout import Entry
from somnoflow.errors import LocationError, RecordingError, SettingsError, SomnoflowError, one_line
from somnoflow.features.night import Night
from somnoflow.formats.spreadsheet import safe_csv
from somnoflow.formats.writers import write_edf_hypnogram
from somnoflow.locations import Location
from somnoflow.models.archive import load_model
from somnoflow.report.night import night_report
from somnoflow.settings import IngestSettings
from somnoflow.settings.section import validate
from somnoflow.signals.derive import derive_series

PathLike = str | os.PathLike[str]
_SUMMARY_BEGINS = b"recording,model,"


@dataclass(frozen=True)
class StageResult:
    nights: dict[str, StagedNight] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """About the source, such as files that were passed over."""

    @property
    def summary(self) -> pd.DataFrame:
        return pd.concat([night.summary for night in self.nights.values()], ignore_index=True)


def stage(
    source: PathLike,
    out: PathLike | None = None,
    *,
    classes: int | None = None,
    model: PathLike | Sequence[PathLike] | None = None,
    lights_off: Moment = None,
    lights_on: Moment = None,
    dataset: str | None = None,
    **reading: Any,
) -> StageResult:
    """Stage a recording, or a folder of them.

    Args:
        source: A file, a folder or a URL.
        out: The folder for the tables and reports. Without it nothing is written.
        classes: 2, 3 or 4. By default 3, or as many as `model` has.
        model: A file from `somnoflow train`, or one for stages and one for apnea.
        lights_off: Seconds from the start, or a time of day such as "23:05".
        lights_on: Likewise.
        dataset: The layout of a known dataset.
        **reading: Fields of `IngestSettings`, such as `kind="rr-intervals"`.

    Raises:
        SomnoflowError: If nothing could be staged. Other failures are listed in the result.
    """
    request = make_request(model, classes, lights_off, lights_on)
    return stage_source(source, out, request, dataset, validate(IngestSettings, reading, ""))


def make_request(
    model: PathLike | Sequence[PathLike] | None, classes: int | None, off: Moment, on: Moment
) -> Request:
    if classes not in (None, 2, 3, 4):
        raise SettingsError(f"classes is {classes!r}, and must be 2, 3 or 4.")
    check_moment(off, "lights off")
    check_moment(on, "lights on")
    paths = [model] if isinstance(model, str | os.PathLike) else model or []
    return Request.of([load_model(path) for path in paths], classes, off, on)


def stage_source(
    source: PathLike,
    out: PathLike | None,
    request: Request,
    dataset: str | None,
    settings: IngestSettings,
    progress: Callable[[str, int, int], None] = lambda label, done, total: None,
) -> StageResult:
    found = find_recordings(
        os.fspath(source),
        dataset,
        settings.read_options(),
        settings.subject_pattern,
        settings.manifest,
    )
    folder, result = None if out is None else Location.of(out), StageResult(notes=found.notes)
    for done, entry in enumerate(found.entries):
        progress("Recordings", done, len(found.entries))
        try:
            result.nights[entry.name] = _stage_entry(found, entry, settings, request, folder)
        except Exception as error:  # One bad recording never stops the others.
            if len(found.entries) == 1 and isinstance(error, SomnoflowError):
                raise
            named = "" if isinstance(error, SomnoflowError) else f"{entry.name}: "
            result.failures[entry.name] = named + one_line(error)
    progress("Recordings", len(found.entries), len(found.entries))
    if not result.nights:
        raise RecordingError(f"nothing could be staged. {next(iter(result.failures.values()))}")
    if folder and not found.source.only:
        earlier = folder.read(own_outputs.COHORT_SUMMARY)
        if earlier is None or earlier.startswith(_SUMMARY_BEGINS):
            folder.write({own_outputs.COHORT_SUMMARY: safe_csv(result.summary, digits=6).encode()})
    return result


def _stage_entry(
    found: Found, entry: Entry, settings: IngestSettings, request: Request, folder: Location | None
) -> StagedNight:
    earlier = _earlier_results(folder, entry.name) if folder else []
    recording = found.read_for_staging(entry, settings.read_options())
    detectors = [settings.beat_detector, settings.breath_detector]
    if request.stages:  # A model's features were made with its own detectors.
        own = request.stages.features.beat_detector, request.stages.features.breath_detector
        detectors = [
            its if given == "default" else given for its, given in zip(own, detectors, strict=True)
        ]
    night = Night(recording, derive_series(recording, entry.name, *detectors))
    staged, model = stage_night(night, entry.name, entry.subject, request)
    if folder:
        tables = {"summary": staged.summary, "stages": staged.stages, "apnea": staged.apnea}
        tables["events"] = staged.events if len(staged.events) else None
        files = {
            f".{name}.csv": safe_csv(table, digits=7).encode()
            for name, table in tables.items()
            if table is not None
        }
        with tempfile.TemporaryDirectory() as temporary:
            path, stages = Path(temporary, "stages.edf"), staged.stages["stage"].to_numpy("U8")
            write_edf_hypnogram(path, stages, recording.simulated, recording.start)
            files[".stages.edf"] = path.read_bytes()
        report = night_report(staged, night, model.card, own_outputs.as_list(files)).encode()
        # In this order, a run that is killed leaves only files that a report lists.
        folder.remove(entry.name + ending for ending in earlier)
        files = {own_outputs.REPORT: report} | files
        folder.write({entry.name + ending: content for ending, content in files.items()})
    return staged


def _earlier_results(folder: Location, name: str) -> list[str]:
    """The endings of files that may be replaced. A scorer's file, or a corrected one, may not."""
    report = folder.read(name + own_outputs.REPORT)
    listed = {} if report is None else own_outputs.listed_in(report)
    present = {one: folder.read(name + one) for one in own_outputs.ENDINGS}
    digests = {
        one: own_outputs.digest(content) for one, content in present.items() if content is not None
    }
    foreign = (
        [own_outputs.REPORT]
        if listed is None
        else [one for one in digests if listed.get(one) != digests[one]]
    )
    if foreign:
        raise LocationError(
            f"{folder.url_of(name + foreign[0])}: exists, and somnoflow did not write it as it is. "
            "Move it, or choose another folder with --out."
        )
    return list(digests)
