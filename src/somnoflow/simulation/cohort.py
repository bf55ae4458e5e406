"""A simulated cohort as files."""

import json
import os
from pathlib import Path

import numpy as np

from somnoflow.errors import LocationError, SettingsError, unknown_name
from somnoflow.io.edf.writer import write_edf, write_edf_hypnogram
from somnoflow.io.scorings.xml_writers import write_nsrr_xml, write_profusion_xml
from somnoflow.io.wfdb.writer import write_wfdb
from somnoflow.recording import Recording
from somnoflow.simulation.night import simulate_night
from somnoflow.support.arrays import FloatArray

SIMULATOR_VERSION = 1
_FORMATS = ("mixed", "edf", "wfdb")
_XML_WRITERS = (("profusion", write_profusion_xml), ("nsrr", write_nsrr_xml))
_RECIPE_FILE = "simulation.json"


def write_cohort(
    folder: str | os.PathLike[str],
    people: int = 8,
    nights: int = 1,
    hours: float = 8.0,
    seed: int = 0,
    file_format: str = "mixed",
    sensors: str = "psg",
    with_events: bool = False,
) -> list[str]:
    """Write the recordings, and under `truth/` their beats and breaths. Return their names.

    A folder that already holds this very cohort is left as it is, so that a store stays current.
    A night with events is EDF, scored in Profusion's XML and the NSRR's by turns.
    """
    if file_format not in _FORMATS:
        raise SettingsError(unknown_name("format", file_format, _FORMATS))
    if with_events and (file_format == "wfdb" or sensors == "bed"):
        raise SettingsError("events are simulated only as EDF, and with the psg sensors.")
    folder = Path(folder)
    recipe = {"people": people, "nights": nights, "hours": hours, "seed": seed, "sensors": sensors}
    if with_events:
        recipe["events"] = True
    recipe["format"] = file_format
    recipe["version"] = SIMULATOR_VERSION
    _prepare_folder(folder, json.dumps(recipe))
    names = []
    for person in range(people):
        as_edf = with_events or file_format == "edf" or (file_format == "mixed" and person % 2 == 0)
        suffix = ".edf" if as_edf else ".hea"
        for night in range(nights):
            name = f"sim{person + 1:03d}_night{night + 1}"
            names.append(name)
            path = folder / f"{name}{suffix}"
            # The breaths are written last, so a night that has them is complete.
            if path.exists() and _truth_path(path, "breaths").exists():
                continue
            simulated = simulate_night(hours, seed, person, night, sensors, with_events)
            if with_events:
                _write_with_xml_scoring(path, simulated.recording, person)
            else:
                _write_with_stages(path, simulated.recording)
            _write_times(_truth_path(path, "beats"), simulated.beats_s)
            _write_times(_truth_path(path, "breaths"), simulated.breaths_s)
    return names


def _prepare_folder(folder: Path, recipe_text: str) -> None:
    """Accept a folder that is new, empty or holds this cohort, and refuse any other."""
    recipe_path = folder / _RECIPE_FILE
    if recipe_path.is_file() and recipe_path.read_bytes() == recipe_text.encode():
        return
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise LocationError(
            f"{folder}: holds other files, which will not be overwritten. "
            "Choose a new folder, or delete this one."
        )
    (folder / "truth").mkdir(parents=True)
    recipe_path.write_bytes(recipe_text.encode())


def _write_with_xml_scoring(path: Path, recording: Recording, person: int) -> None:
    write_edf(path, recording)
    dialect, write_xml = _XML_WRITERS[person % len(_XML_WRITERS)]
    write_xml(path.with_name(f"{path.stem}-{dialect}.xml"), recording)


def _write_with_stages(path: Path, recording: Recording) -> None:
    if path.suffix == ".edf":
        write_edf(path, recording)
        hypnogram_path = path.with_name(f"{path.stem}-Hypnogram.edf")
        write_edf_hypnogram(hypnogram_path, recording.hypnogram(), simulated=True)
    else:
        write_wfdb(path, recording)


def _truth_path(recording_path: Path, kind: str) -> Path:
    return recording_path.parent / "truth" / f"{recording_path.stem}.{kind}.csv"


def _write_times(path: Path, times_s: FloatArray) -> None:
    np.savetxt(path, times_s, "%.4f", header="time_s", comments="")
