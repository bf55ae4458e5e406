"""Zip archives, which are listed like folders: `session.zip/IBI.csv`."""

import shutil
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from somnoflow.errors import RecordingError
from somnoflow.io.limits import MAX_EXPORT_BYTES, MAX_TEXT_BYTES, check_size
from somnoflow.io.sources.locations import Location
from somnoflow.io.text.workbook import ZIP_DAMAGE

_MOST_MEMBERS = 200_000
# Apple's export packs about twenty to one. A file made to exhaust a disk packs a thousand to one.
_HIGHEST_COMPRESSION_RATIO = 100
_ENCRYPTED_FLAG = 1


class Archive:
    """An open archive. Its members are known by their paths with forward slashes."""

    def __init__(self, opened: zipfile.ZipFile, name: str) -> None:
        if len(opened.infolist()) > _MOST_MEMBERS:
            raise RecordingError(f"{name}: holds over {_MOST_MEMBERS:,} files. Unpack it first.")
        self._opened = opened
        self._name = name
        self.members = {
            member.filename.replace("\\", "/").lstrip("/"): member
            for member in opened.infolist()
            if not member.filename.endswith(("/", "\\"))
        }
        if any(member.flag_bits & _ENCRYPTED_FLAG for member in self.members.values()):
            raise RecordingError(f"{name}: is protected by a password. Unpack it first.")

    def head(self, member: str, size: int) -> bytes:
        """Read a member's first bytes. A damaged one gives none, and fails when it is unpacked."""
        try:
            with self._opened.open(self.members[member]) as file:
                return file.read(size)
        except ZIP_DAMAGE:
            return b""

    def extract(self, member: str, target: Path) -> None:
        """Unpack a member to `target`, if it is within the limits on size.

        A member never yields more than its entry declares, so the declared size can be trusted.
        """
        if member not in self.members:
            raise RecordingError(f"{self._name}: no longer holds {member}. Run the command again.")
        entry = self.members[member]
        has_usual_ratio = entry.file_size < _HIGHEST_COMPRESSION_RATIO * entry.compress_size
        may_be_apple_export = member.lower().endswith(".xml") and has_usual_ratio
        limit = MAX_EXPORT_BYTES if may_be_apple_export else MAX_TEXT_BYTES
        check_size(entry.file_size, limit, target)
        with self._opened.open(entry) as packed, target.open("wb") as plain:
            shutil.copyfileobj(packed, plain)


@contextmanager
def open_archive(location: Location, path: str) -> Iterator[Archive]:
    with location.reaching(), location.filesystem.open(location.path(path), "rb") as file:
        try:
            with zipfile.ZipFile(file) as opened:
                yield Archive(opened, path)
        except ZIP_DAMAGE:
            raise RecordingError(
                f"{path}: is damaged, or is no zip archive that can be read. Unpack it first, or "
                "copy it again."
            ) from None


def by_archive(location: Location, paths: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """Group the paths that lie inside zip archives by their archive.

    {"main": "a.zip/IBI.csv"} gives {"a.zip": {"main": "IBI.csv"}}. Other paths are left out.
    """
    is_archive: dict[str, bool] = {}
    found: dict[str, dict[str, str]] = {}
    for key, path in paths.items():
        parts = path.split("/")
        for depth in range(1, len(parts)):
            parent_path = "/".join(parts[:depth])
            if parent_path.lower().endswith(".zip") and parent_path not in is_archive:
                with location.reaching():
                    is_archive[parent_path] = location.filesystem.isfile(location.path(parent_path))
            if is_archive.get(parent_path):
                found.setdefault(parent_path, {})[key] = "/".join(parts[depth:])
                break
    return found
