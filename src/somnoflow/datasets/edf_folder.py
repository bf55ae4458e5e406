"""EDF files, each with its stages inside it or in an EDF+ hypnogram file beside it."""

import re

from somnoflow.datasets.layout import Paths
from somnoflow.datasets.source import Source, stem_of
from somnoflow.errors import RecordingError
from somnoflow.formats.alignment import attach_stages, offset_s
from somnoflow.formats.edf import read_edf
from somnoflow.formats.roles import ChannelNames
from somnoflow.hypnogram import Stage
from somnoflow.recording import Recording

_HYPNOGRAM_ENDING = re.compile(
    r"[-_. ]?(hypnogram|hypno|(sleep)?[-_ ]?(scoring|stages)|annotations?)$", re.IGNORECASE
)
_SIGNALS_ENDING = re.compile(r"[-_. ]psg$", re.IGNORECASE)
# Sleep-EDF's eighth character names the scorer in a hypnogram, and is 0 in a recording.
_SLEEP_EDF_SCORER = re.compile(r"(?<=s[ct]\d{4}[a-z])\w$")


def find_edfs(source: Source) -> dict[str, dict[str, str]]:
    """Each recording's files, by its name. A hypnogram with no recording is listed, and fails."""
    paths = source.with_suffix(".edf", ".bdf", ".rec")
    hypnograms = [path for path in paths if _HYPNOGRAM_ENDING.search(stem_of(path))]
    by_key = {_pairing_key(path): path for path in reversed(hypnograms)}
    recordings: dict[str, dict[str, str]] = {}
    for path in sorted(set(paths) - set(hypnograms)):
        files = {"edf": path}
        if hypnogram := by_key.get(_pairing_key(path)):
            files["hypnogram"] = hypnogram
        recordings[path if stem_of(path) in recordings else stem_of(path)] = files
    paired = {_pairing_key(files["edf"]) for files in recordings.values()}
    orphans = {stem_of(path): {"hypnogram": path} for k, path in by_key.items() if k not in paired}
    return recordings | orphans


def read_edf_pair(paths: Paths, named: ChannelNames) -> Recording:
    if "edf" not in paths:
        raise RecordingError(
            f"{paths['hypnogram'].name}: no recording has a matching name. "
            "Name the pair like night.edf and night-Hypnogram.edf."
        )
    recording = read_edf(paths["edf"], named)
    if "hypnogram" in paths:
        scoring = read_edf(paths["hypnogram"])
        recording.notes += scoring.notes
        shift_s = offset_s(scoring.start, recording.start)
        attach_stages(recording, scoring.stages, paths["hypnogram"].name, shift_s)
    elif any(span.stage != Stage.UNSCORED for span in recording.stages):
        attach_stages(recording, recording.stages, paths["edf"].name)
    return recording


def _pairing_key(path: str) -> str:
    stem = _SIGNALS_ENDING.sub("", _HYPNOGRAM_ENDING.sub("", stem_of(path)))
    return _SLEEP_EDF_SCORER.sub("", stem.casefold())
