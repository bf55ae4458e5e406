"""Writing a recording or a hypnogram as EDF+.

Each library is imported by the function that uses it, so that a command loads only what it needs.
"""

import datetime
import importlib.util
import itertools
from pathlib import Path

import numpy as np
import numpy.typing as npt

from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.recording import SIMULATOR_MARK, Channel, Recording, Start
from somnoflow.support.arrays import TextArray

_DIGITAL_LIMIT = 32767
_EDF_STAGE_TEXT: dict[str, str] = {
    "sleep": "Sleep",
    "nrem": "Sleep stage N",
    "light": "Sleep stage light",
    "deep": "Sleep stage deep",
    Stage.WAKE: "Sleep stage W",
    Stage.N1: "Sleep stage N1",
    Stage.N2: "Sleep stage N2",
    Stage.N3: "Sleep stage N3",
    Stage.S1: "Sleep stage 1",
    Stage.S2: "Sleep stage 2",
    Stage.S3: "Sleep stage 3",
    Stage.S4: "Sleep stage 4",
    Stage.REM: "Sleep stage R",
    Stage.MOVEMENT: "Movement time",
    Stage.UNSCORED: "Sleep stage ?",
}
# EDF's placeholder for an anonymised date.
_ANONYMOUS_START = datetime.datetime(1985, 1, 1, 23, 0, 0)
_EDF_YEARS = range(1985, 2085)
_EDF_UNKNOWN = "X"


def write_edf(path: Path, recording: Recording) -> None:
    """Write the channels as EDF+. They must have 16-bit samples and whole-number rates.

    pyedflib writes the file if it is installed, and edfio otherwise: pyedflib has no wheels for
    the newest Pythons. Both files hold the same samples, calibration and start.
    """
    if importlib.util.find_spec("pyedflib"):
        _write_with_pyedflib(path, recording)
    else:
        _write_with_edfio(path, recording)


def write_edf_hypnogram(
    path: Path, hypnogram: TextArray, simulated: bool = False, start: Start | None = None
) -> None:
    """Write an EDF+ file of annotations alone, one per run of equal stages or classes.

    Viewers line it up with its recording by their starts. Such a file's data records have a
    duration of 0, which edfio can write and pyedflib cannot.
    """
    import edfio

    annotations = []
    onset_s = 0.0
    for stage, run in itertools.groupby(hypnogram):
        duration_s = EPOCH_S * len(list(run))
        annotations.append(edfio.EdfAnnotation(onset_s, duration_s, _EDF_STAGE_TEXT[stage]))
        onset_s += duration_s
    began = _edf_start(start)
    edf = edfio.Edf(
        signals=[],
        recording=edfio.Recording(startdate=began.date(), equipment_code=_equipment(simulated)),
        starttime=began.time(),
        # edfio refuses an empty list, but takes an iterator that gives nothing.
        annotations=iter(annotations),
    )
    edf.write(path)


def _edf_start(start: Start | None) -> datetime.datetime:
    """The start to the whole second, or the placeholder if the time of day is unknown."""
    if start is None or start.clock_s is None:
        return _ANONYMOUS_START
    date = start.date
    if date is None or date.year not in _EDF_YEARS:  # EDF has two digits for the year.
        date = _ANONYMOUS_START.date()
    midnight = datetime.datetime.combine(date, datetime.time())
    return midnight + datetime.timedelta(seconds=int(start.clock_s))


def _equipment(simulated: bool) -> str:
    return SIMULATOR_MARK if simulated else _EDF_UNKNOWN


def _write_with_pyedflib(path: Path, recording: Recording) -> None:
    import pyedflib

    channels = recording.channels
    with pyedflib.EdfWriter(str(path), len(channels), pyedflib.FILETYPE_EDFPLUS) as writer:
        writer.setStartdatetime(_ANONYMOUS_START)
        if recording.simulated:
            writer.setEquipment(SIMULATOR_MARK)
        writer.setSignalHeaders([_pyedflib_signal_header(channel) for channel in channels])
        samples = [channel.samples.astype(np.int32) for channel in channels]
        writer.writeSamples(samples, digital=True)


def _pyedflib_signal_header(channel: Channel) -> dict[str, str | int | float | None]:
    physical_min, physical_max = _physical_range(channel)
    return {
        "label": channel.label,
        "dimension": channel.unit,
        "sample_frequency": channel.rate_hz,
        "digital_min": -_DIGITAL_LIMIT,
        "digital_max": _DIGITAL_LIMIT,
        "physical_min": physical_min,
        "physical_max": physical_max,
    }


def _write_with_edfio(path: Path, recording: Recording) -> None:
    import edfio

    signals = [
        edfio.EdfSignal.from_digital(
            _in_whole_seconds(channel),
            channel.rate_hz,
            label=channel.label,
            physical_dimension=channel.unit,
            physical_range=_physical_range(channel),
            digital_range=(-_DIGITAL_LIMIT, _DIGITAL_LIMIT),
        )
        for channel in recording.channels
    ]
    edf = edfio.Edf(
        signals,
        recording=edfio.Recording(
            startdate=_ANONYMOUS_START.date(), equipment_code=_equipment(recording.simulated)
        ),
        starttime=_ANONYMOUS_START.time(),
        annotations=[],  # Without a list, the file would be plain EDF.
    )
    edf.write(path)


def _in_whole_seconds(channel: Channel) -> npt.NDArray[np.int16]:
    """The samples within the digital limits, and zeros to end the last record, as pyedflib does."""
    samples = np.clip(channel.samples, -_DIGITAL_LIMIT, _DIGITAL_LIMIT).astype(np.int16)
    n_missing = -len(samples) % round(channel.rate_hz)
    return np.pad(samples, (0, n_missing))


def _physical_range(channel: Channel) -> tuple[float, float]:
    """The values at the digital limits, rounded for the header's fields of eight characters."""
    lowest = channel.offset - _DIGITAL_LIMIT * channel.scale
    highest = channel.offset + _DIGITAL_LIMIT * channel.scale
    return float(f"{lowest:.6g}"), float(f"{highest:.6g}")
