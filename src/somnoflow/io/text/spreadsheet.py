"""CSV in which text stays text when a spreadsheet opens it."""

import re

import numpy as np

from somnoflow.support.deferred import pd

_FORMULA_AT_START = r"^(?=[\t\r\n]|\s*[=+\-@])"
# Where the list separator is a semicolon, each one starts a cell, even within quotes.
_FORMULA_AFTER_SEPARATOR = r"(?<=[;\t])(?=\s*[=+\-@])"
_BEFORE_FORMULA = re.compile(f"{_FORMULA_AT_START}|{_FORMULA_AFTER_SEPARATOR}")


def safe_csv(table: "pd.DataFrame", header: bool = True, digits: int = 7) -> str:
    """Write a table as CSV, with an apostrophe before text that would be run as a formula.

    Numbers get `digits` significant digits.
    """
    # By position, since two columns may have the same name.
    escaped = table.set_axis(range(table.shape[1]), axis="columns")
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            escaped[position] = _escaped(escaped[position])
    return escaped.to_csv(
        index=False,
        header=_escaped(table.columns.to_series()) if header else False,
        float_format=f"%.{digits}g",
        lineterminator="\n",
    )


def _escaped(column: "pd.Series") -> list[str]:
    texts = np.where(column.isna(), "", column.astype(str).to_numpy(object)).tolist()
    escaped = {text: _BEFORE_FORMULA.sub("'", text) for text in set(texts)}
    return [escaped[text] for text in texts]
