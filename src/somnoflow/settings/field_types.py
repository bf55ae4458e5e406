"""The types of the settings that several sections have."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from somnoflow.cohort_rules.epoch_rules import EPOCH_RULES
from somnoflow.errors import PluginError, SettingsError
from somnoflow.evaluation.protocols import PROTOCOLS
from somnoflow.features import feature_names
from somnoflow.features.transforms import parse_recipe
from somnoflow.hypnogram import TASKS
from somnoflow.settings.section import AS_LIST, DISTINCT, NOT_EMPTY, menu, one_of


def _check_selector(selector: str) -> str:
    try:
        feature_names(selector)
    except PluginError as error:  # As a SettingsError, it is reported with the setting's name.
        raise SettingsError(str(error)) from None
    return selector


def _check_recipe(recipe: str) -> str:
    parse_recipe(recipe)
    return recipe


Task = Annotated[str, one_of("task", TASKS), menu(TASKS)]
Tasks = Annotated[list[Task], AS_LIST, DISTINCT, NOT_EMPTY]
_Selector = Annotated[str, AfterValidator(_check_selector)]
Features = Annotated[list[_Selector], AS_LIST, DISTINCT, NOT_EMPTY]
_Recipe = Annotated[str, AfterValidator(_check_recipe)]
Transforms = Annotated[list[_Recipe], AS_LIST, DISTINCT, NOT_EMPTY]
_EpochRule = Annotated[str, one_of("rule for epochs", EPOCH_RULES), menu(EPOCH_RULES)]
EpochRules = Annotated[list[_EpochRule], AS_LIST, DISTINCT]
ProtocolName = Annotated[str, one_of("protocol", PROTOCOLS), menu(PROTOCOLS)]
Names = Annotated[list[str], AS_LIST, DISTINCT]
Covariate = Annotated[str, AfterValidator(str.lower)]
Seed = Annotated[int, Field(ge=0, lt=2**31)]


def _with_weights(cohorts: object) -> object:
    """A name, or a list of names, has the weight 1."""
    if isinstance(cohorts, str):
        return {cohorts: 1.0}
    return dict.fromkeys(cohorts, 1.0) if isinstance(cohorts, list) else cohorts


CohortWeights = Annotated[
    dict[str, Annotated[float, Field(gt=0, le=1)]], BeforeValidator(_with_weights)
]
