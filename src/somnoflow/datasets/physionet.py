"""Public datasets straight from PhysioNet, with checksums, retries and resume.

`physionet://slpdb/1.0.0` reads from its website and `physionet+s3://slpdb/1.0.0` from its open
bucket. A project's SHA256SUMS.txt is the listing, and its checksums are the fingerprints.
"""

import hashlib
import http.client
import os
import re
import shutil
import time
import urllib.error
import urllib.parse
import urllib.request
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import fsspec

from somnoflow.errors import LocationError, one_line

_SCHEMES = {
    "physionet": ("SOMNOFLOW_PHYSIONET_URL", "https://physionet.org/files"),
    "physionet+s3": ("SOMNOFLOW_PHYSIONET_BUCKET", "s3://physionet-open"),
}
_CHECKSUM_LINE = re.compile(r"([0-9a-f]{64}) [ *]?(?:\./)?(.+)")
_SAFE_PART = re.compile(r"\w[\w .+-]*")
_ATTEMPTS = 5
FIRST_WAIT_S = 1.0
_TIMEOUT_S = 60
_LISTING_BYTES = 64 * 1024**2

Result = TypeVar("Result")


def is_physionet(url: str) -> bool:
    return "://" in url and url.split("://")[0] in _SCHEMES


def checksums(url: str) -> dict[str, str]:
    address = _address(url, "SHA256SUMS.txt")

    def read() -> bytes:
        with _open(address, 0)[0] as stream:
            return stream.read(_LISTING_BYTES)

    lines = _retrying(read, address).decode(errors="replace").splitlines()
    matches = (_CHECKSUM_LINE.fullmatch(line.strip()) for line in lines)
    found = {match[2]: match[1] for match in matches if match and _is_safe(match[2])}
    if not found:
        raise LocationError(f"{address}: lists no files. Check the address, or any proxy's login.")
    return found


def fetch(url: str, path: str, checksum: str) -> Path:
    """A verified copy in the cache, going on from where any earlier attempt stopped."""
    project = url.split("://")[1]
    if not _is_safe(project):
        raise LocationError(f"{url}: is not the name of a project. Check it.")
    target = cache_folder() / project / path
    if target.is_file() and _sha256(target) == checksum:
        return target
    target.parent.mkdir(parents=True, exist_ok=True)
    # Renaming claims the unfinished copy, so that two runs never append to the same file.
    resumable = target.with_name(f".{target.name}.partial")
    own = target.with_name(f".{uuid.uuid4().hex}.partial")
    with suppress(OSError):
        resumable.rename(own)
    address = _address(url, path)
    try:
        _retrying(lambda: _download(address, own, checksum), address)
        own.replace(target)
    finally:
        with suppress(OSError):
            own.replace(resumable)
    return target


def cache_folder() -> Path:
    return Path(os.environ.get("SOMNOFLOW_CACHE") or Path.home() / ".cache" / "somnoflow")


def _download(address: str, partial: Path, checksum: str) -> None:
    have = partial.stat().st_size if partial.exists() else 0
    if have and _sha256(partial) == checksum:
        return
    stream, start, length = _open(address, have)
    with stream, partial.open("ab" if start else "wb") as file:
        shutil.copyfileobj(stream, file, 64 * 1024)
    if length is not None and partial.stat().st_size < start + length:
        raise ConnectionError("the connection closed early")
    if _sha256(partial) != checksum:
        partial.unlink()
        raise ValueError("it does not match its published checksum")


def _open(address: str, start: int) -> tuple[Any, int, int | None]:
    """The stream, the byte that it really starts at, and how many it promises."""
    if address.startswith("s3://"):
        file = fsspec.open(address, anon=True, use_listings_cache=False).open()
        start = file.seek(start if start < file.size else 0)
        return file, start, file.size - start
    request = urllib.request.Request(address, headers={"Range": f"bytes={start}-"} if start else {})
    try:
        response = urllib.request.urlopen(request, timeout=_TIMEOUT_S)
    except urllib.error.HTTPError as error:
        if error.code == http.client.REQUESTED_RANGE_NOT_SATISFIABLE and start:
            return _open(address, 0)
        raise
    return response, start if response.status == http.client.PARTIAL_CONTENT else 0, response.length


def _retrying(action: Callable[[], Result], address: str) -> Result:
    attempt = 1
    while True:
        try:
            return action()
        except Exception as error:  # Both clients raise errors of many types.
            refused = isinstance(error, urllib.error.HTTPError) and error.code in (401, 403, 404)
            if (
                refused
                or isinstance(error, FileNotFoundError | PermissionError)
                or attempt == _ATTEMPTS
            ):
                raise LocationError(
                    f"{address}: {one_line(error)}. Run again to resume, or download the dataset "
                    "and give its folder."
                ) from error
        time.sleep(FIRST_WAIT_S * 2 ** (attempt - 1))
        attempt += 1


def _address(url: str, path: str) -> str:
    scheme, project = url.split("://")
    base = os.environ.get(*_SCHEMES[scheme]).rstrip("/")
    return f"{base}/{project}/{path if base.startswith('s3://') else urllib.parse.quote(path)}"


def _is_safe(path: str) -> bool:
    return all(_SAFE_PART.fullmatch(part) for part in path.split("/"))


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
