"""What a dataset must know: which files make a recording, whose it is, and how to read it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypedDict

from somnoflow.io.discovery.corrections import Corrections
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading.assembly import MAIN, SCORING
from somnoflow.io.sources.source import Source
from somnoflow.notes import Note
from somnoflow.recording import Role


class EntryOptions(TypedDict, total=False):
    """The fields of `ReadOptions` that a dataset or a manifest can set for one recording."""

    channels: dict[Role, str]
    aliases: dict[str, Role]
    kind: str
    columns: dict[str, str]
    rate_hz: float
    interval_unit: str
    stage_scheme: str
    scoring_epoch_s: float
    start_clock_s: float | None
    ends_with_scoring: bool
    timezone: str
    date_order: str
    person: int
    window_s: tuple[float, float]


@dataclass(frozen=True)
class Entry:
    """One recording of a source: its name, whose it is, and which files it is read from."""

    name: str
    """Unique within the source. Results are stored under it."""
    subject: str
    """Who was recorded. Cross-validation keeps a subject's nights in one fold."""
    files: dict[str, str]
    """Paths within the source, by the part that each plays.

    "main" has the signals. "scoring" has stages or events, and "beats" annotated beats. Further
    files of a part are numbered, as in "scoring 2". `reading.assembly` has the rarer parts.
    """
    covariates: dict[str, float] = field(default_factory=dict)
    """Numbers about the subject or the night, such as `age` or `ahi`."""
    options: EntryOptions = field(default_factory=EntryOptions)
    """Fields of `ReadOptions` that the dataset knows. They outweigh the user's."""
    subject_assumed: bool = False
    """The subject is a guess from the files' names, and the user is told so."""
    problem: str | None = None
    """Why it cannot be read, if that is known from the listing alone."""
    may_hold_several: bool = False
    """Its first lines leave open that it holds several people, or more days than the limit."""
    corrections: Corrections = field(default_factory=Corrections)
    """Where the cohort's documentation says that the scoring is not what it seems."""
    cohort_notes: tuple[Note, ...] = ()
    """About its cohort as a whole. A note that several entries have is shown once."""

    def files_of(self, *parts: str) -> dict[str, str]:
        """The items of `files` that play one of these parts, whatever their numbers."""
        return {part: path for part, path in self.files.items() if part.startswith(parts)}


@dataclass(frozen=True)
class Dataset:
    """How a cohort's files are laid out.

    A package adds one through the entry point group `somnoflow.datasets`, and `--dataset` then
    takes the entry point's name. A dataset only lists the recordings. Their files are read by
    whichever format recognises them.
    """

    expects: str
    """The files that it looks for, in words, for the message when it finds none."""
    find: Callable[[Source, ReadOptions], list[Entry]]
    """Lists the recordings of a source. Gives an empty list if none has this layout."""
    physionet_path: str | None = None
    """Its name and version at PhysioNet, such as "slpdb/1.0.0", for `physionet://NAME`."""
    unlisted_files: Callable[[Source], list[str]] | None = None
    """Gives the paths of small files that PhysioNet may serve without listing their checksums."""
    keeps_downloads: bool = True
    """If not, a recording's files from PhysioNet are deleted once they have been read."""


def numbered(part: str, paths: Iterable[str]) -> dict[str, str]:
    """Give several files one part of `Entry.files`, as "scoring 1", "scoring 2" and so on."""
    return {f"{part} {number}": path for number, path in enumerate(paths, start=1)}


def night_files(main: str, scoring: str | None) -> dict[str, str]:
    """`Entry.files` for a file of signals, and its one scoring if it has any."""
    return {MAIN: main} | numbered(SCORING, [scoring] if scoring else [])
