"""Events as scorers and their software write them."""

import re

from somnoflow.recording import EventType
from somnoflow.support.wording import words_of

_APNEA = r"apn(o?ea|ee|oe)"
# Tried in order, so that "Arousal (Apnea)" is an arousal and "Central Hypopnea" a hypopnea.
# Noxturnal writes "A. Central" for an apnea and "H. Central" for a hypopnea.
_PATTERNS: tuple[tuple[EventType | None, str], ...] = (
    (None, r"arte?i?fa[ck]t|autonom"),
    (EventType.RERA, r"\brera\b|effort related"),
    (EventType.AROUSAL, r"^(\w+ )?arousal|^micro ?(r?eveil|risveglio|despertar)"),
    (EventType.HYPOPNEA, r"(hy|h?i)popn(o?ea|ee|oe)|^hyp [ocm]$|^h (obstr|central|mix)\w*$"),
    (
        EventType.OBSTRUCTIVE_APNEA,
        rf"obst\w* ?{_APNEA}|{_APNEA} (ob?st\w*|o)$|^a ob?stru\w*$",
    ),
    (
        EventType.CENTRAL_APNEA,
        rf"[cz]entrale? ?{_APNEA}|{_APNEA} ([cz]entrale?|c)$|^a [cz]entrale?$",
    ),
    (
        EventType.MIXED_APNEA,
        rf"(mixed|gemischte) ?{_APNEA}|({_APNEA}|^a) (mixed|mixt[ea]|mista|gemischt)$|{_APNEA} m$",
    ),
    (EventType.APNEA, rf"^{_APNEA}$"),
    (EventType.UNSURE, r"^(unsure|possible)$"),
    (EventType.PERIODIC_BREATHING, r"periodic (breathing|respiration)|^pb event$|cheyne"),
    (EventType.DESATURATION, r"desat|entsattigung"),
    (EventType.LIMB_MOVEMENT, r"(limb|leg) movement|^p?lms?\b|beinbewegung"),
    (EventType.EYE_MOVEMENT, r"eye movement$"),
    (EventType.SNORE, r"^(single )?snor(e|ing)|^schnarchen|^ronflement|^russamento|^ronquido"),
    (EventType.LIGHTS_OFF, r"^lights? ?(off|out)|^licht aus"),
    (EventType.LIGHTS_ON, r"^lights? ?on\b|^licht an\b"),
)


def parse_event(text: str) -> EventType | None:
    """The type of event that an annotation names, or None for any other text."""
    label = text.split("@@")[0]  # EDF+ adds the name of a channel after this mark.
    words = words_of(label[:200])
    for event_type, pattern in _PATTERNS:
        if re.search(pattern, words):
            return event_type
    return None
