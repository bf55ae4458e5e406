"""Which files are scorings, and which recording each belongs to, going by their names."""

import posixpath
import re
from collections.abc import Iterable

from somnoflow.datasets.layout import numbered
from somnoflow.datasets.source import stem_of
from somnoflow.formats.assembly import (
    EDF_SUFFIXES,
    PERHAPS_SCORING,
    SCORING,
    TEXT_SUFFIXES,
    suffix_of,
)

_SCORING_WORDS = (
    r"hypnogram|hypno|hyp|(?:sleep[-_ ]?)?(?:scoring|scores?|stages?|staging|profile)"
    r"|annotations?|labels?|labeled_sleep|nsrr|profusion|events?|respevt|eve"
)
_SCORING_ENDING = re.compile(rf"(?:[-_. ]+|(?<=\d)|(?<=/)|^)(?:{_SCORING_WORDS})$", re.IGNORECASE)
_SIGNAL_WORDS = (
    r"psg|eeg|ecg|physio|edf|bdf|rec|signals?|recording|rri?|beats|hr|heart_?rate|bcg|brp"
)
_SIGNAL_ENDING = re.compile(rf"(?:[-_. ]+|(?<=/)|^)(?:{_SIGNAL_WORDS})$")
# Sleep-EDF's eighth character names the scorer in a hypnogram, and is 0 in a recording.
_SLEEP_EDF_SCORER = re.compile(r"(?<=s[ct]\d{4}[efgj])\w$")
SCORING_SUFFIXES = (*EDF_SUFFIXES, ".xml", *TEXT_SUFFIXES)


def is_named_as_scoring(path: str) -> bool:
    return suffix_of(path) in SCORING_SUFFIXES and bool(_SCORING_ENDING.search(stem_of(path)))


def pair(mains: Iterable[str], paths: Iterable[str]) -> tuple[dict[str, dict[str, str]], list[str]]:
    """Each main file's scorings by part, and the files named as scorings that fit none.

    A scoring belongs to the recording of its name in its folder; failing that, to the only one of
    that name anywhere. A text or XML file that merely shares the name may or may not be a scoring.
    """
    mains = list(mains)
    by_key: dict[str, list[str]] = {}
    by_name: dict[str, list[str]] = {}
    for main in mains:
        by_key.setdefault(_key(main), []).append(main)
        by_name.setdefault(posixpath.basename(_key(main)), []).append(main)
    found: dict[str, tuple[list[str], list[str]]] = {main: ([], []) for main in mains}
    orphans = []
    for path in sorted(set(paths) - set(mains), key=_preference):
        certain = is_named_as_scoring(path) or path.lower().endswith(".edf.st")
        if not certain and suffix_of(path) not in (".xml", *TEXT_SUFFIXES):
            continue
        namesakes = by_name.get(posixpath.basename(_key(path)), [])
        owners = by_key.get(_key(path)) or (namesakes if len(namesakes) == 1 else [])
        if not certain:
            bare = posixpath.basename(stem_of(path)).casefold()
            owners = [one for one in owners if bare in _spellings(one)]
        for owner in owners:
            found[owner][0 if certain else 1].append(path)
        if certain and not owners:
            orphans.append(path)
    parts = {
        main: numbered(SCORING, certain) | numbered(PERHAPS_SCORING, possible)
        for main, (certain, possible) in found.items()
    }
    return parts, orphans


def _spellings(main: str) -> tuple[str, str]:
    """What comes before a namesake's suffix: night.xml and night.edf.xml both go with night.edf."""
    name = posixpath.basename(main).casefold()
    return name, stem_of(name)


def _key(path: str) -> str:
    stem = _SCORING_ENDING.sub("", stem_of(path).casefold())
    return _SLEEP_EDF_SCORER.sub("", _SIGNAL_ENDING.sub("", _SIGNAL_ENDING.sub("", stem)))


def _preference(path: str) -> tuple[int, str]:
    suffix = suffix_of(path)
    return (SCORING_SUFFIXES.index(suffix) if suffix in SCORING_SUFFIXES else 99), path
