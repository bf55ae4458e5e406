"""Folders and buckets: a local path or an fsspec URL, and clear errors when it is out of reach."""

import errno
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from somnoflow.errors import LocationError, OutageError, SomnoflowError, one_line
from somnoflow.support.s3_access import S3Access, S3Options, is_s3, s3_options

_SECRET_IN_URL = re.compile(r"://[^/@]*:[^@]*@|^https?://[^?]*\?")
HTML = "text/html; charset=utf-8"
# s3fs gives these numbers to a server's "busy" and "internal error".
_TEMPORARY_ERRNOS = {errno.EBUSY, getattr(errno, "EREMOTEIO", errno.EIO)}
# Too many requests, and the server errors that are worth a retry.
_TEMPORARY_HTTP_STATUSES = (429, 500, 502, 503, 504)
# Each file system has an HTTP client of its own, which may not be installed. So the classes of
# their errors are matched by name.
_TEMPORARY_ERROR_CLASSES = re.compile(
    r"Connect|Timeout|Payload|IncompleteRead|HTTPClientError|ResponseStream"
)


@dataclass(frozen=True)
class Location:
    """A place on some file system. Paths given to its methods are relative to it."""

    filesystem: Any
    root: str
    url: str
    """Absolute, so that it means the same to a worker with another working folder."""
    options: dict[str, object] = field(default_factory=dict, repr=False, compare=False)
    """What the file system was opened with. It may hold credentials, so it is never shown."""

    @classmethod
    def of(cls, url: str | os.PathLike[str]) -> "Location":
        """Open a local path or a URL. Nothing is read yet, and it need not exist.

        Raises:
            LocationError: If it is empty, holds a password, or is a kind of URL that is not known.
        """
        url = os.fspath(url)
        if not url.strip():
            raise LocationError("the path is empty. Give a folder or a URL such as s3://bucket/x.")
        if _SECRET_IN_URL.search(url):
            raise LocationError(
                "a URL holds a password or a token, which would end up in logs. "
                "Put credentials in the environment or in fsspec's configuration."
            )
        try:
            options = dict(_options(url))
            filesystem, root = fsspec.core.url_to_fs(url, **options)
        except (ImportError, ValueError) as error:
            raise LocationError(f"{url}: cannot open this kind of URL ({error}).") from error
        if isinstance(filesystem, LocalFileSystem):
            # A link to a file keeps its own name and neighbours, which its target may not have.
            path = Path(root)
            resolved = path.parent.resolve() / path.name if path.is_file() else path.resolve()
            root = resolved.as_posix()
            return cls(filesystem, root, root)
        # Not every file system takes this as an argument.
        filesystem.dircache.use_listings_cache = False
        return cls(filesystem, root.rstrip("/"), url.rstrip("/"), options)

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, LocalFileSystem)

    @property
    def name(self) -> str:
        return self.root.rsplit("/", 1)[-1]

    def parent(self) -> "Location":
        root = self.root.rsplit("/", 1)[0]
        url = self.url.rsplit("/", 1)[0]
        return Location(self.filesystem, root, url, self.options)

    def path(self, relative: str) -> str:
        """The whole path, in the form that the file system takes."""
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
                    _write_atomically(Path(self.path(relative)), content)
                return
            paths = {self.path(relative): content for relative, content in files.items()}
            if not self.filesystem.async_impl:  # Object stores have no folders to make.
                for folder in {path.rsplit("/", 1)[0] for path in paths}:
                    self.filesystem.makedirs(folder, exist_ok=True)
            if is_s3(self.url):  # Without its type, a browser would save a page and not show it.
                for page in [path for path in paths if path.endswith(".html")]:
                    self.filesystem.pipe_file(page, paths.pop(page), ContentType=HTML)
            if paths:
                self.filesystem.pipe(paths)

    def exists(self, relative: str) -> bool:
        with self.reaching():
            return bool(self.filesystem.exists(self.path(relative)))

    def remove(self, files: Iterable[str]) -> None:
        """Delete files, and ignore any that do not exist."""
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
        """Turn a file system's failure, of whatever type, into a `LocationError`.

        A remote failure that may be temporary becomes an `OutageError`, which is worth a retry.
        """
        try:
            yield
        except (SomnoflowError, MemoryError):
            raise
        except Exception as error:
            message = f"{self.url}: {one_line(error).rstrip('.')}. {self._remedy()}"
            if not self.is_local and is_temporary(error):
                raise OutageError(message) from error
            raise LocationError(message) from error

    def _remedy(self) -> str:
        if self.is_local:
            return "Check the path, its permissions and the free space."
        if is_s3(self.url):
            return (
                "Check that the bucket exists, and AWS_ENDPOINT_URL, AWS_ACCESS_KEY_ID and "
                "AWS_SECRET_ACCESS_KEY. For a public bucket or another server, see --source-option "
                "and --store-option."
            )
        return "Check the address, the network and the credentials."


def absolute(url: str) -> str:
    """Make a path or a URL absolute, so that it means the same in another working folder."""
    if url.startswith("physionet") and "://" in url:
        return url
    return Location.of(url).url


def _options(url: str) -> S3Options:
    """Workers and other runs write while we read, so no listing of a bucket may be cached."""
    if "://" not in url or "::" in url:
        return {}
    is_object_store = fsspec.get_filesystem_class(url.split("://")[0]).async_impl
    options: dict[str, object] = {"use_listings_cache": False} if is_object_store else {}
    if is_s3(url):
        options |= (s3_options.get() or S3Access()).options_for(url)
    return options


def is_temporary(error: BaseException) -> bool:
    """Whether an error, or its cause, is a timeout, a lost connection or a busy server."""
    if getattr(error, "errno", None) in _TEMPORARY_ERRNOS:
        return True
    if _http_status(error) in _TEMPORARY_HTTP_STATUSES:
        return True
    class_names = [error_class.__name__ for error_class in type(error).__mro__]
    if any(_TEMPORARY_ERROR_CLASSES.search(name) for name in class_names):
        return True
    return error.__cause__ is not None and is_temporary(error.__cause__)


def _http_status(error: BaseException) -> int | None:
    """botocore keeps the status in the error's `response`, and aiohttp in its `status`."""
    response = getattr(error, "response", None)
    status = None
    if isinstance(response, dict):
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return status or getattr(error, "status", None)


def _write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
