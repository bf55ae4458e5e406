"""What a cohort's documentation says of its scorings, where the files themselves mislead."""

from dataclasses import asdict, dataclass, replace

from somnoflow.notes import Note, Severity, warning
from somnoflow.recording import EventType, Recording
from somnoflow.support.wording import counted

UNSURE_MEANINGS = (
    EventType.HYPOPNEA,
    EventType.APNEA,
    EventType.OBSTRUCTIVE_APNEA,
    EventType.CENTRAL_APNEA,
    EventType.MIXED_APNEA,
)


@dataclass(frozen=True)
class Corrections:
    """Changes to one recording's reference, made after its files are read."""

    unsure_means: EventType | None = None
    """Profusion had one spare tag, `Unsure`, and each study gave it a meaning of its own."""
    has_wrong_stages: bool = False
    unreliable_events: tuple[EventType, ...] = ()

    def as_text(self) -> str:
        """Those that are set, for a cache key. It is empty if there are none."""
        names = []
        for name, value in asdict(self).items():
            if value:
                written = "+".join(value) if isinstance(value, tuple) else value
                names.append(f"{name}={written}")
        return " ".join(names)


def correct(recording: Recording, corrections: Corrections, name: str, needs_scoring: bool) -> None:
    """Apply the corrections to the recording called `name`, with a note of each change."""
    notes = _settle_unsure(recording, corrections.unsure_means, needs_scoring)
    if corrections.has_wrong_stages and recording.stages:
        recording.stages = []
        notes.append(warning("its stages were left out, as its publisher lists them as wrong."))
    for event_type in corrections.unreliable_events:
        kept = [event for event in recording.events if event.type != event_type]
        if len(kept) < len(recording.events):
            recording.events = kept
            notes.append(
                Note(f"its {event_type} events were left out, as its publisher says to do.")
            )
    recording.notes += [note.about(name) for note in notes]


def _settle_unsure(
    recording: Recording, meaning: EventType | None, needs_scoring: bool
) -> list[Note]:
    n_unsure = sum(event.type == EventType.UNSURE for event in recording.events)
    if not n_unsure:
        return []
    events_are = counted(n_unsure, "event is", "events are")
    if meaning is None:
        text = (
            f"{events_are} marked as unsure, and counted as neither apnea nor hypopnea. If the "
            "study used that tag for one of them, say which in a manifest's column 'unsure means'."
        )
        # Staging does not depend on the scorer's events, so this casts no doubt on it.
        return [Note(text, Severity.WARNING if needs_scoring else Severity.INFO)]
    recording.events = [
        replace(event, type=meaning) if event.type == EventType.UNSURE else event
        for event in recording.events
    ]
    return [Note(f"{events_are} marked as unsure, which in this cohort means {meaning}.")]
