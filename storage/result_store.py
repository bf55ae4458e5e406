"""Reading and writing cached results by key, on file systems that have no rename and no lock.

A writer fills a folder that is its alone, then writes one small commit record that points to it.
Readers go only by commit records. So a killed writer leaves nothing that is read, and two writers
of one key never touch the same files.
"""

import errno
import hashlib
import json
import re
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Generic, TypeVar

from pydantic import JsonValue, ValidationError

from somnoflow import __version__
from somnoflow.errors import LocationError, OutageError, StoreAccessError, StoreError, WorkerError
from somnoflow.io.sources.locations import Location
from somnoflow.storage.kinds import Kind
from somnoflow.storage.records import Record

Details = TypeVar("Details", bound=Record)
FOLDERS_FORMAT = 1
"""That of a new store in a folder. Every Zarr group is a folder too."""
ZIPPED_FORMAT = 2
"""That of a new store in a bucket. A recording's groups are ZIP files, for fewer requests."""
ZIP_SUFFIX = ".zarr.zip"
READER_THREADS = 8
"""For reading many small results, where the time goes into waiting for a bucket."""
MARKER = "somnoflow.json"
_REMEDY = "Delete this file and run the job again."


class Commit(Record, Generic[Details]):
    """The record that publishes a result."""

    key: str
    folder: str | None
    """Or a ZIP file. Relative to the store, so that a store can be moved or copied."""
    created: str
    somnoflow_version: str
    details: Details


@dataclass(frozen=True)
class Draft(Generic[Details]):
    """A result being written. Nobody reads it until it is committed."""

    store: "ResultStore"
    kind: Kind[Details]
    key: str
    folder: str

    def write(self, files: Mapping[str, bytes]) -> None:
        placed = {f"{self.folder}/{name}": content for name, content in files.items()}
        with _as_store_errors():
            self.store.location.write(placed)

    def write_as_file(self, content: bytes) -> None:
        """For a result that is one file, in place of a folder."""
        with _as_store_errors():
            self.store.location.write({self.folder: content})

    def commit(self, details: Details) -> Commit[Details]:
        """Publish the result; or, if another run was first, withdraw it and return theirs."""
        commit = self.store.commit(self.kind, self.key, details, self.folder)
        if commit.folder != self.folder:
            with suppress(LocationError):  # `gc` removes what is left.
                self.store.location.remove_folder(self.folder)
        return commit


