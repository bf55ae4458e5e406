"""EDF, EDF+ and BDF files. Start at `reader` or `writer`."""
