"""Turning fitted stagers into JSON and NumPy arrays, and back, without pickle.

Decoding builds only the classes listed here and the stagers of `MODELS`. It imports nothing that a
file names. The names and fields of those classes are the file format: when one changes, raise the
format's version and read the old one too.
"""

import hashlib
import io
import math
from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import JsonValue

from somnoflow.errors import PluginError
from somnoflow.events.heartbeat import ApneaModel
from somnoflow.models.files import stand_ins
from somnoflow.models.files.model import Typical
from somnoflow.models.files.portable import NotPlainError, portable
from somnoflow.models.registry import MODELS
from somnoflow.models.stagers.crf import Crf
from somnoflow.models.stagers.discriminant import Discriminant
from somnoflow.models.stagers.ensemble import Ensemble
from somnoflow.models.stagers.imported_classifier import ImportedClassifier
from somnoflow.models.stagers.rest_detector import RestDetector
from somnoflow.models.stagers.stager import Scaler, Stager
from somnoflow.models.stagers.trees import Trees
from somnoflow.support.registry import Package

_FORMAT_1_PARTS = (
    Crf,
    Discriminant,
    Ensemble,
    RestDetector,
    Scaler,
    Trees,
    Typical,
    stand_ins.KernelMachine,
    stand_ins.Linear,
    stand_ins.Neighbours,
)
_FORMAT_2_PARTS = (
    ApneaModel,  # Format 1 has it too, but without its trees.
    stand_ins.Gaussians,
    stand_ins.OneAgainstRest,
    stand_ins.Perceptrons,
    stand_ins.WeightedNeighbours,
)
# Those that our own stager had in format 1.
_FORMAT_1_PARAMETERS = {"trees", "balance", "max_epochs"}
_PARTS: dict[str, type] = {part.__name__: part for part in _FORMAT_1_PARTS + _FORMAT_2_PARTS}
_NUMBER_KINDS = "biuf"  # NumPy's codes for booleans, integers, unsigned integers and floats.
# No plugin can have this name, because it has a colon.
_IMPORTED_CLASSIFIER = "somnoflow:classifier"


class Encoder:
    """Encodes values as JSON, and collects the arrays that the JSON refers to."""

    def __init__(self) -> None:
        self.array_files: dict[str, bytes] = {}
        self.needs_format_2 = False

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
            self.needs_format_2 = True
            return {"mapping": {key: self.encode(item) for key, item in value.items()}}
        if isinstance(value, Stager):
            return self._encode_stager(value)
        if type(value) in _PARTS.values():
            return self._encode_part(value)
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

    def _encode_part(self, part: Any) -> JsonValue:
        if type(part) in _FORMAT_2_PARTS:
            self.needs_format_2 = True
        state = {field.name: self.encode(getattr(part, field.name)) for field in fields(part)}
        return {"part": type(part).__name__, "state": state}

    def _encode_stager(self, stager: Stager) -> JsonValue:
        name = saved_name(stager)
        attributes = sorted((stager.__pydantic_private__ or {}).items())
        encoded: dict[str, JsonValue] = {
            "stager": name,
            "parameters": stager.model_dump(mode="json"),
            "state": {key: self.encode(value) for key, value in attributes},
        }
        has_new_parameters = (
            name == "somnoflow" and stager.model_dump().keys() - _FORMAT_1_PARAMETERS
        )
        if name == _IMPORTED_CLASSIFIER or has_new_parameters:
            self.needs_format_2 = True
        elif package := MODELS.package_of(name):
            self.needs_format_2 = True
            encoded["package"] = asdict(package)
        return encoded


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

    state = {key: decode(item, read_file) for key, item in encoded["state"].items()}
    if "part" in encoded:
        return _PARTS[encoded["part"]](**state)
    package = Package(**encoded["package"]) if "package" in encoded else None
    stager = _stager_class(encoded["stager"], package)(**encoded["parameters"])
    for key in stager.__private_attributes__:
        setattr(stager, key, state[key])
    return stager


def _stager_class(name: str, package: Package | None) -> type[Stager]:
    if name == _IMPORTED_CLASSIFIER:
        return ImportedClassifier
    if package is not None:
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
