"""Which channel is the ECG, and which carry breathing, going by their labels."""

import re
from collections.abc import Sequence
from pathlib import Path

from somnoflow.errors import RecordingError
from somnoflow.formats.options import ReadOptions
from somnoflow.recording import BREATHING_ROLES, Listed, Role

# Tried in order on the label in lower case, with its punctuation turned into spaces.
_PATTERNS: tuple[tuple[Role | None, str], ...] = (
    (
        Role.HEART_RATE,
        r"^(h ?r|pr|pulse|puls|(heart|pulse) ?rate|ecg hr)( bpm)?$|^(bpm|beats per min\w*)$",
    ),
    (None, r"rate|freq|bpm|\b(hr|rr|rri|quality|status|stat|events?|imp|impedance|phase)\b"),
    (Role.ECG, r"ecg|ekg|^(lead ?)?(ml ?)?i{1,3}$|^(v[1-6]?|av[rlf]|mcl ?\d)$"),
    (Role.BCG, r"bcg|ballisto|transducer"),
    (Role.AIRFLOW, r"flow|nasal|new ?air|new a f|cannula|\btherm(istor|ocouple)?\b|\bflw\b"),
    (None, r"emg|eeg|eog|temp|acc|\bpos"),
    (Role.EFFORT, r"thor|chest|\babd|rib ?cage|effort|\b(sum|rip|tho|thx|torace|addome)\b"),
    (Role.RESPIRATION, r"\bresp|breath"),
)
_EVENT_PATTERNS: tuple[tuple[Role | None, str], ...] = (
    (None, r"\b(quality|status|stat|events?|imp|impedance|chin|ment\w*|arm|pleth\w*|pulse)\b"),
    (Role.SPO2, r"s[ap]?[o0] ?2|\b(o2 )?sat(uration)?\b|oxygen"),
    (Role.LEG_EMG, r"\b[lr]?legs?(\b|[lr\d])|\btib|\b[lr]at ?\d?\b|\bplm|\blimb|\bbein|\b[ds]x\d"),
    (Role.EOG, r"eog|\b[lr]oc\b|^e[12]\b|\beye|(left|right)eye"),
    (Role.MICROPHONE, r"snor|\bmic(ro(phone)?)?\b|sound|audio|schnarch"),
)


def role_of(label: str) -> Role | None:
    """The role that a label usually stands for."""
    return _first_match(label, _PATTERNS)


def event_role_of(label: str) -> Role | None:
    return _first_match(label, _EVENT_PATTERNS)


def _first_match(label: str, patterns: Sequence[tuple[Role | None, str]]) -> Role | None:
    words = re.sub(r"[\W_]+", " ", label.casefold()).strip()
    return next((role for role, pattern in patterns if re.search(pattern, words)), None)


def assign_roles(labels: Sequence[str], options: ReadOptions, path: Path) -> dict[int, Role]:
    """The channels to read, by index. A named channel displaces the guesses for its purpose."""
    displaced = set(options.channels)
    if displaced & set(BREATHING_ROLES):
        displaced.update(BREATHING_ROLES)
    folded = [label.casefold() for label in labels]
    guesses = [options.aliases.get(label) or role_of(label) for label in folded]
    if options.event_channels:  # First, since "Nasal snore" is no airflow.
        guesses = [event_role_of(label) or one for label, one in zip(folded, guesses, strict=True)]
    roles = {index: role for index, role in enumerate(guesses) if role and role not in displaced}
    for role, text in options.channels.items():
        for label in [text] if text.strip().casefold() in folded else text.split(","):
            if label.strip().casefold() not in folded:
                raise RecordingError(
                    f"{path.name}: no channel {label!r} among {quoted(labels)}. "
                    f"Name one of those with --channel {role}=LABEL."
                )
            roles[folded.index(label.strip().casefold())] = role
    if options.all_channels:
        roles = dict.fromkeys(range(len(labels)), Role.OTHER) | roles
    return dict(sorted(roles.items()))


def listing(
    labels: Sequence[str], rates_hz: Sequence[float], roles: dict[int, Role]
) -> list[Listed]:
    return [
        Listed(label, rate_hz, None if roles.get(index) == Role.OTHER else roles.get(index))
        for index, (label, rate_hz) in enumerate(zip(labels, rates_hz, strict=True))
    ]


def quoted(labels: Sequence[str]) -> str:
    return ", ".join(repr(label) for label in labels) or "no channels"
