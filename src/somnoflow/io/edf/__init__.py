"""EDF, EDF+ and BDF files.

- `reader`: a file as a recording, from its `header` and its data `records`.
- `writer`: recordings and hypnograms, through pyedflib or edfio.
"""
