"""Where files come from: folders, buckets, archives and downloads.

- `locations`: a path or a URL, with clear errors when it is out of reach.
- `source`: its files and their fingerprints, from `listing` and `archives`.
- `own_outputs`: the files among them that `somnoflow stage` wrote.
- `physionet`: public datasets, with `partial_downloads` and the `unlisted` files.
"""
