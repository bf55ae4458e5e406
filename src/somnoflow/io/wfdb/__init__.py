"""WFDB records and their annotation files, through the wfdb package.

- `record`: one header and its signals. `segments` joins a record of several.
- `annotations`: beats, stages and events.
- `writer`: a recording with its stages.
"""
