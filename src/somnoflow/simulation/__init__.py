"""Simulated nights, for trying and testing the pipeline. Accuracy on them means nothing."""

from somnoflow.simulation.cohort import write_cohort
from somnoflow.simulation.night import SimulatedNight, simulate_night

__all__ = ["SimulatedNight", "simulate_night", "write_cohort"]
