"""Which nights, features and folds a candidate gets, from the cubes' commit records alone.

Sweeps, training and individualization all plan their fits here.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

from somnoflow.errors import CohortError, UnscoredError
from somnoflow.evaluation.folds import Split, with_training_only
from somnoflow.evaluation.protocols import NightId, Protocol
from somnoflow.features import feature_names, group_named, group_of, group_version
from somnoflow.features.catalogue import SERIES, family_of
from somnoflow.flows.plans.cohorts import Cubes, keys_of
from somnoflow.hypnogram import merging
from somnoflow.models.files.model import TrainingOnlyCohort
from somnoflow.notes import first_few
from somnoflow.settings import Candidate, SweepSettings
from somnoflow.storage import kinds
from somnoflow.storage.cube import feature_versions, values_key
from somnoflow.storage.records import CubeRecording
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.steps.model_code import ModelCode
from somnoflow.tasks.steps.night_set import MOST_NIGHTS_TO_SHARE, NightSet
from somnoflow.tasks.steps.sweep import FitSpec

# Enough fits to outweigh a task's overhead, and few enough to keep every worker busy.
_MOST_FITS_PER_TASK = 8
_FEWEST_FITS_TO_HALVE = 4
_SCORED_AS = {"stages2": "only sleep and wake were scored", "stages3": "NREM was not divided"}
_HOW_TO_LEARN = "To learn from a model-labelled cohort, give it with --training-only."


class CannotRun(Exception):
    """A candidate cannot run on these cohorts. The message says why."""


@dataclass
class FitPlanner:
    store: ResultStore
    settings: SweepSettings
    night_set: NightSet
    recordings: list[CubeRecording]
    """One for each night of the set."""
    notes: list[str] = field(default_factory=list)
    """About features that are missing."""
    left_out: list[str] = field(default_factory=list)
    """Notes about nights that are not used."""

    @classmethod
    def of(
        cls, store: ResultStore, cubes: Cubes, settings: SweepSettings, unscored_too: bool = False
    ) -> "FitPlanner":
        nights = []
        recordings = []
        unscored = []
        model_labelled = []
        for cohort in sorted(cubes, key=lambda cohort: cohort in settings.training_only):
            training_only = cohort in settings.training_only
            for recording in cubes[cohort].details.recordings:
                if (
                    unscored_too
                    or recording.has_stages
                    or (training_only and recording.model_labels)
                ):
                    nights.append(NightId(cohort, recording.name, recording.subject))
                    recordings.append(recording)
                elif recording.model_labels:
                    model_labelled.append(recording.name)
                else:
                    unscored.append(recording.name)
            if training_only and not any(night.cohort == cohort for night in nights):
                raise CohortError(
                    f"{cohort} is for training only, and has neither stages nor a model's labels. "
                    "Put them beside its recordings, and ingest it again."
                )
        night_set = NightSet(
            cubes=keys_of(cubes),
            values_keys={cohort: values_key(cube) for cohort, cube in cubes.items()},
            nights=tuple(nights),
            rules=sorted(settings.rules),
            seed=settings.seed,
            shuffle_stages=settings.shuffle_stages,
            training_only=dict(settings.training_only),
        )
        planner = cls(store, settings, night_set, recordings)
        if not settings.training_only:
            planner.check_any_is_scored(bool(model_labelled))
        if unscored:
            planner.left_out.append(
                f"Left out of the sweep for lack of stages: {first_few(unscored)}."
            )
        if model_labelled:
            planner.left_out.append(
                f"Left out, as a model labelled them: {first_few(model_labelled)}. {_HOW_TO_LEARN}"
            )
        return planner

    def check_any_is_scored(self, any_model_labelled: bool = False) -> None:
        tested = self.recordings[: len(self.night_set.tested_nights)]
        if any(recording.has_stages for recording in tested):
            return
        names = ", ".join(self.night_set.cubes)
        if any_model_labelled or self.settings.training_only:
            raise UnscoredError(
                f"{names} has no scorer's stages to test against, and a model's labels are no "
                f"truth. Add a scored cohort with --cohort. {_HOW_TO_LEARN}"
            )
        raise UnscoredError(
            f"{names} has no scored stages to test against; its features are "
            "stored. Put hypnograms beside the recordings, or stage it with `somnoflow apply`."
        )

    @property
    def simulated(self) -> bool:
        return any(recording.simulated for recording in self.recordings)

    @property
    def all_notes(self) -> list[str]:
        return list(dict.fromkeys(self.left_out + self.notes))

    def cross_validated(self, candidate: Candidate, task: str) -> FitSpec:
        """The candidate's fits, with a split for each fold."""
        settings = self.settings
        protocol = Protocol(
            name=candidate.protocol or settings.protocol,
            folds=settings.folds,
            nights_out=settings.nights_out,
            test_cohorts=tuple(settings.test_cohorts),
            seed=settings.seed,
        )
        usable = self.usable_nights(candidate, task)
        splits = [
            self.with_training_only(split, protocol).among(usable) for split in self.folds(protocol)
        ]
        splits = [split for split in splits if split.test]
        learns = candidate.stager().learns
        if not splits or (learns and not all(split.train for split in splits)):
            raise CannotRun(
                "testing on other people needs two people with stages and its features. "
                "Add scored recordings, or correct the subjects with a manifest."
            )
        return self._spec(candidate, task, protocol, without_needless_training(candidate, splits))

    def folds(self, protocol: Protocol) -> list[Split]:
        """They are the same with training-only cohorts as without, so that the two compare."""
        return protocol.splits(self.night_set.tested_nights, bool(self.settings.training_only))

    def with_training_only(
        self, split: Split, protocol: Protocol, outer: Split | None = None
    ) -> Split:
        """With the training-only nights, but for those of anyone tested here or in `outer`."""
        if protocol.name == "within-night":
            return split
        subjects = self.night_set.subjects
        tested = {subjects[night] for night in outer.test} if outer else set()
        others = range(len(self.night_set.tested_nights), len(subjects))
        nights = [night for night in others if subjects[night] not in tested]
        return with_training_only(split, subjects, nights)

    def on_everybody(self, candidate: Candidate, task: str) -> FitSpec:
        """The candidate's one fit, with a split that tests nobody."""
        split = Split(fold=0, train=tuple(sorted(self.usable_nights(candidate, task))), test=())
        return self._spec(candidate, task, Protocol("people", seed=self.settings.seed), [split])

    def features(self, candidate: Candidate) -> list[str]:
        """Each selector must find something. A set that is only partly there is used as it is."""
        stager = candidate.stager()
        computed = {group for recording in self.recordings for group in recording.groups}
        selectors: list[str] = []
        if stager.learns:  # Otherwise it looks only at the features that it names.
            selectors += candidate.features or self.settings.features or stager.features
        selectors += stager.needs()
        chosen = []
        for selector in selectors:
            names = feature_names(selector)
            present = [name for name in names if group_of(name).name in computed]
            absent = {group_of(name).name for name in names} - computed
            from_a_signal = any(group_of(name).needs for name in present)
            if absent and not from_a_signal:
                raise CannotRun(self._why_absent(absent))
            if absent and selector not in ("ours", "all"):
                groups = ", ".join(sorted(absent))
                self.notes.append(
                    f"{selector} is used without {groups}: {self._why_absent(absent)}"
                )
            chosen += present
        chosen += [name for name in stager.uses() if group_of(name).name in computed]
        return list(dict.fromkeys(chosen))

    def outdated(self, features: list[str]) -> list[str]:
        """A sentence for each cohort whose values of these features an earlier version computed."""
        groups = sorted({group_of(name).name for name in features})
        sentences = []
        for cohort, versions in self._feature_versions.items():
            old = [
                name
                for name in groups
                if versions.get(name, group_version(name)) != group_version(name)
            ]
            if old:
                sentences.append(
                    f"{cohort} has the features {', '.join(old)} as another version computed them. "
                    "Ingest it again."
                )
        return sentences

    @cached_property
    def _feature_versions(self) -> dict[str, dict[str, int | str]]:
        return {
            cohort: feature_versions(self.store, self.store.get(kinds.CUBES, key))
            for cohort, key in self.night_set.cubes.items()
        }

    def transforms(self, candidate: Candidate) -> list[str]:
        stager = candidate.stager()
        if stager.needs():
            return ["raw"]
        return candidate.transforms or self.settings.transforms or list(stager.transforms)

    def usable_nights(self, candidate: Candidate, task: str) -> set[int]:
        """The positions of the nights that have the candidate's features and the task's classes."""
        groups = {group_of(name).name for name in self.features(candidate)}
        # Time of night alone is no reason to stage a recording whose signals gave nothing.
        any_of = {name for name in groups if group_named(name).needs} or groups
        all_of = {group_of(name).name for name in candidate.stager().needs()}
        usable = set()
        lacking = []
        coarsely_scored = defaultdict(list)
        too_few_classes = []
        for position, recording in enumerate(self.recordings):
            if any_of.isdisjoint(recording.groups) or not all_of.issubset(recording.groups):
                lacking.append(recording.name)
            elif merging(recording.scored_task, task) is None:
                coarsely_scored[recording.scored_task].append(recording.name)
            elif self._has_too_few_classes(position, task):
                too_few_classes.append(recording.name)
            else:
                usable.add(position)
        if lacking:
            self.left_out.append(
                f"Left out for {candidate.name}, for lack of its features: {first_few(lacking)}."
            )
        for scored_task, recordings in coarsely_scored.items():
            names = first_few(recordings)
            self.left_out.append(f"Left out of {task}, as {_SCORED_AS[scored_task]}: {names}.")
        if too_few_classes:
            names = first_few(too_few_classes)
            self.left_out.append(f"Left out of {task}, as a model gave fewer classes: {names}.")
        return usable

    def _has_too_few_classes(self, position: int, task: str) -> bool:
        recording = self.recordings[position]
        training_only = position >= len(self.night_set.tested_nights)
        if not training_only or recording.has_stages or recording.model_labels is None:
            return False
        return merging(recording.model_labels, task) is None

    def _why_absent(self, groups: set[str]) -> str:
        signals: set[str] = set()
        for recording in self.recordings:
            signals.update(recording.skipped[group] for group in groups & recording.skipped.keys())
        if signals:
            return f"no recording has {' or '.join(sorted(signals))}."
        if all(family_of(group) == SERIES for group in groups):
            return "ingest with --features all,series."
        return f"ingest with the feature sets {', '.join(sorted(groups))}."

    def _spec(
        self, candidate: Candidate, task: str, protocol: Protocol, splits: list[Split]
    ) -> FitSpec:
        candidate.stager().check_can_be_fitted()
        return FitSpec(
            store_url=self.store.url,
            night_set=self.night_set,
            candidate=candidate,
            task=task,
            protocol=protocol,
            features=self.features(candidate),
            transforms=self.transforms(candidate),
            splits=tuple(splits),
            code=ModelCode.of(candidate),
        )


