"""What is asked of every recording that is staged."""

from dataclasses import dataclass

from somnoflow.errors import ModelError
from somnoflow.models.files import shipped
from somnoflow.models.files.model import Model
from somnoflow.staging.lights import Moment
from somnoflow.staging.model_choice import source_task


@dataclass(frozen=True)
class StagingRequest:
    """The classes, models and lights to stage with.

    `stages`, `apnea` and `rest` are the user's models. Where one is None, the shipped model that
    suits the recording is used.
    """

    classes: int | None = None
    stages: Model | None = None
    apnea: Model | None = None
    rest: Model | None = None
    lights_off: Moment = None
    lights_on: Moment = None
    assume_rest: bool = False

    @classmethod
    def of(
        cls,
        models: list[Model],
        classes: int | None,
        lights_off: Moment = None,
        lights_on: Moment = None,
        assume_rest: bool = False,
    ) -> "StagingRequest":
        """Put each of the user's models to its use, and check that it gives these classes."""
        request = cls(
            classes=classes,
            stages=_at_most_one([model for model in models if model.stagers]),
            apnea=_at_most_one([model for model in models if model.apnea]),
            rest=_at_most_one([model for model in models if model.rest]),
            lights_off=lights_off,
            lights_on=lights_on,
            assume_rest=assume_rest,
        )
        if request.stages and not source_task(request.stages, request.task):
            raise ModelError(
                f"the model {request.stages.card.name} does "
                f"{' and '.join(request.stages.stagers)}, "
                f"which cannot give {request.task}. Ask for fewer classes, "
                "or train it for that task."
            )
        return request

    @property
    def apnea_model(self) -> Model:
        return self.apnea or shipped.shipped(shipped.APNEA)

    @property
    def task(self) -> str:
        """By default three classes, or as many as the user's model has."""
        if self.classes:
            return f"stages{self.classes}"
        if not self.stages:
            return "stages3"
        model_task = next(iter(self.stages.stagers))
        return model_task if model_task.startswith("stages") else "stages2"

    def detectors(self, beat_detector: str, breath_detector: str) -> tuple[str, str]:
        """The beat and breath detectors to use, given those that the settings name.

        In place of a "default" comes the detector that the user's model was trained with.
        """
        if self.stages and beat_detector == "default":
            beat_detector = self.stages.features.beat_detector
        if self.stages and breath_detector == "default":
            breath_detector = self.stages.features.breath_detector
        return beat_detector, breath_detector


def _at_most_one(models: list[Model]) -> Model | None:
    if len(models) > 1:
        raise ModelError("give at most one model for stages, and one for apnea.")
    return models[0] if models else None
