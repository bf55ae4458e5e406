"""A plain folder whose text files are ballistocardiograms (BCG) from a bed sensor."""

from dataclasses import replace

from somnoflow.io.discovery.folder import find_in_folder
from somnoflow.io.discovery.layout import Dataset, Entry
from somnoflow.io.options import ReadOptions
from somnoflow.io.sources.source import Source


def _find(source: Source, options: ReadOptions) -> list[Entry]:
    entries = find_in_folder(source, replace(options, kind="bcg"))
    return [replace(entry, options={"kind": "bcg"}) for entry in entries]


DATASET = Dataset("CSV, text or EDF files from a bed sensor", _find)
