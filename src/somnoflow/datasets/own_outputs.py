"""The files that `somnoflow stage` writes, which a night's report lists with their digests.

Predictions must never be read back as a scoring, and a scoring must never be written over.
"""

import hashlib
import re
from collections.abc import Callable, Collection, Mapping

REPORT = ".report.html"
ENDINGS = (
    *(".stages.csv", ".stages.edf", ".apnea.csv", ".events.csv"),
    *(".summary.csv", ".naps.csv", ".physiology.csv"),
)
COHORT_SUMMARY = "sleep-summaries.csv"
COHORT_PHYSIOLOGY = "sleep-physiology.csv"
COHORT_PAGE = "index.html"
HEAD_BYTES = 2048
_LIST = re.compile(rb'<meta name="somnoflow-files" content="([^"]*)"')


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def as_list(files: Mapping[str, bytes]) -> str:
    return " ".join(f"{ending}:{digest(content)}" for ending, content in files.items())


def listed_in(report: bytes) -> dict[str, str] | None:
    """Digests by ending; None if the report is not ours."""
    match = _LIST.search(report[:HEAD_BYTES])
    return match and dict(re.findall(r"(\S+):(\S+)", match[1].decode(errors="replace")))


def among(paths: Collection[str], heads: Callable[[list[str]], list[bytes]]) -> set[str]:
    reports = [path for path in paths if path.endswith(REPORT)]
    own = {path for path in paths if path.rpartition("/")[2] in (COHORT_SUMMARY, COHORT_PHYSIOLOGY)}
    for path, head in zip(reports, heads(reports) if reports else (), strict=True):
        own |= {path.removesuffix(REPORT) + ending for ending in listed_in(head) or ()}
    return own.intersection(paths)
