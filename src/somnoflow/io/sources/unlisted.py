"""Files that PhysioNet serves although its list of checksums leaves them out."""

from collections.abc import Callable
from dataclasses import replace

from somnoflow.io.sources import physionet
from somnoflow.io.sources.source import Source
from somnoflow.notes import Note, warning


def with_unlisted_files(
    source: Source, expected_in: Callable[[Source], list[str]] | None
) -> tuple[Source, list[Note]]:
    """Fetch what a dataset expects and the listing lacks, and say what became of it."""
    if expected_in is None or not physionet.is_physionet(source.url):
        return source, []
    expected = expected_in(source)
    fetched = {}
    not_served = []
    for path in expected:
        if path in source.fingerprints:
            continue
        checksum = physionet.fetch_unlisted(source.url, path)
        if checksum is None:
            not_served.append(path)
        else:
            fetched[path] = checksum
    notes = []
    if fetched:
        notes.append(
            Note(f"Fetched without a published checksum, so not verified: {_named(list(fetched))}.")
        )
    if not_served:
        notes.append(
            warning(
                f"Neither listed nor served, so their labels or covariates are missing: "
                f"{_named(not_served)}. If you have them, give a folder of the dataset's files."
            )
        )
    return replace(source, fingerprints=source.fingerprints | fetched), notes


def _named(paths: list[str]) -> str:
    if len(paths) == 1:
        return paths[0]
    return f"{len(paths)} files, {paths[0]} to {paths[-1]}"
