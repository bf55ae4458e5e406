"""Which files of a source make a recording, and whose night it is.

Start at `layout` for what a dataset must give, and at `folder` for the search of a plain folder.
"""
