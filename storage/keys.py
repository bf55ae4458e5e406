"""Keys of results."""

import hashlib
import json
from typing import Any


def make_key(**inputs: Any) -> str:
    """A hash of a step's inputs, settings and version, which must all be plain JSON values."""
    text = json.dumps(inputs, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()[:24]
