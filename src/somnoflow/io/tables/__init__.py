"""Beats, heart rate and waveforms in text files and workbooks.

- `reader`: a table as a recording. `known_table` is for a device's fixed headings.
- `number_table`: a table's title, headings and types, from its first lines.
- `columns`: what each column holds.
- `rows`: the values, as arrays.
- `row_times`: when each row was recorded.
"""
