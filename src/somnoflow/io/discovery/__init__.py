"""Which files of a source make a recording, and whose night it is."""
