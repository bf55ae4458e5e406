"""The cache keys of results."""

import hashlib
import json
from collections.abc import Collection

from somnoflow.support.registry import Package


def make_key(**inputs: object) -> str:
    """A hash of a step's inputs, settings and version, which must all be plain JSON values."""
    text = json.dumps(inputs, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def package_versions(packages: Collection[Package]) -> dict[str, list[str]]:
    """More inputs for `make_key`. Without plugins there are none, so older keys stay."""
    if not packages:
        return {}
    return {"packages": [str(package) for package in sorted(set(packages))]}
