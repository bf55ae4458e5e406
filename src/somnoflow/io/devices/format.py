"""What the registry must know of a format: how to recognise it, and how to read it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from somnoflow.io.options import ReadOptions
from somnoflow.io.scorings.scoring import Scoring
from somnoflow.io.text.head import Head
from somnoflow.recording import Recording, Start

SignalReader = Callable[[Path, ReadOptions], list[Recording]]
"""Gives a recording for each person in the file."""
ScoringReader = Callable[[Path, ReadOptions, Start], Scoring]
"""Is also given the start of the recording, as far as that is known."""


@dataclass(frozen=True)
class Format:
    """One layout of file: how to recognise it, and how to read it.

    A package adds one through the entry point group `somnoflow.formats`. The built-in formats are
    tried first, then the plugins' in order of name, and last the general readers of EDF files
    and tables. A reader raises `RecordingError` for a file that it cannot use.
    """

    name: str
    """Shown by `inspect`. Its first word is the maker's name."""
    recognises: Callable[[Head], bool]
    """Tells from a file's name and first bytes whether it has this layout."""
    read_signals: SignalReader | None = None
    """Takes the file's path and the options, and gives a recording for each person in it."""
    read_scoring: ScoringReader | None = None
    """Takes the file's path, the options and the recording's start, and gives its scoring."""
    holds: tuple[str, ...] = ()
    """Its kinds of signal, as `--kind` names them. With none, it is read only if it is named."""
    suffixes: tuple[str, ...] = ()
    """Such as ".fit", in lower case. Files with these are opened when a folder is searched.

    A plugin must list them, and is asked about no other file. A built-in format needs only those
    other than .csv, .tsv, .txt, .xml and .json, which are always opened.
    """
    session: Callable[[Head], str | None] | None = None
    """Files for which this gives the same text are joined into one recording."""
    sidecars: Callable[[str, list[str]], list[str]] | None = None
    """Takes a file's path and the source's JSON files, and gives those that describe the file."""
    may_hold_several: bool = False
    """It may hold weeks or years, or several people, and is then split."""
    is_account_export: bool = False
    """It comes among hundreds of other tables, none of which is a recording."""
    one_person_per_folder: bool = False
    """Its name is the same for everyone, so its folder says whose it is."""
    repeats_edf: bool = False
    """Beside an EDF file, it holds that file's signals again."""
    named_by_program: bool = False
    """A scoring whose name is not its recording's, and which goes with the one in its folder."""
