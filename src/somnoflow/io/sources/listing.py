"""Listing the files of a folder, a bucket or an archive, each with a fingerprint."""

import hashlib
import os
from collections import deque
from pathlib import Path
from typing import TypedDict

from somnoflow.errors import LocationError
from somnoflow.io.sources.archives import open_archive
from somnoflow.io.sources.locations import Location

# File systems differ in what they call a file's version. The first of these that is there is used.
_VERSION_FIELDS = ("ETag", "etag", "md5Hash", "mtime", "LastModified", "last_modified", "created")


class FileDetails(TypedDict, total=False):
    """What fsspec tells of a file. One or more of `_VERSION_FIELDS` come with these."""

    size: int
    islink: bool


Listing = dict[str, FileDetails]
"""By whole path, as fsspec's `find` gives it."""


def list_files(location: Location) -> tuple[Listing, str | None]:
    """List a folder at any depth; or, if `location` is a file, the files of its folder.

    Also gives the file's name in the second case, and None in the first.
    """
    filesystem = location.filesystem
    file_name = None
    with location.reaching():
        # Listing first gives a bucket's real error, which `isfile` would swallow.
        listing = filesystem.find(location.root, detail=True)
        if list(listing) == [location.root]:
            file_name = location.name
            listing = filesystem.find(location.parent().root, maxdepth=1, detail=True)
        elif location.is_local:
            listing |= _files_of_linked_folders(location, listing)
        if location.is_local:
            listing |= _targets_of_links(location, listing)
        if not listing:
            raise _emptiness_error(location)
    return listing, file_name


def fingerprint_files(location: Location, listing: Listing) -> tuple[dict[str, str], list[str]]:
    """Give the fingerprints by relative path, and the paths left out as they are not UTF-8."""
    fingerprints = {}
    misnamed = []
    for path, details in sorted(listing.items()):
        relative = path.removeprefix(location.root).lstrip("/")
        if not relative or relative.endswith("/") or _is_hidden(relative):
            continue
        readable = relative.encode(errors="replace").decode()
        if readable == relative:
            fingerprints[relative] = _fingerprint(location.url_of(relative), details)
        else:
            misnamed.append(readable)
    return fingerprints, misnamed


def fingerprint_members(location: Location, path: str, fingerprint: str) -> dict[str, str]:
    """The fingerprints of an archive's files. Leaving out hidden ones also leaves out `..`."""
    with open_archive(location, path) as archive:
        members = [member for member in sorted(archive.members) if not _is_hidden(member)]
    return {f"{path}/{member}": _fingerprint(f"{fingerprint}/{member}", {}) for member in members}


def unreadable_folders(root: str) -> list[str]:
    """The local folders that cannot be listed, which fsspec passes over in silence."""
    errors: list[OSError] = []
    for _ in os.walk(root, onerror=errors.append):
        pass
    folders = (Path(error.filename).relative_to(root).as_posix() for error in errors)
    return sorted(folder for folder in folders if not _is_hidden(folder))


def _files_of_linked_folders(location: Location, listing: Listing) -> Listing:
    """Follow links to folders, as cohorts are often put together so. Each is entered once."""
    found: Listing = {}
    entered = [Path(location.root)]
    pending = deque(sorted(listing))
    while pending:
        link = pending.popleft()
        if not Path(link).is_dir():
            continue
        target = Path(link).resolve()
        if any(_is_nested(target, folder) for folder in entered):
            continue
        entered.append(target)
        target_listing = location.filesystem.find(target.as_posix(), detail=True)
        through_link = {
            link + path.removeprefix(target.as_posix()): details
            for path, details in target_listing.items()
        }
        found |= through_link
        pending.extend(sorted(through_link))
    return found


def _is_nested(first: Path, second: Path) -> bool:
    return first.is_relative_to(second) or second.is_relative_to(first)


def _targets_of_links(location: Location, listing: Listing) -> Listing:
    """The details of the files that links lead to. A link's own time stays when they are edited."""
    links = [path for path, details in listing.items() if details.get("islink")]
    return {path: location.filesystem.info(path) for path in links if Path(path).is_file()}


def _emptiness_error(location: Location) -> LocationError:
    try:
        location.filesystem.ls(location.root)
    except FileNotFoundError:
        kind = "folder or file" if location.is_local else "bucket, or nothing under this prefix"
        return LocationError(f"{location.url}: no such {kind}. Check the path.")
    return LocationError(f"{location.url}: is empty. Point somnoflow at a folder of recordings.")


def _is_hidden(relative: str) -> bool:
    """macOS leaves a `._night.edf` beside each file on shared drives and in archives."""
    return any(part.startswith(".") or part == "__MACOSX" for part in relative.split("/"))


def _fingerprint(url: str, details: FileDetails) -> str:
    """A hash of a file's address, size and version, which changes when the file does.

    The content is not read, since a cohort can be hundreds of gigabytes.
    """
    version = next((details.get(name) for name in _VERSION_FIELDS if name in details), None)
    text = f"{url}\n{details.get('size')}\n{version}"
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:24]
