"""Model files: a ZIP of one JSON document and NumPy arrays. Loading one runs no code from it.

`layout` says what a file holds. Formats 1 and 2 are read through `old_formats`.
"""

import io
import json
import os
import warnings
import zipfile
import zlib

import numpy as np

from somnoflow import __version__
from somnoflow.errors import ModelError, PluginError, SettingsError, one_line
from somnoflow.features import FEATURES, GROUPS
from somnoflow.features.transforms import STEPS, transform
from somnoflow.hypnogram import TASKS
from somnoflow.io.sources.locations import Location
from somnoflow.models.files.encoding import Encoder, decode, saved_name, with_lengths
from somnoflow.models.files.model import Card, FeatureSettings, Model
from somnoflow.models.files.old_formats import upgraded
from somnoflow.models.files.portable import NotPlainError, check_convertible, portable
from somnoflow.models.registry import BUILT_IN_MODELS
from somnoflow.models.stagers.imported_classifier import ImportedClassifier
from somnoflow.models.stagers.stager import Stager
from somnoflow.models.stagers.toy_data import toy_cohort
from somnoflow.support.arrays import FloatArray

MODEL_FORMAT = 3
SUFFIX = ".somnoflow"
_DOCUMENT = "model.json"
_MOST_BYTES = 1024**3
_BROKEN_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OverflowError)
_BROKEN_CONTENT_ERRORS = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


def check_can_be_saved(candidate_name: str, stager: Stager, task: str) -> None:
    """Check, before any fitting on real data, that a stager could be saved once it is fitted.

    Unless the stager is built in, a copy is fitted on a little made-up data, saved and compared.

    Args:
        candidate_name: What to call the model in the message.
        stager: The unfitted stager. It is not changed.
        task: The task that it will be fitted for, such as `stages3`.

    Raises:
        ModelError: It could not be saved. The message says what can be.
    """
    if type(stager) in BUILT_IN_MODELS.values():
        return
    try:
        saved_name(stager)
        with warnings.catch_warnings(action="ignore"):
            if isinstance(stager, ImportedClassifier):
                check_convertible(stager.make_classifier(0, seed=0))
                portable(stager.trial_fit(len(TASKS[task])))
            else:
                cohort = toy_cohort(stager, task)
                _check_round_trip(stager.model_copy(deep=True).fit(cohort.training), cohort.night)
    except NotPlainError as error:
        raise ModelError(f"{candidate_name} cannot be saved: {error}") from None
    except PluginError:
        raise
    except Exception as error:  # Another package's model can raise anything.
        raise ModelError(
            f"{candidate_name} cannot be saved: a trial for {task} on made-up data failed "
            f"({one_line(error).rstrip('.')}). Correct the model or its parameters."
        ) from error


def model_bytes(model: Model) -> bytes:
    """The content of a model's file. The same model always gives the same bytes.

    Raises:
        ModelError: The model cannot be written as plain arrays, or is too large to load again.
    """
    encoder = Encoder()
    try:
        fitted = {
            "stagers": {task: encoder.encode(stager) for task, stager in model.stagers.items()},
            "apnea": encoder.encode(model.apnea),
            "typical": encoder.encode(model.typical),
            "rest": encoder.encode(model.rest),
        }
        _check_plugin_stagers(model)
    except NotPlainError as error:
        raise ModelError(f"{model.card.method} cannot be saved: {error}") from None

    default_lengths = {name: step.default_length for name, step in STEPS.items()}
    transforms = [with_lengths(recipe, default_lengths) for recipe in model.features.transforms]
    document = {
        "format_version": MODEL_FORMAT,
        "somnoflow_version": __version__,
        "card": model.card.model_dump(),
        "features": model.features.model_dump() | {"transforms": transforms},
        **fitted,
    }
    files = {_DOCUMENT: json.dumps(document, indent=1).encode()} | encoder.array_files
    if sum(len(content) for content in files.values()) > _MOST_BYTES:
        raise ModelError(
            f"{model.card.method} cannot be saved: it is larger than 1 GB. "
            "Use fewer or smaller trees, or a lower max_epochs."
        )
    return _zipped(files)


def read_model_file(url: str | os.PathLike[str]) -> bytes:
    """The content of a model file at a path or URL. Raises `ModelError` if there is none."""
    location = Location.of(url)
    with location.reaching():
        if not location.filesystem.isfile(location.root):
            raise ModelError(f"{url}: no such file. Give one that `somnoflow train` wrote.")
        if location.filesystem.size(location.root) > _MOST_BYTES:
            raise ModelError(f"{url}: is larger than 1 GB, so it is no model file.")
        return location.filesystem.cat_file(location.root)


