"""Planning `train`: the cross-validation for the model's card, and the fit on everybody."""

from collections.abc import Sequence
from dataclasses import dataclass

from somnoflow.errors import CohortError, LocationError, SettingsError
from somnoflow.evaluation.winner import best_on_shared_nights
from somnoflow.events.kinds import MINUTES
from somnoflow.events.trials import EventNight, marked_as_scored, training_sample
from somnoflow.features import GROUPS, feature_packages, group_of, group_version
from somnoflow.flows.plans.cohorts import as_list, cubes_of
from somnoflow.flows.plans.events import DetectorsPlan, InputsPlan, plan_inputs
from somnoflow.flows.plans.fits import CannotRun, FitPlanner, training_only_cohorts
from somnoflow.flows.plans.preview import Preview
from somnoflow.flows.plans.sweep import SweepPlan, plan_sweep
from somnoflow.io.sources.locations import Location
from somnoflow.models.files.archive import SUFFIX, check_can_be_saved
from somnoflow.models.files.measuring import Measured, measure_apnea, measure_stages
from somnoflow.models.files.model import Card, FeatureSettings, digest
from somnoflow.models.files.shipped import RESEARCH_ONLY
from somnoflow.settings import EventSettings, SweepSettings, TrainJobSettings, TrainSettings
from somnoflow.storage import kinds, pointers
from somnoflow.storage.records import CubeRecording
from somnoflow.storage.result_store import ResultStore
from somnoflow.storage.tables import PREDICTIONS, read_table
from somnoflow.tasks.steps.events import APNEA_FEATURE_SETS
from somnoflow.tasks.steps.run_tables import RunSpec
from somnoflow.tasks.steps.sweep import FitSpec
from somnoflow.tasks.steps.train import TrainingSpec


@dataclass(frozen=True)
class TrainPlan:
    """The last step, once the cross-validation is stored: the fit on everybody."""

    store: ResultStore
    spec: TrainingSpec
    target: Location | None
    """Where the model file is to be copied."""
    notes: list[str]

    @classmethod
    def of(
        cls,
        store: ResultStore,
        plan: "StagesPlan | ApneaPlan",
        validation: RunSpec | None,
        target: Location | None,
    ) -> "TrainPlan":
        return cls(store, plan.training_spec(validation, target), target, plan.notes)

    @property
    def pending(self) -> list[TrainingSpec]:
        return [] if self.store.find(kinds.MODELS, self.spec.key) else [self.spec]


def preview_train(
    store: ResultStore, cohort: str | list[str] | None, out: str | None, settings: TrainJobSettings
) -> Preview:
    target = checked_target(out)
    plan: StagesPlan | ApneaPlan
    validation: SweepPlan | InputsPlan | None
    if settings.train.tasks == [MINUTES]:
        inputs = apnea_inputs(store, as_list(cohort), settings.train)
        if inputs.pending:
            return Preview([*inputs.preview().steps, "Then train the model."])
        plan = plan_apnea(inputs.plan_detectors([]), settings.train)
        validation = inputs if plan.validation else None
    else:
        plan = plan_stages(store, as_list(cohort), settings.train)
        validation = plan.validation
    validating = validation.preview() if validation else None
    steps = validating.steps if validating else []
    if not (validating and validating.has_work):
        run = plan.validation.run_without([]) if plan.validation else None
        training = TrainPlan.of(store, plan, run, target)
        if not training.pending:
            return Preview([*steps, "Keep the stored model."], training)
    return Preview([*steps, "Train the model."])


