"""Small JSON files, in whatever encoding they were saved."""

import json
import math
from pathlib import Path
from typing import Any

from somnoflow.errors import RecordingError
from somnoflow.io.limits import MAX_SMALL_FILE_BYTES
from somnoflow.io.text.cells import parse_number
from somnoflow.io.text.decoding import text_pieces


def read_json(path: Path) -> Any:
    """Parse a JSON file. Every number in it comes as a float."""
    text = "".join(text_pieces(path, MAX_SMALL_FILE_BYTES))
    try:
        return json.loads(text, parse_int=float)
    except (ValueError, RecursionError):
        raise RecordingError(f"{path.name}: is not valid JSON. Export or copy it again.") from None


def value_at(content: Any, *keys: str) -> Any:
    """What lies under these keys, one within the other; None if there is nothing."""
    for key in keys:
        content = content.get(key) if isinstance(content, dict) else None
    return content


def as_list(content: Any) -> list[Any]:
    return content if isinstance(content, list) else []


def as_number(content: Any) -> float:
    """A JSON value as a float, or NaN if it is not a finite number."""
    number = parse_number(content) if isinstance(content, str) else content
    return number if isinstance(number, float) and math.isfinite(number) else math.nan
