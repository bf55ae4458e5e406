"""How the command line hears of a flow's progress."""

from collections.abc import Callable
from contextvars import ContextVar

on_progress: ContextVar[Callable[[str, int, int], None] | None] = ContextVar(
    "on_progress", default=None
)
"""Called with a label, the number done and the total. A flow's parameters must be plain data."""