@dataclass(frozen=True)
class StagesPlan:
    planner: FitPlanner
    fits: list[FitSpec]
    """One for each task, on everybody."""
    validation: SweepPlan | None
    """The cross-validation that gives the card its accuracy."""
    limits: list[str]
    """For the card."""

    @property
    def notes(self) -> list[str]:
        training_only = training_only_cohorts(self.planner, self.fits[0].splits[0].train)
        return [*self.limits, *self.planner.all_notes, *map(str, training_only)]

    def training_spec(self, validation: RunSpec | None, target: Location | None) -> TrainingSpec:
        store = self.planner.store
        fit = self.fits[0]
        seed = fit.night_set.seed
        measured = Measured()
        if validation:
            run = store.get(kinds.RUNS, validation.key)
            measured = measure_stages([read_table(store, run, PREDICTIONS)], seed)
        recordings = [self.planner.recordings[night] for night in fit.splits[0].train]
        used = {group_of(name).name for name in fit.features}
        groups = [name for name in GROUPS if name in used]
        in_every_night = [
            name for name in groups if all(name in recording.groups for recording in recordings)
        ]
        cohorts = list(fit.night_set.cubes)
        features = FeatureSettings(
            names=fit.features,
            transforms=fit.transforms,
            versions={name: group_version(name) for name in groups},
            required=[] if fit.candidate.stager().takes_any_signal else in_every_night,
            **_shared_detectors(store, cohorts),
        )
        card = _card(fit.candidate.name, target, cohorts, recordings, measured, seed, self.limits)
        card.training_only = training_only_cohorts(self.planner, fit.splits[0].train)
        card.trained_on = [
            name for name in card.trained_on if name not in fit.night_set.training_only
        ]
        packages = fit.packages + feature_packages(groups)
        return TrainingSpec(store.url, card, features, fits=tuple(self.fits), packages=packages)


def plan_stages(store: ResultStore, cohorts: list[str], settings: TrainSettings) -> StagesPlan:
    limits = []
    if settings.winner_of:
        chosen, how_chosen = _winner_of_sweep(store, cohorts, settings)
        limits.append(how_chosen)
    else:
        chosen = SweepSettings(
            cohorts=cohorts,
            training_only=settings.training_only,
            tasks=settings.tasks,
            models=[settings.candidate()],
            inner_folds=0,
            seed=settings.seed,
        )
    candidate = chosen.candidates()[0]
    planner = FitPlanner.of(
        store, cubes_of(store, as_list([*chosen.cohorts, *chosen.training_only])), chosen
    )
    fits = []
    for task in chosen.tasks:
        try:
            fit = planner.on_everybody(candidate, task)
        except CannotRun as reason:
            raise CohortError(f"{candidate.name} cannot be trained: {reason}") from None
        if not fit.splits[0].train or not candidate.stager().can_do(task):
            raise CohortError(f"{candidate.name} cannot learn {task} here. Choose another task.")
        outdated = planner.outdated(fit.features)
        if outdated:
            raise CohortError(f"{outdated[0]} New nights would get other values than it learned.")
        check_can_be_saved(candidate.name, candidate.stager(), task)
        fits.append(fit)
    tested = planner.night_set.tested_nights
    people = {tested[night].subject for night in fits[0].splits[0].train if night < len(tested)}
    fewest_people = 1 if chosen.training_only else 2
    validation = None
    if settings.folds and len(people) >= fewest_people:
        validation = plan_sweep(store, [], chosen.model_copy(update={"folds": settings.folds}))
    return StagesPlan(planner, fits, validation, limits)


def _winner_of_sweep(
    store: ResultStore, cohorts: list[str], settings: TrainSettings
) -> tuple[SweepSettings, str]:
    """The sweep's settings for its best candidate alone, and a note on how that was chosen."""
    named = settings.winner_of
    key = pointers.latest_run(store, "sweep") if named == "latest" else named
    run = store.find(kinds.RUNS, key) if key and key in store.keys(kinds.RUNS) else None
    if run is None or run.details.job != "sweep":
        raise SettingsError(f"{store.url}: has no sweep {named!r}. See `somnoflow status`.")
    swept = SweepSettings.model_validate(run.details.settings)
    candidates = {candidate.name: candidate for candidate in swept.candidates()}
    task = settings.tasks[0]
    metrics = read_table(store, run, "metrics")
    winner = None if swept.shuffle_stages else best_on_shared_nights(metrics, task, candidates)
    if winner is None:
        raise CohortError(
            f"the sweep {key} has no honest result for {task} on nights that all its candidates "
            f"share. Its tasks are: {', '.join(metrics['task'].unique())}. Name a model instead."
        )
    note = (
        f"It was the best of {winner.n_candidates} in a sweep on the same people, "
        "so its accuracy is biased upward a little."
    )
    if winner.n_nights_left_out:
        note += (
            f" They were compared on the {winner.n_nights} nights that all could stage, "
            f"without the other {winner.n_nights_left_out}."
        )
    best = candidates[winner.name].model_copy(update={"tasks": None, "protocol": None})
    changes = {
        "cohorts": cohorts or run.details.cohorts,
        "training_only": settings.training_only or swept.training_only,
        "tasks": settings.tasks,
        "models": [best],
        "protocol": "people",
        "test_cohorts": [],
        "inner_folds": 0,
    }
    return swept.model_copy(update=changes), note


