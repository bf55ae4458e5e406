"""Writing the results of `somnoflow stage` into a folder. Only its own files are replaced."""

import tempfile
from pathlib import Path

import pandas as pd

from somnoflow.errors import LocationError
from somnoflow.features.night import Night
from somnoflow.io.edf.writer import write_edf_hypnogram
from somnoflow.io.sources import own_outputs
from somnoflow.io.sources.locations import Location
from somnoflow.io.text.spreadsheet import safe_csv
from somnoflow.models.files.model import Card
from somnoflow.report.night import night_report
from somnoflow.staging.result import StagedNight

# What is near the start of a file of that name if somnoflow wrote it.
_COHORT_MARKS = {
    own_outputs.COHORT_SUMMARY: b"recording,model,",
    own_outputs.COHORT_PHYSIOLOGY: b"recording,night,stages_from,",
    own_outputs.COHORT_PAGE: b'<meta name="generator" content="somnoflow ',
}


def earlier_results(folder: Location, name: str) -> list[str]:
    """The endings of the files that an earlier run wrote for this recording, and may be replaced.

    Raises:
        LocationError: If a file is in the way that somnoflow did not write, or that was edited.
    """
    report = folder.read(name + own_outputs.REPORT)
    listed_digests = {} if report is None else own_outputs.listed_in(report)
    if listed_digests is None:
        raise _in_the_way(folder, name + own_outputs.REPORT)
    endings = []
    for ending in own_outputs.ENDINGS:
        content = folder.read(name + ending)
        if content is None:
            continue
        if listed_digests.get(ending) != own_outputs.digest(content):
            raise _in_the_way(folder, name + ending)
        endings.append(ending)
    return endings


def _in_the_way(folder: Location, file_name: str) -> LocationError:
    return LocationError(
        f"{folder.url_of(file_name)}: exists, and somnoflow did not write it as it is. "
        "Move it, or choose another folder with --out."
    )


def write_night(
    folder: Location, staged: StagedNight, night: Night, card: Card, earlier: list[str]
) -> None:
    """Write one recording's tables, hypnogram and report. An empty table gets no file.

    `earlier` are the endings of the files that these replace.
    """
    tables = {
        "summary": staged.summary,
        "naps": staged.naps,
        "physiology": staged.physiology,
        "stages": staged.stages,
        "apnea": staged.apnea,
        "events": staged.events,
    }
    files = {
        f".{name}.csv": safe_csv(table, digits=7).encode()
        for name, table in tables.items()
        if table is not None and len(table)
    }
    with tempfile.TemporaryDirectory() as temporary:
        path = Path(temporary, "stages.edf")
        stages = staged.stages["stage"].to_numpy("U8")
        write_edf_hypnogram(path, stages, night.recording.simulated, night.recording.start)
        files[".stages.edf"] = path.read_bytes()
    report = night_report(staged, night, card, own_outputs.as_list(files)).encode()
    # In this order, a run that is killed leaves only files that a report lists.
    folder.remove(staged.name + ending for ending in earlier)
    files = {own_outputs.REPORT: report} | files
    folder.write({staged.name + ending: content for ending, content in files.items()})


def write_cohort(
    folder: Location, summary: pd.DataFrame, physiology: pd.DataFrame, page: str
) -> list[str]:
    """Write the files about all recordings. Gives a note for each that another file kept out."""
    contents = {
        own_outputs.COHORT_SUMMARY: safe_csv(summary, digits=6),
        own_outputs.COHORT_PHYSIOLOGY: safe_csv(physiology, digits=6),
        own_outputs.COHORT_PAGE: page,
    }
    notes = []
    for name, content in contents.items():
        earlier = folder.read(name)
        if earlier is None or _COHORT_MARKS[name] in earlier[: own_outputs.HEAD_BYTES]:
            folder.write({name: content.encode()})
        else:
            notes.append(f"{folder.url_of(name)} is not somnoflow's, so it was left as it is.")
    return notes
