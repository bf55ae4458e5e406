"""Events as scorers and their software write them."""

import re

from somnoflow.recording import EventType

# Tried in order, so that "Arousal (Apnea)" is an arousal and "Central Hypopnea" a hypopnea.
_PATTERNS: tuple[tuple[EventType | None, str], ...] = (
    (None, r"arte?i?fact"),
    (EventType.RERA, r"\brera\b|effort related"),
    (EventType.AROUSAL, r"^(\w+ )?arousal"),
    (EventType.HYPOPNEA, r"hypopno?ea|^hyp [ocm]$"),
    (EventType.OBSTRUCTIVE_APNEA, r"obst\w* ?apno?ea|apno?ea (obst\w*|o)$"),
    (EventType.CENTRAL_APNEA, r"central ?apno?ea|apno?ea (central|c)$"),
    (EventType.MIXED_APNEA, r"mixed ?apno?ea|apno?ea (mixed|m)$"),
    (EventType.APNEA, r"^apno?ea$"),
    (EventType.UNSURE, r"^(unsure|possible)$"),
    (EventType.PERIODIC_BREATHING, r"periodic breathing|^pb event$|cheyne"),
    (EventType.DESATURATION, r"desat"),
    (EventType.LIMB_MOVEMENT, r"(limb|leg) movement|^p?lms?\b"),
    (EventType.EYE_MOVEMENT, r"eye movement$"),
    (EventType.SNORE, r"^snor(e|ing)"),
    (EventType.LIGHTS_OFF, r"^lights? ?(off|out)"),
    (EventType.LIGHTS_ON, r"^lights? ?on\b"),
)


def parse_event(text: str) -> EventType | None:
    words = re.sub(r"[\W_]+", " ", text.split("@@")[0][:200].casefold()).strip()
    return next((kind for kind, pattern in _PATTERNS if re.search(pattern, words)), None)
