"""The nights' transforms, which each fit of a batch would otherwise compute again.

A transform uses one night's features, and no label or other night. It is cached under a hash of
those features, so nothing can pass from one fold's people or labels to another's.
"""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np

from somnoflow.features.transforms import transform
from somnoflow.support.arrays import FloatArray


@dataclass
class _Cache:
    """Keeps the first results and not the last, since each fit goes round the nights in order."""

    free_bytes: float
    results: dict[tuple[object, ...], FloatArray] = field(default_factory=dict)


_cache: ContextVar[_Cache | None] = ContextVar("shared_work", default=None)


@contextmanager
def sharing_work(most_bytes: float) -> Iterator[None]:
    """Within this block, `shared_transform` keeps its results, up to that size in all."""
    token = _cache.set(_Cache(most_bytes) if most_bytes else None)
    try:
        yield
    finally:
        _cache.reset(token)


def shared_transform(night: FloatArray, recipes: Sequence[str]) -> FloatArray:
    """What `transform` gives. A result that `sharing_work` keeps is read-only."""
    cache = _cache.get()
    if cache is None:
        return transform(night, recipes)
    digest = hashlib.sha256(np.ascontiguousarray(night).data).digest()
    key = (digest, night.dtype, night.shape, tuple(recipes))
    if key in cache.results:
        return cache.results[key]
    values = transform(night, recipes)
    if values.nbytes <= cache.free_bytes:
        values.flags.writeable = False
        cache.results[key] = values
        cache.free_bytes -= values.nbytes
    return values
