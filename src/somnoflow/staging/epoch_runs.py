"""Runs of epochs, as slices of a recording's epochs."""

from collections.abc import Iterable, Sequence

from somnoflow.signals.quality import spans_of
from somnoflow.support.arrays import BoolArray


def runs_of(marked: BoolArray, longest_gap: int = 0) -> list[slice]:
    """The runs of marked epochs, joining those that at most `longest_gap` epochs part."""
    runs: list[slice] = []
    for start, stop in spans_of(marked).astype(int).tolist():
        if runs and start - runs[-1].stop <= longest_gap:
            runs[-1] = slice(runs[-1].start, stop)
        else:
            runs.append(slice(start, stop))
    return runs


def length(run: slice) -> int:
    return run.stop - run.start


def distance(first: slice, second: slice) -> int:
    """The number of epochs between two runs. It is negative if they overlap."""
    return max(first.start, second.start) - min(first.stop, second.stop)


def overlapping(runs: Iterable[slice], other: slice) -> list[slice]:
    return [run for run in runs if distance(run, other) < 0]


def enclosing(runs: Sequence[slice]) -> slice:
    """The shortest run that holds them all."""
    return slice(min(run.start for run in runs), max(run.stop for run in runs))
