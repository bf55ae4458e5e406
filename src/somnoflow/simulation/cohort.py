"""A simulated cohort as files."""

import json
import os
from pathlib import Path

import numpy as np

from somnoflow.errors import LocationError, SettingsError, unknown_name
from somnoflow.formats.writers import write_edf, write_edf_hypnogram, write_wfdb
from somnoflow.formats.xml_writers import write_nsrr_xml, write_profusion_xml
from somnoflow.simulation.night import SimulatedNight, simulate_night

SIMULATOR_VERSION = 1
_FORMATS = ("mixed", "edf", "wfdb")
_XML = (("profusion", write_profusion_xml), ("nsrr", write_nsrr_xml))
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
    """Write the recordings, and under `truth/` their beats and breaths. Gives their names.

    A folder that already holds this very cohort is left as it is, so that a store stays current.
    A night with events is EDF, scored in Profusion's XML and the NSRR's by turns.
    """
    if file_format not in _FORMATS:
        raise SettingsError(unknown_name("format", file_format, _FORMATS))
    if with_events and (file_format == "wfdb" or sensors == "bed"):
        raise SettingsError("events are simulated only as EDF, and with the psg sensors.")
    folder = Path(folder)
    recipe = {"people": people, "nights": nights, "hours": hours, "seed": seed, "sensors": sensors}
    recipe |= {"events": True} if with_events else {}
    recipe_text = json.dumps(recipe | {"format": file_format, "version": SIMULATOR_VERSION})
    _claim(folder, recipe_text)
    names = []
    for person in range(people):
        as_edf = with_events or file_format == "edf" or (file_format == "mixed" and person % 2 == 0)
        for night in range(nights):
            name = f"sim{person + 1:03d}_night{night + 1}"
            names.append(name)
            last_written = folder / "truth" / f"{name}.breaths.csv"
            main = folder / f"{name}{'.edf' if as_edf else '.hea'}"
            if not (last_written.exists() and main.exists()):
                simulated = simulate_night(hours, seed, person, night, sensors, with_events)
                _write_night(main, simulated, person if with_events else None)
    return names


def _claim(folder: Path, recipe_text: str) -> None:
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


def _write_night(path: Path, night: SimulatedNight, scorer: int | None) -> None:
    if scorer is not None:
        write_edf(path, night.recording)
        dialect, write = _XML[scorer % len(_XML)]
        write(path.with_name(f"{path.stem}-{dialect}.xml"), night.recording)
    elif path.suffix == ".edf":
        write_edf(path, night.recording)
        hypnogram_path = path.with_name(f"{path.stem}-Hypnogram.edf")
        write_edf_hypnogram(hypnogram_path, night.recording.hypnogram(), simulated=True)
    else:
        write_wfdb(path, night.recording)
    for kind, times_s in (("beats", night.beats_s), ("breaths", night.breaths_s)):
        truth_path = path.parent / "truth" / f"{path.stem}.{kind}.csv"
        np.savetxt(truth_path, times_s, "%.4f", header="time_s", comments="")
