"""From a recording to its series."""

from somnoflow.errors import RecordingError
from somnoflow.hypnogram import EPOCH_S
from somnoflow.recording import Recording
from somnoflow.signals.heartbeats import add_beats
from somnoflow.signals.respiration import add_breaths
from somnoflow.signals.series import Series


def derive_series(
    recording: Recording,
    name: str,
    beat_detector: str = "default",
    breath_detector: str = "default",
) -> Series:
    """The beats, breaths and quality of whatever the recording has. `name` is for messages."""
    if recording.n_epochs == 0:
        raise RecordingError(
            f"{name}: lasts {recording.duration_s:g} s, less than one epoch of {EPOCH_S:g} s. "
            "Use a longer recording."
        )
    series = Series.empty(recording.n_epochs)
    add_beats(series, recording, beat_detector)
    add_breaths(series, recording, breath_detector)
    if series.beats is None and series.breaths is None:
        if series.notes:
            raise RecordingError(
                f"{name}: {' '.join(series.notes)} Name another channel with --channel ecg=LABEL."
            )
        labels = ", ".join(repr(label) for label in recording.other_labels) or "its channels"
        raise RecordingError(
            f"{name}: no ECG or breathing channel among {labels}. "
            "Name one with --channel ecg=LABEL or --channel respiration=LABEL."
        )
    return series
