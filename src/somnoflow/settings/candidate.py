"""A candidate: one model, by name or by import path, with its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from math import isfinite, prod
from typing import Annotated

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    GetJsonSchemaHandler,
    JsonValue,
    model_validator,
)
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema

from somnoflow.errors import PluginError, SettingsError, unknown_name
from somnoflow.hypnogram import TASKS
from somnoflow.models.registry import MODELS
from somnoflow.models.stagers import import_paths
from somnoflow.models.stagers.import_paths import EXAMPLE_PATH, IMPORT_PATH_PATTERN, is_import_path
from somnoflow.models.stagers.imported_classifier import ImportedClassifier, stager_fields
from somnoflow.models.stagers.stager import Stager
from somnoflow.settings.field_types import Features, ProtocolName, Tasks, Transforms
from somnoflow.settings.section import NOT_EMPTY, Section, check_keys, one_of, validate
from somnoflow.support.registry import Package

_MOST_GRID_POINTS = 1000


@dataclass(frozen=True)
class ModelMenu:
    """An annotation for Prefect's form: a drop-down list of names, or a box for an import path."""

    other_names: tuple[str, ...] = ()
    pattern: str = IMPORT_PATH_PATTERN
    """What Prefect lets through besides the names."""

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        name = {"title": "Name", "type": "string", "enum": [*MODELS, *self.other_names]}
        path = {"title": "Import path", "type": "string", "pattern": self.pattern}
        return {"anyOf": [name, path | {"examples": [EXAMPLE_PATH]}]}


def _check_model(model: str) -> str:
    """A name may be in any case. An import path is checked when its stager is built."""
    model = model.strip()
    if is_import_path(model):
        return model
    name = model.lower()
    if name in MODELS:
        return name
    if "." in model:
        module, _, class_name = model.rpartition(".")
        raise SettingsError(f"an import path has a colon. Did you mean '{module}:{class_name}'?")
    raise SettingsError(
        f"{unknown_name('model', model, MODELS)} Or give an import path, such as {EXAMPLE_PATH}."
    )


