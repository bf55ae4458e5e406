"""The settings for training a model, and for applying one."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from somnoflow.errors import SettingsError, unknown_name
from somnoflow.events.kinds import CYCLES, MINUTES, OURS
from somnoflow.settings.section import AS_LIST, DISTINCT, Section, menu, one_of, validate
from somnoflow.settings.sweep import Candidate, Features, Seed, Transforms, Value

_TASKS = ("stages2", "stages3", "stages4", "stages5", MINUTES)


class TrainSettings(Section):
    """What to train on a whole cohort."""

    tasks: Annotated[
        list[Annotated[str, one_of("task", _TASKS), menu(_TASKS)]],
        AS_LIST,
        DISTINCT,
        Field(min_length=1),
    ] = ["stages3"]
    """One file can hold several sets of stages. apnea-minute needs a file of its own."""
    model: str = OURS
    """Any model of a sweep; or, for apnea-minute, somnoflow or somnoflow-cycles."""
    parameters: dict[str, Value] = {}
    """The model's parameters."""
    features: Features | None = None
    """Feature sets, or patterns of feature names. By default the model's own."""
    transforms: Transforms | None = None
    """Each feature is given once per recipe. By default the model's own."""
    winner_of: str | None = None
    """A sweep's id, or `latest`. Its best honest candidate replaces the four settings above."""
    folds: Annotated[int, Field(ge=0, le=1000)] = 8
    """Folds by person for the accuracy on the model's card; 0 to leave it unmeasured."""
    seed: Seed = 0
    """Seeds the folds and the model."""

    @model_validator(mode="after")
    def _check_together(self) -> "TrainSettings":
        if self.folds == 1:
            raise SettingsError("folds must be 0, or 2 or more.")
        if MINUTES not in self.tasks:
            if self.candidate().stager().test_threshold():
                raise SettingsError("a threshold chosen on test results cannot go into a model.")
        elif len(self.tasks) > 1 or self.winner_of:
            raise SettingsError(f"{MINUTES} is trained on its own, and from no sweep.")
        elif self.model not in (OURS, CYCLES):
            raise SettingsError(unknown_name("apnea model", self.model, (OURS, CYCLES)))
        return self

    def candidate(self) -> Candidate:
        return validate(
            Candidate, self.model_dump(include=set(Candidate.model_fields) - {"tasks"}), ""
        )


class ApplySettings(Section):
    """Which trained models stage a stored cohort."""

    models: Annotated[list[str], AS_LIST, DISTINCT] = []
    """Files from `somnoflow train`: one for stages, one for apnea. By default the shipped ones."""
    classes: Literal[2, 3, 4] | None = None
    """By default 3, or as many as the model has."""
    assume_rest: bool = False
    """Take all the time between the lights for rest, and do not look for being up and about."""
