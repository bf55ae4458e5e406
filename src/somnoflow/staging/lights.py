"""Lights off and lights on, as the user gave them or as the recording marks them."""

from dataclasses import dataclass, replace

from somnoflow.errors import RecordingError, SettingsError
from somnoflow.hypnogram import EPOCH_S, EPOCHS_PER_HOUR
from somnoflow.io.clocks.time_text import parse_clock
from somnoflow.io.text.cells import parse_number
from somnoflow.recording import DAY_S, EventType, Recording

Moment = str | float | None
"""Seconds from the start, or a time of day such as "23:05"."""
LONGEST_NIGHT_EPOCHS = 14 * EPOCHS_PER_HOUR
# Lights that go off up to this long before the recording begins are not the next day's.
_LONGEST_BEFORE_START_S = DAY_S / 4


@dataclass(frozen=True)
class Lights:
    """The epochs of lights off and lights on. None where neither the user nor the recording says.

    The user's may lie outside the recording.
    """

    off: int | None = None
    on: int | None = None

    @property
    def are_given(self) -> bool:
        """Whether at least one of the two is known."""
        return self.off is not None or self.on is not None


def check_moment(moment: Moment, flag: str) -> None:
    if isinstance(moment, str) and parse_clock(moment) is None and parse_number(moment) is None:
        raise SettingsError(f"{flag}: {moment!r} is neither seconds nor a time of day like 23:05.")


def find_lights(recording: Recording, name: str, off: Moment, on: Moment) -> Lights:
    """The user's lights or, for one that is not given, the recording's own mark.

    Marks that cannot be those of one night are ignored.
    """
    off_s = _seconds_from_start(off, recording, name, after_s=0.0)
    on_s = _seconds_from_start(on, recording, name, after_s=off_s or 0.0)
    from_user = off_s is not None or on_s is not None
    if off_s is None:
        off_s = min(_marks_s(recording, EventType.LIGHTS_OFF), default=None)
    if on_s is None:
        on_s = max(_marks_s(recording, EventType.LIGHTS_ON), default=None)
    lights = Lights(_nearest_epoch(off_s), _nearest_epoch(on_s))

    first = 0 if lights.off is None else max(lights.off, 0)
    stop = recording.n_epochs if lights.on is None else min(lights.on, recording.n_epochs)
    if from_user and first >= stop:
        raise RecordingError(
            f"{name}: no epoch of its {recording.n_epochs / EPOCHS_PER_HOUR:.1f} h lies between "
            "lights off and lights on. Correct them."
        )
    marks_span_days = off_s is not None and on_s is not None and stop - first > LONGEST_NIGHT_EPOCHS
    if not from_user and (first >= stop or marks_span_days):
        return Lights()
    # A light that is more than a night outside the recording only stands for its end.
    if lights.off is not None and lights.off < -LONGEST_NIGHT_EPOCHS:
        lights = replace(lights, off=first)
    if lights.on is not None and lights.on > recording.n_epochs + LONGEST_NIGHT_EPOCHS:
        lights = replace(lights, on=stop)
    return lights


def _nearest_epoch(seconds: float | None) -> int | None:
    return None if seconds is None else round(seconds / EPOCH_S)


def _marks_s(recording: Recording, kind: EventType) -> list[float]:
    """The marks' times, moved into the recording, since a scoring program marks what it showed."""
    end_s = recording.n_epochs * EPOCH_S
    return [min(max(event.onset_s, 0), end_s) for event in recording.events if event.type == kind]


def _seconds_from_start(
    moment: Moment, recording: Recording, name: str, after_s: float
) -> float | None:
    """A time of day means the first time that the clock shows it after `after_s`."""
    if not isinstance(moment, str):
        return moment
    if ":" not in moment and parse_number(moment) is not None:
        return parse_number(moment)
    _check_has_clock(recording, name)
    wanted_clock_s = parse_clock(moment) or 0.0
    clock_s = recording.instant_at(after_s).clock_s or 0.0
    seconds = after_s + (wanted_clock_s - clock_s) % DAY_S
    for change in recording.clock_changes:
        if after_s < change.at_s <= seconds:
            seconds = max(seconds - change.shift_s, change.at_s)
    if after_s == 0 and seconds > max(recording.duration_s, DAY_S - _LONGEST_BEFORE_START_S):
        return seconds - DAY_S
    return seconds


def _check_has_clock(recording: Recording, name: str) -> None:
    if recording.start.clock_s is not None:
        return
    if recording.start.unix_s is not None:
        raise RecordingError(
            f"{name}: has no local time. Give --timezone, or the lights in seconds from its start."
        )
    raise RecordingError(f"{name}: has no clock. Give the lights in seconds from its start.")
