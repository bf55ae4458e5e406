"""Stages as scorers write them in words. Integer codes differ by source, so none are here."""

import re

from somnoflow.hypnogram import Stage

_NAMES = {
    **dict.fromkeys(("w", "wake", "awake", "wakefulness", "s0"), Stage.WAKE),
    **dict.fromkeys(("r", "rem"), Stage.REM),
    **dict.fromkeys(("n1", "nrem1", "nonrem1"), Stage.N1),
    **dict.fromkeys(("n2", "nrem2", "nonrem2"), Stage.N2),
    **dict.fromkeys(("n3", "nrem3", "nonrem3"), Stage.N3),
    **dict.fromkeys(("s4", "n4", "nrem4", "nonrem4"), Stage.S4),
    "s1": Stage.S1,
    "s2": Stage.S2,
    "s3": Stage.S3,
    **dict.fromkeys(("mt", "movementtime"), Stage.MOVEMENT),
    **dict.fromkeys(("unscored", "notscored"), Stage.UNSCORED),
}
# Only after the word "stage" do these mean a stage. A bare "Movement" is usually an event.
_AFTER_STAGE = {
    "0": Stage.WAKE,
    "1": Stage.S1,
    "2": Stage.S2,
    "3": Stage.S3,
    "4": Stage.S4,
    "m": Stage.MOVEMENT,
    "movement": Stage.MOVEMENT,
    "?": Stage.UNSCORED,
}


def parse_stage(text: str) -> Stage | None:
    """The stage that `text` names, such as 'Sleep stage N2', 'REM' or 'SLEEP-S1'."""
    squeezed = re.sub(r"[\s_:.-]+", "", text.split("@@")[0].casefold())
    core = squeezed.replace("sleep", "").replace("stage", "")
    return _NAMES.get(core) or (_AFTER_STAGE.get(core) if "stage" in squeezed else None)


def claims_to_be_stage(text: str) -> bool:
    """Whether `text` has the form of a stage, known or not."""
    return bool(re.match(r"\s*sleep[ _]stage", text, re.IGNORECASE))
