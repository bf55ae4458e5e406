"""A plain folder of EDF files and WFDB records, at any depth."""

import re

from somnoflow.datasets.edf_folder import find_edfs, read_edf_pair
from somnoflow.datasets.layout import Dataset, Entry, Paths
from somnoflow.datasets.source import Source
from somnoflow.datasets.wfdb_folder import find_records, read_record
from somnoflow.formats.roles import ChannelNames
from somnoflow.recording import Recording

# The first group of the first match is the person. Wrongly joining two people costs little, while
# wrongly parting one person's nights inflates every score, so these lean towards joining.
_SUBJECT_PATTERNS = (
    r"(?:^|/)(sub-[a-z0-9]+)",
    r"(?:^|/)(s[ct]\d{3})\d[a-z]\w-psg$",
    r"^(.*?[^-_. /])[-_. /]*(?:night|visit|session)[-_ ]?\d+",
    r"^(.*?[^-_. /])[-_. /]+(?:n|v|ses|day|run|part)[-_ ]?\d+",
    r"^(.*?[^-_. /])[-_. /]+\d{4}-?[01]\d-?[0-3]\d",
    r"^(.*\d)[-_ ]?[a-z]$",
)


def guess_subject(name: str) -> str:
    """The person, from names like sub-01_ses-2, p01_night2, p01_2024-03-01 or slp01a."""
    matches = (re.search(pattern, name, re.IGNORECASE) for pattern in _SUBJECT_PATTERNS)
    return next((match[1] for match in matches if match), name)


def _find(source: Source) -> list[Entry]:
    found = find_edfs(source)
    for name, files in find_records(source).items():
        # PhysioNet puts a header beside some EDF files. The EDF is then the recording.
        if name not in found:
            found[name] = files
        elif not set(found[name].values()) & set(files.values()):
            found[files["header"]] = files
    stems = {name: re.sub(r"(?i)\.(edf|bdf|rec|hea)$", "", name) for name in found}
    return [Entry(name, guess_subject(stems[name]), files) for name, files in found.items()]


def _read(paths: Paths, named: ChannelNames) -> Recording:
    return read_record(paths, named) if "header" in paths else read_edf_pair(paths, named)


FOLDER = Dataset("EDF files or WFDB headers (.hea)", _find, _read, knows_subjects=False)
