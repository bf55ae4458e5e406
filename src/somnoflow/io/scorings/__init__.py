"""Files of stages and events, and lining them up with a recording.

`text_scoring` and `xml_scoring` each give a `scoring.Scoring`, which `alignment` then places.
"""
