"""What the names of files and folders say about whose night a recording is."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from somnoflow.io.discovery.layout import Entry
from somnoflow.notes import Note, warning

SIGNAL_WORDS = (
    r"psg|eeg|ecg|physio|edf|bdf|rec|signals?|recording|rri?|beats|hr|heart_?rate|bcg|brp|ibi|ppi"
)
_GENERAL = rf"(?:{SIGNAL_WORDS}|data|raw|export|night|sleep|resp|\d+ ?hz)s?"
_DATE = r"(?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d|[0-3]\d[-_.][0-3]\d[-_.]\d{4}"
_PHASE = r"baseline|follow[-_ ]?up|pre|post|before|after|placebo|treatment|adaptation"
_OCCASION = rf"(?:night|visit|session|ses|day)[-_ ]?\d+|{_DATE}|{_PHASE}"
_GENERAL_WORDS = re.compile(rf"(?:(?:{_GENERAL}|{_OCCASION})(?:[-_. /]+|$))*", re.IGNORECASE)
_SIGNAL_ENDING = re.compile(rf"(?:[-_. /]+(?:{SIGNAL_WORDS}|resp|\d+ ?hz))+$", re.IGNORECASE)
# NSRR's names have the cohort, the visit and then the person, as in mros-visit1-aa0001.
_NSRR_NAME = re.compile(
    r"(?:^|/)(abc|bestair|ccshs|cfs|chat|haassa|heartbeat|homepap|mesa|mros|numom2b|sof|wsc)"
    r"(?:-[a-z]+(?:-?\d{1,2})?)+-([a-z]{0,2}\d{4,7})(?![a-z0-9])[^/]*$",
    re.IGNORECASE,
)
_SHHS_NAME = re.compile(r"(?:^|/)shhs[12]-\d+$", re.IGNORECASE)
# The first group of the first match is the person. Wrongly joining two people costs little, while
# wrongly parting one person's nights inflates every score, so these lean towards joining.
_SUBJECT_PATTERNS = (
    r"(?:^|/)(sub-[a-z0-9]+)",  # BIDS: sub-01_ses-2
    r"(?:^|/)(s[ct]\d{3})\d[a-z]\w$",  # Sleep-EDF: SC4001E0
    r"(?:^|/)shhs[12]-(\d+)$",  # shhs1-200001
    r"^(.*?[^-_. /])[-_. /]*(?:night|visit|session)[-_ ]?\d+",  # p01night2
    r"^(.*?[^-_. /])[-_. /]+(?:n|v|ses|day|run|part)[-_ ]?\d+",  # p01_v2
    rf"^(.*?[^-_. /])[-_. /]+(?:{_DATE}|(?:{_PHASE})(?![a-z]))",  # p01_2024-03-01, p01_baseline
    r"^(.*\d)(?:[-_ ]?[a-z]|[-_ nv]\d| \(\d\))$",  # slp01a, p01_2, p01 (2)
)
# The folders that devices make, which are the same for everyone.
_DEVICE_FOLDER = re.compile(
    r"(?:^|(?<=/))(?:datalog|takeout|fitbit|apple_health_export|jsons|garmin|monitor)/",
    re.IGNORECASE,
)
_FEW_PEOPLE = 3
_MANY_RECORDINGS = 10


def owner_folder(path: str) -> str:
    """The folder that holds a device's export, with a slash at its end; empty for the top one."""
    device_folder = _DEVICE_FOLDER.search(path)
    if device_folder:
        return path[: device_folder.start()]
    return path[: path.rfind("/") + 1]


def is_in_device_folder(path: str) -> bool:
    """Whether it is in a folder that only an export makes. People name their own 'fitbit' too."""
    return bool(re.search(r"(^|/)(Takeout|apple_health_export|jsons)/", path))


def guess_subject(name: str) -> str:
    """Guess the person from a name like sub-01_ses-2, p01_night2, night2/p01 or slp01a."""
    if match := _NSRR_NAME.search(name):
        return f"{match[1]}-{match[2]}".lower()
    if not names_nobody(name):
        name = _GENERAL_WORDS.sub("", name, count=1)
        name = _SIGNAL_ENDING.sub("", name)
    for pattern in _SUBJECT_PATTERNS:
        if match := re.search(pattern, name, re.IGNORECASE):
            return match[1]
    return name


def nsrr_cohort(name: str) -> str | None:
    """The cohort of the National Sleep Research Resource that a recording is named after."""
    if _SHHS_NAME.search(name):
        return "shhs"
    match = _NSRR_NAME.search(name)
    return match[1].lower() if match else None


def names_nobody(name: str) -> bool:
    """Whether anyone's file could have this name, as with night1, psg or 2024-03-01_ecg."""
    return bool(_GENERAL_WORDS.fullmatch(name))


def is_general(folder: str) -> bool:
    """Whether a folder's name says only what sort of files it holds."""
    return bool(re.fullmatch(rf"(?:{_GENERAL}[-_ ]*)*", folder, re.IGNORECASE))


def folded(text: str) -> str:
    """A name in a form for comparing: in lower case, and with accents written in one way.

    macOS writes an accent as a character of its own, and Windows ignores case.
    """
    return unicodedata.normalize("NFC", text).casefold()


def few_people_warning(entries: Sequence[Entry]) -> Note | None:
    """A warning if up to three people, with ten recordings or more each, hold half of them all."""
    counts = Counter(entry.subject for entry in entries).most_common(_FEW_PEOPLE)
    crowded = {subject: count for subject, count in counts if count >= _MANY_RECORDINGS}
    n_recordings = sum(crowded.values())
    if not crowded or n_recordings < len(entries) / 2:
        return None
    most_crowded = next(iter(crowded))
    first, second, *_ = sorted(entry.name for entry in entries if entry.subject == most_crowded)
    people = "one person" if len(crowded) == 1 else f"{len(crowded)} people"
    return warning(
        f"{n_recordings} of {len(entries)} recordings were taken to be of only {people}: "
        f"{first} and {second} are both {most_crowded!r}, for example. Cross-validation cannot "
        "part one person's nights. If they are different people, give a manifest or "
        "--subject-pattern."
    )
