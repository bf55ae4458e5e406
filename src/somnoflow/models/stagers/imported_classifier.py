"""The stager for any scikit-learn classifier that is given by its import path."""

import inspect
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

import numpy as np
from pydantic import Field, JsonValue

from somnoflow.errors import SettingsError, one_line, unknown_name
from somnoflow.hypnogram import TASKS
from somnoflow.models.stagers.classifiers import EpochStager
from somnoflow.models.stagers.fitted_classifier import FittedClassifier
from somnoflow.models.stagers.import_paths import import_model_class
from somnoflow.models.stagers.stager import Training
from somnoflow.models.stagers.toy_data import toy_epochs
from somnoflow.support.arrays import IntArray

Arguments = dict[str, JsonValue]
_SET_FOR_THE_USER = ("random_state", "n_jobs")
_CLASS_NAMES = {name for classes in TASKS.values() for name in classes}
# A trial fit has little data and must be quick. Whether these values are right depends on the data.
_LEFT_OUT_OF_TRIALS = ("max_features", "max_samples", "n_components")
_AT_MOST_IN_TRIALS = {"n_estimators": 3, "max_iter": 3, "n_neighbors": 5}


class ImportedClassifier(EpochStager):
    """An `EpochStager` whose classifier is named by an import path.

    Only fitting and the checks import that path. Building one, as loading a model file does, and
    predicting with it, import nothing.
    """

    path: str
    arguments: Arguments = Field(default_factory=dict)
    """The arguments of the classifier's constructor that differ from its defaults."""

    def make_classifier(self, n_epochs: int, seed: int) -> Any:
        classifier_class = import_model_class(self.path)
        defaults = _default_arguments(classifier_class, self.arguments)
        library = classifier_class.__module__.partition(".")[0]
        preset: Arguments = {}
        if "random_state" in defaults:
            preset["random_state"] = seed
        # Fits run side by side, so each gets one core. That is scikit-learn's own default.
        if "n_jobs" in defaults and library != "sklearn":
            preset["n_jobs"] = 1
        if library == "lightgbm":
            preset["verbose"] = -1
        return classifier_class(**preset | self.arguments)

    def changed_parameters(self) -> Arguments:
        """The parameters that differ from the defaults, as a user would give them."""
        of_stager = self.model_dump(exclude_defaults=True, exclude={"path", "arguments"})
        return of_stager | self.arguments

    def check_values(self) -> None:
        """Raise `SettingsError` if the classifier refuses its arguments.

        A classifier checks them only when it is fitted, so it is fitted on a little made-up data.
        """
        try:
            self._check_each_value()
            with suppress(Exception):  # Some arguments suit only two classes, and some only more.
                self.trial_fit(n_classes=2)
                return
            self.trial_fit(n_classes=3)
        except Exception as error:  # Another library can raise anything.
            problem = " ".join(str(error).split()).rstrip(".") or one_line(error)
            if "None" in self.arguments.values():
                problem += ". In YAML and JSON, None is written null"
            raise SettingsError(f"{self.path} cannot be fitted: {problem}.") from None

    def trial_fit(self, n_classes: int) -> FittedClassifier:
        """Fit a small version of the classifier on a few hundred made-up epochs."""
        arguments = {
            name: value for name, value in self.arguments.items() if _suits_a_trial(name, value)
        }
        classifier = self.model_copy(update={"arguments": arguments}).make_classifier(0, seed=0)
        for name, most in _AT_MOST_IN_TRIALS.items():
            value = getattr(classifier, name, None)
            if isinstance(value, int) and value > most:
                classifier.set_params(**{name: most})
        with warnings.catch_warnings(action="ignore"):
            return FittedClassifier.fit(classifier, *toy_epochs(n_classes))

    def _check_each_value(self) -> None:
        """scikit-learn checks each argument's type and range before it looks at the data."""
        classifier = self.make_classifier(0, seed=0)
        try:
            with warnings.catch_warnings(action="ignore"):
                classifier.fit(np.empty((0, 1)), np.empty(0, dtype=int))
        except Exception as error:
            # Its error for a bad argument is of both types. That for empty data is not.
            if isinstance(error, TypeError) and isinstance(error, ValueError):
                raise

    def can_do(self, task: str) -> bool:
        """A weight for a class that the task lacks would be ignored in silence."""
        weights = self.arguments.get("class_weight")
        named = _CLASS_NAMES.intersection(weights) if isinstance(weights, dict) else set()
        return named.issubset(TASKS[task])

    def _classifier_for(self, training: Training, classes: IntArray) -> Any:
        classifier = self.make_classifier(len(classes), training.seed)
        weights = self.arguments.get("class_weight")
        if isinstance(weights, dict):
            classifier.set_params(class_weight=_numbered_weights(weights, training.task, classes))
        return classifier


