"""The files of a folder or bucket, with fingerprints, and local copies of remote ones."""

import hashlib
import os
import posixpath
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from somnoflow.datasets import own_outputs, physionet
from somnoflow.datasets.archives import by_archive, open_archive
from somnoflow.errors import LocationError, OutageError, RecordingError
from somnoflow.locations import Location, may_pass

_VERSION_FIELDS = ("ETag", "etag", "md5Hash", "mtime", "LastModified", "last_modified", "created")
_HEAD_BYTES = 1024**2


@dataclass(frozen=True)
class Source:
    """A listing. Paths are relative to `url`, with forward slashes."""

    url: str
    fingerprints: dict[str, str]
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
        if physionet.is_physionet(url):
            return cls(url, physionet.checksums(url))
        location = Location.of(url)
        filesystem = location.filesystem
        only, unlisted = None, []
        with location.reaching():
            # Listing first gives a bucket's real error, which `isfile` would swallow.
            listing = filesystem.find(location.root, detail=True)
            if list(listing) == [location.root]:
                only, location = location.name, location.parent()
                listing = filesystem.find(location.root, maxdepth=1, detail=True)
            elif location.is_local:
                listing |= _behind_links(location, listing)
                unlisted = _unlisted_folders(location.root)
            if location.is_local:
                listing |= _targets_of_links(location, listing)
            if not listing:
                _explain_emptiness(location)
        fingerprints, misnamed = {}, []
        for path, details in sorted(listing.items()):
            relative = path.removeprefix(location.root).lstrip("/")
            if not relative or relative.endswith("/") or _is_hidden(relative):
                continue
            if (readable := relative.encode(errors="replace").decode()) != relative:
                misnamed.append(readable)
            else:
                fingerprints[relative] = _fingerprint(location.url_of(relative), details)
        archive = only if only and only.lower().endswith(".zip") and only in fingerprints else None
        unopened = []
        if archive:
            only = None
            fingerprints = _members(location, archive, fingerprints[archive])
        elif not only:
            unopened = _list_archives(location, fingerprints)
        predicted = own_outputs.among(
            fingerprints, partial(_heads, location, size=own_outputs.HEAD_BYTES)
        ) - {only}
        kept = {path: one for path, one in fingerprints.items() if path not in predicted}
        return cls(
            location.url,
            kept,
            only,
            tuple(misnamed),
            tuple(sorted(predicted)),
            tuple(unlisted),
            archive,
            tuple(unopened),
        )

    def with_suffix(self, *suffixes: str) -> list[str]:
        return [path for path in self.fingerprints if path.lower().endswith(suffixes)]

    def present(self, paths: Iterable[str]) -> list[str]:
        return [path for path in paths if path in self.fingerprints]

    def matching(self, pattern: str) -> list[re.Match[str]]:
        """For each file whose own name fits the pattern, in any case, the match on its path."""
        whole = re.compile(rf"(?:.*/)?{pattern}", re.IGNORECASE)
        return [match for path in self.fingerprints if (match := whole.fullmatch(path))]

    @contextmanager
    def local(self, path: str) -> Iterator[Path]:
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
    for holder, members in by_archive(location, {path: path for path in paths}).items():
        with open_archive(location, holder) as archive:
            found |= {path: archive.head(member, size) for path, member in members.items()}
    loose = [path for path in paths if path not in found]
    with location.reaching():
        whole_paths = [location.path(path) for path in loose]
        contents = location.filesystem.cat_ranges(whole_paths, 0, size) if loose else []
        for path, content in zip(loose, contents, strict=True):
            if isinstance(content, Exception) and not location.is_local and may_pass(content):
                raise content
            found[path] = content if isinstance(content, bytes) else b""
    return [found[path] for path in paths]


def _members(location: Location, path: str, fingerprint: str) -> dict[str, str]:
    """The fingerprints of an archive's files. Leaving out hidden ones also leaves out `..`."""
    with open_archive(location, path) as archive:
        members = [member for member in sorted(archive.members) if not _is_hidden(member)]
    return {f"{path}/{member}": _fingerprint(f"{fingerprint}/{member}", {}) for member in members}


