"""Dates, times of day and time zones in files, and the elapsed seconds that they mean.

- `time_text`: one time or date in text.
- `stopwatch`: times such as 12:30, which may be minutes and seconds.
- `timeline`: a whole column of times, as seconds from one start.
- `zones`: time zones, and when their clocks change.
- `daylight_saving`: undoing those changes in a column of local times.
"""
