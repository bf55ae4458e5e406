"""What a user can tell the readers, where a file does not say."""

from dataclasses import dataclass, field
from pathlib import Path

from somnoflow.recording import EVENT_ROLES, Role

WAVEFORM_KINDS = ("respiration", "ecg", "bcg")
KINDS = ("beat-times", "rr-intervals", "heart-rate", *WAVEFORM_KINDS)
COLUMN_KEYS = ("time", *KINDS, "effort", "airflow", *(role.value for role in EVENT_ROLES), "stage")


@dataclass(frozen=True)
class ReadOptions:
    """What the user or a dataset tells the readers, where a file does not say.

    Most fields are the reading flags of the command line. A reader ignores those that it has no use
    for.
    """

    channels: dict[Role, str] = field(default_factory=dict)
    """The label to use for a role."""
    aliases: dict[str, Role] = field(default_factory=dict)
    """Roles of labels, in lower case, that are peculiar to one dataset."""
    all_channels: bool = False
    """Also read the channels that have no role."""
    event_channels: bool = False
    """Also read the leg EMG, EOG, microphone and SpO2."""
    kind: str | None = None
    """What a bare column of numbers is."""
    columns: dict[str, str] = field(default_factory=dict)
    """For each of `COLUMN_KEYS`, headings or numbers from 1, separated by commas."""
    rate_hz: float | None = None
    """The sampling rate of a table that has no times."""
    interval_unit: str | None = None
    """The unit of RR intervals: s or ms."""
    stage_scheme: str | None = None
    """What integer stages mean: a key of `stage_labels.SCHEMES`."""
    scoring_epoch_s: float | None = None
    """How long a row lasts in a hypnogram that has no times."""
    start_clock_s: float | None = None
    """The start in seconds after midnight, for a recording whose own files have no clock."""
    ends_with_scoring: bool = False
    """End the recording at its last stage, as for a wearable worn through the next day."""
    timezone: str | None = None
    """Where the recording was made, in a form that `zones.parse_zone` takes."""
    date_order: str | None = None
    """The order of day, month and year: dmy, mdy or ymd."""
    person: int | None = None
    """Which person of a table of several, counted from 0 in the order of their first rows."""
    window_s: tuple[float, float] | None = None
    """The one night to take from an export of weeks or years."""
    sidecars: tuple[Path, ...] = ()
    """Files that describe the one being read, the most general first."""
    model_labels: bool = False
    """The scorings were made by a stager, and not by a person."""

    @property
    def names_signal_columns(self) -> bool:
        """Whether the user has said which column holds some signal."""
        return bool(self.columns.keys() - {"time", "stage"})

    @property
    def describes_tables(self) -> bool:
        """Whether the user has said how to read tables of signals, and so expects some."""
        return bool(self.kind or self.columns.keys() - {"stage"})
