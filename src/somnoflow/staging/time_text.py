"""Times within a recording, as warnings and reports write them."""

from collections.abc import Sequence

from somnoflow.features.night import Night
from somnoflow.hypnogram import EPOCH_S, EPOCHS_PER_HOUR
from somnoflow.recording import DAY_S

# In a longer recording, a time of day could mean either of two days.
_LONGEST_WITHOUT_DAYS_EPOCHS = 30 * EPOCHS_PER_HOUR
_MOST_SPANS_LISTED = 6


def clock_text(seconds: float) -> str:
    """Seconds after midnight as hours and minutes, such as `23:05`."""
    hours, minutes = divmod(int(seconds // 60), 60)
    return f"{hours:02}:{minutes:02}"


def span_text(night: Night, start_s: float, stop_s: float) -> str:
    """Such as `23:05 to 06:50`; or, if the time of day is unknown, `0.50 h to 8.25 h`."""
    return f"{_moment_text(night, start_s)} to {_moment_text(night, stop_s)}"


def spans_text(night: Night, spans: Sequence[slice]) -> str:
    """The longest few of some spans of epochs, in order of time, and how many more there are."""
    by_length = sorted(spans, key=lambda span: span.stop - span.start, reverse=True)
    listed = sorted(by_length[:_MOST_SPANS_LISTED], key=lambda span: span.start)
    text = ", ".join(span_text(night, span.start * EPOCH_S, span.stop * EPOCH_S) for span in listed)
    n_more = len(spans) - len(listed)
    return f"{text} and {n_more} more" if n_more else text


def _moment_text(night: Night, moment_s: float) -> str:
    clock_s = night.recording.steady_clock_s
    if clock_s is None:
        return f"{moment_s / 3600:.2f} h"
    days, time_of_day_s = divmod(clock_s + moment_s, DAY_S)
    if night.n_epochs > _LONGEST_WITHOUT_DAYS_EPOCHS:
        return f"{clock_text(time_of_day_s)} on day {days + 1:.0f}"
    return clock_text(time_of_day_s)
