"""One recording from its files, whatever their formats.

- `assembly`: its signals, scorings and beats, put together.
- `readers`: one file, by the reader that its content calls for.
- `beat_files`: beats that are kept beside the signals.
"""
