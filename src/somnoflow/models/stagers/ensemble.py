"""The model inside our stager: three classifiers, adapted to each night, then smoothed over time.

The classifiers are a linear discriminant, a discriminant on random nonlinear features, and
gradient-boosted trees.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import ceil

import numpy as np
import pydantic
import scipy
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from somnoflow.hypnogram import NO_CLASS, TASKS, merging, to_classes
from somnoflow.models.constants import CHECKED, Share
from somnoflow.models.stagers import chains
from somnoflow.models.stagers.boosting import boosting_options, quick_to_bin
from somnoflow.models.stagers.discriminant import Discriminant
from somnoflow.models.stagers.shared_work import shared_transform
from somnoflow.models.stagers.stager import Scaler, Training, expert_nights, scale_into, stacked
from somnoflow.models.stagers.trees import Trees
from somnoflow.support.arrays import FloatArray, IntArray

TRANSFORMS = (
    "zscore",
    "zscore+smooth:3",
    "zscore+smooth:1",
    "zscore+smooth:10",
    "raw",
    "rank+smooth:2",
)
"""The classifiers see every feature under each of these."""
WIDE_TRANSFORMS = (*TRANSFORMS, "smooth:5", "zscore+smooth:30")
"""With the absolute level over some minutes, and the trend over a sleep cycle."""

# Neighbouring epochs are alike, so beyond this many only every other one is trained on.
_MOST_EPOCHS_UNTHINNED = 5000
# Roughly the shares of wake, N1, N2, N3 and REM in an adult's night.
_USUAL_STAGE_SHARES = np.array([0.15, 0.08, 0.45, 0.15, 0.17])

# The two discriminants that are fitted on the training nights.
_LIMIT_SD = 4.0
_N_RANDOM_FEATURES = 800


@pydantic.dataclasses.dataclass(frozen=True, config=CHECKED)
class EnsembleConstants:
    """The constants of an ensemble's predictions."""

    temperature: PositiveFloat
    """Divides the scores of the two discriminants that are fitted on the training nights."""
    offset_scale: float
    """The standard deviation of the random features' offsets."""
    adaptation_transforms: PositiveInt
    """The discriminant that is fitted on the night being staged sees the first so many."""
    adaptation_shrinkage: Share
    adaptation_prior_epochs: NonNegativeFloat
    adaptation_limit_sd: PositiveFloat
    adaptation_weight: Share
    fewest_epochs_to_adapt: PositiveInt
    emission_weight: PositiveFloat
    """On the log likelihoods in the Markov chain. Neighbouring epochs share their feature windows,
    so each is much less than one independent observation.
    """
    smoothed_weight: Share
    """The share that the chain's smoothed probabilities have in the result."""
    floor: PositiveFloat
    """Added to probabilities before taking logarithms, so that no classifier rules a class out."""


CONSTANTS = EnsembleConstants(
    temperature=2.0,
    offset_scale=0.5,
    adaptation_transforms=2,
    adaptation_shrinkage=0.5,
    adaptation_prior_epochs=20.0,
    adaptation_limit_sd=3.0,
    adaptation_weight=0.5,
    fewest_epochs_to_adapt=60,
    emission_weight=0.3,
    smoothed_weight=0.3,
    floor=1e-4,
)


@dataclass(frozen=True)
class EnsembleSettings:
    """How an ensemble is fitted. `OurStager` describes these."""

    n_trees: int
    transforms: tuple[str, ...]
    shrinkage: float


