"""Markdown for Prefect's artifacts, in which users' text stays text."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import quote

from somnoflow.report.wording import SIMULATED

SIMULATED_IN_BOLD = f"**{SIMULATED}**"
_MOST_ROWS = 500


@dataclass(frozen=True)
class Artifact:
    name: str
    title: str
    paragraphs: Sequence[str]
    """Markdown. Pass anything from a user through `text` or `table`."""

    @property
    def key(self) -> str:
        return f"somnoflow-{self.name}"

    @property
    def markdown(self) -> str:
        return "\n\n".join([f"## {self.title}", *self.paragraphs])


def table(rows: Sequence[Mapping[str, object]]) -> str:
    """Columns that are empty are left out."""
    if not rows:
        return "None."
    cells = [{name: text(value) for name, value in row.items()} for row in rows[:_MOST_ROWS]]
    names = [name for name in cells[0] if any(row[name] for row in cells)]
    lines = [
        [name.replace("_", " ") for name in names],
        ["---"] * len(names),
        *([row[name] for name in names] for row in cells),
    ]
    markdown = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    if len(rows) > len(cells):
        markdown += f"\n\nAnd {len(rows) - len(cells)} more."
    return markdown


def text(value: object) -> str:
    """Markdown shows a character reference as that character, and never acts on it."""
    if value is None:
        return ""
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.3f}"
    return re.sub(r"[^\w ,-]|_", lambda match: f"&#{ord(match[0])};", str(value))


def link(label: str, url: str) -> str:
    """The URL's parts are quoted already, so only what would end the link is quoted here."""
    return f"[{label}]({quote(url, safe=':/%?=&')})"


def code(command: str) -> str:
    """A block to copy from. Its fence is longer than any run of backticks in it."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", command))])
    return f"{fence}\n{command}\n{fence}"
