"""The ways in that need no store: arrays in a notebook, and files to files.

`notebook` has the functions that `somnoflow` gives under the same names. `stage_files` is
`somnoflow.stage`, and `inspection` is `somnoflow inspect`.

Not here: any science. These call the same readers, features and `stage_night` as the flows do.
"""
