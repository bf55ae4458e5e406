"""The files of a folder or bucket, with fingerprints, and local copies of remote ones."""

import posixpath
import re
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath

from somnoflow.errors import LocationError, OutageError, RecordingError
from somnoflow.io.sources import own_outputs, physionet
from somnoflow.io.sources.archives import by_archive, open_archive
from somnoflow.io.sources.listing import (
    fingerprint_files,
    fingerprint_members,
    list_files,
    unreadable_folders,
)
from somnoflow.io.sources.locations import Location, is_temporary
from somnoflow.notes import Note, warning

_HEAD_BYTES = 1024**2


@dataclass(frozen=True)
class Source:
    """The files of the folder, bucket or archive that a user has named.

    Paths are relative to `url`, with forward slashes. A dataset picks its files with `matching`,
    and opens one with `local`.
    """

    url: str
    fingerprints: dict[str, str]
    """Every file's path, with a hash that changes when the file does."""
    only: str | None = None
    """Set when the user named one file: its companions are listed, other recordings ignored."""
    misnamed: tuple[str, ...] = ()
    """Files left out because their names are not valid text, which no store could hold."""
    predicted: tuple[str, ...] = ()
    """Files left out because `somnoflow stage` wrote them."""
    unlisted: tuple[str, ...] = ()
    """Folders that could not be read."""
    archive: str | None = None
    """Set when the user named a zip archive, whose files are then the only ones listed."""
    unopened: tuple[str, ...] = ()
    """Why some archives were not looked into."""

    @classmethod
    def scan(cls, url: str) -> "Source":
        """List a folder, a bucket, a zip archive, or the folder of a single file."""
        if physionet.is_physionet(url):
            return cls(url, physionet.checksums(url))
        location = Location.of(url)
        listing, only = list_files(location)
        unlisted = []
        if only:
            location = location.parent()
        elif location.is_local:
            unlisted = unreadable_folders(location.root)
        fingerprints, misnamed = fingerprint_files(location, listing)

        archive = None
        unopened = []
        if not only:
            unopened = _add_archives(location, fingerprints)
        elif only.lower().endswith(".zip") and only in fingerprints:
            archive = only
            only = None
            fingerprints = fingerprint_members(location, archive, fingerprints[archive])

        read_heads = partial(_heads, location, size=own_outputs.HEAD_BYTES)
        predicted = own_outputs.among(fingerprints, read_heads) - {only}
        for path in predicted:
            del fingerprints[path]
        return cls(
            url=location.url,
            fingerprints=fingerprints,
            only=only,
            misnamed=tuple(misnamed),
            predicted=tuple(sorted(predicted)),
            unlisted=tuple(unlisted),
            archive=archive,
            unopened=tuple(unopened),
        )

    def with_suffix(self, *suffixes: str) -> list[str]:
        """The paths that end in one of these suffixes, which are given in lower case."""
        return [path for path in self.fingerprints if path.lower().endswith(suffixes)]

    def present(self, paths: Iterable[str]) -> list[str]:
        """Those of `paths` that the source has."""
        return [path for path in paths if path in self.fingerprints]

    def matching(self, pattern: str) -> list[re.Match[str]]:
        """Match a regular expression against each file's whole name, in any folder and any case.

        `match[0]` is then the file's path, and `match[1]` the pattern's first group.
        """
        in_any_folder = re.compile(rf"(?:.*/)?{pattern}", re.IGNORECASE)
        matches = (in_any_folder.fullmatch(path) for path in self.fingerprints)
        return [match for match in matches if match]

    @contextmanager
    def local(self, path: str) -> Iterator[Path]:
        """Give a path on disk for the length of a `with` block. A remote file is copied."""
        with on_disk(self.url, {path: path}, self.fingerprints) as paths:
            yield paths[path]

    def heads(self, paths: list[str], size: int = _HEAD_BYTES) -> dict[str, bytes]:
        """The first bytes of each file. An unreadable one is empty here, and fails later."""
        if physionet.is_physionet(self.url) or not paths:
            with on_disk(self.url, {path: path for path in paths}, self.fingerprints) as copies:
                return {path: copy.read_bytes()[:size] for path, copy in copies.items()}
        return dict(zip(paths, _heads(Location.of(self.url), paths, size), strict=True))


