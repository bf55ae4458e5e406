"""The recording that a notebook's user holds."""

import textwrap

from somnoflow.features.night import Night
from somnoflow.hypnogram import Stage
from somnoflow.recording import Recording
from somnoflow.signals.derive import derive_series
from somnoflow.staging.night import StagedNight, stage_night
from somnoflow.staging.request import StagingRequest
from somnoflow.staging.time_text import clock_text
from somnoflow.support.arrays import TextArray


class SleepRecording:
    """One recording in memory. Get one from `read_recording` or `make_recording`."""

    def __init__(
        self,
        recording: Recording,
        name: str,
        subject: str,
        sleep_wake_only: bool = False,
        beat_detector: str = "default",
        breath_detector: str = "default",
    ) -> None:
        self._recording = recording
        self._name = name
        self._subject = subject
        self._sleep_wake_only = sleep_wake_only
        self._detectors = (beat_detector, breath_detector)
        # Kept, so that staging again with other lights or classes detects nothing anew.
        self._night = Night(recording, derive_series(recording, name, *self._detectors))

    @property
    def name(self) -> str:
        """What its tables and messages call it."""
        return self._name

    @property
    def duration_s(self) -> float:
        """Its length in seconds. What is left after the last whole 30 s epoch is not used."""
        return self._recording.duration_s

    @property
    def hypnogram(self) -> TextArray:
        """The scorer's stage for each epoch, such as `wake`, `n2` or `rem`; or `unscored`."""
        return self._recording.hypnogram()

    @property
    def notes(self) -> list[str]:
        """What was repaired or looked wrong while reading. Staging repeats these as warnings."""
        return [str(note) for note in (*self._recording.notes, *self._night.series.notes)]

    def __repr__(self) -> str:
        heading = f"SleepRecording {self.name!r}: {self.duration_s / 3600:.1f} h"
        if self._recording.start.clock_s is not None:
            heading += f" from {clock_text(self._recording.start.clock_s)}"
        if self._recording.simulated:
            heading += ", SIMULATED"
        lines = [heading, f"  Has: {', '.join(self._contents())}"]
        for note in self.notes:
            lines += textwrap.wrap(
                f"Note: {note}", width=88, initial_indent="  ", subsequent_indent="    "
            )
        return "\n".join(lines)

    def _contents(self) -> list[str]:
        recording = self._recording
        contents = [f"{channel.label} at {channel.rate_hz:g} Hz" for channel in recording.channels]
        if recording.beat_times_s is not None:
            contents.append(f"{len(recording.beat_times_s):,} beats")
        if recording.heart_rate is not None:
            contents.append(f"{len(recording.heart_rate.bpm):,} heart rate readings")
        n_scored = (self.hypnogram != Stage.UNSCORED).sum()
        if n_scored:
            contents.append(f"{n_scored:,} scored epochs")
        return contents


def night_of(recording: SleepRecording) -> Night:
    """The recording with its beats and breaths. It is no method, as methods would be public."""
    return recording._night


def stage_with(recording: SleepRecording, request: StagingRequest) -> StagedNight:
    """Stage it, after detecting its beats and breaths anew if the user's model needs that."""
    night = recording._night
    detectors = request.detectors(*recording._detectors)
    if detectors != recording._detectors:
        night = Night(night.recording, derive_series(night.recording, recording.name, *detectors))
    staged, _ = stage_night(
        night, recording.name, recording._subject, request, recording._sleep_wake_only
    )
    return staged
