"""Filling a `Recording` with what a reader found, whatever the format."""
