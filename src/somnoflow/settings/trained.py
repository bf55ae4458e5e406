"""The settings for training a model, and for applying one."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from somnoflow.errors import SettingsError, unknown_name
from somnoflow.events.kinds import APNEA_MODELS, CYCLES, MINUTES, OURS, TRANSFER
from somnoflow.settings.candidate import Candidate, ModelMenu, Parameters
from somnoflow.settings.field_types import CohortWeights, Features, Names, Seed, Transforms
from somnoflow.settings.section import AS_LIST, DISTINCT, NOT_EMPTY, Section, menu, one_of, validate

_TASKS = ("stages2", "stages3", "stages4", "stages5", MINUTES)
_Task = Annotated[str, one_of("task", _TASKS), menu(_TASKS)]


class TrainSettings(Section):
    """What to train on a whole cohort."""

    tasks: Annotated[list[_Task], AS_LIST, DISTINCT, NOT_EMPTY] = ["stages3"]
    """One file can hold several sets of stages. apnea-minute needs a file of its own."""
    # Which models are right depends on the tasks, so Prefect lets any text through.
    model: Annotated[str, ModelMenu(other_names=(TRANSFER, CYCLES), pattern=".")] = OURS
    """A name or an import path, as in a sweep. For apnea-minute, one of our three detectors."""
    parameters: Parameters = {}
    """The model's parameters that differ from its defaults, such as {"trees": 100}."""
    features: Features | None = None
    """Feature sets, or patterns of feature names. By default the model's own."""
    transforms: Transforms | None = None
    """Such as raw or zscore+smooth:2. Each adds a copy of every feature. By default the model's."""
    training_only: CohortWeights = {}
    """Cohorts to train on and never test, such as model-labelled ones: {"holter": 0.3}."""
    winner_of: str | None = None
    """A sweep's id, or `latest`. Its best model that is not optimistic replaces the model above."""
    folds: Annotated[int, Field(ge=0, le=1000)] = 8
    """Cross-validation folds, by person, for the accuracy on the model's card; 0 to skip that."""
    seed: Seed = 0
    """The random seed of the folds and the model."""

    @model_validator(mode="after")
    def _check_together(self) -> "TrainSettings":
        if self.folds == 1:
            raise SettingsError("folds must be 0, or 2 or more.")
        if MINUTES in self.tasks:
            self._check_apnea()
        elif self.candidate().stager().test_threshold():
            raise SettingsError("a threshold chosen on test results cannot go into a model.")
        return self

    def _check_apnea(self) -> None:
        if len(self.tasks) > 1 or self.winner_of:
            raise SettingsError(f"{MINUTES} is trained on its own, and from no sweep.")
        if self.training_only:
            raise SettingsError(f"training_only is for stages, and not for {MINUTES}.")
        if self.model not in APNEA_MODELS:
            raise SettingsError(unknown_name("apnea model", self.model, APNEA_MODELS))

    def candidate(self) -> Candidate:
        """The staging model to train, with its parameters and its features."""
        given = self.model_dump(include={"model", "parameters", "features", "transforms"})
        return validate(Candidate, given, origin="")


class ApplySettings(Section):
    """Which trained models stage a stored cohort."""

    models: Names = []
    """Files from `somnoflow train`: one for stages, one for apnea. By default the shipped ones."""
    classes: Literal[2, 3, 4] | None = None
    """The number of classes of sleep stages. By default 3, or as many as the model has."""
    assume_rest: bool = False
    """Take all the time from lights off to on for rest, and do not look for being up and about."""
