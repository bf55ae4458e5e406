"""The settings of a sweep: which models are tested, on what, and how."""

from typing import Annotated

from pydantic import Field, model_validator

from somnoflow.errors import SettingsError
from somnoflow.hypnogram import TASKS
from somnoflow.settings.candidate import Candidate
from somnoflow.settings.field_types import (
    CohortWeights,
    EpochRules,
    Features,
    Names,
    ProtocolName,
    Seed,
    Tasks,
    Transforms,
)
from somnoflow.settings.section import AS_LIST, NOT_EMPTY, Section


class SweepSettings(Section):
    """Which models are tested, on what, and how."""

    cohorts: Names = []
    """Stored cohorts to take together, besides any that the command or the flow names."""
    training_only: CohortWeights = {}
    """Cohorts to train on and never test, such as model-labelled ones: {"holter": 0.3}."""
    tasks: Tasks = ["stages3"]
    """The sets of classes to tell apart. stages3 is wake, NREM and REM."""
    models: Annotated[list[Candidate], AS_LIST, NOT_EMPTY] = [
        Candidate(model=name) for name in ("somnoflow", "random-forest", "lda", "gradient-boosting")
    ]
    """The models to compare. All get the same cross-validation folds."""
    features: Features | None = None
    """Feature sets, or patterns of feature names. By default each model has its own."""
    transforms: Transforms | None = None
    """Such as raw or zscore+smooth:2. Each adds a copy of every feature. By default the model's."""
    rules: EpochRules = []
    """Rules for leaving out epochs, on top of those that the cohort was ingested with."""
    protocol: ProtocolName = "people"
    """The kind of cross-validation: how the data are split into training and test."""
    folds: Annotated[int, Field(ge=2, le=1000)] = 8
    """Folds for `people` and `pooled-epochs`. With fewer people, each person is a fold."""
    nights_out: Annotated[int, Field(ge=1)] = 1
    """For `nights` and `mixed-nights`: how many nights are tested at a time."""
    test_cohorts: Names = []
    """For `cohorts`: test on these and train on the rest. By default each is tested in turn."""
    inner_folds: Annotated[int, Field(ge=0, le=100)] = 2
    """Inner folds of the nested cross-validation, which choose the best model; 0 for none."""
    seed: Seed = 0
    """The random seed of the folds, the models, the bootstrap and the shuffle."""
    shuffle_stages: bool = False
    """A control: shuffle each night's stages first, after which kappa should be about 0."""

    @model_validator(mode="after")
    def _check_together(self) -> "SweepSettings":
        if self.inner_folds == 1:
            raise SettingsError("inner_folds must be 0, or 2 or more.")
        both = sorted(self.training_only.keys() & set(self.test_cohorts))
        if both:
            raise SettingsError(f"{both[0]} is in training_only, so it cannot be in test_cohorts.")
        for candidate in self.candidates():
            stager = candidate.stager()
            wanted = candidate.tasks or self.tasks
            if not any(stager.can_do(task) for task in wanted):
                possible = ", ".join(task for task in TASKS if stager.can_do(task))
                raise SettingsError(
                    f"{candidate.name} cannot do {' or '.join(wanted)}. It can do {possible}."
                )
        return self

    def candidates(self) -> list[Candidate]:
        """The models, with each grid expanded into its combinations."""
        return [candidate for model in self.models for candidate in model.expanded()]