def training_only_cohorts(
    planner: FitPlanner, positions: Iterable[int] | None = None
) -> list[TrainingOnlyCohort]:
    """For a card or a note: the training-only cohorts among these nights, by default all."""
    nights = planner.night_set.nights
    used = list(range(len(nights)) if positions is None else positions)
    described = []
    for cohort, weight in planner.settings.training_only.items():
        recordings = [planner.recordings[night] for night in used if nights[night].cohort == cohort]
        cube = planner.store.get(kinds.CUBES, planner.night_set.cubes[cohort])
        source = cube.details.provenance.settings.get("labelled_by")
        described.append(
            TrainingOnlyCohort(
                cohort=cohort,
                weight=weight,
                nights=len(recordings),
                model_labelled_nights=sum(not recording.has_stages for recording in recordings),
                labelled_by=str(source) if source else None,
            )
        )
    return described


def without_needless_training(candidate: Candidate, splits: list[Split]) -> list[Split]:
    """A stager that learns nothing is given no training nights, which then need not be read."""
    if candidate.stager().learns:
        return splits
    return [replace(split, train=()) for split in splits]


def pending_fits(store: ResultStore, fits: Iterable[FitSpec]) -> list[FitSpec]:
    """The splits that the store lacks, each once, in batches of one task's size.

    Outer and inner splits are never in one batch, since only an outer one's failure loses a model.
    """
    planned = store.keys(kinds.FITS)
    batches = []
    for fit in fits:
        for splits in (fit.outer_splits, fit.inner_splits):
            by_key = {fit.key(split): split for split in splits}
            pending = [split for key, split in by_key.items() if key not in planned]
            planned.update(by_key)
            if not pending:
                continue
            # Neighbouring folds stay together, as they have the most work to share.
            n_batches = _n_batches(fit, len(pending))
            ends = [len(pending) * batch // n_batches for batch in range(n_batches + 1)]
            for start, stop in pairwise(ends):
                batches.append(replace(fit, splits=tuple(pending[start:stop])))
    return batches


def _n_batches(fit: FitSpec, n_fits: int) -> int:
    if not fit.candidate.stager().learns:
        return 1
    if len(fit.night_set.nights) > MOST_NIGHTS_TO_SHARE:
        return n_fits
    if n_fits < _FEWEST_FITS_TO_HALVE:
        return 1
    # Batches come in pairs of equal work, so that two workers end together.
    return 2 * math.ceil(n_fits / (2 * _MOST_FITS_PER_TASK))
