"""How cohorts are laid out. A new dataset is one module and one line of `DATASETS`."""

import re
from dataclasses import replace

from somnoflow.datasets.folder import FOLDER
from somnoflow.datasets.layout import Dataset, Entry
from somnoflow.datasets.slpdb import SLPDB
from somnoflow.datasets.source import Source
from somnoflow.datasets.ucddb import UCDDB
from somnoflow.errors import LocationError, SettingsError, unknown_name

DATASETS: dict[str, Dataset] = {
    "folder": FOLDER,
    "slpdb": SLPDB,
    "ucddb": UCDDB,
}


def get_dataset(name: str | None) -> Dataset:
    if name is not None and name not in DATASETS:
        raise SettingsError(unknown_name("dataset", name, DATASETS))
    return DATASETS[name or "folder"]


def find_entries(source: Source, dataset: Dataset, subject_pattern: str | None) -> list[Entry]:
    """The source's recordings, in order of name."""
    entries = sorted(dataset.find(source), key=lambda entry: entry.name)
    if source.only:
        entries = [entry for entry in entries if source.only in entry.files.values()]
    if not entries:
        others = [name for name, other in DATASETS.items() if other.find(source)]
        remedy = f"Try --dataset {others[-1]}." if others and not source.only else "Check the path."
        url = source.location.url_of(source.only) if source.only else source.location.url
        raise LocationError(f"{url}: found no {dataset.expects}. {remedy}")
    if subject_pattern:
        return [replace(entry, subject=_subject(entry.name, subject_pattern)) for entry in entries]
    return entries


def _subject(name: str, pattern: str) -> str:
    match = re.search(pattern, name)
    subject = match and match[1 if match.re.groups else 0]
    if not subject:
        raise SettingsError(
            f"the subject pattern {pattern!r} finds nobody in the recording name {name!r}. "
            "It must match every name."
        )
    return subject
