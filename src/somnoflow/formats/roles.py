"""Which channel is the ECG, and which carry breathing, going by their labels."""

import re
from collections.abc import Sequence
from pathlib import Path

from somnoflow.errors import RecordingError
from somnoflow.formats.options import ReadOptions
from somnoflow.formats.text import words_of
from somnoflow.recording import BREATHING_ROLES, Listed, Role

# Tried in order on the words of a label, which may be English, German, French, Italian or Spanish.
_NO_SIGNAL = r"quality|status|stat|events?|imp|impedance|off|offset|reminder"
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
    return _first_match(label, _EVENT_PATTERNS)


def _first_match(label: str, patterns: Sequence[tuple[Role | None, str]]) -> Role | None:
    words = words_of(label)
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
                    "Correct the label to one of those."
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
