"""What staging one recording gives."""

import math
import textwrap
from dataclasses import dataclass

import pandas as pd

from somnoflow.support.arrays import TextArray


@dataclass(frozen=True, repr=False)
class StagedNight:
    """One recording's stages, apnea, events and summary. Read its warnings before its figures.

    Attributes:
        name: The recording's name.
        model: The name of the model that staged it.
        stages: A row per 30 s epoch: `onset_s`, `stage`, `p_<class>` and `reason`.
        apnea: A row per minute: `onset_s`, `apnea` and `p_apnea`. None without beats.
        events: A row per event: `type`, `onset_s`, `duration_s` and `score`.
        summary: Total sleep, efficiency and the other figures, with their 90 % intervals. It has
            one row, or one for each night of a recording of days.
        warnings: What to know before trusting the results.
        naps: A row like the summary's for each other rest.
        physiology: For each row of the summary, a row per stage and one for all sleep.
        reference: Each epoch's class by the recording's own scoring, or `unscored`.
        signals: A row per epoch: `onset_s` and, as far as the recording has them,
            `heart_rate_bpm`, `breathing_rate_per_min`, and the shares of the epoch
            `usable_cardiac` and `usable_respiration`.
        start_clock_s: The time of day at the start, in seconds after midnight. None if it is
            unknown, or if the clocks change during the recording.
    """

    name: str
    model: str
    stages: pd.DataFrame
    apnea: pd.DataFrame | None
    events: pd.DataFrame
    summary: pd.DataFrame
    warnings: list[str]
    naps: pd.DataFrame
    physiology: pd.DataFrame
    reference: TextArray
    signals: pd.DataFrame
    start_clock_s: float | None

    def __repr__(self) -> str:
        n_epochs = len(self.stages)
        lines = [f"StagedNight {self.name!r}: {n_epochs:,} epochs, staged by {self.model}"]
        lines += [f"  {_sleep_text(row)}" for _, row in self.summary.iterrows()]
        for warning in self.warnings:
            lines += textwrap.wrap(
                f"Warning: {warning}", width=88, initial_indent="  ", subsequent_indent="    "
            )
        return "\n".join(lines)


def _sleep_text(row: pd.Series) -> str:
    """The total sleep in one row of a summary, never without its interval or its mark of doubt."""
    if math.isnan(row["total_sleep_min"]):
        return "Total sleep: withheld"
    text = f"Total sleep: {row['total_sleep_min']:.0f} min"
    low_min = row["total_sleep_min_low"]
    high_min = row["total_sleep_min_high"]
    if not math.isnan(low_min):
        text += f" (90 % interval {low_min:.0f} to {high_min:.0f})"
    if row["doubtful"]:
        text += ", DOUBTFUL"
    return text
