"""Files of stages and events, and lining them up with a recording.

- `scoring`: what every reader gives. `stage_labels` and `event_labels` have the scorers' words.
- `text_scoring`: scorings in text. It uses `columns` for their layout, `onsets` for their times,
  `thousands` for numbers such as 1,020, and `probability_table` for a stager's output.
- `xml_scoring` and `xml_writers`: the XML of NSRR and of Profusion.
- `alignment`: placing a scoring on its recording's clock.
"""