def load_model(url: str | os.PathLike[str]) -> Model:
    """Read and parse the model file at a path or URL."""
    return parse_model(read_model_file(url), os.fspath(url))


def parse_model(content: bytes, name: str) -> Model:
    """Build the model from a file's content. `name` is the file's name, for messages.

    Raises:
        ModelError: The file is damaged, is too new, or needs a plugin that is not installed.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            model = _read_archive(archive, name)
        _check_features_are_known(model.features, name)
        _try_out(model)
    except PluginError as error:
        raise ModelError(f"{name}: {error}") from None
    except (*_BROKEN_ZIP_ERRORS, *_BROKEN_CONTENT_ERRORS, SettingsError) as error:
        raise ModelError(
            f"{name}: is not a somnoflow model file, or is damaged ({one_line(error)[:100]}). "
            "Copy it again, or make one with `somnoflow train`."
        ) from None
    return model


def _zipped(files: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            # A bare ZipInfo has a fixed date, so the bytes do not depend on the time of saving.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _read_archive(archive: zipfile.ZipFile, name: str) -> Model:
    if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
        raise ValueError("it unpacks to over 1 GB")
    document = json.loads(archive.read(_DOCUMENT))
    if document["format_version"] > MODEL_FORMAT:
        raise ModelError(
            f"{name}: has model format {document['format_version']}, and somnoflow "
            f"{__version__} reads formats up to {MODEL_FORMAT}. Upgrade somnoflow."
        )
    if document["format_version"] < MODEL_FORMAT:
        document = upgraded(document)
    stagers = {task: decode(stager, archive.read) for task, stager in document["stagers"].items()}
    return Model(
        card=Card(**document["card"]),
        features=FeatureSettings(**document["features"]),
        stagers=stagers,
        apnea=decode(document["apnea"], archive.read),
        typical=decode(document["typical"], archive.read),
        rest=decode(document["rest"], archive.read),
    )


def _check_features_are_known(features: FeatureSettings, name: str) -> None:
    # Only a plugin's version is text, and it names the package.
    plugin_sets = {
        group: version for group, version in features.versions.items() if isinstance(version, str)
    }
    for group, version in plugin_sets.items():
        if group not in GROUPS:
            raise ModelError(
                f"{name}: needs the feature set {group!r}, version {version}, and no installed "
                "package adds it. Install that package."
            )
    unknown = [feature for feature in features.names if feature not in FEATURES]
    if unknown:
        remedy = "Upgrade somnoflow."
        if plugin_sets:
            used = ", ".join(f"{group} {version}" for group, version in plugin_sets.items())
            remedy = f"Install the versions that it was trained with: {used}."
        raise ModelError(f"{name}: needs the unknown feature {unknown[0]!r}. {remedy}")


def _try_out(model: Model) -> None:
    """Run the model once, so that parts that do not fit together fail now and not on a night."""
    if not model.stagers and not model.apnea and not model.rest:
        raise ValueError("it holds nothing fitted")
    values = np.ones((2, len(model.features.names)), np.float32)
    for task, stager in model.stagers.items():
        probabilities = stager.predict_proba(transform(values, model.features.transforms))
        if probabilities.shape[1] != len(TASKS[task]):
            raise ValueError(f"its classes are not those of {task}")
    if model.rest:
        model.rest.log_odds_of_being_up(values)
    for apnea_model in model.apnea:
        apnea_model.log_odds(np.zeros((2, len(apnea_model.signs)), np.float32))


def _check_plugin_stagers(model: Model) -> None:
    """What a plugin keeps may depend on its data, so the trial before fitting is not enough."""
    for stager in model.stagers.values():
        if type(stager) in (*BUILT_IN_MODELS.values(), ImportedClassifier):
            continue
        values = 1 + np.random.default_rng(0).random((50, len(model.features.names)))
        _check_round_trip(stager, transform(values, model.features.transforms))


def _check_round_trip(stager: Stager, night: FloatArray) -> None:
    """Raise `NotPlainError` unless a saved and loaded copy stages the night as the stager does."""
    encoder = Encoder()
    document = json.dumps(encoder.encode(stager))
    expected = stager.predict_proba(night)
    remedy = "Declare all that `fit` sets with pydantic's PrivateAttr, and set each of those."
    try:
        copy = decode(json.loads(document), encoder.array_files.__getitem__)
        actual = copy.predict_proba(night)
        same_classes = np.array_equal(copy.decide(expected), stager.decide(expected))
    except _BROKEN_CONTENT_ERRORS as error:
        raise NotPlainError(f"a saved copy fails ({one_line(error)}). {remedy}") from None
    if not same_classes or not np.allclose(actual, expected, atol=1e-3, equal_nan=True):
        raise NotPlainError(f"a saved copy answers differently. {remedy}")
