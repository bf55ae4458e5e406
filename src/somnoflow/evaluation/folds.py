"""Folds by person: all of someone's nights are on the same side of every split."""

import hashlib
from collections.abc import Iterable


def assign_folds(subjects: Iterable[str], n_folds: int, seed: int) -> dict[str, int]:
    """Deal the people out in a seeded order. With fewer people than folds, each is a fold.

    The order comes from a hash, so it is the same with every version of every library.
    """
    people = sorted(
        set(subjects), key=lambda subject: hashlib.sha256(f"{seed}:{subject}".encode()).digest()
    )
    return {subject: position % n_folds for position, subject in enumerate(people)}
