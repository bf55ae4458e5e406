"""Which part of a recording is the night."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from somnoflow.arrays import BoolArray, FloatArray
from somnoflow.errors import RecordingError, SettingsError
from somnoflow.features import windows
from somnoflow.features.night import Need, Night
from somnoflow.formats.cells import parse_number
from somnoflow.formats.times import DAY_S, parse_clock
from somnoflow.hypnogram import EPOCH_S
from somnoflow.recording import EventType, Recording

HOUR = round(3600 / EPOCH_S)
LONGEST_NIGHT_H, REST_H = 14, 9
_WAKING_H, _WORN_EPOCHS = 7, 10
Moment = str | float | None


@dataclass(frozen=True)
class Period:
    """In epochs."""

    staged: slice
    in_bed: slice
    guessed: bool = False


def check_moment(moment: Moment, flag: str) -> None:
    if isinstance(moment, str) and parse_clock(moment) is None and parse_number(moment) is None:
        raise SettingsError(f"{flag}: {moment!r} is neither seconds nor a time of day like 23:05.")


def find_periods(
    night: Night, usable: BoolArray, name: str, off: Moment, on: Moment
) -> list[Period]:
    """The models know only nights, so of a longer recording only the rests are staged."""
    count, recording = night.n_epochs, night.recording
    first_s = _seconds(off, recording, name, 0.0)
    stop_s = _seconds(on, recording, name, first_s or 0.0)
    given = first_s is not None or stop_s is not None
    marks_s = [
        [event.onset_s for event in recording.events if event.type == kind]
        for kind in (EventType.LIGHTS_OFF, EventType.LIGHTS_ON)
    ]
    first = round((min(marks_s[0], default=0) if first_s is None else first_s) / EPOCH_S)
    stop = round((max(marks_s[1], default=count * EPOCH_S) if stop_s is None else stop_s) / EPOCH_S)
    first, stop = max(first, 0), min(stop, count)
    if first >= stop and given:
        raise RecordingError(
            f"{name}: no epoch of its {count / HOUR:.1f} h lies between lights off and lights on. "
            "Correct them."
        )
    in_bed = slice(first, stop) if first < stop else slice(0, count)
    if count <= LONGEST_NIGHT_H * HOUR:
        return [Period(slice(0, count), in_bed)]
    if in_bed.stop - in_bed.start <= LONGEST_NIGHT_H * HOUR:
        return [Period(in_bed, in_bed)]
    starts = _quietest(np.where(usable, _unrest(night), np.nan)[in_bed])
    rests = (slice(in_bed.start + at, in_bed.start + at + REST_H * HOUR) for at in starts)
    return [Period(rest, rest, guessed=True) for rest in (_worn(one, usable) for one in rests)]


def _worn(rest: slice, usable: BoolArray) -> slice:
    """Less the ends at which the sensor was not yet, or no longer, on."""
    lasting = np.flatnonzero(ndimage.binary_opening(usable[rest], np.ones(_WORN_EPOCHS)))
    return slice(rest.start + lasting[0], rest.start + lasting[-1] + 1) if len(lasting) else rest


def _seconds(moment: Moment, recording: Recording, name: str, after_s: float) -> float | None:
    if not isinstance(moment, str):
        return moment
    if ":" not in moment and (seconds := parse_number(moment)) is not None:
        return seconds
    if recording.start.clock_s is None:
        raise RecordingError(f"{name}: has no clock. Give the lights in seconds from its start.")
    seconds = after_s + ((parse_clock(moment) or 0.0) - recording.start.clock_s - after_s) % DAY_S
    # Lights that go off just before the recording begins are not the next day's.
    return (
        seconds - DAY_S
        if not after_s and seconds > max(recording.duration_s, 0.75 * DAY_S)
        else seconds
    )


def _unrest(night: Night) -> FloatArray:
    """The heart rate; or, without one, how uneven the breaths are."""
    if night.has(Need.HEART_RATE):
        return windows.mean(night.heart_rate_bpm.reshape(night.n_epochs, -1))
    peaks = night.breaths.peaks
    rows = windows.Windows.of_intervals(peaks.times_s, night.centres_s, 120).rows(peaks.lengths_s)
    return windows.ratio(windows.std(rows), windows.mean(rows))


def _quietest(unrest: FloatArray) -> list[int]:
    """The starts of the calmest stretches, one for each day, with a waking day between them."""
    length, known = REST_H * HOUR, unrest[~np.isnan(unrest)]
    high = np.percentile(known, 80) if len(known) else 0.0
    filled = np.fmin(unrest, high)
    means = ndimage.uniform_filter1d(filled, length)[length // 2 :][: len(unrest) - length + 1]
    starts: list[int] = []
    while len(starts) < max(round(len(unrest) / HOUR / 24), 1) and np.isfinite(means).any():
        starts.append(int(means.argmin()))
        means[np.abs(np.arange(len(means)) - starts[-1]) < (REST_H + _WAKING_H) * HOUR] = np.inf
    return sorted(starts)
