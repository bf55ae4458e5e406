"""Unfinished downloads, which one process at a time continues, even after another was killed."""

import hashlib
import os
import re
import socket
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

# A download that is alive writes or fails within minutes.
_ABANDONED_AFTER_S = 3600
_OWNER = re.compile(r"\.([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{8}\.partial")


@contextmanager
def claimed(target: Path) -> Iterator[Path]:
    """Give a path of this process's own, with as much of `target` as was downloaded before.

    Renaming makes the claim, so two runs never append to the same file. Whatever is left at that
    path when the block ends is there for the next run.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    unclaimed = target.with_name(f".{target.name}.partial")
    owner = f"{_this_machine()}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
    own = target.with_name(f".{target.name}.{owner}.partial")
    for earlier in [unclaimed, *_abandoned(target)]:
        with suppress(OSError):
            earlier.replace(own)
    try:
        yield own
    finally:
        with suppress(OSError):
            own.replace(unclaimed)


def _abandoned(target: Path) -> list[Path]:
    """The claims on this file whose processes have died."""
    prefix = f".{target.name}"
    found = []
    for path in target.parent.iterdir():
        owner = _OWNER.fullmatch(path.name.removeprefix(prefix))
        if not path.name.startswith(prefix) or not owner:
            continue
        has_died_here = owner[1] == _this_machine() and not psutil.pid_exists(int(owner[2]))
        with suppress(OSError):
            if has_died_here or time.time() - path.stat().st_mtime > _ABANDONED_AFTER_S:
                found.append(path)
    return found


def _this_machine() -> str:
    """A cluster's machines may share one cache, and each numbers its own processes."""
    return hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]
