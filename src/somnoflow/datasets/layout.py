"""What a dataset must know: which files make a recording, whose it is, and how to read it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from somnoflow.datasets.source import Source
from somnoflow.formats.roles import ChannelNames
from somnoflow.recording import Recording

Paths = Mapping[str, Path]


@dataclass(frozen=True)
class Entry:
    """One recording of a source."""

    name: str
    subject: str
    files: dict[str, str]
    """Paths within the source, by the part that they play."""


@dataclass(frozen=True)
class Dataset:
    expects: str
    """The files that it looks for, in words, for when it finds none."""
    find: Callable[[Source], list[Entry]]
    read: Callable[[Paths, ChannelNames], Recording]
    knows_subjects: bool = True
