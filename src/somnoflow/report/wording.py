"""What the terminal, the reports and the artifacts all say in the same words."""

import math

SIMULATED = "SIMULATED data: these figures show that the pipeline runs, not how accurate it is."


def interval(low: float, high: float, style: str = ".2f") -> str | None:
    return None if math.isnan(low) else f"{low:{style}} to {high:{style}}"
