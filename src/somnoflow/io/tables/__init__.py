"""Beats, heart rate and waveforms in text files and workbooks. Start at `reader`."""
