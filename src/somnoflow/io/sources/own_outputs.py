"""The files that `somnoflow stage` writes, which a night's report lists with their digests.

Predictions must never be read back as a scoring, and a scoring must never be written over.
"""

import hashlib
import re
from collections.abc import Callable, Collection, Mapping

REPORT = ".report.html"
ENDINGS = (
    ".stages.csv",
    ".stages.edf",
    ".apnea.csv",
    ".events.csv",
    ".summary.csv",
    ".naps.csv",
    ".physiology.csv",
)
COHORT_SUMMARY = "sleep-summaries.csv"
COHORT_PHYSIOLOGY = "sleep-physiology.csv"
COHORT_PAGE = "index.html"
HEAD_BYTES = 2048
_LIST = re.compile(rb'<meta name="somnoflow-files" content="([^"]*)"')


def digest(content: bytes) -> str:
    """A short hash, by which a file is known to be unchanged since it was written."""
    return hashlib.sha256(content).hexdigest()[:16]


def as_list(files: Mapping[str, bytes]) -> str:
    """The text that a report keeps of the files written with it: each ending and digest."""
    return " ".join(f"{ending}:{digest(content)}" for ending, content in files.items())


def listed_in(report: bytes) -> dict[str, str] | None:
    """The digests that a report lists, by ending; None if somnoflow did not write the report."""
    match = _LIST.search(report[:HEAD_BYTES])
    if match is None:
        return None
    return dict(re.findall(r"(\S+):(\S+)", match[1].decode(errors="replace")))


def among(paths: Collection[str], read_heads: Callable[[list[str]], list[bytes]]) -> set[str]:
    """Pick out the paths that `stage` wrote. `read_heads` gives the first bytes of files."""
    cohort_tables = (COHORT_SUMMARY, COHORT_PHYSIOLOGY)
    written = {path for path in paths if path.rpartition("/")[2] in cohort_tables}
    reports = [path for path in paths if path.endswith(REPORT)]
    heads = read_heads(reports) if reports else []
    for report, head in zip(reports, heads, strict=True):
        for ending in listed_in(head) or {}:
            written.add(report.removesuffix(REPORT) + ending)
    return written.intersection(paths)
