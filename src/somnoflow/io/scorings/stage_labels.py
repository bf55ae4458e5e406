"""Stages as scorers write them, in words or as the integers of a named scheme."""

import re

from somnoflow.hypnogram import Stage

# Labels in lower case, without punctuation or the words "sleep" and "stage". Those that begin
# with "sdo" are from the NSRR's XML, as in "SDO:WakeState".
_NAMES = {
    **dict.fromkeys(("w", "wake", "awake", "wakefulness", "s0", "sdowakestate"), Stage.WAKE),
    **dict.fromkeys(("wach", "éveil", "eveil", "veille", "veglia", "vigilia"), Stage.WAKE),
    **dict.fromkeys(("r", "rem", "sdorapideyemovement"), Stage.REM),
    **dict.fromkeys(("n1", "nrem1", "nonrem1"), Stage.N1),
    **dict.fromkeys(("n2", "nrem2", "nonrem2"), Stage.N2),
    **dict.fromkeys(("n3", "nrem3", "nonrem3"), Stage.N3),
    **dict.fromkeys(("n4", "nrem4", "nonrem4"), Stage.S4),
    **dict.fromkeys(("s1", "sdononrapideyemovementn1"), Stage.S1),
    **dict.fromkeys(("s2", "sdononrapideyemovementn2"), Stage.S2),
    **dict.fromkeys(("s3", "sdononrapideyemovementn3"), Stage.S3),
    **dict.fromkeys(("s4", "sdononrapideyemovementn4"), Stage.S4),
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
# In a column that holds nothing but stages, these are stages too. The depths of the devices that
# score four classes are kept as the commonest stage of each.
_IN_STAGE_COLUMN = {
    **dict.fromkeys(("light", "core"), Stage.N2),
    **dict.fromkeys(("deep", "sws"), Stage.N3),
    "wk": Stage.WAKE,
    **dict.fromkeys(("m", "movement", "bewegung"), Stage.MOVEMENT),
    **dict.fromkeys(("?", "u", "uns", "art", "artifact", "artefact", "unknown"), Stage.UNSCORED),
    **dict.fromkeys(
        ("undefined", "indeterminate", "unstaged", "noscore", "artefakt"), Stage.UNSCORED
    ),
}
_RECHTSCHAFFEN_KALES = {0: Stage.WAKE, 1: Stage.S1, 2: Stage.S2, 3: Stage.S3, 4: Stage.S4}
_PROFUSION = _RECHTSCHAFFEN_KALES | {5: Stage.REM, 6: Stage.MOVEMENT}
_UNSCORED = Stage.UNSCORED
SCHEMES: dict[str, dict[int, Stage]] = {
    "profusion": _PROFUSION | {9: _UNSCORED, 10: _UNSCORED},
    "rk": _PROFUSION | {-1: _UNSCORED},
    "yasa": {
        0: Stage.WAKE,
        1: Stage.N1,
        2: Stage.N2,
        3: Stage.N3,
        4: Stage.REM,
        -1: _UNSCORED,
        -2: _UNSCORED,
    },
    "ucddb": {
        0: Stage.WAKE,
        1: Stage.REM,
        2: Stage.S1,
        3: Stage.S2,
        4: Stage.S3,
        5: Stage.S4,
        6: _UNSCORED,
        7: _UNSCORED,
    },
    "sleepecg": {0: _UNSCORED, 1: Stage.N3, 2: Stage.N2, 3: Stage.N1, 4: Stage.REM, 5: Stage.WAKE},
}


def parse_stage(text: str, in_stage_column: bool = False) -> Stage | None:
    """The stage that `text` names, such as 'Sleep stage N2', 'REM' or 'SLEEP-S1'."""
    squeezed = re.sub(r"[\s_:.-]+", "", text.split("@@")[0].casefold())
    squeezed = re.sub(r"^(schlaf)?(stadium|stadio|stade|fase)", "stage", squeezed)
    core = squeezed.replace("sleep", "").replace("stage", "")
    if in_stage_column and core in _IN_STAGE_COLUMN:
        return _IN_STAGE_COLUMN[core]
    if core in _NAMES:
        return _NAMES[core]
    return _AFTER_STAGE.get(core) if "stage" in squeezed else None


def is_unknown_stage(text: str) -> bool:
    """Whether `text` is like 'Stage 5' or 'Stage - No Stage', and ends the stage before."""
    return bool(re.fullmatch(r"\s*stage[\s_:-]+(\S+|no stage)\s*|\?", text, re.IGNORECASE))


def parse_depth(text: str) -> Stage | None:
    """A depth of sleep in a form that is a stage only among other stages: '2' or 'Deep sleep'."""
    match = re.fullmatch(r"([1-4])|(light|deep) sleep", text.strip().casefold())
    return parse_stage(f"stage {match[1] or match[2]}", in_stage_column=True) if match else None


def claims_to_be_stage(text: str) -> bool:
    """Whether `text` has the form of a stage, known or not."""
    return bool(re.match(r"\s*(sleep[ _]stage|sleep-(s\d|rem|mt|uns))", text, re.IGNORECASE))
