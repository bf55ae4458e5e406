"""Finding a source's recordings by the layout of a dataset, and reading them."""

import os
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from somnoflow.errors import LocationError, RecordingError, SettingsError, unknown_name
from somnoflow.io.building.sparseness import too_sparse
from somnoflow.io.cohorts.nsrr_in_folder import with_nsrr_knowledge
from somnoflow.io.cohorts.registry import DATASETS as DATASETS
from somnoflow.io.discovery.companions import (
    EntriesAndCompanions,
    find_without_companions,
    outer_paths,
)
from somnoflow.io.discovery.corrections import correct
from somnoflow.io.discovery.file_kinds import format_packages
from somnoflow.io.discovery.folder import find_in_folder
from somnoflow.io.discovery.layout import Dataset, Entry
from somnoflow.io.discovery.leftovers import companions_note, leftover_notes
from somnoflow.io.discovery.manifest import apply_manifest
from somnoflow.io.discovery.names import few_people_warning, folded
from somnoflow.io.discovery.splitting import read_people_once, split
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading import assembly
from somnoflow.io.reading.assembly import MAIN, SCORING, SESSION
from somnoflow.io.reading.readers import TEXT_SUFFIXES
from somnoflow.io.sources import physionet
from somnoflow.io.sources.source import Source, on_disk, stem_of, with_unlisted_files
from somnoflow.io.text.head import suffix_of
from somnoflow.notes import Note, warning, warnings_first
from somnoflow.recording import Recording
from somnoflow.support.registry import Package

_PLAIN_FOLDER_DATASETS = ("folder", "bed-sensor")
_MANIFESTS = ("manifest.csv", "manifest.tsv")
_CORRECTIONS = "corrections"


@dataclass(frozen=True)
class Catalogue:
    """A source's recordings, in order of name."""

    source: Source
    dataset: str
    entries: list[Entry]
    notes: list[str] = field(default_factory=list)
    """About the source as a whole, such as files that were passed over."""
    cohort_notes: list[Note] = field(default_factory=list)
    """About its people, labels and covariates, to be shown before any work. Warnings are first."""

    @property
    def default_name(self) -> str:
        """The cohort's name if the user gives none: the dataset's, file's or folder's."""
        if self.dataset != "folder":
            return self.dataset
        named = self.source.only or self.source.archive
        return stem_of(named) if named else self.source.url.rpartition("/")[2]

    def fingerprints(self, entry: Entry) -> dict[str, str]:
        """Each file's fingerprint by its part, which is empty for a missing file.

        Any corrections to the scoring are among them, so that it is read again when they change.
        """
        found = {part: self.source.fingerprints.get(path, "") for part, path in entry.files.items()}
        if corrections := entry.corrections.as_text():
            found[_CORRECTIONS] = corrections
        return found

    def packages(self, entry: Entry) -> tuple[Package, ...]:
        """The plugins whose code reads a recording, sorted: its dataset's and its files' formats'.

        It is empty if somnoflow's own code does it all.
        """
        packages = {self._format_packages.get(path) for path in entry.files.values()}
        packages.add(DATASETS.package_of(self.dataset))
        return tuple(sorted(package for package in packages if package is not None))

    @cached_property
    def _format_packages(self) -> dict[str, Package]:
        """Found for all the recordings at once, since a bucket is slow to ask file by file."""
        paths = {path for entry in self.entries for path in entry.files.values()}
        return format_packages(self.source, sorted(paths))

    def read(self, entry: Entry, options: ReadOptions) -> Recording:
        return read_entry(self.source.url, entry, self.fingerprints(entry), options)

    def read_for_staging(self, entry: Entry, options: ReadOptions) -> Recording:
        """As `read`, but a scoring that cannot be used is only noted, since staging needs none.

        Raises:
            RecordingError: Also if the recording has only a heart rate too sparse to stage.
        """
        scorings = entry.files_of(SCORING).values()
        absent = [path for path in scorings if path not in self.source.fingerprints]
        if absent and entry.files.get(MAIN) in self.source.fingerprints:
            present = {part: path for part, path in entry.files.items() if path not in absent}
            entry = replace(entry, files=present, problem=None)
        fingerprints = self.fingerprints(entry)
        recording = read_entry(self.source.url, entry, fingerprints, options, needs_scoring=False)
        recording.notes += [
            warning(f"{path}: was not used as a scoring, as it is missing.") for path in absent
        ]
        if reason := too_sparse(recording):
            raise RecordingError(f"{entry.name}: {reason}")
        return recording


def find_recordings(
    url: str,
    dataset: str | None = None,
    options: ReadOptions | None = None,
    subject_pattern: str | None = None,
    manifest: str | None = None,
) -> Catalogue:
    """List the recordings of a folder, a bucket, an archive or a single file.

    Args:
        url: A path or a URL. `physionet://NAME` names both a source and its dataset.
        dataset: The layout, as a key of `DATASETS`. By default it is a plain folder.
        options: What the files do not say of themselves.
        subject_pattern: A regular expression that finds the subject in a recording's name.
        manifest: A table that lists the files to use, and says whose they are.

    Raises:
        LocationError: If the source cannot be reached, or has no recordings.
        SettingsError: If the dataset is unknown, or the pattern does not fit every name.
    """
    url, dataset = _resolve(url, dataset)
    return find_in(Source.scan(url), dataset, options or ReadOptions(), subject_pattern, manifest)


