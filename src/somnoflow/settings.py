"""The one settings model, behind the YAML file, the command line and Prefect's form."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import yaml
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from somnoflow.cohort.epoch_rules import EPOCH_RULES
from somnoflow.cohort.recording_rules import RECORDING_RULES
from somnoflow.errors import SettingsError, one_line, unknown_name
from somnoflow.features import SET_NAMES
from somnoflow.features.transforms import parse_recipe
from somnoflow.formats.limits import MAX_RATE_HZ
from somnoflow.formats.options import COLUMN_KEYS, KINDS, ReadOptions
from somnoflow.formats.stage_labels import SCHEMES
from somnoflow.formats.text import decode
from somnoflow.hypnogram import TASKS
from somnoflow.recording import Role
from somnoflow.signals.detection import BEAT_DETECTORS, BREATH_DETECTORS
from somnoflow.signals.heartbeats import ANNOTATED
from somnoflow.staging import MODELS
from somnoflow.staging.stager import Stager

__all__ = ["Candidate", "ClusterSettings", "IngestSettings", "Limits", "Settings", "SweepSettings"]

_MAX_FILE_BYTES = 1024**2
Model = TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], given: Any, origin: str) -> Model:
    """The model, or one line on the first thing wrong."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        place = ".".join(str(part) for part in first["loc"] if part != "[key]")
        message = first["msg"].removeprefix("Value error, ").rstrip(".")
        raise SettingsError(f"{': '.join(filter(None, (origin, place, message)))}.") from None


def _one_of(what: str, choices: Collection[str]) -> AfterValidator:
    def check(name: str) -> str:
        if name.strip().lower() not in choices:
            raise SettingsError(unknown_name(what, name, choices))
        return name.strip().lower()

    return AfterValidator(check)


def _menu(choices: Collection[str]) -> Any:
    return Field(json_schema_extra={"enum": list(choices)})


def _check_keys(what: str, given: Mapping[Any, Any], model: type[BaseModel]) -> None:
    for key in given:
        if key not in model.model_fields:
            raise SettingsError(unknown_name(what, str(key), model.model_fields))


def _check_recipe(recipe: str) -> str:
    parse_recipe(recipe)
    return recipe