def _as_json(value: object) -> object:
    """Make Python's tuples, ranges, NumPy values and number keys what JSON would make them."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_as_json(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, float) and not isfinite(value):
        raise SettingsError(f"{value} is not a finite number.")
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise SettingsError(
        f"a {type(value).__name__} cannot be a parameter. "
        "Use numbers, text, true, false, null, and lists and mappings of those."
    )


ModelName = Annotated[str, AfterValidator(_check_model), ModelMenu()]
Parameters = Annotated[dict[str, JsonValue], BeforeValidator(_as_json)]
Grid = Annotated[dict[str, Annotated[list[JsonValue], NOT_EMPTY]], BeforeValidator(_as_json)]


class Candidate(Section):
    """A model and its parameters. What it leaves empty, it takes from the sweep."""

    model: ModelName
    """A model's name, or the import path of a scikit-learn classifier or of a Stager."""
    parameters: Parameters = {}
    """Those that differ from the model's defaults, such as {"trees": 100}."""
    grid: Grid = {}
    """Parameters with several values, for a grid search. Each combination is a candidate."""
    features: Features | None = None
    """Feature sets, or patterns of feature names, for this model only."""
    transforms: Transforms | None = None
    """Transforms of the features, such as zscore, for this model only."""
    tasks: Tasks | None = None
    """The sets of classes to tell apart, for this model only."""
    protocol: ProtocolName | None = None
    """The kind of cross-validation, for this model only."""
    reference: str = ""
    """Where a paper reports this experiment."""
    paper_kappa: dict[Annotated[str, one_of("task", TASKS)], float] = {}
    """The paper's kappa by task, to be shown beside ours."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: object) -> object:
        return {"model": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check_grid(self) -> "Candidate":
        if prod(len(values) for values in self.grid.values()) > _MOST_GRID_POINTS:
            raise SettingsError(f"a grid may have up to {_MOST_GRID_POINTS} combinations.")
        for candidate in self.expanded():
            candidate.check_parameters()
        return self

    def check_parameters(self) -> None:
        """Raise `SettingsError` if the model is missing, or refuses a parameter's name or value."""
        try:
            stager = self.stager()
        except PluginError as error:
            raise SettingsError(str(error)) from None
        if isinstance(stager, ImportedClassifier):
            _check_classifier(stager.model_dump_json())

    def expanded(self) -> list["Candidate"]:
        """One candidate for each combination of the grid's values, or one if there is no grid.

        Examples:
            >>> grid_search = Candidate(model="knn", grid={"k": [5, 10]})
            >>> [candidate.name for candidate in grid_search.expanded()]
            ['knn(k=5)', 'knn(k=10)']
        """
        candidates = []
        for values in product(*self.grid.values()):
            parameters = self.parameters | dict(zip(self.grid, values, strict=True))
            candidates.append(self.model_copy(update={"parameters": parameters, "grid": {}}))
        return candidates

    def stager(self) -> Stager:
        """Build a new, unfitted model. Its `model_dump()` is part of the cache keys.

        Raises:
            SettingsError: A parameter is wrong.
            PluginError: This process lacks the model's package or module, as a worker may.
        """
        model_class = self._model_class()
        if not issubclass(model_class, Stager):
            fields = stager_fields(self.model, self.parameters)
            return validate(ImportedClassifier, fields, self.model)
        check_keys(f"{self.model} parameter", self.parameters, model_class)
        return validate(model_class, self.parameters, self.model)

    def packages(self) -> tuple[Package, ...]:
        """The installed packages, other than somnoflow, that provide the model.

        Returns:
            Nothing for a built-in model, nor for a module that belongs to no package.

        Raises:
            PluginError: The model is that of a plugin that this process lacks.
        """
        if is_import_path(self.model):
            return import_paths.packages_of_path(self.model)
        self._check_is_installed()
        package = MODELS.package_of(self.model)
        return (package,) if package else ()

    def source_digest(self) -> str | None:
        """For the cache keys: a hash of the model's source file, if that belongs to no package.

        Such a file has no version to raise, and an edit must not be served old results.
        """
        if is_import_path(self.model) and not self.packages():
            return import_paths.source_digest(self.model)
        return None

    @property
    def name(self) -> str:
        """The model, with whatever differs from its defaults and from the sweep's settings.

        Examples:
            >>> Candidate(model="lda", parameters={"shrinkage": 0.5}, features=["park"]).name
            'lda(shrinkage=0.5)[park]'
        """
        stager = self.stager()
        if isinstance(stager, ImportedClassifier):
            changed = stager.changed_parameters()
        else:
            changed = stager.model_dump(exclude_defaults=True)
        overrides = [", ".join(names) for names in (self.features, self.transforms) if names]
        if self.protocol:
            overrides.append(self.protocol)

        name = self.model
        if changed:
            parameters = ", ".join(f"{key}={value}" for key, value in sorted(changed.items()))
            name += f"({parameters})"
        if overrides:
            name += f"[{'; '.join(overrides)}]"
        return name

    def _model_class(self) -> type:
        if is_import_path(self.model):
            return import_paths.import_model_class(self.model)
        self._check_is_installed()
        return MODELS[self.model]

    def _check_is_installed(self) -> None:
        """A candidate is validated where the run starts, and then sent to workers as it is."""
        if self.model not in MODELS:
            raise PluginError(
                f"no installed package adds the model {self.model!r} here. "
                "Install its package on every worker."
            )


@lru_cache(maxsize=2 * _MOST_GRID_POINTS)
def _check_classifier(stager_json: str) -> None:
    """Cached, because it fits the classifier, and a run validates its settings several times."""
    ImportedClassifier.model_validate_json(stager_json).check_values()
