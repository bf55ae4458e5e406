"""Dates, times of day and time zones in files, as elapsed seconds. Start at `timeline`."""