def _check_pattern(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise SettingsError(f"{pattern!r} is not a regular expression: {error}.") from None
    return pattern


_BEAT_SOURCES = [*BEAT_DETECTORS, ANNOTATED]
_ROLES = [role.value for role in Role]
_RULES = [*EPOCH_RULES, *RECORDING_RULES]
_AS_TEXT = BeforeValidator(
    lambda value: ",".join(map(str, value)) if isinstance(value, list) else str(value)
)
_AS_LIST = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
_DISTINCT = AfterValidator(lambda names: list(dict.fromkeys(names)))
FeatureSet = Annotated[str, _one_of("feature set", SET_NAMES), _menu(SET_NAMES)]
Task = Annotated[str, _one_of("task", TASKS), _menu(TASKS)]
Recipe = Annotated[str, AfterValidator(_check_recipe)]


class _Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _suggest_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            _check_keys("setting", given, cls)
        return given


class Limits(_Section):
    """Both ends are allowed."""

    min: float | None = None
    max: float | None = None


class IngestSettings(_Section):
    """From raw files to the feature cube."""

    channels: dict[Annotated[str, _one_of("role", _ROLES)], str] = {}
    """The label to use for a role, where the usual labels do not find it: {"ecg": "X1"}."""
    all_channels: bool = False
    """Store every channel, not only those with a role."""
    kind: Annotated[str, _one_of("kind", KINDS), _menu(KINDS)] | None = None
    """What the numbers in CSV and text files are."""
    columns: dict[Annotated[str, _one_of("column", COLUMN_KEYS)], Annotated[str, _AS_TEXT]] = {}
    """Columns of text files, by heading or number from 1: {"time": "t", "bcg": "2,3,4,5"}."""
    rate_hz: Annotated[float, Field(gt=0, le=MAX_RATE_HZ)] | None = None
    """The sampling rate of a text file that has no time column."""
    interval_unit: Literal["s", "ms"] | None = None
    """Of RR intervals. By default their size tells."""
    stage_scheme: Annotated[str, _one_of("stage scheme", SCHEMES), _menu(SCHEMES)] | None = None
    """What the integers of a text hypnogram mean."""
    scoring_epoch_s: Annotated[float, Field(gt=0, le=3600)] | None = None
    """The length of a row in a hypnogram that has no times. By default 30 s."""
    manifest: str | None = None
    """A table of recordings, subjects and covariates. By default the source's manifest.csv."""
    rules: Annotated[
        list[Annotated[str, _one_of("rule", _RULES), _menu(_RULES)]], _AS_LIST, _DISTINCT
    ] = []
    """The papers' rules for leaving out recordings and epochs."""
    require: dict[Annotated[str, AfterValidator(str.lower)], Limits] = {}
    """Keep only recordings whose covariates are within limits: {"ahi": {"max": 5}}."""
    subject_pattern: Annotated[str, AfterValidator(_check_pattern)] | None = None
    """A regular expression whose first group finds the person in a recording's name."""
    beat_detector: Annotated[str, _one_of("beat detector", _BEAT_SOURCES), _menu(_BEAT_SOURCES)] = (
        "default"
    )
    """How beats are found in an ECG. Without an ECG, annotated beats are used."""
    breath_detector: Annotated[
        str, _one_of("breath detector", BREATH_DETECTORS), _menu(BREATH_DETECTORS)
    ] = "default"
    """How breaths are found in a respiration signal."""
    features: Annotated[list[FeatureSet], _AS_LIST, Field(min_length=1)] = ["all"]
    """The feature sets to compute, as far as each recording has their inputs."""

    def read_options(self) -> ReadOptions:
        shared = (
            "all_channels",
            "kind",
            "columns",
            "rate_hz",
            "interval_unit",
            "stage_scheme",
            "scoring_epoch_s",
        )
        channels = {Role(role): label for role, label in self.channels.items()}
        return ReadOptions(channels, **{name: getattr(self, name) for name in shared})


class Candidate(_Section):
    """A model and its parameters."""

    model: Annotated[str, _one_of("model", MODELS), _menu(MODELS)]
    parameters: dict[str, int | float | str] = {}

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"model": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check_parameters(self) -> "Candidate":
        self.stager()
        return self

    def stager(self) -> Stager:
        """A new, unfitted model."""
        _check_keys(f"{self.model} parameter", self.parameters, MODELS[self.model])
        return validate(MODELS[self.model], self.parameters, self.model)

    @property
    def name(self) -> str:
        """The model, with each parameter that differs from its default."""
        changed = self.stager().model_dump(exclude_defaults=True)
        listed = ", ".join(f"{name}={value}" for name, value in sorted(changed.items()))
        return f"{self.model}({listed})" if changed else self.model


class SweepSettings(_Section):
    """Which models are cross-validated, on what."""

    tasks: Annotated[list[Task], _AS_LIST, _DISTINCT, Field(min_length=1)] = ["stages3"]
    """The sets of classes to tell apart."""
    models: Annotated[list[Candidate], _AS_LIST, Field(min_length=1)] = [
        Candidate(model=name) for name in ("random-forest", "lda", "gradient-boosting")
    ]
    """The candidates, which all get the same folds."""
    features: Annotated[list[FeatureSet], _AS_LIST, Field(min_length=1)] = ["ours"]
    """The feature sets that the models see, as far as the cohort has them."""
    transforms: Annotated[list[Recipe], _AS_LIST, _DISTINCT, Field(min_length=1)] = [
        "raw",
        "zscore+smooth:2",
        "zscore+smooth:8",
    ]
    """Each feature is given to the models once per recipe, computed within its own night."""
    folds: Annotated[int, Field(ge=2)] = 8
    """The number of folds by person. With fewer people than that, each person is a fold."""
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    """Seeds the folds, the models and the shuffle."""
    shuffle_stages: bool = False
    """A control: shuffle each night's stages first, after which kappa should be about 0."""


class ClusterSettings(_Section):
    """Where the work runs."""

    workers: Annotated[int, Field(ge=1)] | None = None
    """Processes in the local Dask cluster. By default one per core, as far as memory allows."""
    address: str | None = None
    """A running Dask scheduler to use instead, such as tcp://scheduler:8786."""


class Settings(_Section):
    """Everything but the source, the store and the cohort's name."""

    ingest: IngestSettings = IngestSettings()
    sweep: SweepSettings = SweepSettings()
    cluster: ClusterSettings = ClusterSettings()


SWEEPS: dict[str, SweepSettings] = {
    "default": SweepSettings(),
    "quick": SweepSettings(models=[Candidate(model="lda")]),
    "shuffled": SweepSettings(shuffle_stages=True),
}


def load_sweep(name_or_path: str) -> SweepSettings:
    if name_or_path in SWEEPS:
        return SWEEPS[name_or_path]
    path = Path(name_or_path)
    if not path.suffix and not path.is_file():
        raise SettingsError(f"{unknown_name('sweep', name_or_path, SWEEPS)} Or give a YAML file.")
    return load_file(SweepSettings, path)


def load_file(model: type[Model], path: Path) -> Model:
    try:
        if path.stat().st_size > _MAX_FILE_BYTES:
            raise SettingsError(f"{path}: larger than 1 MB, so not a settings file.")
        given = yaml.load(decode(path.read_bytes()), _PlainLoader)
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}. Check the path.") from None
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}" if mark else "it"
        problem = getattr(error, "problem", None) or one_line(error)
        raise SettingsError(f"{path}: {place} is not valid YAML: {problem}.") from None
    return validate(model, {} if given is None else given, str(path))


class _PlainLoader(yaml.SafeLoader):
    """Refuses a repeated key, of which YAML would silently keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"{key.value!r} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)
