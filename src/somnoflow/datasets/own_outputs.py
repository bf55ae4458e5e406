"""The files that `somnoflow stage` writes. Predictions must never be read back as a scoring."""

from collections.abc import Collection

REPORT = ".report.html"
ENDINGS = (REPORT, ".stages.csv", ".stages.edf", ".apnea.csv", ".events.csv", ".summary.csv")
COHORT_SUMMARY = "sleep-summaries.csv"
_MARK = b'<meta name="generator" content="somnoflow'


def is_ours(report: bytes | None) -> bool:
    return _MARK in (report or b"")


def among(paths: Collection[str]) -> set[str]:
    """A night's results are known by their report, together with its summary."""
    names = (path.removesuffix(REPORT) for path in paths if path.endswith(REPORT))
    own = {name + ending for name in names if f"{name}.summary.csv" in paths for ending in ENDINGS}
    return own | {path for path in paths if path.rpartition("/")[2] == COHORT_SUMMARY}
