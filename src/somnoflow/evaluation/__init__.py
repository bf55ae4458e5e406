"""Splitting people into folds, and scoring predictions."""
