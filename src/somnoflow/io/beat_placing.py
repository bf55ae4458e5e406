"""Beat times from a list of intervals and their coarse time stamps."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from somnoflow.support.arrays import FloatArray

# Phones and loggers stamp an interval up to about 2 s late. A longer delay is lost data.
_LOST_S = 3.0
# Where the stamps are the beats' own times, even one lost beat shows.
_LOST_BY_EXACT_STAMPS_S = 0.15
_EXACT_S = 0.005
_SAME_BEAT_S = 0.02
_CATCH_UP_ROWS = 30
_FITTED_ROWS = 100


@dataclass(frozen=True)
class PlacedBeats:
    times_s: FloatArray
    gaps_s: FloatArray
    """A (start, stop) row for each pair of neighbouring beats that is no interval."""


def beats_of(ends_s: FloatArray, lengths_s: FloatArray) -> PlacedBeats:
    """The beat that ends each interval, and the one that begins it if that follows a gap."""
    starts_s = ends_s - lengths_s
    follows_gap = starts_s[1:] - ends_s[:-1] > _SAME_BEAT_S
    gap_starts_s = ends_s[:-1][follows_gap]
    gap_stops_s = starts_s[1:][follows_gap]
    times_s = np.sort(np.concatenate([starts_s[:1], gap_stops_s, ends_s]))
    return PlacedBeats(times_s, np.column_stack([gap_starts_s, gap_stops_s]))


def interval_ends_s(lengths_s: FloatArray, stamps_s: FloatArray) -> FloatArray:
    """When each interval ends, on the clock of the stamps.

    Stamps are too coarse to time beats, but they show where data was lost. Between two such gaps
    the beats are spaced by the intervals alone, and the run as a whole is fitted to its stamps.
    """
    ends_s = np.cumsum(lengths_s)
    delays_s = stamps_s - ends_s
    stamped = np.flatnonzero(np.isfinite(delays_s))
    if not len(stamped):
        return ends_s
    delays_s = delays_s[stamped]
    # Stamps are the beats' own times if they step by the intervals, and are not whole seconds.
    stamps_match_intervals = np.sum(np.abs(np.diff(delays_s)) < _EXACT_S) > 0.5 * len(delays_s)
    has_fractions = (stamps_s[stamped] % 1).any()
    is_exact = stamps_match_intervals and has_fractions
    lost_s = _LOST_BY_EXACT_STAMPS_S if is_exact else _LOST_S
    first_rows = _first_rows_of_runs(delays_s, lost_s)
    shifts_s: list[float] = []
    for run_delays_s in np.split(delays_s, first_rows[1:]):
        shift_s = float(np.median(run_delays_s[:_FITTED_ROWS]))
        if shifts_s:  # A gap never comes out shorter than the delay that showed it.
            shift_s = max(shift_s, shifts_s[-1] + lost_s + _EXACT_S)
        shifts_s.append(shift_s)
    run_of_row = np.searchsorted(stamped[first_rows[1:]], np.arange(len(ends_s)), side="right")
    return ends_s + np.array(shifts_s)[run_of_row]


def _first_rows_of_runs(delays_s: FloatArray, lost_s: float) -> list[int]:
    """Find where each run of beats without lost data begins.

    A run ends where the stamps' delay grows for good. Rows that are only stamped late catch up
    again, so the smallest delay of the next rows is what counts.
    """
    padded_s = np.r_[delays_s, np.full(_CATCH_UP_ROWS - 1, np.inf)]
    lasting_delays_s = sliding_window_view(padded_s, _CATCH_UP_ROWS).min(axis=1)
    # The last rows have no time left to catch up, so they are allowed the usual lateness.
    usual_lateness_s = np.percentile(delays_s - lasting_delays_s, 95)
    first_of_last_rows = max(len(delays_s) - _CATCH_UP_ROWS, 1)
    lasting_delays_s[first_of_last_rows:] -= usual_lateness_s
    first_rows = [0]
    run_delay_s = lasting_delays_s[0]
    for row, delay_s in enumerate(lasting_delays_s.tolist()):
        if delay_s - run_delay_s > lost_s:
            first_rows.append(row)
            run_delay_s = delay_s
    return first_rows