def find_in(
    source: Source,
    dataset: str,
    options: ReadOptions,
    subject_pattern: str | None = None,
    manifest: str | None = None,
) -> Catalogue:
    """As `find_recordings`, for a source that has been listed already."""
    source, cohort_notes = with_unlisted_files(source, DATASETS[dataset].unlisted_files)
    notes = _listing_notes(source)
    own_manifest = _manifest_in(source)
    has_manifest = bool(manifest or own_manifest)
    listed = _find(source, dataset, options)
    with_companions = [*listed.entries, *listed.companions]
    names_companion = any(source.only == entry.files[MAIN] for entry in listed.companions)
    entries = with_companions if has_manifest or names_companion else listed.entries
    if listed.companions and not has_manifest and not source.only:
        notes.append(companions_note(outer_paths(listed.companions)))
    if dataset == "folder":
        entries = with_nsrr_knowledge(entries, source)
    if subject_pattern:
        entries = [_with_subject_from_name(entry, subject_pattern) for entry in entries]
    if manifest:
        entries = _apply_given_manifest(manifest, source, entries, notes)
    elif own_manifest:
        with source.local(own_manifest) as path:
            entries = apply_manifest(path, source, entries, notes)
    if dataset in _PLAIN_FOLDER_DATASETS and entries:
        notes += leftover_notes(source, [*with_companions, *entries], options)
    if source.only:
        entries = _entries_of_file(entries, source.only)
    if not entries:
        raise LocationError(_nothing_found_message(source, dataset, options))
    cohort_notes += _cohort_notes(entries, by_pattern=bool(subject_pattern) and not has_manifest)
    nights = []
    for entry in entries:
        nights += _split_if_several(source, entry, options, notes)
    nights.sort(key=lambda entry: entry.name)
    return Catalogue(
        source, dataset, _with_one_spelling(nights), notes, warnings_first(cohort_notes)
    )


def _cohort_notes(entries: list[Entry], by_pattern: bool) -> list[Note]:
    """`entries` are not yet split into nights, which within one export are rightly one person's."""
    notes = list(dict.fromkeys(note for entry in entries for note in entry.cohort_notes))
    from_names = [entry for entry in entries if by_pattern or entry.subject_assumed]
    if few_people := few_people_warning(_with_one_spelling(from_names)):
        notes.append(few_people)
    return notes


def _listing_notes(source: Source) -> list[str]:
    """Say which archives, files and folders could not be listed."""
    notes = list(source.unopened)
    if source.misnamed:
        notes.append(_misnamed_note(source))
    if source.unlisted:
        notes.append(f"Some folders cannot be read, such as {source.unlisted[0]}.")
    return notes


def _manifest_in(source: Source) -> str | None:
    """The manifest at the top of the source. It does not apply when the user names one file."""
    if source.only:
        return None
    return next((path for path in source.fingerprints if path.lower() in _MANIFESTS), None)


def _apply_given_manifest(
    url: str, source: Source, entries: list[Entry], notes: list[str]
) -> list[Entry]:
    manifest_source = Source.scan(url)
    if not manifest_source.only:
        raise LocationError(f"{url}: is a folder. Give the manifest's file.")
    with manifest_source.local(manifest_source.only) as path:
        return apply_manifest(path, source, entries, notes)


def _entries_of_file(entries: list[Entry], path: str) -> list[Entry]:
    """The entries whose main file this is; failing that, those that use it in any part."""
    as_main = [entry for entry in entries if entry.files.get(MAIN) == path]
    return as_main or [entry for entry in entries if path in entry.files.values()]


def _find(source: Source, dataset: str, options: ReadOptions) -> EntriesAndCompanions:
    if dataset == "folder":
        return find_without_companions(DATASETS[dataset], source, options)
    return EntriesAndCompanions(DATASETS[dataset].find(source, options), [])


def check_dataset(dataset: str | None) -> None:
    """Raise `SettingsError` if no dataset has this name."""
    if dataset is not None and dataset not in DATASETS:
        raise SettingsError(unknown_name("dataset", dataset, DATASETS))


def physionet_datasets() -> dict[str, Dataset]:
    """The datasets that `physionet://NAME` can name."""
    return {name: dataset for name, dataset in DATASETS.items() if dataset.physionet_path}


def options_for(entry: Entry, options: ReadOptions) -> ReadOptions:
    """The options, overridden by what the dataset or manifest knows of this recording."""
    return replace(options, **entry.options)


