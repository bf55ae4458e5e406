"""Which files of a source make a recording, and whose night it is.

- `layout`: `Entry`, which is one recording's files, and `Dataset`, which lists them.
- `folder`: the search of a plain folder. It uses `file_kinds` to tell what each file is,
  `wfdb_files` for WFDB records, and `pairing` and `program_scorings` to place the scorings.
- `companions` and `leftovers`: the files that are passed over, and why.
- `names`: whose night a name says it is. `manifest`: a table that says so outright.
- `splitting`: an export of several people or nights.
- `corrections`: what a cohort's documentation says of its scorings.
"""
