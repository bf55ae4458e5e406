"""The parts that a report is made of, and turning them into a page. All text is escaped."""

import io
import warnings
from base64 import b64encode
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
import pandas as pd

from somnoflow import __version__

# Matplotlib is slow to import, and some pages have no plot.
if TYPE_CHECKING:
    from matplotlib.figure import Figure

INK = "#1f2933"
GREY = "#8a94a0"
ORANGE = "#c2410c"
# Okabe and Ito's, which the colour-blind can tell apart.
PALETTE = ("#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#d55e00", "#000000", "#999999")
WIDTH_IN = 10.0
_MOST_ROWS = 2000


@dataclass(frozen=True)
class Tile:
    """One figure in large type, with a line of small type below it."""

    name: str
    value: str
    below: str = ""


@dataclass
class Section:
    """A heading and what is below it. Each method adds one part at the end."""

    title: str
    parts: list[str] = field(default_factory=list)
    """Their HTML."""

    def add(self, macro: str, **values: object) -> None:
        """Add what that macro of `parts.html` makes of the values."""
        self.parts.append(getattr(_template("parts.html").module, macro)(**values))

    def text(self, text: str) -> None:
        self.add("paragraph", text=text)

    def items(self, items: list[str]) -> None:
        self.add("bullets", texts=items)

    def tiles(self, tiles: list[Tile]) -> None:
        self.add("tiles", tiles=tiles)

    def table(self, table: pd.DataFrame, folded: str = "") -> None:
        """Add a table, without its empty columns. Rows that have `optimistic` set are marked.

        With `folded`, the table is hidden until that label is clicked.
        """
        optimistic = table.get("optimistic", pd.Series(False, table.index)).tolist()
        shown = table.drop(columns="optimistic", errors="ignore").dropna(axis=1, how="all")
        columns = [_cell_texts(column) for _, column in shown[:_MOST_ROWS].items()]
        rows = list(zip(*columns, strict=True))
        self.add(
            "table",
            headings=[str(name).replace("_", " ") for name in shown],
            rows=rows,
            optimistic=optimistic,
            folded=folded,
            n_rows_left_out=len(table) - len(rows),
        )

    @contextmanager
    def figure(
        self, description: str, height_in: float, fixed_layout: bool = False
    ) -> Iterator["Figure"]:
        """Give a figure to draw on, and add it as SVG when the `with` block ends."""
        from matplotlib import style
        from matplotlib.figure import Figure

        # A report looks the same whatever style its user has chosen for their own plots.
        with style.context("default"), plot_style(), warnings.catch_warnings():
            # The browser draws the text, with fonts of its own.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = Figure((WIDTH_IN, height_in), layout=None if fixed_layout else "constrained")
            yield figure
            svg = io.BytesIO()
            figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
        self.add("plot", svg_base64=b64encode(svg.getvalue()).decode(), description=description)


def plot_style() -> AbstractContextManager[None]:
    """Matplotlib's settings for our plots. The user's own are restored when the block ends."""
    import matplotlib

    return matplotlib.rc_context(
        {
            "font.size": 9,
            "axes.titlesize": 9.5,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.edgecolor": GREY,
            "legend.frameon": False,
            "svg.fonttype": "none",
            # Otherwise the SVG's ids are random, and the same results give another file.
            "svg.hashsalt": "somnoflow",
            # A recording's name may hold a dollar sign.
            "text.parse_math": False,
            "text.usetex": False,
        }
    )


def render(
    title: str, subtitle: str, alerts: list[str], sections: list[Section], files: str = ""
) -> str:
    """The HTML of a report. `files` lists the result files that lie beside it."""
    return _template("page.html").render(
        title=title,
        subtitle=subtitle,
        alerts=alerts,
        sections=sections,
        files=files,
        version=__version__,
    )


@cache
def _template(file_name: str) -> jinja2.Template:
    source = Path(__file__).with_name(file_name).read_text(encoding="utf-8")
    return jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)


def label(text: str, most: int = 44) -> str:
    """Text that is fit for a plot: with no control characters, and of at most `most` characters."""
    text = "".join(character if character.isprintable() else "?" for character in text)
    if len(text) <= most:
        return text
    half = most // 2
    return f"{text[:half]}…{text[1 - half :]}"


def _cell_texts(column: pd.Series) -> list[str]:
    style = _number_style(column)
    return ["" if pd.isna(value) else format(value, style) for value in column]


def _number_style(column: pd.Series) -> str:
    """A column's numbers all have the same decimals: three for shares, and else one or none."""
    if column.dtype.kind != "f":
        return ""
    if column.abs().max() <= 1:
        return ".3f"
    has_fractions = (column % 1 > 0).any()
    return ".1f" if has_fractions else ".0f"