@dataclass(frozen=True)
class ResultStore:
    """A store as flows and tasks use it. Users read one through `Store`."""

    location: Location
    format_version: int = FOLDERS_FORMAT
    """The format to write in. Results of either are read."""

    @classmethod
    def open(cls, url: str) -> "ResultStore":
        """Open a store that must exist."""
        store = cls(Location.of(url))
        version = store._stored_format()
        if version is None:
            raise StoreError(
                f"{store.url}: no somnoflow store here. Check the path, or make one with "
                "`somnoflow ingest`."
            )
        return cls(store.location, version)

    @classmethod
    def open_or_empty(cls, url: str) -> "ResultStore":
        """Open a store that need not exist yet. Nothing is written."""
        store = cls(_shared_location(url))
        return cls(store.location, store._stored_format() or _new_format(store.location))

    @classmethod
    def create(cls, url: str, least_format: int | None = None) -> "ResultStore":
        """Open the store, making it first if there is none. A lower format number is raised."""
        store = cls(_shared_location(url))
        stored = store._stored_format()
        version = max(stored or 0, least_format or 0) or _new_format(store.location)
        if version != stored:
            store.write_json(MARKER, {"format_version": version})
        return cls(store.location, version)

    @classmethod
    def on_worker(cls, url: str, format_version: int = FOLDERS_FORMAT) -> "ResultStore":
        """Open it with no request, since the flow has checked it."""
        location = Location.of(url)
        if location.is_local and not location.exists(MARKER):
            raise WorkerError(
                f"{location.url}: a worker does not see this store. Use a bucket, or a folder "
                "that every worker has at the same path."
            )
        return cls(location, format_version)

    @property
    def url(self) -> str:
        return self.location.url

    def keys(self, kind: Kind[Record]) -> set[str]:
        """Every committed key, from a single listing."""
        names = self.location.names_in(f"commits/{kind}")
        return {name.removesuffix(".json") for name in names if name.endswith(".json")}

    def find(self, kind: Kind[Details], key: str) -> Commit[Details] | None:
        typed = Commit[kind.details]  # type: ignore[name-defined]
        return self.read_record(typed, commit_path(kind, key))

    def get(self, kind: Kind[Details], key: str) -> Commit[Details]:
        commit = self.find(kind, key)
        if commit is None:
            raise StoreError(f"{self.url}: {commit_path(kind, key)} is missing. Run the job again.")
        return commit

    def draft(self, kind: Kind[Details], key: str, suffix: str = "") -> Draft[Details]:
        token = uuid.uuid4().hex[:8]
        return Draft(self, kind, key, f"{kind}/{key}-{token}{suffix}")

    def draft_of_recording(self, kind: Kind[Details], key: str) -> Draft[Details]:
        """For a recording's Zarr group, which is a folder or a ZIP file as the format has it."""
        is_zipped = self.format_version >= ZIPPED_FORMAT
        return self.draft(kind, key, ZIP_SUFFIX if is_zipped else ".zarr")

    def commit(
        self, kind: Kind[Details], key: str, details: Details, folder: str | None = None
    ) -> Commit[Details]:
        """Write the commit record, unless the key has one. Gives the one that holds."""
        earlier = self.find(kind, key)
        if earlier:
            return earlier
        commit = Commit[kind.details](  # type: ignore[name-defined]
            key=key, folder=folder, created=now(), somnoflow_version=__version__, details=details
        )
        self.write_record(commit_path(kind, key), commit)
        return commit

    def url_of(self, commit: Commit[Details]) -> str:
        return self.location.url_of(str(commit.folder))

    def read_file(self, commit: Commit[Details], name: str | None = None) -> bytes:
        """A file of a result's folder. Give no name for a result that is itself one file."""
        within = "" if name is None else f"/{name}"
        (content,) = self._read([f"{commit.folder}{within}"])
        if content is None:
            raise self.broken(commit, "is committed but missing", within)
        return content

    def read_files(self, commit: Commit[Details], names: Sequence[str]) -> dict[str, bytes]:
        """Those of a result's files that exist, fetched side by side."""
        contents = self._read([f"{commit.folder}/{name}" for name in names])
        pairs = zip(names, contents, strict=True)
        return {name: content for name, content in pairs if content is not None}

    def broken(self, commit: Commit[Details], fault: str, within: str = "") -> StoreError:
        """The error for a result whose files are not as they were written."""
        return StoreError(
            f"{self.url_of(commit)}{within}: {fault}. Delete {commit.key}.json under commits/ "
            "and run the job again."
        )

    def read_record(self, record_type: type[Details], path: str) -> Details | None:
        """The record in a JSON file, or None if there is no such file."""
        content = self.read_json(path)
        if content is None:
            return None
        try:
            return record_type.model_validate(content)
        except ValidationError as error:
            first = error.errors(include_input=False)[0]
            field = first["loc"][-1]
            cause = f"lacks {field!r}" if first["type"] == "missing" else f"has a bad {field!r}"
            raise StoreError(f"{self.location.url_of(path)}: {cause}. {_REMEDY}") from None

    def write_record(self, path: str, record: Record) -> None:
        self.write_json(path, record.model_dump(exclude_unset=True))

    def read_json(self, path: str) -> dict[str, JsonValue] | None:
        with _as_store_errors():
            (content,) = self._read([path])
        if content is None:
            return None
        with suppress(ValueError):
            parsed = json.loads(content)
            if isinstance(parsed, dict):
                return parsed
        raise StoreError(f"{self.location.url_of(path)}: is damaged. {_REMEDY}")

    def write_json(self, path: str, content: Mapping[str, JsonValue]) -> None:
        with _as_store_errors():
            self.location.write({path: json.dumps(content, indent=1).encode()})

    def _read(self, paths: Sequence[str]) -> list[bytes | None]:
        """Each file's content, or None if there is no such file."""
        location = self.location
        if not location.filesystem.async_impl or not paths:
            return [location.read(path) for path in paths]
        contents: list[bytes | None] = []
        with location.reaching():
            # Unless it is given a range, s3fs spends a request on asking for each file's size.
            answers = location.filesystem.cat_ranges(list(map(location.path, paths)), 0, None)
            for path, answer in zip(paths, answers, strict=True):
                if isinstance(answer, FileNotFoundError):
                    contents.append(None)
                elif isinstance(answer, OSError) and answer.errno == errno.EINVAL:
                    contents.append(location.read(path))  # An empty file has no range.
                elif isinstance(answer, BaseException):
                    raise answer
                else:
                    contents.append(answer)
        return contents

    def _stored_format(self) -> int | None:
        """None if there is no store. One of a newer format is refused."""
        marker = self.read_json(MARKER)
        if marker is None:
            return None
        version = marker.get("format_version")
        if not isinstance(version, int):
            raise StoreError(f"{self.url}: its {MARKER} has no format version. Use another folder.")
        if version > ZIPPED_FORMAT:
            raise StoreError(
                f"{self.url}: the store has format {version}, and somnoflow {__version__} reads "
                f"formats up to {ZIPPED_FORMAT}. Upgrade somnoflow; the store was not touched."
            )
        return version


def _new_format(location: Location) -> int:
    return FOLDERS_FORMAT if location.is_local else ZIPPED_FORMAT


def _shared_location(url: str) -> Location:
    location = Location.of(url)
    if location.url.startswith("memory:"):
        raise LocationError(f"{url}: workers cannot share memory. Use a folder or a bucket.")
    return location


@contextmanager
def _as_store_errors() -> Iterator[None]:
    """Tell a fault of the store from one of a recording's source, which fails only that one."""
    try:
        yield
    except OutageError:
        raise
    except LocationError as error:
        raise StoreAccessError(str(error)) from error


def commit_path(kind: Kind[Record], key: str) -> str:
    return f"commits/{kind}/{key}.json"


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def age(moment: str) -> timedelta:
    return datetime.now(UTC) - datetime.fromisoformat(moment)


def safe_name(name: str) -> str:
    """A file name for any text: it cannot leave its folder, or collide where case is ignored."""
    readable = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40]
    digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:10]
    return f"{readable or 'x'}-{digest}"
