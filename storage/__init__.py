"""The store: its layout, keys and commits, and how to read it."""

from somnoflow.storage.store import Store, open_store

__all__ = ["Store", "open_store"]
