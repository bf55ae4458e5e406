"""The sampling rate of a waveform in a text file, and where its gaps are."""

import re

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.io.limits import check_duration, check_signal
from somnoflow.io.options import ReadOptions
from somnoflow.io.tables.number_table import NumberTable
from somnoflow.notes import Note
from somnoflow.support.arrays import FloatArray, IntArray

_RATE_IN_PREAMBLE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs\b)[^\d\n]{0,12}(\d+(?:[.,]\d+)?)\s*(k?)", re.IGNORECASE
)
_RATE_IN_NAME = re.compile(r"(?:^|[-_ .])(\d+(?:\.\d+)?) ?(k?)hz\b", re.IGNORECASE)
# Among even time stamps, a step this many times the usual is lost data. Some loggers stamp their
# rows late and in bursts, which shows as short steps too, and there only a long wait is.
_GAP_STEPS = 1.5
_JITTERY_GAP_S = 1.5
# A logger that stamps each packet anew may begin one just before the last has ended.
_MOST_STEPS_BACK = 0.05
_LONGEST_STEP_BACK_S = 0.5
_LONGEST_LEAD_S = 3600.0
_RATE_TOLERANCE = 0.02


def find_rate_hz(table: NumberTable, options: ReadOptions) -> float | None:
    """Find the sampling rate in the options, a line above the data, or a name like a_100Hz.csv."""
    if options.rate_hz:
        return options.rate_hz
    match = _RATE_IN_PREAMBLE.search("\n".join(table.preamble))
    match = match or _RATE_IN_NAME.search(table.path.name.replace("_", " "))
    if match is None:
        return None
    number, kilo = match.groups()
    rate_hz = float(number.replace(",", "."))
    if kilo:
        rate_hz *= 1000
    return rate_hz or None


def stated_rate_hz(table: NumberTable, options: ReadOptions) -> float:
    """As `find_rate_hz`, but raises `RecordingError` if the rate is not stated."""
    rate_hz = find_rate_hz(table, options)
    if rate_hz is None and "time" in options.columns:
        raise RecordingError(
            f"{table.path.name}: its time column does not show a sampling rate, and may only "
            "count the rows. Give --rate HZ, or head that column 'time (s)'."
        )
    if rate_hz is None:
        raise RecordingError(
            f"{table.path.name}: does not state its sampling rate, and no column was found to "
            "hold the time. Give --rate HZ, or name the column with --column time=NUMBER."
        )
    return rate_hz


def rate_and_sample_numbers(
    table: NumberTable,
    times_s: FloatArray | None,
    n_rows: int,
    options: ReadOptions,
    notes: list[Note],
) -> tuple[float, IntArray]:
    """The sampling rate, and each row's sample number. Rows between two gaps are evenly spaced."""
    name = table.path.name
    if times_s is None or n_rows < 2 or _counts_rows(times_s, table, options):
        return stated_rate_hz(table, options), np.arange(n_rows)
    times_s = _running_forwards(times_s, name)
    span_s = times_s[-1] - times_s[0]
    check_duration(span_s, table.path)
    steps_s = np.diff(times_s)
    usual_step_s = float(np.median(steps_s[steps_s > 0]))
    is_gap = steps_s > _longest_step_s(steps_s, usual_step_s)
    measured_hz = float(np.sum(~is_gap) / steps_s[~is_gap].sum())
    # Rounded time stamps leave the measured rate a little off a round one.
    round_hz = float(f"{measured_hz:.4g}")
    drift_s = abs(measured_hz / round_hz - 1) * span_s
    rate_hz = round_hz if drift_s <= usual_step_s else measured_hz
    if options.rate_hz and abs(options.rate_hz / rate_hz - 1) > _RATE_TOLERANCE:
        raise RecordingError(
            f"{name}: its times give {rate_hz:.4g} Hz, not the {options.rate_hz:g} Hz of --rate. "
            "Leave --rate out, or head the time column with its unit, as in 'time (ms)'."
        )
    check_signal(span_s, rate_hz, "time", table.path)

    n_skipped = np.where(is_gap, np.rint(steps_s * rate_hz) - 1, 0).astype(np.int64)
    if is_gap.any():
        missing_s = n_skipped.sum() / rate_hz
        notes.append(Note(f"{name}: {missing_s:.6g} s of missing rows were kept as gaps."))
    if 0 <= times_s[0] <= _LONGEST_LEAD_S:
        first_sample = round(times_s[0] * rate_hz)
    else:
        first_sample = 0
        notes.append(Note(f"{name}: time is counted from its first row, at {times_s[0]:g} s."))
    return rate_hz, first_sample + np.arange(n_rows) + np.r_[0, np.cumsum(n_skipped)]


def _running_forwards(times_s: FloatArray, name: str) -> FloatArray:
    """Level out a few small steps back in time, and refuse any others."""
    steps_s = np.diff(times_s)
    if np.mean(steps_s < 0) < _MOST_STEPS_BACK and steps_s.min() > -_LONGEST_STEP_BACK_S:
        times_s = np.maximum.accumulate(times_s)
        steps_s = np.diff(times_s)
    if not (steps_s >= 0).all() or not steps_s.any():
        row = int(np.argmin(steps_s >= 0)) + 2  # The later row of that step, counted from 1.
        raise RecordingError(
            f"{name}: its time is missing or does not run forwards at data row {row}. "
            "Sort or split the file."
        )
    return times_s


def _longest_step_s(steps_s: FloatArray, usual_step_s: float) -> float:
    """The longest step between rows that is not a gap."""
    are_even = np.mean(steps_s < 0.6 * usual_step_s) < 0.001
    if are_even:
        return _GAP_STEPS * usual_step_s
    return max(_JITTERY_GAP_S, 3 * usual_step_s)


def _counts_rows(times_s: FloatArray, table: NumberTable, options: ReadOptions) -> bool:
    """Whether times that go up by one may only count the rows, and not be seconds."""
    goes_up_by_one = bool((np.diff(times_s) == 1).all())
    return goes_up_by_one and (options.rate_hz is not None or not any(table.headings))