def _heads(location: Location, paths: list[str], size: int) -> list[bytes]:
    found: dict[str, bytes] = {}
    for archive_path, members in by_archive(location, {path: path for path in paths}).items():
        with open_archive(location, archive_path) as archive:
            found |= {path: archive.head(member, size) for path, member in members.items()}
    loose = [path for path in paths if path not in found]
    with location.reaching():
        whole_paths = [location.path(path) for path in loose]
        contents = location.filesystem.cat_ranges(whole_paths, 0, size) if loose else []
        for path, content in zip(loose, contents, strict=True):
            if isinstance(content, Exception) and not location.is_local and is_temporary(content):
                raise content
            found[path] = content if isinstance(content, bytes) else b""
    return [found[path] for path in paths]


def _add_archives(location: Location, fingerprints: dict[str, str]) -> list[str]:
    """Add the archives' files to `fingerprints`. Gives the reasons for those that are left shut."""
    reasons = []
    loose = dict(fingerprints)
    loose_names = {posixpath.basename(path) for path in loose}
    archives = [path for path in loose if path.lower().endswith(".zip")]
    for path in archives:
        try:
            members = fingerprint_members(location, path, loose[path])
        except OutageError:
            raise
        except (RecordingError, LocationError) as error:
            reasons.append(str(error))
            continue
        # The same night twice would count as two people, one to train on and one to test.
        if _is_unpacked(path, members, loose, loose_names):
            reasons.append(f"{path}: was not opened, as its files seem to be unpacked already.")
        else:
            fingerprints |= members
    return reasons


def _is_unpacked(
    archive: str, members: Iterable[str], loose_paths: Collection[str], loose_names: set[str]
) -> bool:
    """Whether some member also lies where unpacking would put it, or an EDF or header anywhere."""
    own_folder = f"{stem_of(archive)}/"
    parent_folder = archive[: archive.rfind("/") + 1]
    for path in members:
        member = path.removeprefix(f"{archive}/")
        if own_folder + member in loose_paths or parent_folder + member in loose_paths:
            return True
        if member.lower().endswith((".edf", ".hea")) and posixpath.basename(member) in loose_names:
            return True
    return False


@contextmanager
def on_disk(
    url: str, files: Mapping[str, str], fingerprints: Mapping[str, str]
) -> Iterator[dict[str, Path]]:
    """Local paths for a recording's files, which are fetched or unpacked first if need be."""
    if physionet.is_physionet(url):
        yield {part: physionet.fetch(url, path, fingerprints[part]) for part, path in files.items()}
        return
    location = Location.of(url)
    archives = by_archive(location, files)
    if location.is_local and not archives:
        yield {part: Path(location.path(path)) for part, path in files.items()}
        return
    with tempfile.TemporaryDirectory(prefix="somnoflow-") as temporary:
        copies = _places_for_copies(files, Path(temporary))
        loose = dict(files)
        for archive_path, members in archives.items():
            with open_archive(location, archive_path) as archive:
                for part, member in members.items():
                    archive.extract(member, copies[part])
                    del loose[part]
        for part, path in loose.items():
            if location.is_local:
                copies[part] = Path(location.path(path))
            else:
                with location.reaching():
                    location.filesystem.get_file(location.path(path), str(copies[part]))
        yield copies


def _places_for_copies(files: Mapping[str, str], temporary: Path) -> dict[str, Path]:
    """Files that were together stay together, in numbered folders that cannot lead elsewhere."""
    folders = list(dict.fromkeys(posixpath.dirname(path) for path in files.values()))
    copies = {}
    for part, path in files.items():
        folder = temporary / str(folders.index(posixpath.dirname(path)))
        folder.mkdir(exist_ok=True)
        copies[part] = folder / _base_name(path)
    return copies


def stem_of(path: str) -> str:
    """The path without its suffix, or its two if the last is .gz."""
    if path.lower().endswith(".gz"):
        path = path[: -len(".gz")]
    return path.removesuffix(PurePosixPath(path).suffix)


def _base_name(path: str) -> str:
    return path.replace("\\", "/").rsplit("/", 1)[-1].replace(":", "_")


def with_unlisted_files(
    source: Source, expected_in: Callable[[Source], list[str]] | None
) -> tuple[Source, list[Note]]:
    """Fetch what a dataset expects and PhysioNet's checksums omit, and say what became of it."""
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
