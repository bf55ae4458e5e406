"""Which files are scorings, and which recording each belongs to, going by their names."""

import posixpath
import re
from collections.abc import Iterable
from functools import cache, lru_cache

from somnoflow.io.devices.registry import all_formats
from somnoflow.io.discovery.layout import numbered
from somnoflow.io.discovery.names import SIGNAL_WORDS, folded, is_general, names_nobody
from somnoflow.io.reading.assembly import PERHAPS_SCORING, SCORING
from somnoflow.io.reading.readers import EDF_SUFFIXES, TEXT_SUFFIXES
from somnoflow.io.sources.source import stem_of
from somnoflow.io.text.head import suffix_of
from somnoflow.io.text.workbook import WORKBOOK_SUFFIXES

_SCORING_WORDS = (
    r"hypnogram|hypno|hyp|(?:sleep[-_ ]?)?(?:scoring|scores?|stages?|staging|profile)"
    r"|annotations?|labels?|labeled_sleep|nsrr|profusion|events?|respevt|eve"
)
_SCORING_ENDING = re.compile(rf"(?:[-_. ]+|(?<=\d)|(?<=/)|^)(?:{_SCORING_WORDS})$", re.IGNORECASE)
_SCORING_BEGINNING = re.compile(r"(?:^|(?<=/))(?:hypnogram|hypno|scoring|stages)[-_ ]+(?=[^/]+$)")
_SCORING_FOLDER = re.compile(r"(?:^|/)(?:hypnograms?|scorings?|stages|labels)/")
_SIGNAL_ENDING = re.compile(rf"(?:[-_. ]+|(?<=/)|^)(?:{SIGNAL_WORDS})$")
# Sleep-EDF's eighth character names the scorer in a hypnogram, and is 0 in a recording.
_SLEEP_EDF_SCORER = re.compile(r"(?<=s[ct]\d{4}[efgj])\w$")
# Alice numbers the hours of a night, and marks the file that has the trends.
_ALICE_ENDING = re.compile(r"\[\d{3}\]$|(?<=\d{8}-\d{6})-t$")
# Only in this cohort does NSRR put its name on the recordings too.
_WISCONSIN_RECORDING = re.compile(r"(?:^|/)wsc-visit\d+-\d+-nsrr\.edf(?:\.gz)?$")
_BIDS_RECORDING = re.compile(r"_recording-[a-z0-9]+(?=_physio$)")
_TABLE_SUFFIXES = (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES)
_GENERAL_SUFFIXES = (*EDF_SUFFIXES, ".xml", ".json", *_TABLE_SUFFIXES)


def is_named_as_scoring(path: str) -> bool:
    """Whether a file's suffix, its folder or a word in its name says that it is a scoring."""
    suffix = suffix_of(path)
    if suffix in _suffixes_of_scorings_alone():
        return True
    if _WISCONSIN_RECORDING.search(folded(path)):
        return False
    if suffix in _TABLE_SUFFIXES and _SCORING_FOLDER.search(folded(path)):
        return True
    return suffix in _scoring_suffixes() and has_scoring_word(path)


def has_scoring_word(path: str) -> bool:
    stem = folded(stem_of(path))
    return bool(_SCORING_ENDING.search(stem) or _SCORING_BEGINNING.search(stem))


def pair(mains: Iterable[str], paths: Iterable[str]) -> tuple[dict[str, dict[str, str]], list[str]]:
    """Each main file's scorings by part, and the files named as scorings that fit none.

    A scoring belongs to the recording of its name in its folder; failing that, to the nearest of
    that name anywhere. A text or XML file that merely shares the name may or may not be a scoring,
    and so may a bare hypnogram.csv or scores.csv beside the only recording of its folder.
    """
    mains = list(mains)
    by_key: dict[str, list[str]] = {}
    by_name: dict[str, list[str]] = {}
    by_folder: dict[str, list[str]] = {}
    for main in mains:
        by_folder.setdefault(posixpath.dirname(main), []).append(main)
        by_key.setdefault(_pairing_key(main), []).append(main)
        by_name.setdefault(posixpath.basename(_pairing_key(main)), []).append(main)
    certain: dict[str, list[str]] = {main: [] for main in mains}
    possible: dict[str, list[str]] = {main: [] for main in mains}
    unpaired = []
    for path in sorted(set(paths) - set(mains), key=_preference):
        is_certain = is_named_as_scoring(path) or path.lower().endswith(".edf.st")
        if not is_certain and suffix_of(path) not in (".xml", *_TABLE_SUFFIXES):
            continue
        key = _pairing_key(path)
        name = posixpath.basename(key)
        neighbours = by_folder.get(posixpath.dirname(path), [])
        recordings = by_key.get(key) or _nearest(path, by_name.get(name, []))
        if not is_certain:
            bare_name = folded(posixpath.basename(stem_of(path)))
            recordings = [main for main in recordings if bare_name in _spellings(main)]
        elif not name and len(neighbours) == 1 and recordings != neighbours:
            # A bare hypnogram.csv, beside the only recording of its folder.
            recordings = neighbours
            is_certain = False
        scorings_of = certain if is_certain else possible
        for main in recordings:
            scorings_of[main].append(path)
        if is_certain and not recordings:
            unpaired.append(path)
    parts = {
        main: numbered(SCORING, certain[main]) | numbered(PERHAPS_SCORING, possible[main])
        for main in mains
    }
    return parts, unpaired


