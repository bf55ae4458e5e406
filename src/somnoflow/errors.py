"""Errors meant for users: one line that names the thing, the cause and the remedy."""

from collections.abc import Iterable
from difflib import SequenceMatcher, get_close_matches

_MOST_LISTED = 30


class SomnoflowError(Exception):
    """Base of every error that somnoflow raises on purpose."""


class SettingsError(SomnoflowError, ValueError):
    """A setting or an argument is wrong."""


class LocationError(SomnoflowError):
    """A folder or bucket is missing, empty or out of reach."""


class OutageError(LocationError):
    """A bucket does not answer, or says that it is busy. That may pass."""


class StoreAccessError(LocationError):
    """A store refuses to be read or written, which is no recording's fault."""


class WorkerError(LocationError):
    """A worker does not see a folder that the flow sees, which is no recording's fault."""


class LimitError(SomnoflowError):
    """Work was stopped for the time or the memory that it took."""


class StoreError(SomnoflowError):
    """A store cannot be read, or lacks what was asked for."""


class RecordingError(SomnoflowError):
    """A recording's files cannot be used as they are, so trying again would not help."""


class ModelError(SomnoflowError):
    """A model file cannot be read, or cannot do what was asked."""


class PluginError(SomnoflowError):
    """Another package that adds to somnoflow is missing, of the wrong version, or broken."""


class MissingPackageError(PluginError):
    """A worker lacks a package that the run was planned with, or has another version of it."""


class CohortError(SomnoflowError):
    """A cohort cannot support the work asked of it."""


class UnscoredError(CohortError):
    """A cohort has too few people with stages to learn from and to test against."""


def unknown_name(what: str, name: str, choices: Iterable[str]) -> str:
    """The message for a name that is not among `choices`, with the likeliest correction."""
    known = sorted(choices)
    close = get_close_matches(name.lower(), known, n=len(known) or 1)
    # Of equally near ones, the first in order, so that "ekg" gives "ecg" and not "eog".
    close.sort(key=lambda one: (-SequenceMatcher(None, one, name.lower()).ratio(), one))
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(known[:_MOST_LISTED]) + (", ..." if len(known) > _MOST_LISTED else "")
    return f"unknown {what} {name!r}.{hint} Choose from: {listed}."


def one_line(error: BaseException) -> str:
    """An error's message on one line; a foreign error is named by its type."""
    text = " ".join(str(error).split())
    if isinstance(error, SomnoflowError):
        return text
    return f"{type(error).__name__}: {text}" if text else type(error).__name__