def read_entry(
    url: str,
    entry: Entry,
    fingerprints: dict[str, str],
    options: ReadOptions,
    needs_scoring: bool = True,
) -> Recording:
    """Read one recording of the source at `url`, first fetching its files if need be.

    Unless `needs_scoring`, a scoring that cannot be used gives a note in place of an error.
    """
    if entry.problem:
        raise RecordingError(entry.problem)
    try:
        recording = _read_files(url, entry, fingerprints, options, needs_scoring)
    except RecordingError:
        # After any other error the files stay, since the next run will want them.
        _discard_downloads(url, entry)
        raise
    _discard_downloads(url, entry)
    correct(recording, entry.corrections, entry.name, needs_scoring)
    return recording


def _discard_downloads(url: str, entry: Entry) -> None:
    if not physionet.is_physionet(url) or os.environ.get("SOMNOFLOW_KEEP_DOWNLOADS"):
        return
    project = url.split("://")[1]
    for dataset in physionet_datasets().values():
        if dataset.physionet_path == project and not dataset.keeps_downloads:
            physionet.discard(url, entry.files.values())


def _read_files(
    url: str, entry: Entry, fingerprints: dict[str, str], options: ReadOptions, needs_scoring: bool
) -> Recording:
    options = options_for(entry, options)
    is_part_of_file = options.person is not None or options.window_s is not None
    if not is_part_of_file or entry.files_of(SESSION):
        with on_disk(url, entry.files, fingerprints) as paths:
            return assembly.assemble_recording(paths, options, needs_scoring)
    # One night or one person of a large export, which is read once for them all.
    main = Path(entry.files[MAIN])
    people = read_people_once(url, entry.files[MAIN], fingerprints[MAIN], options)
    recording = assembly.choose(people, options, main)
    others = {part: path for part, path in entry.files.items() if part != MAIN}
    with on_disk(url, others, fingerprints) as paths:
        return assembly.complete(recording, {MAIN: main} | paths, options, needs_scoring)


def _split_if_several(
    source: Source, entry: Entry, options: ReadOptions, notes: list[str]
) -> list[Entry]:
    if not entry.may_hold_several or entry.problem:
        return [entry]
    return split(source, entry, options_for(entry, options), notes)


def _with_one_spelling(entries: list[Entry]) -> list[Entry]:
    """Spell each subject as their first entry does.

    P01 and p01 are one person, who must not be in both the training and the test set.
    """
    first_spellings: dict[str, str] = {}
    respelled = []
    for entry in entries:
        subject = first_spellings.setdefault(folded(entry.subject), entry.subject)
        respelled.append(replace(entry, subject=subject))
    return respelled


def _resolve(url: str, dataset: str | None) -> tuple[str, str]:
    """Give the source's whole URL and the dataset's name. `physionet://slpdb` names both."""
    check_dataset(dataset)
    if not physionet.is_physionet(url):
        return url, dataset or "folder"
    scheme, name = url.rstrip("/").split("://", 1)
    public = physionet_datasets()
    if name not in public:
        raise SettingsError(unknown_name("PhysioNet dataset", name, public))
    return f"{scheme}://{public[name].physionet_path}", dataset or name


def _misnamed_note(source: Source) -> str:
    if len(source.misnamed) == 1:
        return f"{source.misnamed[0]} was left out because its name is not UTF-8. Rename it."
    return (
        f"{len(source.misnamed)} files, such as {source.misnamed[0]}, were left out because their "
        "names are not UTF-8. Rename them."
    )


def _nothing_found_message(source: Source, dataset: str, options: ReadOptions) -> str:
    expected = DATASETS[dataset].expects
    if source.misnamed:
        return f"{source.url}: found no {expected}. {_misnamed_note(source)}"
    if source.only and dataset in _PLAIN_FOLDER_DATASETS:
        return (
            f"{source.url}/{source.only}: is a scoring, and no recording beside it has a matching "
            "name. Give the recording."
        )
    named = source.only or source.archive
    url = f"{source.url}/{named}" if named else source.url
    return f"{url}: found no {expected}. {_nothing_found_remedy(source, dataset, options)}"


def _nothing_found_remedy(source: Source, dataset: str, options: ReadOptions) -> str:
    if not source.only:
        for name, layout in DATASETS.items():
            if name not in _PLAIN_FOLDER_DATASETS and layout.find(source, options):
                return f"Try --dataset {name}."
    if source.unopened:
        return source.unopened[0]
    if dataset == "folder":
        if options.kind and find_in_folder(source, replace(options, kind=None)):
            return f"Its files hold no {options.kind}. Leave --kind out."
        has_text = any(suffix_of(path) in TEXT_SUFFIXES for path in source.fingerprints)
        if has_text and not options.kind:
            return (
                "Check the path. If its text files are recordings, say what they hold with --kind."
            )
    return "Check the path."


def _with_subject_from_name(entry: Entry, pattern: str) -> Entry:
    """The subject is the pattern's first group, or the whole match if it has no group."""
    match = re.search(pattern, entry.name)
    subject = None
    if match:
        subject = match[1] if match.re.groups else match[0]
    if not subject:
        raise SettingsError(
            f"the subject pattern {pattern!r} finds nobody in the recording name {entry.name!r}. "
            "It must match every name."
        )
    return replace(entry, subject=subject, subject_assumed=False)
