"""Which channel is the ECG, and which carry breathing, going by their labels."""

import re
from collections.abc import Sequence
from pathlib import Path

from somnoflow.errors import RecordingError
from somnoflow.io.options import ReadOptions
from somnoflow.recording import BREATHING_ROLES, Listed, Role
from somnoflow.support.wording import words_of

NO_CHANNEL = "none"
"""In place of a label, it says to read no channel for a role."""
_NO_SIGNAL = r"quality|status|stat|events?|imp|impedance|off|offset|reminder"
# Tried in order on the words of a label, which may be English, German, French, Italian or Spanish.
# A pattern with None keeps its labels from matching those below it.
_PATTERNS: tuple[tuple[Role | None, str], ...] = (
    (
        Role.HEART_RATE,
        r"^(h ?r|pr|puls[eo]?|pouls|polso|(heart|pulse) ?rate|ecg hr|hf|fc"
        r"|(herz|puls)(freq\w*|rate)|fre[qc]\w* (card\w*|d[eiu] (pouls|polso|pulso))"
        r"|(rythme|ritmo) card\w*)( (bpm|lpm|1 min|\ds))?$|^(bpm|beats per min\w*)$",
    ),
    (
        None,
        rf"rate|fre[qc]|bpm|\b(hr|rr|rri|phase|{_NO_SIGNAL})\b|flow ?lim|\b(leak|fuite|fuga)",
    ),
    (Role.ECG, r"ecg|ekg|^(lead ?)?(ml ?)?i{1,3}$|^(v[1-6]?|av[rlf]|mcl ?\d)$|ele[ck]tro[ck]ardio"),
    (Role.BCG, r"bcg|ballisto|transducer"),
    (
        Role.AIRFLOW,
        r"flow|nasal|new ?air|new a f|cann?ul[ae]|\bth?erm(istor[e]?|istance|ocouple)\b"
        r"|\b(therm|flw|flux|flujo|debit|lunettes?)\b|fluss|nasen|staudruck|atemstrom",
    ),
    (None, r"emg|eeg|eog|temp|acc|\bpos"),
    (
        Role.EFFORT,
        r"thor|chest|\babd|rib ?cage|effort|\b(sum|summe|rip|tho|thx)\b|\btora[cx]|\baddom"
        r"|brust|bauch|sforzo|esfuerzo|anstrengung",
    ),
    (Role.RESPIRATION, r"\bresp|breath|atmung|\batem"),
)
_EVENT_PATTERNS: tuple[tuple[Role | None, str], ...] = (
    (None, rf"\b({_NO_SIGNAL}|chin|kinn|ment\w*|arm|pleth\w*|pulse)\b"),
    (
        Role.SPO2,
        r"s[ap]?[o0] ?2|\b(o2 )?sat(ura[tzc]ione?)?\b|oxygen|sattigung|sauerstoff|ossigeno|oxigeno",
    ),
    (
        Role.LEG_EMG,
        r"\b[lr]?legs?(\b|[lr\d])|\btib|\b[lr]at ?\d?\b|\bplm|\blimb|\b[ds]x\d"
        r"|\b(bein|jamb|gamb|pierna)",
    ),
    (Role.EOG, r"eog|\b[lr]oc\b|^e[12]\b|\beye|(left|right)eye|\b(auge|oeil|occhio|ojo)\b"),
    (Role.MICROPHONE, r"snor|\bmi[ck](ro(phone?|fono?)?)?\b|sound|audio|schnarch|ronfl|russa|ronq"),
)


def role_of(label: str) -> Role | None:
    """The role that a label usually stands for."""
    return _first_match(label, _PATTERNS)


def event_role_of(label: str) -> Role | None:
    """The role that a label stands for, among those that only event detection uses."""
    return _first_match(label, _EVENT_PATTERNS)


def _first_match(label: str, patterns: Sequence[tuple[Role | None, str]]) -> Role | None:
    words = words_of(label)
    for role, pattern in patterns:
        if re.search(pattern, words):
            return role
    return None


def assign_roles(labels: Sequence[str], options: ReadOptions, path: Path) -> dict[int, Role]:
    """Choose the channels to read, and give their roles by index.

    Where the user names a channel for a role, no other is guessed for it. The three breathing
    roles count as one in this.
    """
    named_roles = set(options.channels)
    if named_roles & set(BREATHING_ROLES):
        named_roles.update(BREATHING_ROLES)
    roles = {}
    for index, label in enumerate(labels):
        guess = _guess_role(label.casefold(), options)
        if guess and guess not in named_roles:
            roles[index] = guess
    for role, named in options.channels.items():
        for index in _find_named(named, labels, path):
            roles[index] = role
    if options.all_channels:
        roles = dict.fromkeys(range(len(labels)), Role.OTHER) | roles
    return dict(sorted(roles.items()))


def _guess_role(label: str, options: ReadOptions) -> Role | None:
    # The event roles come first, since "Nasal snore" is no airflow.
    event_role = event_role_of(label) if options.event_channels else None
    role = event_role or options.aliases.get(label) or role_of(label)
    # A dataset gives this alias to a channel that its label would wrongly have read.
    return None if role == Role.OTHER else role


def _find_named(named: str, labels: Sequence[str], path: Path) -> list[int]:
    """The indices of the channels that the user named: by one label, or several with commas."""
    folded = [label.casefold() for label in labels]
    is_one_label = named.strip().casefold() in folded
    if not is_one_label and named.strip().casefold() == NO_CHANNEL:
        return []
    wanted = [named] if is_one_label else named.split(",")
    indices = []
    for label in wanted:
        if label.strip().casefold() not in folded:
            raise RecordingError(
                f"{path.name}: no channel {label!r} among {quoted(labels)}. "
                "Correct the label to one of those."
            )
        indices.append(folded.index(label.strip().casefold()))
    return indices


def listing(
    labels: Sequence[str], rates_hz: Sequence[float], roles: dict[int, Role]
) -> list[Listed]:
    return [
        Listed(label, rate_hz, None if roles.get(index) == Role.OTHER else roles.get(index))
        for index, (label, rate_hz) in enumerate(zip(labels, rates_hz, strict=True))
    ]


def quoted(labels: Sequence[str]) -> str:
    return ", ".join(repr(label) for label in labels) or "no channels"