def _nearest(scoring: str, namesakes: list[str]) -> list[str]:
    """The one namesake whose folders have most in common with the scoring's, if there is one."""
    scoring_folders = _telling_folders(scoring)
    has_general_name = names_nobody(posixpath.basename(_pairing_key(scoring)))
    n_shared_folders = {}
    for main in namesakes:
        main_folders = _telling_folders(main)
        only_of_scoring = scoring_folders - main_folders
        only_of_main = main_folders - scoring_folders
        # p01/ and p02/ are two people or two nights. Around a name like night1, so are any two.
        if _unnumbered(only_of_scoring) & _unnumbered(only_of_main):
            continue
        if has_general_name and only_of_scoring and only_of_main:
            continue
        n_shared_folders[main] = len(scoring_folders & main_folders)
    most = max(n_shared_folders.values(), default=0)
    best = [main for main, count in n_shared_folders.items() if count == most]
    return best if len(best) == 1 else []


@lru_cache(maxsize=2**16)
def _telling_folders(path: str) -> frozenset[str]:
    """The folders of a path that may say whose the file is, unlike edf/ or hypnograms/."""
    return frozenset(
        folder
        for folder in folded(path).split("/")[:-1]
        if not is_general(folder) and not _SCORING_ENDING.search(folder.removesuffix("s"))
    )


def _unnumbered(folders: frozenset[str]) -> set[str]:
    return {re.sub(r"\d+", "0", folder) for folder in folders}


def _spellings(main: str) -> tuple[str, str]:
    """What comes before a namesake's suffix: night.xml and night.edf.xml both go with night.edf."""
    name = folded(posixpath.basename(main))
    return name, stem_of(name)


def _pairing_key(path: str) -> str:
    """A path without the words that differ between a recording's name and its scoring's.

    Both night-PSG.edf and night_hypnogram.csv give "night".
    """
    key = folded(stem_of(path))
    key = _ALICE_ENDING.sub("", key)
    key = _SCORING_ENDING.sub("", key)
    key = _SCORING_BEGINNING.sub("", key)
    key = _BIDS_RECORDING.sub("", key)
    key = _SIGNAL_ENDING.sub("", key)
    key = _SIGNAL_ENDING.sub("", key)  # There may be two, as in night_ecg_signal.csv.
    return _SLEEP_EDF_SCORER.sub("", key)


def _preference(path: str) -> tuple[int, str]:
    """The order in which a recording's scorings are tried: by suffix, then by path."""
    suffixes = _scoring_suffixes()
    suffix = suffix_of(path)
    rank = suffixes.index(suffix) if suffix in suffixes else len(suffixes)
    return rank, path


@cache
def _scoring_suffixes() -> tuple[str, ...]:
    """Every suffix that a scoring may have, the most preferred first."""
    suffixes = [*EDF_SUFFIXES, ".xml", *_suffixes_of_scorings_alone(), *_TABLE_SUFFIXES]
    for file_format in all_formats():
        if file_format.read_scoring:
            suffixes += file_format.suffixes
    return tuple(suffixes)


@cache
def _suffixes_of_scorings_alone() -> tuple[str, ...]:
    """Suffixes such as .rml, which mark a scoring whatever the rest of the name is."""
    of_scorings: list[str] = []
    of_other_files = set(_GENERAL_SUFFIXES)
    for file_format in all_formats():
        if file_format.read_signals:
            of_other_files.update(file_format.suffixes)
        else:
            of_scorings += file_format.suffixes
    return tuple(suffix for suffix in of_scorings if suffix not in of_other_files)