def stager_fields(path: str, parameters: Mapping[str, JsonValue]) -> Arguments:
    """Sort a candidate's parameters into the fields of an `ImportedClassifier`.

    `balance`, `smoothing` and `max_epochs` go to the stager, unless the classifier has a parameter
    of that name. The rest are the classifier's arguments.

    Raises:
        SettingsError: A parameter is unknown, or one without a default is missing.
    """
    classifier_class = import_model_class(path)
    defaults = _default_arguments(classifier_class, parameters)
    fields: Arguments = {}
    arguments: Arguments = {}
    for name, given in sorted(parameters.items()):
        value = _number_if_exponent(given)
        if name in EpochStager.model_fields and name not in defaults:
            fields[name] = value
        elif name not in defaults:
            _check_extra_argument(classifier_class, name, [*defaults, *EpochStager.model_fields])
            arguments[name] = value
        elif name in _SET_FOR_THE_USER or not _is_default(classifier_class, name, value):
            arguments[name] = value
    _check_class_names(arguments.get("class_weight"))

    # Balancing divides by the classes' shares, which makes sense only for real probabilities.
    if not hasattr(classifier_class(**arguments), "predict_proba"):
        fields.setdefault("balance", 0.0)
    return fields | {"path": path, "arguments": arguments}


def _default_arguments(classifier_class: type, given: Mapping[str, JsonValue]) -> dict[str, object]:
    required = {}
    for name, parameter in inspect.signature(classifier_class).parameters.items():
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if is_variadic or parameter.default is not parameter.empty:
            continue
        if name not in given:
            raise SettingsError(
                f"{classifier_class.__name__} needs the parameter {name!r}. Give it; or, if it "
                "is another estimator, build the two in an EpochStager of your own."
            )
        required[name] = given[name]
    return classifier_class(**required).get_params(deep=False)


def _is_default(classifier_class: type, name: str, value: JsonValue) -> bool:
    parameter = inspect.signature(classifier_class).parameters.get(name)
    # The type matters: max_features=1 is one feature, and max_features=1.0 is all of them.
    if parameter is None or type(parameter.default) is not type(value):
        return False
    return parameter.default == value


def _check_extra_argument(classifier_class: type, name: str, known: list[str]) -> None:
    """LightGBM and XGBoost take any keyword, so for them only an evident typo is refused."""
    parameters = inspect.signature(classifier_class).parameters.values()
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters)
    if not takes_any or get_close_matches(name, known, cutoff=0.9):
        raise SettingsError(unknown_name(f"{classifier_class.__name__} parameter", name, known))


def _number_if_exponent(value: JsonValue) -> JsonValue:
    """YAML reads 1e-3 as text, because it has no decimal point."""
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d+(\.\d*)?[eE][-+]?\d{1,2}", value):
        return float(value)
    return value


def _suits_a_trial(name: str, value: JsonValue) -> bool:
    if name == "hidden_layer_sizes":
        return True
    # Other lists and mappings have an entry for each class or feature of the real data.
    return name not in _LEFT_OUT_OF_TRIALS and not isinstance(value, list | dict)


def _check_class_names(class_weight: JsonValue) -> None:
    if not isinstance(class_weight, dict):
        return
    most_classes = max(len(classes) for classes in TASKS.values())
    positions = {str(position) for position in range(most_classes)}
    for name, weight in class_weight.items():
        if name not in _CLASS_NAMES | positions:
            raise SettingsError(unknown_name("class in class_weight", name, _CLASS_NAMES))
        if not isinstance(weight, int | float) or weight < 0:
            raise SettingsError(f"class_weight: that of {name} must be a number, 0 or more.")


def _numbered_weights(weights: Arguments, task: str, classes: IntArray) -> dict[int, JsonValue]:
    """Weights by class name or position, renumbered as `FittedClassifier` numbers the classes."""
    names = list(TASKS[task])
    numbered = {}
    for number, position in enumerate(np.unique(classes)):
        by_position = weights.get(str(position), 1.0)
        numbered[number] = weights.get(names[position], by_position)
    return numbered
