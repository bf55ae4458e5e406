"""The parts that a report is made of, and turning them into a page. All text is escaped."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from somnoflow import __version__

INK, GREY, ORANGE = "#1f2933", "#8a94a0", "#c2410c"
# Okabe and Ito's, which the colour-blind can tell apart.
PALETTE = ("#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#d55e00", "#000000", "#999999")
WIDTH_IN = 10.0
_MOST_ROWS = 2000
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "somnoflow",
    "text.parse_math": False,
    "text.usetex": False,
}


@dataclass(frozen=True)
class Tile:
    name: str
    value: str
    below: str = ""


@dataclass
class Section:
    title: str
    parts: list[dict[str, Any]] = field(default_factory=list)

    def text(self, text: str) -> None:
        self.parts.append({"text": text})

    def items(self, items: list[str]) -> None:
        self.parts.append({"items": items})

    def tiles(self, tiles: list[Tile]) -> None:
        self.parts.append({"tiles": tiles})

    def table(self, table: pd.DataFrame, folded: str = "") -> None:
        """Rows that have `optimistic` set are marked. `folded` is the label to unfold it by."""
        marks = table["optimistic"].tolist() if "optimistic" in table else [False] * len(table)
        shown = table.drop(columns="optimistic", errors="ignore").dropna(axis=1, how="all")
        rows = list(zip(*(_cells(own) for _, own in shown[:_MOST_ROWS].items()), strict=True))
        self.parts.append(
            {
                "headings": [str(name).replace("_", " ") for name in shown],
                "rows": list(zip(rows, marks, strict=False)),
                "folded": folded,
                "more": len(table) - len(rows),
            }
        )

    @contextmanager
    def figure(self, description: str, height_in: float) -> Iterator[Figure]:
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            # The browser draws the text, with fonts of its own.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = Figure((WIDTH_IN, height_in), layout="constrained")
            yield figure
            content = io.BytesIO()
            figure.savefig(
                content, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator"))
            )
        self.parts.append(
            {"image": base64.b64encode(content.getvalue()).decode(), "alt": description}
        )


def render(
    title: str, subtitle: str, alerts: list[str], sections: list[Section], files: str = ""
) -> str:
    source = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    return template.render(
        title=title,
        subtitle=subtitle,
        alerts=alerts,
        sections=sections,
        files=files,
        version=__version__,
    )


def label(text: str, most: int = 44) -> str:
    """For a plot, where a control character would spoil the picture and a long name the layout."""
    text = "".join(one if one.isprintable() else "?" for one in text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def _cells(column: pd.Series) -> list[str]:
    """A column's numbers all have the same decimals: three for shares, and else one or none."""
    style = ""
    if column.dtype.kind == "f":
        style = ".3f" if column.abs().max() <= 1 else ".1f" if (column % 1 > 0).any() else ".0f"
    return ["" if pd.isna(value) else format(value, style) for value in column]
