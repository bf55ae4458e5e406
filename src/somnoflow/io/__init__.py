"""Reading recordings and scorings from wherever they are, and writing them.

Each line may import only from the lines below it.

- `catalogue`: the way in. It lists a source's recordings and reads them.
- `cohorts`: the layouts of known datasets.
- `discovery`: which files make a recording, and whose night it is.
- `reading`: one recording from its files. `sources`: folders, buckets, archives and downloads.
- `devices`: the formats of particular devices and programs.
- `edf` and `wfdb`: the two standard formats.
- `scorings`: files of stages and events. `tables`: signals in text files.
- `building`: filling a `Recording` with what a reader found.
- `text`: encodings, lines and cells.
- `clocks`: dates, times of day and zones.
- `options`: what a user can tell the readers. `limits`: what a file may claim.
"""
