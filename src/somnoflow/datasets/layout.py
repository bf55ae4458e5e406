"""What a dataset must know: which files make a recording, whose it is, and how to read it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from somnoflow.datasets.source import Source
from somnoflow.formats.options import ReadOptions


@dataclass(frozen=True)
class Entry:
    """One recording of a source."""

    name: str
    subject: str
    files: dict[str, str]
    """Paths within the source, by the part that they play in `formats.assembly`."""
    covariates: dict[str, float] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    """Fields of `ReadOptions` that the dataset knows for this recording."""
    subject_assumed: bool = False
    problem: str | None = None
    """Why it cannot be read, if that is known from the listing alone."""
    may_hold_several: bool = False
    """Its first lines leave open that it holds several people, or more days than the limit."""


@dataclass(frozen=True)
class Dataset:
    expects: str
    """The files that it looks for, in words, for when it finds none."""
    find: Callable[[Source, ReadOptions], list[Entry]]
    physionet_path: str | None = None
    """Its name and version at PhysioNet."""


def numbered(part: str, paths: Iterable[str]) -> dict[str, str]:
    return {f"{part} {number}": path for number, path in enumerate(paths, start=1)}
