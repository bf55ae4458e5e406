"""The known datasets, and finding and reading a source's recordings by one of them."""

import re
from dataclasses import dataclass, field, replace

from somnoflow.datasets import physionet
from somnoflow.datasets.apnea_ecg import APNEA_ECG
from somnoflow.datasets.folder import BED_SENSOR, FOLDER
from somnoflow.datasets.layout import Dataset, Entry
from somnoflow.datasets.manifest import apply_manifest
from somnoflow.datasets.names import folded
from somnoflow.datasets.pairing import is_named_as_scoring
from somnoflow.datasets.shhs import SHHS
from somnoflow.datasets.sleep_accel import SLEEP_ACCEL
from somnoflow.datasets.sleep_edf import SLEEP_EDF
from somnoflow.datasets.slpdb import SLPDB
from somnoflow.datasets.source import Source, on_disk, stem_of
from somnoflow.datasets.ucddb import UCDDB
from somnoflow.errors import LocationError, RecordingError, SettingsError, unknown_name
from somnoflow.formats.assembly import read_recording
from somnoflow.formats.options import ReadOptions
from somnoflow.recording import Recording

DATASETS: dict[str, Dataset] = {
    "folder": FOLDER,
    "bed-sensor": BED_SENSOR,
    "apnea-ecg": APNEA_ECG,
    "shhs": SHHS,
    "sleep-accel": SLEEP_ACCEL,
    "sleep-edf": SLEEP_EDF,
    "slpdb": SLPDB,
    "ucddb": UCDDB,
}
_GENERAL = ("folder", "bed-sensor")
_MANIFESTS = ("manifest.csv", "manifest.tsv")


@dataclass(frozen=True)
class Found:
    """A source's recordings, in order of name."""

    source: Source
    dataset: str
    entries: list[Entry]
    notes: list[str] = field(default_factory=list)

    @property
    def default_name(self) -> str:
        if self.dataset != "folder":
            return self.dataset
        return stem_of(self.source.only) if self.source.only else self.source.url.rpartition("/")[2]

    def fingerprints(self, entry: Entry) -> dict[str, str]:
        return {part: self.source.fingerprints.get(path, "") for part, path in entry.files.items()}

    def read(self, entry: Entry, options: ReadOptions) -> Recording:
        return read_entry(self.source.url, entry, self.fingerprints(entry), options)

    def read_for_staging(self, entry: Entry, options: ReadOptions) -> Recording:
        """What `stage` reads a recording with."""
        return self.read(entry, options)


def find_recordings(
    url: str,
    dataset: str | None = None,
    options: ReadOptions | None = None,
    subject_pattern: str | None = None,
    manifest: str | None = None,
) -> Found:
    url, dataset = _resolve(url, dataset)
    source, options = Source.scan(url), options or ReadOptions()
    notes: list[str] = []
    if source.misnamed:
        notes.append(_misnamed(source))
    if source.unlisted:
        notes.append(
            f"{len(source.unlisted)} folders cannot be read, such as {source.unlisted[0]}."
        )
    entries = DATASETS[dataset].find(source, options)
    if subject_pattern:
        entries = [
            replace(one, subject=_subject(one.name, subject_pattern), subject_assumed=False)
            for one in entries
        ]
    listed = [
        path for path in source.fingerprints if path.lower() in _MANIFESTS and not source.only
    ]
    if manifest or listed:
        holder = Source.scan(manifest) if manifest else source
        if manifest and not holder.only:
            raise LocationError(f"{manifest}: is a folder. Give the manifest's file.")
        with holder.local(holder.only or listed[0]) as path:
            entries = apply_manifest(path, source, entries, notes)
    if source.only:
        entries = [entry for entry in entries if source.only in entry.files.values()]
    if not entries:
        raise LocationError(_nothing_found(source, dataset, options))
    if not source.only and dataset in _GENERAL and not (manifest or listed):
        used = {path for entry in entries for path in entry.files.values()}
        if unused := [
            one for one in source.fingerprints if is_named_as_scoring(one) and one not in used
        ]:
            notes.append(f"{len(unused)} scorings fit no recording's name, such as {unused[0]}.")
        if packed := source.with_suffix(".edf.gz", ".bdf.gz", ".rec.gz"):
            notes.append(f"{len(packed)} compressed files, such as {packed[0]}, need unpacking.")
    entries = _with_one_spelling(sorted(entries, key=lambda entry: entry.name))
    return Found(source, dataset, entries, notes)


def check_dataset(dataset: str | None) -> None:
    if dataset is not None and dataset not in DATASETS:
        raise SettingsError(unknown_name("dataset", dataset, DATASETS))


def options_for(entry: Entry, options: ReadOptions) -> ReadOptions:
    """What the dataset or the manifest knows of a recording outweighs the general options."""
    return replace(options, **entry.options)


def read_entry(
    url: str, entry: Entry, fingerprints: dict[str, str], options: ReadOptions
) -> Recording:
    if entry.problem:
        raise RecordingError(entry.problem)
    with on_disk(url, entry.files, fingerprints) as paths:
        return read_recording(paths, options_for(entry, options))


def _with_one_spelling(entries: list[Entry]) -> list[Entry]:
    """P01 and p01 are one person, who must not end up on both sides of a split."""
    first: dict[str, str] = {}
    return [
        replace(one, subject=first.setdefault(folded(one.subject), one.subject)) for one in entries
    ]


def _resolve(url: str, dataset: str | None) -> tuple[str, str]:
    """`physionet://slpdb` names both the source and the dataset."""
    check_dataset(dataset)
    if not physionet.is_physionet(url):
        return url, dataset or "folder"
    scheme, name = url.rstrip("/").split("://", 1)
    public = {name: one.physionet_path for name, one in DATASETS.items() if one.physionet_path}
    if name not in public:
        raise SettingsError(unknown_name("PhysioNet dataset", name, public))
    return f"{scheme}://{public[name]}", dataset or name


def _misnamed(source: Source) -> str:
    return (
        f"{len(source.misnamed)} files, such as {source.misnamed[0]}, were left out because their "
        "names are not UTF-8. Rename them."
    )


def _nothing_found(source: Source, dataset: str, options: ReadOptions) -> str:
    if source.misnamed:
        return f"{source.url}: found no {DATASETS[dataset].expects}. {_misnamed(source)}"
    url = f"{source.url}/{source.only}" if source.only else source.url
    others = (
        name for name, one in DATASETS.items() if name not in _GENERAL and one.find(source, options)
    )
    other = None if source.only else next(others, None)
    remedy = f"Try --dataset {other}." if other else "Check the path."
    return f"{url}: found no {DATASETS[dataset].expects}. {remedy}"


def _subject(name: str, pattern: str) -> str:
    match = re.search(pattern, name)
    subject = match and match[1 if match.re.groups else 0]
    if not subject:
        raise SettingsError(
            f"the subject pattern {pattern!r} finds nobody in the recording name {name!r}. "
            "It must match every name."
        )
    return subject
