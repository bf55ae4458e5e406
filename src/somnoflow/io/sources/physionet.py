"""Public datasets straight from PhysioNet, with checksums, retries and resume.

`physionet://slpdb/1.0.0` reads from its website and `physionet+s3://slpdb/1.0.0` from its open
bucket. A project's SHA256SUMS.txt is the listing, and its checksums are the fingerprints. A dataset
names any files that were published after that list.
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
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from somnoflow.errors import LocationError, SettingsError, one_line
from somnoflow.io.sources.partial_downloads import claimed

_OPEN_BUCKET = "s3://physionet-open"
_ENDPOINT_VARIABLE = "SOMNOFLOW_PHYSIONET_ENDPOINT"
# For each scheme, the environment variable that can name a mirror, and the usual address.
_SCHEMES = {
    "physionet": ("SOMNOFLOW_PHYSIONET_URL", "https://physionet.org/files"),
    "physionet+s3": ("SOMNOFLOW_PHYSIONET_BUCKET", _OPEN_BUCKET),
}
_CHECKSUM_LINE = re.compile(r"([0-9a-f]{64}) [ *]?(?:\./)?(.+)")
_SAFE_PART = re.compile(r"\w[\w .+-]*")
_WEB_PAGE = re.compile(rb"\s*<(!doctype html|html)", re.IGNORECASE)
_ATTEMPTS = 5
FIRST_WAIT_S = 1.0
_TIMEOUT_S = 60
_SMALL_FILE_BYTES = 64 * 1024**2

_REFUSED_STATUSES = (401, 403, 404)

Result = TypeVar("Result")


class _RefusedError(LocationError):
    """The file is missing or forbidden. A bucket says the second when it means the first."""


def is_physionet(url: str) -> bool:
    return "://" in url and url.split("://")[0] in _SCHEMES


def checksums(url: str) -> dict[str, str]:
    """The published SHA-256 of each file of a project, by path."""
    address = address_of(url, "SHA256SUMS.txt")
    lines = _retrying(lambda: _read_whole(address), address).decode(errors="replace").splitlines()
    matches = (_CHECKSUM_LINE.fullmatch(line.strip()) for line in lines)
    found = {match[2]: match[1] for match in matches if match and _is_safe(match[2])}
    if not found:
        raise LocationError(f"{address}: lists no files. Check the address, or any proxy's login.")
    return found


def fetch(url: str, path: str, checksum: str) -> Path:
    """Give the path of a verified copy in the cache. An interrupted download is resumed."""
    target = _cached(url, path)
    if target.is_file() and _sha256(target) == checksum:
        return target
    address = address_of(url, path)
    with claimed(target) as partial:
        _retrying(lambda: _download(address, partial, checksum), address)
        partial.replace(target)
    return target


def fetch_unlisted(url: str, path: str) -> str | None:
    """Put a small file that has no published checksum in the cache, unless it is there already.

    Gives its own SHA-256, or None if it is not served.
    """
    target = _cached(url, path)
    if not target.is_file():
        address = address_of(url, path)
        try:
            content = _retrying(lambda: _read_whole(address), address)
        except _RefusedError:
            return None
        # No checksum would show that a proxy or a server has answered with a page of its own.
        if not content or _WEB_PAGE.match(content):
            return None
        with claimed(target) as partial:
            partial.write_bytes(content)
            partial.replace(target)
    return _sha256(target)


def discard(url: str, paths: Iterable[str]) -> None:
    """Delete files from the cache."""
    for path in paths:
        with suppress(OSError):
            _cached(url, path).unlink()


def address_of(url: str, path: str) -> str:
    """The web address of a project's file.

    The open bucket is read by plain HTTP requests too. An S3 client would take the user's own
    endpoint, profile and keys, which are for the user's own buckets.
    """
    scheme, project = url.split("://")
    mirror_variable, usual_base = _SCHEMES[scheme]
    base = (os.environ.get(mirror_variable) or usual_base).rstrip("/")
    if base.startswith("s3://"):
        base = _bucket_address(base)
    return f"{base}/{project}/{urllib.parse.quote(path)}"


def _read_whole(address: str) -> bytes:
    with _open(address, 0) as response:
        content = response.read(_SMALL_FILE_BYTES)
    _check_complete(response)
    return content


def _download(address: str, partial: Path, checksum: str) -> None:
    n_bytes_held = partial.stat().st_size if partial.exists() else 0
    if n_bytes_held and _sha256(partial) == checksum:
        return
    with _open(address, n_bytes_held) as response:
        # A server may ignore the range that was asked for.
        is_resumed = response.status == http.client.PARTIAL_CONTENT
        with partial.open("ab" if is_resumed else "wb") as file:
            shutil.copyfileobj(response, file, 64 * 1024)
    _check_complete(response)
    if _sha256(partial) != checksum:
        partial.unlink()
        raise ValueError("it does not match its published checksum")


def _check_complete(response: http.client.HTTPResponse) -> None:
    if response.length:  # It counts down the bytes that the server promised.
        raise ConnectionError("the connection closed early")


def _open(address: str, first_byte: int) -> http.client.HTTPResponse:
    """Ask for a file from `first_byte` on, or from its start if it is not that long."""
    headers = {"Range": f"bytes={first_byte}-"} if first_byte else {}
    request = urllib.request.Request(address, headers=headers)
    try:
        return urllib.request.urlopen(request, timeout=_TIMEOUT_S)
    except urllib.error.HTTPError as error:
        if error.code == http.client.REQUESTED_RANGE_NOT_SATISFIABLE and first_byte:
            return _open(address, 0)
        raise


def _retrying(action: Callable[[], Result], address: str) -> Result:
    """Call `action` until it succeeds, waiting twice as long after each failure."""
    attempt = 1
    while True:
        try:
            return action()
        except (OSError, ValueError, http.client.HTTPException) as error:
            if _is_refusal(error) or attempt == _ATTEMPTS:
                error_type = _RefusedError if _is_refusal(error) else LocationError
                raise error_type(
                    f"{address}: {one_line(error)}. Run again to resume, or download the dataset "
                    "and give its folder."
                ) from error
        time.sleep(FIRST_WAIT_S * 2 ** (attempt - 1))
        attempt += 1


def _is_refusal(error: Exception) -> bool:
    """Whether the file is missing or forbidden, so that trying again would not help."""
    if isinstance(error, urllib.error.HTTPError):
        return error.code in _REFUSED_STATUSES
    return isinstance(error, FileNotFoundError | PermissionError)


def _bucket_address(bucket_url: str) -> str:
    location = bucket_url.removeprefix("s3://")
    if endpoint := os.environ.get(_ENDPOINT_VARIABLE):
        return f"{endpoint.rstrip('/')}/{location}"
    if bucket_url != _OPEN_BUCKET:
        # On Amazon, a bucket of the same name as the user's own mirror could be anybody's.
        raise SettingsError(
            f"{bucket_url}: a mirror of PhysioNet needs its server. Set {_ENDPOINT_VARIABLE}, "
            "on Amazon to https://s3.REGION.amazonaws.com."
        )
    return f"https://{location}.s3.amazonaws.com"


def _cached(url: str, path: str) -> Path:
    project = url.split("://")[1]
    if not _is_safe(project) or not _is_safe(path):
        raise LocationError(f"{url}: is not the name of a project. Check it.")
    cache = os.environ.get("SOMNOFLOW_CACHE") or Path.home() / ".cache" / "somnoflow"
    return Path(cache, project, path)


def _is_safe(path: str) -> bool:
    """Whether a listed path stays inside the cache folder, with no `..` or the like."""
    return all(_SAFE_PART.fullmatch(part) for part in path.split("/"))


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
