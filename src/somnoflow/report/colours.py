"""The names and colours of stages, and of the reasons for not staging."""

import pandas as pd

from somnoflow.staging.stages import Reason

# In a hypnogram's order, from the top.
STAGE_COLOURS = {
    "wake": "#e69f00",
    "rem": "#cc79a7",
    "sleep": "#0072b2",
    "nrem": "#0072b2",
    "n1": "#a6d8f5",
    "light": "#56b4e9",
    "n2": "#56b4e9",
    "deep": "#08457e",
    "n3": "#08457e",
}
REASON_COLOURS = {
    Reason.NOT_RESTING.value: "#fbeccb",
    Reason.IRREGULAR_RHYTHM.value: "#f2b8b0",
    Reason.NOISE.value: "#b4bcc6",
    Reason.NO_SIGNAL.value: "#e3e6ea",
}
_ABBREVIATIONS = ("rem", "nrem", "n1", "n2", "n3")


def classes_in(epochs: pd.DataFrame) -> list[str]:
    """The classes that a table has probabilities for, in a hypnogram's order."""
    return [name for name in STAGE_COLOURS if f"p_{name}" in epochs]


def display_name(name: str) -> str:
    """A stage or a reason as a plot names it, such as `REM` or `Not resting`."""
    return name.upper() if name in _ABBREVIATIONS else name.replace("-", " ").capitalize()
