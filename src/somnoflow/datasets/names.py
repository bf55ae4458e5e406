"""What the names of files and folders say about whose night a recording is."""

import re
import unicodedata

SIGNAL_WORDS = (
    r"psg|eeg|ecg|physio|edf|bdf|rec|signals?|recording|rri?|beats|hr|heart_?rate|bcg|brp|ibi|ppi"
)
_GENERAL = rf"(?:{SIGNAL_WORDS}|data|raw|export|night|sleep|resp|\d+ ?hz)s?"
_DATE = r"(?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d|[0-3]\d[-_.][0-3]\d[-_.]\d{4}"
_PHASE = r"baseline|follow[-_ ]?up|pre|post|before|after|placebo|treatment|adaptation"
_OCCASION = rf"(?:night|visit|session|ses|day)[-_ ]?\d+|{_DATE}|{_PHASE}"
_PADDING = re.compile(rf"(?:(?:{_GENERAL}|{_OCCASION})(?:[-_. /]+|$))*", re.IGNORECASE)
_SIGNAL_ENDING = re.compile(rf"(?:[-_. /]+(?:{SIGNAL_WORDS}|resp|\d+ ?hz))+$", re.IGNORECASE)
# The first group of the first match is the person. Wrongly joining two people costs little, while
# wrongly parting one person's nights inflates every score, so these lean towards joining.
_SUBJECT_PATTERNS = (
    r"(?:^|/)(sub-[a-z0-9]+)",
    r"(?:^|/)(s[ct]\d{3})\d[a-z]\w$",
    r"(?:^|/)shhs[12]-(\d+)$",
    r"^(.*?[^-_. /])[-_. /]*(?:night|visit|session)[-_ ]?\d+",
    r"^(.*?[^-_. /])[-_. /]+(?:n|v|ses|day|run|part)[-_ ]?\d+",
    rf"^(.*?[^-_. /])[-_. /]+(?:{_DATE}|(?:{_PHASE})(?![a-z]))",
    r"^(.*\d)(?:[-_ ]?[a-z]|[-_ nv]\d| \(\d\))$",
)
# The folders that devices make, which are the same for everyone.
_DEVICE_FOLDER = re.compile(
    r"(?:^|(?<=/))(?:datalog|takeout|fitbit|apple_health_export|jsons|garmin|monitor)/",
    re.IGNORECASE,
)


def owner_folder(path: str) -> str:
    """The folder that holds a device's export, with a slash at its end; empty for the top one."""
    own = _DEVICE_FOLDER.search(path)
    return path[: own.start() if own else path.rfind("/") + 1]


def is_in_device_folder(path: str) -> bool:
    """Whether it is in a folder that only an export makes. People name their own 'fitbit' too."""
    return bool(re.search(r"(^|/)(Takeout|apple_health_export|jsons)/", path))


def guess_subject(name: str) -> str:
    """The person, from names like sub-01_ses-2, p01_night2, night2/p01 or slp01a."""
    if not names_nobody(name):
        name = _SIGNAL_ENDING.sub("", _PADDING.sub("", name, count=1))
    matches = (re.search(pattern, name, re.IGNORECASE) for pattern in _SUBJECT_PATTERNS)
    return next((match[1] for match in matches if match), name)


def names_nobody(name: str) -> bool:
    """Whether anyone's file could have this name, as with night1, psg or 2024-03-01_ecg."""
    return bool(_PADDING.fullmatch(name))


def is_general(folder: str) -> bool:
    """Whether a folder's name says only what sort of files it holds."""
    return bool(re.fullmatch(rf"(?:{_GENERAL}[-_ ]*)*", folder, re.IGNORECASE))


def folded(text: str) -> str:
    """macOS writes an accent as a character of its own, and Windows ignores case."""
    return unicodedata.normalize("NFC", text).casefold()
