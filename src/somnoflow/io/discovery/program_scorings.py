"""Pairing recordings with the scorings that DOMINO and Noxturnal name themselves.

Such names, like 'Sleep profile - p01.txt', 'Flow Events.txt' or 'Event Grid.csv', need not hold the
recording's, so the folder that a scoring lies in counts too.
"""

import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Iterable

from somnoflow.io.discovery.names import folded
from somnoflow.io.sources.source import stem_of

_ANALYSIS = re.compile(r"analys[ie]s?|auswertung|scorings?|export|events|data")


def pair_by_folder(scorings: list[str], recordings: Iterable[str]) -> dict[str, str]:
    """Give the path of each scoring's recording. A scoring that fits none is left out."""
    recordings_in: dict[str, list[str]] = defaultdict(list)
    for recording in recordings:
        recordings_in[posixpath.dirname(recording)].append(recording)
    endings_in: dict[str, set[str]] = defaultdict(set)
    for scoring in scorings:
        endings_in[posixpath.dirname(scoring)].add(_after_dash(scoring))
    # The scorings of two subfolders cannot both be those of the one recording above them.
    folders_of_scorings_alone = endings_in.keys() - recordings_in.keys()
    n_subfolders = Counter(posixpath.dirname(folder) for folder in folders_of_scorings_alone)

    recording_of = {}
    for scoring in scorings:
        folder = posixpath.dirname(scoring)
        parent = posixpath.dirname(folder)
        nearby = recordings_in[folder]
        if not nearby and n_subfolders[parent] == 1:
            nearby = [path for path in recordings_in[parent] if _may_be_about(folder, path)]
        namesakes = [path for path in nearby if _is_named_after(scoring, path)]
        is_one_night = len(endings_in[folder] - {""}) <= 1
        if len(namesakes) == 1:
            recording_of[scoring] = namesakes[0]
        elif len(nearby) == 1 and is_one_night and not _is_of_another_night(scoring, nearby[0]):
            recording_of[scoring] = nearby[0]
    return recording_of


def _is_named_after(scoring: str, recording: str) -> bool:
    """Such as 'Sleep profile - p01.txt' or p01_scored_events.csv, beside p01.edf."""
    ending = _after_dash(scoring)
    if ending and ending in (_after_dash(recording), _bare_name(recording)):
        return True
    name_then_words = rf"{re.escape(_bare_name(recording))}[-_ ][^\d]+"
    return bool(re.fullmatch(name_then_words, _bare_name(scoring)))


def _may_be_about(folder: str, recording: str) -> bool:
    """Such as 'analysis' or 'P 01_analysis' beside p_01.edf, and not 'p02' or 'Smith'."""
    name = folded(posixpath.basename(folder))
    rest = re.sub(r"[\W_]", "", _ANALYSIS.sub("", name))
    return rest in ("", re.sub(r"[\W_]", "", _bare_name(recording)))


def _is_of_another_night(scoring: str, recording: str) -> bool:
    """Such as p02.csv, or 'Sleep profile - p02.txt', beside p01.edf."""
    ending = _after_dash(scoring)
    if not ending:
        return bool(re.search(r"\d", _bare_name(scoring)))
    return re.sub(r"\d+", "0", ending) == re.sub(r"\d+", "0", _bare_name(recording))


def _bare_name(path: str) -> str:
    """In lower case, and without folder or suffix."""
    return folded(posixpath.basename(stem_of(path)))


def _after_dash(path: str) -> str:
    """The 'p01' of 'Sleep profile - p01.txt'. It is empty if the name has no such dash."""
    return _bare_name(path).partition(" - ")[2].strip()
