"""Turning fitted stagers into JSON and NumPy arrays, and back, without pickle.

`layout` names the fields. Decoding builds only the classes listed there and the stagers of
`MODELS`. It imports nothing that a file names.
"""

import hashlib
import io
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import JsonValue

from somnoflow.errors import PluginError
from somnoflow.models.files.layout import PARTS, stager_attributes
from somnoflow.models.files.portable import NotPlainError, portable
from somnoflow.models.registry import MODELS
from somnoflow.models.stagers.imported_classifier import ImportedClassifier
from somnoflow.models.stagers.stager import Stager
from somnoflow.support.registry import Package

_NUMBER_KINDS = "biuf"  # NumPy's codes for booleans, integers, unsigned integers and floats.
# No plugin can have this name, because it has a colon.
_IMPORTED_CLASSIFIER = "somnoflow:classifier"


class Encoder:
    """Encodes values as JSON, and collects the arrays that the JSON refers to."""

    def __init__(self) -> None:
        self.array_files: dict[str, bytes] = {}

    def encode(self, original: object) -> JsonValue:
        """Encode a value, or raise `NotPlainError` if it holds more than arrays and numbers."""
        value: Any = portable(original)
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, np.ndarray):
            return self._encode_array(value)
        if isinstance(value, list | tuple):
            return [self.encode(item) for item in value]
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            return {"mapping": {key: self.encode(item) for key, item in value.items()}}
        if isinstance(value, Stager):
            return self._encode_stager(value)
        for kind, layout in PARTS.items():
            if type(value) is layout.holder:
                return {"kind": kind, "fields": self._encode_fields(value, layout.attributes())}
        raise _not_plain(f"a {type(value).__name__}")

    def _encode_array(self, array: NDArray[Any]) -> JsonValue:
        if array.dtype.kind not in _NUMBER_KINDS:
            raise _not_plain(f"an array of {array.dtype}")
        buffer = io.BytesIO()
        np.save(buffer, np.asarray(array, order="C"), allow_pickle=False)
        content = buffer.getvalue()
        name = f"{hashlib.sha256(content).hexdigest()[:16]}.npy"
        self.array_files[name] = content
        return {"array": name}

    def _encode_fields(self, holder: object, attributes: Mapping[str, str]) -> JsonValue:
        return {name: self.encode(getattr(holder, own)) for name, own in attributes.items()}

    def _encode_stager(self, stager: Stager) -> JsonValue:
        name = saved_name(stager)
        package = None if name == _IMPORTED_CLASSIFIER else MODELS.package_of(name)
        attributes = stager_attributes(type(stager))
        if package is None:
            # Our stager's `model_dump` leaves out some defaults, and a default may be retuned.
            fields = self._encode_fields(stager, attributes)
            return {"stager": name, "parameters": dict(stager), "fields": fields}
        # A plugin may leave an attribute unset. The trial of its saved copy reports that.
        attributes = {field: own for field, own in attributes.items() if hasattr(stager, own)}
        return {
            "stager": name,
            "package": asdict(package),
            "parameters": stager.model_dump(mode="json"),
            "fields": self._encode_fields(stager, attributes),
        }


def with_lengths(recipe: str, default_lengths: Mapping[str, int | None]) -> str:
    """A recipe of transforms with each default length spelled out: `smooth:2` for `smooth`."""
    steps = []
    for step in recipe.split("+"):
        length = default_lengths.get(step.strip())
        steps.append(f"{step.strip()}:{length}" if length else step)
    return "+".join(steps)


def saved_name(stager: Stager) -> str:
    """The name by which a model file refers to the stager's class.

    Raises:
        NotPlainError: The class is known only by its import path.
    """
    if type(stager) is ImportedClassifier:
        return _IMPORTED_CLASSIFIER
    name = MODELS.name_of(type(stager))
    if name is None:
        raise NotPlainError(
            f"{type(stager).__name__} is known only by its import path, and loading a model file "
            "imports nothing. Install it under the entry point group somnoflow.stagers."
        )
    return name


def decode(encoded: Any, read_file: Callable[[str], bytes]) -> Any:
    """Rebuild what an `Encoder` encoded. `read_file` gives the content of an array's file.

    Raises:
        PluginError: It holds the stager of a plugin that is not installed.
    """
    if isinstance(encoded, list):
        return [decode(item, read_file) for item in encoded]
    if not isinstance(encoded, dict):
        return encoded
    if "array" in encoded:
        return _decode_array(read_file(encoded["array"]))
    if "mapping" in encoded:
        return {key: decode(item, read_file) for key, item in encoded["mapping"].items()}

    fields = {key: decode(item, read_file) for key, item in encoded["fields"].items()}
    if "kind" in encoded:
        layout = PARTS[encoded["kind"]]
        attributes = layout.attributes()
        _check_names(encoded["kind"], fields, attributes)
        return layout.holder(**{attributes[name]: value for name, value in fields.items()})

    stager_class = saved_class(encoded)
    attributes = stager_attributes(stager_class)
    if "package" not in encoded:  # A plugin answers for its own changes between versions.
        _check_names(encoded["stager"], fields, attributes)
        _check_names(encoded["stager"], encoded["parameters"], stager_class.model_fields)
    stager = stager_class(**encoded["parameters"])
    for name, attribute in attributes.items():
        setattr(stager, attribute, fields[name])
    return stager


def _check_names(owner: str, saved: Collection[str], expected: Collection[str]) -> None:
    """Nothing that a file lacks may be filled in from a default, which could be retuned."""
    if missing := set(expected) - set(saved):
        raise ValueError(f"{owner} lacks {min(missing)!r}")
    if unknown := set(saved) - set(expected):
        raise ValueError(f"{owner} has the unknown field {min(unknown)!r}")


def saved_class(encoded: Mapping[str, Any]) -> type[Stager]:
    """The class of an encoded stager. Raises `PluginError` if its package is not installed."""
    name = encoded["stager"]
    if name == _IMPORTED_CLASSIFIER:
        return ImportedClassifier
    if "package" in encoded:
        package = Package(**encoded["package"])
        installed = MODELS.package_of(name) if name in MODELS else None
        if installed is None or installed.name != package.name:
            raise PluginError(
                f"needs the stager {name!r} of the package {package}, which is not installed. "
                "Install that package."
            )
    return MODELS[name]


def _decode_array(content: bytes) -> NDArray[Any]:
    """The header is checked against the file's size before anything is allocated."""
    buffer = io.BytesIO(content)
    np.lib.format.read_magic(buffer)
    shape, _, dtype = np.lib.format.read_array_header_1_0(buffer)
    declared_bytes = math.prod(shape) * dtype.itemsize
    if dtype.kind not in _NUMBER_KINDS or declared_bytes != len(content) - buffer.tell():
        raise ValueError("an array is not plain numbers")
    return np.load(io.BytesIO(content), allow_pickle=False)


def _not_plain(what: str) -> NotPlainError:
    return NotPlainError(
        f"its fitted state holds {what}. Keep only arrays of numbers, numbers, text, a Scaler, and "
        "lists and text-keyed dicts of those; for a scikit-learn classifier, subclass EpochStager."
    )
