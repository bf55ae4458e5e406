"""The files of a folder or bucket, with fingerprints, and local copies of remote ones."""

import hashlib
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from somnoflow.errors import LocationError
from somnoflow.locations import Location

_VERSION_FIELDS = ("ETag", "etag", "md5Hash", "mtime", "LastModified", "last_modified", "created")
_HEAD_BYTES = 1024**2


@dataclass(frozen=True)
class Source:
    """A listing. Paths are relative to `location`, with forward slashes."""

    location: Location
    fingerprints: dict[str, str]
    only: str | None = None
    """Set when the user named one file: its companions are listed, other recordings ignored."""

    @classmethod
    def scan(cls, url: str) -> "Source":
        location = Location.of(url)
        filesystem = location.filesystem
        only = None
        with location.reaching():
            # Listing first gives a bucket's real error, which `isfile` would swallow.
            listing = filesystem.find(location.root, detail=True)
            if list(listing) == [location.root]:
                only, location = location.name, location.parent()
                listing = filesystem.find(location.root, maxdepth=1, detail=True)
            if not listing:
                _explain_emptiness(location)
        fingerprints = {}
        for path, details in sorted(listing.items()):
            relative = path.removeprefix(location.root).lstrip("/")
            if relative and not relative.endswith("/") and not _is_hidden(relative):
                fingerprints[relative] = _fingerprint(location.url_of(relative), details)
        return cls(location, fingerprints, only)

    def with_suffix(self, *suffixes: str) -> list[str]:
        return [path for path in self.fingerprints if path.lower().endswith(suffixes)]

    def heads(self, paths: list[str]) -> dict[str, bytes]:
        """The first megabyte of each file. An unreadable one is empty here, and fails later."""
        full = [self.location.path(path) for path in paths]
        with self.location.reaching():
            contents = self.location.filesystem.cat_ranges(full, 0, _HEAD_BYTES) if full else []
        return {
            path: content if isinstance(content, bytes) else b""
            for path, content in zip(paths, contents, strict=True)
        }


@contextmanager
def on_disk(location: Location, files: Mapping[str, str]) -> Iterator[dict[str, Path]]:
    """Local paths for a recording's files, fetched into one temporary folder if they are remote."""
    if location.is_local:
        yield {part: Path(location.path(path)) for part, path in files.items()}
        return
    with tempfile.TemporaryDirectory(prefix="somnoflow-") as folder:
        copies = {part: Path(folder, _base_name(path)) for part, path in files.items()}
        with location.reaching():
            for part, copy in copies.items():
                location.filesystem.get_file(location.path(files[part]), str(copy))
        yield copies


def stem_of(path: str) -> str:
    """The path without its last suffix."""
    return path.removesuffix(PurePosixPath(path).suffix)


def _base_name(path: str) -> str:
    return path.replace("\\", "/").rsplit("/", 1)[-1].replace(":", "_")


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
