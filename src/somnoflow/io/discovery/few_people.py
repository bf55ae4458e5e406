"""Noticing that the names of many recordings were all taken for a few people's."""

from collections import Counter
from collections.abc import Sequence

from somnoflow.io.discovery.layout import Entry
from somnoflow.notes import Note, warning

_FEW_PEOPLE = 3
_MANY_RECORDINGS = 10


def few_people_warning(entries: Sequence[Entry]) -> Note | None:
    """A warning if up to three people, with ten recordings or more each, hold half of them all."""
    counts = Counter(entry.subject for entry in entries).most_common(_FEW_PEOPLE)
    crowded = {subject: count for subject, count in counts if count >= _MANY_RECORDINGS}
    n_recordings = sum(crowded.values())
    if not crowded or n_recordings < len(entries) / 2:
        return None
    most_crowded = next(iter(crowded))
    first, second, *_ = sorted(entry.name for entry in entries if entry.subject == most_crowded)
    people = "one person" if len(crowded) == 1 else f"{len(crowded)} people"
    return warning(
        f"{n_recordings} of {len(entries)} recordings were taken to be of only {people}: "
        f"{first} and {second} are both {most_crowded!r}, for example. Cross-validation cannot "
        "part one person's nights. If they are different people, give a manifest or "
        "--subject-pattern."
    )
