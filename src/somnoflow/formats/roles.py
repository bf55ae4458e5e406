"""Which channel is the ECG, and which carry breathing, going by their labels."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from somnoflow.errors import RecordingError
from somnoflow.recording import BREATHING_ROLES, Role

ChannelNames = Mapping[Role, str]
"""The user's own choice of label for a role."""

# Tried in order on the label in lower case, with its punctuation turned into spaces.
_PATTERNS: tuple[tuple[Role | None, str], ...] = (
    (None, r"rate|freq|bpm|\b(hr|rr|rri|quality|status|stat|events?|imp|impedance|phase)\b"),
    (Role.ECG, r"ecg|ekg|^(lead ?)?(ml ?)?i{1,3}$|^(v[1-6]?|av[rlf]|mcl ?\d)$"),
    (Role.BCG, r"bcg|ballisto"),
    (Role.AIRFLOW, r"flow|nasal|new ?air|new a f|cannula|\btherm(istor|ocouple)?\b|\bflw\b"),
    (None, r"emg|eeg|eog|temp|acc|\bpos"),
    (Role.EFFORT, r"thor|chest|\babd|rib ?cage|effort|\b(sum|rip|tho|thx|torace|addome)\b"),
    (Role.RESPIRATION, r"\bresp|breath"),
)


def role_of(label: str) -> Role | None:
    """The role that a label usually stands for."""
    words = re.sub(r"[\W_]+", " ", label.casefold()).strip()
    return next((role for role, pattern in _PATTERNS if re.search(pattern, words)), None)


def assign_roles(labels: Sequence[str], named: ChannelNames, path: Path) -> dict[int, Role]:
    """Roles by channel index. A named channel displaces the guesses for the same purpose."""
    displaced = set(named)
    if displaced & set(BREATHING_ROLES):
        displaced.update(BREATHING_ROLES)
    guesses = {index: role_of(label) for index, label in enumerate(labels)}
    roles = {index: role for index, role in guesses.items() if role and role not in displaced}
    folded = [label.casefold() for label in labels]
    for role, label in named.items():
        if label.strip().casefold() not in folded:
            raise RecordingError(
                f"{path.name}: no channel {label!r} among {quoted(labels)}. "
                f"Name one of those with --channel {role}=LABEL."
            )
        roles[folded.index(label.strip().casefold())] = role
    return dict(sorted(roles.items()))


def quoted(labels: Sequence[str]) -> str:
    return ", ".join(repr(label) for label in labels) or "no channels"
