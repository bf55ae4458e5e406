"""Filling a `Recording` with what a reader found, whatever the format.

- `roles`: which channel is the ECG, and which carry breathing.
- `series`: beats and heart rate.
- `sparseness`: whether a heart rate comes often enough to stage.
- `joining`: one recording from several, and one night from a long one.
"""
