"""What the sections of the settings share: strict keys, suggestions, and one-line errors."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from somnoflow.errors import SettingsError, unknown_name

Model = TypeVar("Model", bound=BaseModel)
AS_LIST = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
DISTINCT = AfterValidator(lambda names: list(dict.fromkeys(names)))


def validate(model: type[Model], given: Any, origin: str) -> Model:
    """The model, or one line on the first thing wrong."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        place = ".".join(str(part) for part in first["loc"] if part != "[key]")
        message = first["msg"].removeprefix("Value error, ").rstrip(".")
        raise SettingsError(f"{': '.join(filter(None, (origin, place, message)))}.") from None


def one_of(what: str, choices: Collection[str]) -> AfterValidator:
    def check(name: str) -> str:
        if name.strip().lower() not in choices:
            raise SettingsError(unknown_name(what, name, choices))
        return name.strip().lower()

    return AfterValidator(check)


def menu(choices: Collection[str]) -> Any:
    return Field(json_schema_extra={"enum": list(choices)})


def check_keys(what: str, given: Mapping[Any, Any], model: type[BaseModel]) -> None:
    for key in given:
        if key not in model.model_fields:
            raise SettingsError(unknown_name(what, str(key), model.model_fields))


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _suggest_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            check_keys("setting", given, cls)
        return given
