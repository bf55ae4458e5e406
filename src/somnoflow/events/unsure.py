"""Telling the user of scored events whose meaning is unknown, and which the reference lacks."""

from collections import Counter
from collections.abc import Iterable

from somnoflow.events.trials import EventNight
from somnoflow.recording import EventType
from somnoflow.support.wording import counted


def unsure_notes(nights: Iterable[EventNight]) -> list[str]:
    """A line for each cohort in which some nights have events that are marked as unsure."""
    n_nights = Counter(night.cohort for night in nights if EventType.UNSURE in night.event_types)
    return [
        f"{cohort}: {counted(count, 'night has', 'nights have')} events marked as unsure, which "
        "the reference counts as neither apnea nor hypopnea. If the study used that tag for one of "
        "them, ingest with a manifest that says which in the column 'unsure means'."
        for cohort, count in n_nights.items()
    ]
