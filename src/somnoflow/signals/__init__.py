"""Beats, breaths and signal quality from waveforms."""

from somnoflow.signals.detection import detect_beats, detect_breaths

__all__ = ["detect_beats", "detect_breaths"]
