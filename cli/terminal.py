"""Printing in which file names and labels stay text: no markup, and no control codes."""

import re
from collections.abc import Collection

from rich.console import Console
from rich.table import Table
from rich.text import Text


def printable(text: str) -> str:
    encoding = Console().encoding
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", text).encode(encoding, "replace").decode(encoding)


def say(text: str = "", style: str = "") -> None:
    Console().print(Text(printable(text), style), soft_wrap=True)


def say_all(heading: str, lines: Collection[str], style: str) -> None:
    if lines:
        say(heading, style)
    for line in lines:
        say(f"  {line}")


def show_table(table: Table) -> None:
    # A log has no width, and a name folded over two lines cannot be searched for.
    Console(highlight=False, width=None if Console().is_terminal else 200).print(table)
