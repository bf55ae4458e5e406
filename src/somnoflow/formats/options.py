"""What a user can tell the readers, where a file does not say."""

from dataclasses import dataclass, field
from pathlib import Path

from somnoflow.recording import EVENT_ROLES, Role

WAVEFORM_KINDS = ("respiration", "ecg", "bcg")
KINDS = ("beat-times", "rr-intervals", "heart-rate", *WAVEFORM_KINDS)
COLUMN_KEYS = ("time", *KINDS, "effort", "airflow", *(role.value for role in EVENT_ROLES), "stage")


@dataclass(frozen=True)
class ReadOptions:
    channels: dict[Role, str] = field(default_factory=dict)
    """The label to use for a role."""
    aliases: dict[str, Role] = field(default_factory=dict)
    """Roles of labels, in lower case, that are peculiar to one dataset."""
    all_channels: bool = False
    event_channels: bool = False
    kind: str | None = None
    """What a bare column of numbers is."""
    columns: dict[str, str] = field(default_factory=dict)
    """For each of `COLUMN_KEYS`, headings or numbers from 1, separated by commas."""
    rate_hz: float | None = None
    interval_unit: str | None = None
    stage_scheme: str | None = None
    scoring_epoch_s: float | None = None
    start_clock_s: float | None = None
    """For a recording whose own files have no clock."""
    ends_with_scoring: bool = False
    """For a wearable that went on recording through the next day."""
    timezone: str | None = None
    """Where the recording was made, in a form that `zones.parse_zone` takes."""
    date_order: str | None = None
    person: int | None = None
    """Which person of a table of several, counted from 0 in the order of their first rows."""
    window_s: tuple[float, float] | None = None
    """The one night to take from an export of weeks or years."""
    sidecars: tuple[Path, ...] = ()
    """Files that describe the one being read, the most general first."""

    @property
    def names_signal_columns(self) -> bool:
        return bool(self.columns.keys() - {"time", "stage"})
