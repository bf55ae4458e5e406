"""Dates, times of day and time zones in files, and the elapsed seconds that they mean."""
