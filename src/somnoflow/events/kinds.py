"""What can be detected: which scored events count as each kind, and which signal shows it."""

from dataclasses import dataclass

from somnoflow.recording import EventType

MINUTES = "apnea-minute"
MINUTE_S = 60.0
_APNEAS = (
    EventType.APNEA,
    EventType.OBSTRUCTIVE_APNEA,
    EventType.CENTRAL_APNEA,
    EventType.MIXED_APNEA,
)
_BREATHING = (*_APNEAS, EventType.HYPOPNEA)


@dataclass(frozen=True)
class EventKind:
    types: tuple[EventType, ...]
    signal: str
    index: str
    """What its count per hour is called."""
    thesis_accuracy: float | None = None
    """From Table 6, at two negatives per positive."""


EVENT_KINDS = {
    "apnea": EventKind(_APNEAS, "breathing", "apnea index", 0.7840),
    "hypopnea": EventKind((EventType.HYPOPNEA,), "breathing", "hypopnea index", 0.7508),
    "apnea-or-hypopnea": EventKind(_BREATHING, "breathing", "AHI"),
    "desaturation": EventKind((EventType.DESATURATION,), "spo2", "ODI"),
    "limb-movement": EventKind((EventType.LIMB_MOVEMENT,), "leg-emg", "PLMI", 0.8190),
    "eye-movement": EventKind((EventType.EYE_MOVEMENT,), "eog", "eye movement index", 0.6894),
    "snore": EventKind((EventType.SNORE,), "microphone", "snore index", 0.8851),
    MINUTES: EventKind(
        (EventType.APNEA_MINUTE, EventType.CLEAR_MINUTE, *_BREATHING), "beats", "apnea minutes"
    ),
}
THESIS_MODELS = ("hmm-templates", "hmm-gaussian")
OURS = "somnoflow"
CYCLES = "somnoflow-cycles"
EVENT_MODELS = (OURS, CYCLES, *THESIS_MODELS)


def can_do(model: str, kind: str) -> bool:
    if model == CYCLES:
        return kind == MINUTES
    return model == OURS or EVENT_KINDS[kind].signal not in ("spo2", "beats")


def learns(model: str, kind: str) -> bool:
    return model != OURS or kind == MINUTES