@dataclass(frozen=True)
class ApneaPlan:
    inputs: InputsPlan
    settings: TrainSettings
    nights: tuple[EventNight, ...]
    validation: DetectorsPlan | None
    """The cross-validation that gives the card its accuracy."""
    notes: list[str]

    def training_spec(self, validation: RunSpec | None, target: Location | None) -> TrainingSpec:
        store = self.inputs.store
        seed = self.settings.seed
        measured = Measured()
        if validation:
            run = store.get(kinds.RUNS, validation.key)
            ahis = read_table(store, run, "metrics")[["cohort", "recording", "ahi"]]
            minutes = read_table(store, run, PREDICTIONS).merge(ahis, how="left")
            measured = measure_apnea([minutes], seed)
        used = {(night.cohort, night.recording) for night in self.nights}
        recordings = [
            recording
            for cohort, cube in self.inputs.cubes.items()
            for recording in cube.details.recordings
            if (cohort, recording.name) in used
        ]
        cohorts = list(self.inputs.cubes)
        features = FeatureSettings(
            names=[],
            transforms=[],
            versions={name: group_version(name) for name in APNEA_FEATURE_SETS},
            required=list(APNEA_FEATURE_SETS),
            **_shared_detectors(store, cohorts),
        )
        card = _card(self.settings.model, target, cohorts, recordings, measured, seed)
        card.checks = measured.checks
        return TrainingSpec(store.url, card, features, apnea_nights=self.nights)


def apnea_inputs(store: ResultStore, cohorts: list[str], settings: TrainSettings) -> InputsPlan:
    as_events = EventSettings(
        types=[MINUTES], models=[settings.model], folds=settings.folds or 2, seed=settings.seed
    )
    return plan_inputs(store, cohorts, as_events)


def plan_apnea(detectors: DetectorsPlan, settings: TrainSettings) -> ApneaPlan:
    marked = marked_as_scored(detectors.nights, MINUTES)
    usable = [night for night in marked if night.scored and not night.lacking]
    if not usable:
        cohorts = ", ".join(detectors.inputs.cubes)
        raise CohortError(f"{cohorts}: no night has both beats and scored apneas. Add some.")
    nights = training_sample(usable, settings.seed)
    can_validate = settings.folds and len({night.subject for night in nights}) > 1
    notes = [f"Left out: {cause}" for cause in detectors.failed_nights.values()]
    return ApneaPlan(detectors.inputs, settings, nights, detectors if can_validate else None, notes)


def checked_target(out: str | None) -> Location | None:
    if not out:
        return None
    target = Location.of(out)
    if not target.name.endswith(SUFFIX) and target.parent().exists(target.name):
        raise LocationError(
            f"{out}: exists, and is not named like a model. End the name in {SUFFIX}."
        )
    return target


def _card(
    method: str,
    target: Location | None,
    cohorts: list[str],
    recordings: list[CubeRecording],
    measured: Measured,
    seed: int,
    limits: Sequence[str] = (),
) -> Card:
    return Card(
        name=target.name.rsplit(".", 1)[0] if target else method,
        method=method,
        trained_on=sorted(cohorts),
        nights=len(recordings),
        people=sorted({digest(recording.subject) for recording in recordings}),
        recordings=sorted({digest(recording.name.rpartition("/")[2]) for recording in recordings}),
        simulated=any(recording.simulated for recording in recordings),
        seed=seed,
        accuracy=measured.accuracy,
        agreement=measured.agreement,
        errors=measured.errors,
        limits=[*limits, RESEARCH_ONLY],
    )


def _shared_detectors(store: ResultStore, cohorts: list[str]) -> dict[str, str]:
    """Those that all the cohorts were ingested with. A new night has no annotated beats."""
    ingested = [pointers.get_cohort(store, name) for name in cohorts]
    shared = {}
    for setting in ("beat_detector", "breath_detector"):
        detectors = {cohort.detector(setting) for cohort in ingested}
        if len(detectors) == 1 and "annotated" not in detectors:
            shared[setting] = detectors.pop()
    return shared
