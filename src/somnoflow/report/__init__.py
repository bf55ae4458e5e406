"""Showing results: plots, HTML reports, and the files that `somnoflow stage` writes.

A report is one HTML file, which needs no network and has no script. `night` makes the report on one
recording, `overview` that on a folder, and `run` that on a run. `page` holds their common parts.

Not here: working out any result. Figures come from `staging` and `evaluation`, and what is
printed in a terminal from `cli`.
"""
