"""Trained models as files, and those that come with somnoflow."""