def _list_archives(location: Location, fingerprints: dict[str, str]) -> list[str]:
    """Add the archives' files to `fingerprints`. Gives the reasons for those that are left shut."""
    reasons = []
    loose = dict(fingerprints)
    loose_names = {posixpath.basename(path) for path in loose}
    for path in (path for path in loose if path.lower().endswith(".zip")):
        try:
            members = _members(location, path, loose[path])
        except OutageError:
            raise
        except (RecordingError, LocationError) as error:
            reasons.append(str(error))
            continue
        # The same night twice would count as two people, one to train on and one to test.
        folders = (f"{stem_of(path)}/", path[: path.rfind("/") + 1])
        inner = [member.removeprefix(f"{path}/") for member in members]
        is_unpacked = any(folder + member in loose for folder in folders for member in inner)
        is_unpacked = is_unpacked or any(
            member.lower().endswith((".edf", ".hea")) and posixpath.basename(member) in loose_names
            for member in inner
        )
        if is_unpacked:
            reasons.append(f"{path}: was not opened, as its files seem to be unpacked already.")
        else:
            fingerprints |= members
    return reasons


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
        # Files that were together stay together, under folder names that cannot lead elsewhere.
        folders = list(dict.fromkeys(posixpath.dirname(path) for path in files.values()))
        copies = {
            part: Path(temporary, str(folders.index(posixpath.dirname(path))), _base_name(path))
            for part, path in files.items()
        }
        for copy in copies.values():
            copy.parent.mkdir(exist_ok=True)
        for holder, members in archives.items():
            with open_archive(location, holder) as archive:
                for part, member in members.items():
                    archive.extract(member, copies[part])
        packed = {part for members in archives.values() for part in members}
        for part in (part for part in files if part not in packed):
            if location.is_local:
                copies[part] = Path(location.path(files[part]))
            else:
                with location.reaching():
                    location.filesystem.get_file(location.path(files[part]), str(copies[part]))
        yield copies


def stem_of(path: str) -> str:
    """The path without its suffix, or its two if the last is .gz."""
    path = path[:-3] if path.lower().endswith(".gz") else path
    return path.removesuffix(PurePosixPath(path).suffix)


def _base_name(path: str) -> str:
    return path.replace("\\", "/").rsplit("/", 1)[-1].replace(":", "_")


def _behind_links(location: Location, listing: Mapping[str, Any]) -> dict[str, Any]:
    """The files of linked folders, as cohorts are often put together. Each is entered once."""
    found: dict[str, Any] = {}
    entered, pending = [Path(location.root)], sorted(listing)
    for path in pending:
        if not Path(path).is_dir():
            continue
        target = Path(path).resolve()
        if not any(target.is_relative_to(one) or one.is_relative_to(target) for one in entered):
            entered.append(target)
            inner = location.filesystem.find(target.as_posix(), detail=True)
            inner = {path + one.removeprefix(target.as_posix()): inner[one] for one in inner}
            found |= inner
            pending += sorted(inner)
    return found


def _targets_of_links(location: Location, listing: Mapping[str, Any]) -> dict[str, Any]:
    """A listing gives a link's own time, which stays when its file is edited."""
    links = [path for path, details in listing.items() if details.get("islink")]
    return {path: location.filesystem.info(path) for path in links if Path(path).is_file()}


def _unlisted_folders(root: str) -> list[str]:
    """fsspec passes over them in silence."""
    errors: list[OSError] = []
    for _ in os.walk(root, onerror=errors.append):
        pass
    folders = (Path(error.filename).relative_to(root).as_posix() for error in errors)
    return sorted(one for one in folders if not _is_hidden(one))


def _explain_emptiness(location: Location) -> None:
    try:
        location.filesystem.ls(location.root)
    except FileNotFoundError:
        kind = "folder or file" if location.is_local else "bucket, or nothing under this prefix"
        raise LocationError(f"{location.url}: no such {kind}. Check the path.") from None
    raise LocationError(f"{location.url}: is empty. Point somnoflow at a folder of recordings.")


def _is_hidden(relative: str) -> bool:
    """macOS leaves a `._night.edf` beside each file on shared drives and in archives."""
    return any(part.startswith(".") or part == "__MACOSX" for part in relative.split("/"))


def _fingerprint(url: str, details: Mapping[str, Any]) -> str:
    """Changes when the file does, and costs no read: a cohort can be hundreds of gigabytes."""
    version = next((details[name] for name in _VERSION_FIELDS if name in details), None)
    text = f"{url}\n{details.get('size')}\n{version}"
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:24]
