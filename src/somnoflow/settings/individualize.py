"""The settings of individualization."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, model_validator

from somnoflow.errors import SettingsError
from somnoflow.hypnogram import TASKS
from somnoflow.individualization.labels import METHODS
from somnoflow.settings.section import AS_LIST, DISTINCT, Section, menu, one_of
from somnoflow.settings.sweep import (
    Candidate,
    EpochRule,
    Features,
    ModelName,
    Seed,
    Transforms,
    Value,
)

Method = Annotated[str, one_of("method", METHODS), menu(METHODS)]


class IndividualizeSettings(Section):
    """How each person's training people are chosen."""

    task: Annotated[str, one_of("task", TASKS), menu(TASKS)] = "stages4"
    """The classes to tell apart."""
    model: ModelName = "binned-forest"
    """What is trained on each subset of people."""
    parameters: dict[str, Value] = {}
    """The model's parameters."""
    features: Features | None = None
    """Feature sets, or patterns of feature names. By default the model's own."""
    transforms: Transforms | None = None
    """Each feature is given once per recipe. By default the model's own."""
    rules: Annotated[list[EpochRule], AS_LIST, DISTINCT] = []
    """Cohort rules for epochs, on top of those that the cohort was ingested with."""
    methods: Annotated[list[Method], AS_LIST, DISTINCT, Field(min_length=1)] = list(METHODS)
    """The ways of choosing to report."""
    search: Literal["fast", "exact"] = "fast"
    """fast pools the votes of one model per person. exact fits every subset, as the paper does."""
    max_people: Annotated[int, Field(ge=1, le=100)] = 10
    """A search stops at this many people, and `unsupervised` takes this many."""
    calibration_share: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """For `calibrated`, with only one scored night: the part of it to choose on."""
    covariates: Annotated[list[Annotated[str, AfterValidator(str.lower)]], AS_LIST, DISTINCT] = [
        "age",
        "male",
        "bmi",
    ]
    """For `unsupervised`, where known. Leave out any that come from the scoring, such as ahi."""
    seed: Seed = 0
    """Seeds the models, the control's shift and the bootstrap."""

    @model_validator(mode="after")
    def _check_model(self) -> "IndividualizeSettings":
        stager = self.candidate().stager()
        if not stager.learns or stager.test_threshold() or not stager.can_do(self.task):
            raise SettingsError(
                f"{self.candidate().name} does not learn {self.task} from other people alone. "
                "Choose another model, such as binned-forest."
            )
        return self

    def candidate(self) -> Candidate:
        return Candidate.model_construct(
            model=self.model,
            parameters=self.parameters,
            features=self.features,
            transforms=self.transforms,
        )
