"""Folders and buckets: a local path or an fsspec URL, and clear errors when it is out of reach."""

import errno
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from somnoflow.errors import LocationError, OutageError, SomnoflowError, one_line

_SECRET_IN_URL = re.compile(r"://[^/@]*:[^@]*@|^https?://[^?]*\?")
_S3_PROTOCOLS = ("s3", "s3a")
# s3fs gives these numbers to a server's "busy" and "internal error".
_PASSING_NUMBERS = {errno.EBUSY, getattr(errno, "EREMOTEIO", errno.EIO)}
_PASSING_NAMES = re.compile(
    r"Connect|Timeout|Payload|IncompleteRead|HTTPClientError|ResponseStream"
)

s3_options: ContextVar[dict[str, Any] | None] = ContextVar("s3_options", default=None)
"""Credentials to use in place of the environment's."""


@dataclass(frozen=True)
class Location:
    """A place on some file system. Paths given to its methods are relative to it."""

    filesystem: Any
    root: str
    url: str
    """Absolute, so that it means the same to a worker with another working folder."""
    options: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(cls, url: str | os.PathLike[str]) -> "Location":
        url = os.fspath(url)
        if not url.strip():
            raise LocationError("the path is empty. Give a folder or a URL such as s3://bucket/x.")
        if _SECRET_IN_URL.search(url):
            raise LocationError(
                "a URL holds a password or a token, which would end up in logs. "
                "Put credentials in the environment or in fsspec's configuration."
            )
        try:
            filesystem, root = fsspec.core.url_to_fs(url, **_options(url))
        except (ImportError, ValueError) as error:
            raise LocationError(f"{url}: cannot open this kind of URL ({error}).") from error
        if isinstance(filesystem, LocalFileSystem):
            # A link to a file keeps its own name and neighbours, which its target may not have.
            path = Path(root)
            path = path.parent.resolve() / path.name if path.is_file() else path.resolve()
            root = path.as_posix()
            return cls(filesystem, root, root)
        return cls(filesystem, root.rstrip("/"), url.rstrip("/"), _options(url))

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, LocalFileSystem)

    @property
    def name(self) -> str:
        return self.root.rsplit("/", 1)[-1]

    def parent(self) -> "Location":
        return Location(
            self.filesystem, self.root.rsplit("/", 1)[0], self.url.rsplit("/", 1)[0], self.options
        )

    def path(self, relative: str) -> str:
        return f"{self.root}/{relative}"

    def url_of(self, relative: str) -> str:
        return f"{self.url}/{relative}"

    def read(self, relative: str) -> bytes | None:
        """A file's content, or None if there is no such file."""
        with self.reaching():
            try:
                return self.filesystem.cat_file(self.path(relative))
            except FileNotFoundError:
                return None

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write files so that a reader sees each one whole or not at all."""
        with self.reaching():
            if self.is_local:
                for relative, content in files.items():
                    _replace(Path(self.path(relative)), content)
                return
            paths = {self.path(relative): content for relative, content in files.items()}
            if not self.filesystem.async_impl:  # Object stores have no folders to make.
                for folder in {path.rsplit("/", 1)[0] for path in paths}:
                    self.filesystem.makedirs(folder, exist_ok=True)
            self.filesystem.pipe(paths)

    def exists(self, relative: str) -> bool:
        with self.reaching():
            return bool(self.filesystem.exists(self.path(relative)))

    def remove(self, files: Iterable[str]) -> None:
        """Those that are not there are passed over."""
        with self.reaching():
            for relative in files:
                with suppress(FileNotFoundError):
                    self.filesystem.rm_file(self.path(relative))

    def remove_folder(self, relative: str) -> None:
        with self.reaching(), suppress(FileNotFoundError):
            self.filesystem.rm(self.path(relative), recursive=True)

    def names_in(self, relative: str) -> list[str]:
        """The names directly inside a folder; none if it does not exist."""
        with self.reaching():
            try:
                paths = self.filesystem.ls(self.path(relative), detail=False)
            except FileNotFoundError:
                return []
        return [path.rsplit("/", 1)[-1] for path in paths]

    @contextmanager
    def reaching(self) -> Iterator[None]:
        """Turn a file system's failure, of whatever type, into a `LocationError`."""
        try:
            yield
        except (SomnoflowError, MemoryError):
            raise
        except Exception as error:
            raise (OutageError if not self.is_local and may_pass(error) else LocationError)(
                f"{self.url}: {one_line(error).rstrip('.')}. {self._remedy()}"
            ) from error

    def _remedy(self) -> str:
        if self.is_local:
            return "Check the path, its permissions and the free space."
        if self.url.startswith(_S3_PROTOCOLS):
            return (
                "Check that the bucket exists, and AWS_ENDPOINT_URL, AWS_ACCESS_KEY_ID and "
                "AWS_SECRET_ACCESS_KEY."
            )
        return "Check the address, the network and the credentials."


def absolute(url: str) -> str:
    """So that it means the same in another working folder."""
    return url if url.startswith("physionet") and "://" in url else Location.of(url).url


def _options(url: str) -> dict[str, Any]:
    # Workers and other runs write while we read, so a remembered listing would be stale.
    options = {"use_listings_cache": False} | (s3_options.get() or {})
    return options if url.split("://")[0] in _S3_PROTOCOLS else {}


def may_pass(error: BaseException) -> bool:
    answer = getattr(error, "response", None)
    status = (
        answer.get("ResponseMetadata", {}).get("HTTPStatusCode")
        if isinstance(answer, dict)
        else None
    )
    return (
        getattr(error, "errno", None) in _PASSING_NUMBERS
        or (status or getattr(error, "status", None)) in (429, 500, 502, 503, 504)
        or any(_PASSING_NAMES.search(kind.__name__) for kind in type(error).__mro__)
        or (error.__cause__ is not None and may_pass(error.__cause__))
    )


def _replace(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
