"""What is derived from a recording's waveforms, and all that most features need."""

from dataclasses import dataclass, field

import numpy as np

from somnoflow.notes import Note
from somnoflow.signals.bcg import Bed
from somnoflow.signals.intervals import Breaths, Intervals
from somnoflow.signals.quality import MEASURES, SIGNALS
from somnoflow.support.arrays import FloatArray

RESPIRATION_RATE_HZ = 10.0


@dataclass
class Series:
    """A night's beats, breaths, heart rate and signal quality. What it lacks is None."""

    quality: FloatArray
    """By epoch, `SIGNALS` and `MEASURES`. NaN where there is nothing to measure."""
    beats: Intervals | None = None
    breaths: Breaths | None = None
    respiration: FloatArray | None = None
    """The waveform that gave the breaths, at `RESPIRATION_RATE_HZ`, with NaN where it was dead."""
    ecg_channel: int | None = None
    """Which of the recording's channels is its best ECG."""
    heart_rate_bpm: FloatArray | None = None
    """One value per `heart_rate.STEP_S`, from a wearable or else from the beats."""
    bed: Bed | None = None
    origins: dict[str, str] = field(default_factory=dict)
    """Where the beats and the breaths came from, in words."""
    notes: list[Note] = field(default_factory=list)
    """Channels that were passed over, and signals in which nothing was found."""

    @classmethod
    def empty(cls, n_epochs: int) -> "Series":
        """A series with nothing in it yet."""
        return cls(np.full((n_epochs, len(SIGNALS), len(MEASURES)), np.nan, dtype=np.float32))

    @property
    def n_epochs(self) -> int:
        return len(self.quality)

    def quality_of(self, signal: str) -> FloatArray:
        """One signal's `MEASURES` by epoch. It is a view, so writing to it changes the series."""
        return self.quality[:, SIGNALS.index(signal)]
