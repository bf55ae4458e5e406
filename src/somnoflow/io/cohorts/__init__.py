"""The layouts of known datasets. A new one is one module here and one line in `registry`.

Every module is one dataset, except these:

- `registry`: the names that `--dataset` takes.
- `nsrr`: the layout that NSRR's cohorts share. `nsrr_in_folder` applies it in a plain folder.
- `subject_tables`: a cohort's own table of its people.
"""
