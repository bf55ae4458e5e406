"""CSV in which text stays text when a spreadsheet opens it."""

import pandas as pd

_FORMULA = r"^(?=[\t\r\n]|\s*[=+\-@])"


def safe_csv(table: pd.DataFrame, header: bool = True, digits: int = 7) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def quoted(column: pd.Series) -> pd.Series:
        if pd.api.types.is_numeric_dtype(column):
            return column
        texts = column.astype(str).astype(object).where(column.notna(), "")
        # Where the list separator is a semicolon, each one starts a cell, even within quotes.
        return texts.str.replace(f"{_FORMULA}|(?<=[;\\t])(?=\\s*[=+\\-@])", "'", regex=True)

    safe = pd.DataFrame({at: quoted(table.iloc[:, at]) for at in range(table.shape[1])})
    names = quoted(table.columns.to_series()).tolist()
    return safe.to_csv(
        index=False, header=header and names, float_format=f"%.{digits}g", lineterminator="\n"
    )