@dataclass(frozen=True)
class TrainingEpochs:
    """The scored epochs of the training nights, as the ensemble sees them."""

    inputs: FloatArray
    memberships: FloatArray
    """By epoch and class of `stages5`: 1 for a scorer's stage, or a model's probabilities.

    The discriminants do better on five stages, even for a coarser task.
    """
    weights: FloatArray
    nights: IntArray
    """The position of each epoch's night, so that the epochs can be split by person."""
    scored_nights: list[int]
    """The positions of the nights that count. One of them may have lost all its epochs."""

    @classmethod
    def of(cls, training: Training, transforms: Sequence[str], max_epochs: int) -> "TrainingEpochs":
        """Gather every other epoch, or fewer if those are more than `max_epochs`.

        A night with a weight of a quarter gives a quarter as many epochs, and each counts in full.
        The fit is about the same as on all of them, in less time and memory.
        """
        scored = [
            np.flatnonzero(to_classes(stages, "stages5") != NO_CLASS) for stages in training.stages
        ]
        night_weights = relative_weights(training)
        shares = np.minimum(night_weights, 1)
        n_scored = ceil(shares @ [len(epochs) for epochs in scored])
        n_wanted = min(max(n_scored // 2 + 1, _MOST_EPOCHS_UNTHINNED), max_epochs)
        full_step = n_scored / n_wanted

        scored_nights = [
            night for night, share in enumerate(shares) if share and len(scored[night])
        ]
        kept = {}
        memberships = []
        weights = []
        nights = []
        for night in scored_nights:
            step = ceil(full_step / shares[night])
            epochs = scored[night][night % step :: step]
            kept[night] = epochs
            memberships.append(_stage_memberships(training, night)[epochs])
            weights.append(np.full(len(epochs), night_weights[night] * step / ceil(full_step)))
            nights.append(np.full(len(epochs), night))
        inputs = (
            shared_transform(training.nights[night], transforms)[epochs]
            for night, epochs in kept.items()
        )
        return cls(
            inputs=stacked(inputs, sum(len(epochs) for epochs in kept.values())),
            memberships=np.concatenate(memberships),
            weights=np.concatenate(weights),
            nights=np.concatenate(nights),
            scored_nights=scored_nights,
        )

    def from_nights(self, nights: list[int]) -> "TrainingEpochs":
        """Only the epochs of the nights at these positions."""
        rows = np.isin(self.nights, nights)
        return TrainingEpochs(
            self.inputs[rows], self.memberships[rows], self.weights[rows], self.nights[rows], nights
        )


def relative_weights(training: Training) -> FloatArray:
    """Each night's weight. If all are under 1, they are scaled so that the largest is 1."""
    weights = np.array([training.weight_of(night) for night in range(len(training.stages))])
    return weights / min(weights.max(), 1)


def _stage_memberships(training: Training, night: int) -> FloatArray:
    """One night's labels by epoch and class of `stages5`, which may be finer than a model's."""
    given = training.probabilities[night] if training.probabilities else None
    class_of_stage = merging("stages5", given.task) if given else None
    if given is None or class_of_stage is None:
        return training.targets(night, "stages5")
    # A class such as light sleep is shared out among its stages.
    of_class = np.bincount(class_of_stage, _USUAL_STAGE_SHARES)[class_of_stage]
    soft = training.targets(night, given.task)[:, class_of_stage] * _USUAL_STAGE_SHARES / of_class
    hard = np.eye(len(class_of_stage))[to_classes(training.stages[night], "stages5")]
    return np.where(np.isnan(soft), hard, soft).astype(np.float32)


@dataclass(frozen=True)
class Ensemble:
    """The three fitted classifiers, and the Markov chain that smooths their result."""

    transforms: Sequence[str]
    merge: FloatArray
    """A matrix of 0 and 1 that sums the five stages' probabilities into the task's classes."""
    scaler: Scaler
    linear: Discriminant
    projection: FloatArray
    """The weights of the random features, with their offsets as the last row."""
    curved_scaler: Scaler
    curved: Discriminant
    """The discriminant on the random features. Its class boundaries can curve."""
    trees: Trees
    transitions: FloatArray
    """Log probabilities, by the class before and the class after."""
    priors: FloatArray
    """Each class's share of the experts' training epochs."""
    constants: EnsembleConstants

    @classmethod
    def fit(
        cls, training: Training, epochs: TrainingEpochs, task: str, settings: EnsembleSettings
    ) -> "Ensemble":
        """Fit every part on these epochs of `training`.

        The chain and the priors are from the experts' nights alone, if there are any, since a
        model's stages change less often than a scorer's and have its bias.
        """
        n_classes = len(TASKS[task])
        merge = np.eye(n_classes)[merging("stages5", task)]
        targets = epochs.memberships @ merge
        weights = None if np.all(epochs.weights == 1) else epochs.weights

        counted = expert_nights(training, epochs.scored_nights) or epochs.scored_nights
        labels = [to_classes(training.stages[night], task) for night in counted]
        night_weights = relative_weights(training)[counted].tolist()
        transition_counts = chains.count_transitions(labels, n_classes, night_weights)
        class_counts = (epochs.weights * np.isin(epochs.nights, counted)) @ targets

        def fit_discriminant(values: FloatArray) -> Discriminant:
            return Discriminant.fit(
                values, epochs.memberships, settings.shrinkage, epoch_weights=weights
            )

        # In a large fit each of these arrays is most of a gigabyte, so few are held at once.
        scaler = Scaler.of(epochs.inputs, limit=_LIMIT_SD)
        scaled = scale_into(np.empty_like(epochs.inputs), scaler, epochs.inputs)
        linear = fit_discriminant(scaled)
        projection = _random_projection(scaler, training.seed)
        random_features = _random_features(scaled, projection, CONSTANTS.offset_scale)
        del scaled
        curved_scaler = Scaler.of(random_features, limit=_LIMIT_SD)
        curved = fit_discriminant(scale_into(random_features, curved_scaler, random_features))
        del random_features
        trees = _fit_boosted_trees(epochs.inputs, targets, weights, settings.n_trees, training.seed)
        return cls(
            transforms=settings.transforms,
            merge=merge,
            scaler=scaler,
            linear=linear,
            projection=projection,
            curved_scaler=curved_scaler,
            curved=curved,
            trees=trees,
            transitions=chains.log_shares(transition_counts),
            priors=np.exp(chains.log_shares(class_counts)),
            constants=CONSTANTS,
        )

    def log_odds(self, night: FloatArray, tree_weight: float, adapt: bool) -> FloatArray:
        """Log probabilities by epoch and class, from one whole night's features.

        They rank the classes well, but are overconfident until they are calibrated.
        """
        constants = self.constants
        inputs = shared_transform(night, self.transforms)
        votes = self._combined_probabilities(inputs, tree_weight)
        if adapt:
            n_columns = night.shape[1] * constants.adaptation_transforms
            votes = _adapted_to_night(votes, inputs[:, :n_columns], constants)
        emissions = constants.emission_weight * np.log((votes + constants.floor**2) / self.priors)
        smoothed = chains.posteriors(emissions, self.transitions).marginals
        weights = [1 - constants.smoothed_weight, constants.smoothed_weight]
        blended = _geometric_mean([votes, smoothed], weights, constants.floor)
        return np.log(blended + constants.floor**2)

    def _combined_probabilities(self, inputs: FloatArray, tree_weight: float) -> FloatArray:
        """The three classifiers' probabilities, combined. Each discriminant has a weight of 1."""
        constants = self.constants
        scaled = self.scaler(inputs)
        random_features = _random_features(scaled, self.projection, constants.offset_scale)
        linear = self.linear.scores(scaled, constants.temperature)
        curved = self.curved.scores(self.curved_scaler(random_features), constants.temperature)
        probabilities = [
            scipy.special.softmax(linear, axis=1) @ self.merge,
            scipy.special.softmax(curved, axis=1) @ self.merge,
            self.trees.predict_proba(inputs),
        ]
        return _geometric_mean(probabilities, [1, 1, tree_weight], constants.floor)


def _fit_boosted_trees(
    inputs: FloatArray, targets: FloatArray, weights: FloatArray | None, n_trees: int, seed: int
) -> Trees:
    """`targets` are probabilities by epoch and class."""
    import lightgbm

    options = boosting_options(len(inputs), seed) | {
        "objective": "multiclass",
        "num_class": targets.shape[1],
        "num_leaves": 12,
        "learning_rate": 16 / n_trees if n_trees > 50 else 0.3,
        "feature_pre_filter": False,
        "bin_construct_sample_cnt": 3000,
    }
    classes = targets.argmax(axis=1)
    table = lightgbm.Dataset(quick_to_bin(inputs), classes, weight=weights, params=options)

    def grow(options: dict[str, object]) -> Trees:
        # Otherwise LightGBM writes the trees out as text and reads them back, only to free memory.
        booster = lightgbm.train(options, table, n_trees, keep_training_booster=True)
        return Trees.of_lightgbm(booster)

    if np.all(targets.max(axis=1) == 1):
        return grow(options)

    # With its own objective, LightGBM starts from the classes' shares and adds them to a tree.
    starting_scores = np.log(np.average(targets, axis=0, weights=weights) + CONSTANTS.floor)
    table.set_init_score(np.tile(starting_scores, (len(inputs), 1)))
    soft_options = options | {"objective": _soft_cross_entropy(targets, weights)}
    trees = grow(soft_options)
    first_tree = slice(0, trees.roots[1])
    trees.values[first_tree] += starting_scores
    return trees


def _soft_cross_entropy(
    targets: FloatArray, weights: FloatArray | None
) -> Callable[[FloatArray, object], tuple[FloatArray, FloatArray]]:
    """LightGBM's `multiclass` objective, for labels that are probabilities."""
    n_classes = targets.shape[1]
    row_weights = 1.0 if weights is None else weights[:, None]

    def derivatives(scores: FloatArray, _: object) -> tuple[FloatArray, FloatArray]:
        predicted = scipy.special.softmax(scores, axis=1)
        gradient = predicted - targets
        curvature = n_classes / (n_classes - 1) * predicted * (1 - predicted)
        return row_weights * gradient, row_weights * curvature

    return derivatives


def _random_projection(scaler: Scaler, seed: int) -> FloatArray:
    """Gaussian weights, scaled so that a mixture of the inputs has a variance of about 1."""
    n_inputs = len(scaler.weight)
    n_varying_inputs = int(np.count_nonzero(scaler.weight))
    projection = _gaussian_weights(n_inputs + 1, seed).copy()
    projection[:-1] /= np.sqrt(n_varying_inputs)
    return projection


@lru_cache(maxsize=1)
def _gaussian_weights(n_rows: int, seed: int) -> FloatArray:
    """Cached, because every fit of a sweep draws the same ones."""
    return np.random.default_rng(seed).standard_normal((n_rows, _N_RANDOM_FEATURES), np.float32)


def _random_features(scaled: FloatArray, projection: FloatArray, offset_scale: float) -> FloatArray:
    """Random mixtures of the inputs, rectified (ReLU) so that they are nonlinear."""
    mixtures = scaled @ projection[:-1]
    mixtures += offset_scale * projection[-1]
    return np.maximum(mixtures, 0, out=mixtures)


def _geometric_mean(
    probabilities: list[FloatArray], weights: list[float], floor: float
) -> FloatArray:
    """The weighted geometric mean of several sets of probabilities, rescaled to add up to 1."""
    logs = np.log(np.array(probabilities) + floor)
    return scipy.special.softmax(np.average(logs, axis=0, weights=weights), axis=1)


def _adapted_to_night(
    general: FloatArray, standardised: FloatArray, constants: EnsembleConstants
) -> FloatArray:
    """Refine the `general` probabilities by self-training, to learn how this person's stages look.

    A discriminant is fitted on this night alone, with those probabilities as its labels. The result
    is a weighted geometric mean of the two.
    """
    if len(general) < constants.fewest_epochs_to_adapt:
        return general
    limit = constants.adaptation_limit_sd
    values = np.clip(np.nan_to_num(standardised), -limit, limit)
    personal = Discriminant.fit(
        values, general, constants.adaptation_shrinkage, constants.adaptation_prior_epochs
    )
    log_general = np.log(general + constants.floor)
    log_personal = scipy.special.log_softmax(personal.scores(values), axis=1)
    weight = constants.adaptation_weight
    return scipy.special.softmax((1 - weight) * log_general + weight * log_personal, axis=1)
