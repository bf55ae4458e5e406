"""Our model of apnea minutes from beat times, in two steps: within a night, then between nights.

People's hearts differ far more than one person's minutes do. So the first step, a linear
discriminant, is penalised for using the directions in which nights differ, and only ranks a night's
minutes. The second, a logistic regression, shifts the whole night by how much of it looks like
apnea. It is fitted on the scores of people that the discriminant was not fitted on.

The log odds of those two steps are averaged with those of boosted trees, if the model has any.
The trees err on other people than the discriminant does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pydantic
import scipy
from pydantic import Field, PositiveFloat

from somnoflow.errors import CohortError
from somnoflow.evaluation.folds import person_folds
from somnoflow.hypnogram import NO_CLASS
from somnoflow.models.constants import CHECKED, Share
from somnoflow.models.stagers.stager import Scaler
from somnoflow.models.stagers.trees import Trees
from somnoflow.support.arrays import FloatArray, IntArray

_N_RANDOM_FEATURES = 600
_LIMIT_SD = 4.0
# The discriminant's two penalties: on all weights, and on those along which nights differ.
_RIDGE = 0.5
_BETWEEN_NIGHTS_PENALTY = 50.0
_N_INNER_FOLDS = 4
# Used when too few people can be held out. It is about what the Apnea-ECG database gives.
_USUAL_BLEND = (0.6, 1.4, 1.8)

_N_TREES = 250
# Small trees with random thresholds, each on a tenth of the features, and leaves of hours. With
# more freedom they could learn to recognise the training people.
_TREE_OPTIONS = {
    "objective": "binary",
    "learning_rate": 0.08,
    "num_leaves": 12,
    "extra_trees": True,
    "feature_fraction": 0.1,
    "min_data_in_leaf": 160,
    "max_bin": 31,
    "feature_pre_filter": False,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbose": -1,
}


@pydantic.dataclasses.dataclass(frozen=True, config=CHECKED)
class ApneaConstants:
    """The constants of an apnea model's predictions."""

    mixture_scale: float
    mixture_offset: float
    """These two give a rectified normal variable a mean near 0 and a spread near 1."""
    smoothing_sigma_min: Annotated[float, Field(gt=0, le=1000)]
    level_floor: PositiveFloat
    """Added to the night's mean probability before taking its logarithm."""
    tree_weight: Share


CONSTANTS = ApneaConstants(
    mixture_scale=1.7,
    mixture_offset=-0.6,
    smoothing_sigma_min=0.8,
    level_floor=1e-6,
    tree_weight=0.5,
)


@dataclass(frozen=True)
class _Sums:
    """Sums over some nights' labelled minutes, from which a discriminant can be fitted.

    They are worked out once for each fold, and then combined for any set of folds.
    """

    products: FloatArray
    """The sum of the products of each pair of features."""
    totals: FloatArray
    """By night, class and feature."""
    counts: FloatArray
    """The number of minutes, by night and class."""

    @classmethod
    def of(cls, nights: Sequence[FloatArray], labels: Sequence[IntArray]) -> "_Sums":
        labelled = []
        totals = []
        counts = []
        for night, night_labels in zip(nights, labels, strict=True):
            clear = night[night_labels == 0]
            apnea = night[night_labels == 1]
            labelled.append(night[night_labels != NO_CLASS])
            totals.append([clear.sum(axis=0), apnea.sum(axis=0)])
            counts.append([len(clear), len(apnea)])
        minutes = np.concatenate(labelled)
        return cls(minutes.T @ minutes, np.array(totals), np.array(counts, dtype=np.float32))


@dataclass(frozen=True)
class ApneaModel:
    """Gives each minute's log odds of apnea, from the features of `cycles.minute_features`."""

    scaler: Scaler
    signs: IntArray
    """The weights, -1 or 1, of random mixtures of the features. They make the model nonlinear."""
    weights: FloatArray
    """The discriminant's weights, and last its offset."""
    blend: FloatArray
    """The logistic regression's weights: for the minute's score, the night's level, and 1."""
    constants: ApneaConstants
    trees: Trees | None = None
    """From `fit_apnea_trees`."""

    @classmethod
    def fit(
        cls,
        nights: Sequence[FloatArray],
        labels: Sequence[IntArray],
        subjects: Sequence[str],
        seed: int,
    ) -> "ApneaModel":
        """Fit the two steps, without trees, on nights that are by minute and feature.

        A label is 1 for apnea, 0 for none, or `NO_CLASS`. Raises `CohortError` unless there are
        minutes of both classes.
        """
        every_third_minute = np.concatenate([night[::3] for night in nights])
        scaler = Scaler.of(every_third_minute, limit=_LIMIT_SD)
        n_features = nights[0].shape[1]
        rng = np.random.default_rng(seed)
        signs = rng.choice(np.array([-1, 1], np.int8), (n_features, _N_RANDOM_FEATURES))
        expanded = [_with_random_features(scaler(night), signs, CONSTANTS) for night in nights]

        folds = _nights_by_fold(subjects, seed)
        sums = []
        for fold in folds:
            fold_nights = [expanded[night] for night in fold]
            fold_labels = [labels[night] for night in fold]
            sums.append(_Sums.of(fold_nights, fold_labels))
        weights = _fit_discriminant(sums)
        if weights is None:
            raise CohortError(
                "the training nights lack minutes with apnea, or without. Add scored people."
            )
        return cls(scaler, signs, weights, _fit_blend(expanded, labels, folds, sums), CONSTANTS)

    def log_odds(self, night: FloatArray) -> FloatArray:
        """Each minute's log odds of apnea.

        Give only the minutes that can be judged, since all that are given set the night's level.
        """
        constants = self.constants
        scaled = self.scaler(night[:, : len(self.signs)])
        expanded = _with_random_features(scaled, self.signs, constants)
        of_discriminant = _blend_inputs(expanded, self.weights, constants) @ self.blend
        if self.trees is None:
            return of_discriminant
        p_clear, p_apnea = self.trees.predict_proba(night).T
        unsmoothed = np.log(p_apnea) - np.log(p_clear)
        of_trees = scipy.ndimage.gaussian_filter1d(unsmoothed, constants.smoothing_sigma_min)
        return (1 - constants.tree_weight) * of_discriminant + constants.tree_weight * of_trees


def fit_apnea_trees(nights: Sequence[FloatArray], labels: Sequence[IntArray], seed: int) -> Trees:
    """Fit on nights that are by minute and feature. A label is 1 for apnea, 0, or `NO_CLASS`."""
    import lightgbm

    classes = np.concatenate(labels)
    labelled = classes != NO_CLASS
    options = _TREE_OPTIONS | {"seed": seed}
    table = lightgbm.Dataset(np.concatenate(nights)[labelled], classes[labelled], params=options)
    return Trees.of_lightgbm(lightgbm.train(options, table, _N_TREES))


def _nights_by_fold(subjects: Sequence[str], seed: int) -> list[list[int]]:
    """The positions of each inner fold's nights. All of a person's nights are in one fold."""
    return [list(fold.test) for fold in person_folds(subjects, _N_INNER_FOLDS, seed)]


def _with_random_features(
    scaled: FloatArray, signs: IntArray, constants: ApneaConstants
) -> FloatArray:
    """The features, followed by their random mixtures after rectifying (ReLU)."""
    mixtures = scaled @ signs.astype(np.float32) / np.float32(np.sqrt(len(signs)))
    rectified = constants.mixture_scale * np.maximum(mixtures, 0) + constants.mixture_offset
    return np.column_stack([scaled, rectified])


def _fit_discriminant(sums: Sequence[_Sums]) -> FloatArray | None:
    """The weights followed by the offset, or None if a class has no minutes."""
    totals = np.concatenate([fold.totals for fold in sums])
    counts = np.concatenate([fold.counts for fold in sums])
    class_sizes = counts.sum(axis=0)
    if not class_sizes.all():
        return None
    means = totals.sum(axis=0) / class_sizes[:, None]
    products = sum(fold.products for fold in sums)
    within_classes = (products - (means.T * class_sizes) @ means) / class_sizes.sum()

    # How far each night's mean lies from what its mix of classes would give.
    night_sizes = np.maximum(counts.sum(axis=1), 1)
    night_offsets = (totals.sum(axis=1) - counts @ means) / night_sizes[:, None]
    penalty = _BETWEEN_NIGHTS_PENALTY * night_offsets.T @ night_offsets / len(night_offsets)
    covariance = within_classes + penalty
    covariance[np.diag_indices(len(covariance))] += _RIDGE

    difference = means[1] - means[0]
    weights = scipy.linalg.cho_solve(scipy.linalg.cho_factor(covariance), difference)
    # The penalties shrink the scores. Rescale them to half the log likelihood ratio that their own
    # means and variance give.
    score_variance = max(weights @ within_classes @ weights, 1e-30)
    weights *= weights @ difference / score_variance / 2
    return np.append(weights, -means.mean(axis=0) @ weights)


def _blend_inputs(
    expanded: FloatArray, weights: FloatArray, constants: ApneaConstants
) -> FloatArray:
    """By minute: its smoothed score, the night's level, and 1.

    The level is the logarithm of the night's mean probability of apnea under the discriminant.
    """
    scores = (expanded @ weights[:-1] + weights[-1]).astype(np.float64)
    level = np.log(scipy.special.expit(scores).mean() + constants.level_floor)
    smoothed = scipy.ndimage.gaussian_filter1d(scores, constants.smoothing_sigma_min)
    return np.column_stack([smoothed, np.full(len(scores), level), np.ones(len(scores))])


def _fit_blend(
    expanded: Sequence[FloatArray],
    labels: Sequence[IntArray],
    folds: list[list[int]],
    sums: list[_Sums],
) -> FloatArray:
    """Fit the logistic regression on the discriminant's cross-validated scores."""
    from sklearn.linear_model import LogisticRegression

    if len(folds) < _N_INNER_FOLDS:
        return np.array(_USUAL_BLEND)
    inputs = []
    truth = []
    for fold, held_out in enumerate(folds):
        weights = _fit_discriminant(sums[:fold] + sums[fold + 1 :])
        if weights is None:
            continue
        for night in held_out:
            labelled = labels[night] != NO_CLASS
            inputs.append(_blend_inputs(expanded[night], weights, CONSTANTS)[labelled])
            truth.append(labels[night][labelled])
    if not truth or len(np.unique(np.concatenate(truth))) < 2:
        return np.array(_USUAL_BLEND)
    # The regression has an intercept of its own, so the column of ones is left out.
    fitted = LogisticRegression().fit(np.concatenate(inputs)[:, :2].copy(), np.concatenate(truth))
    return np.r_[fitted.coef_[0], fitted.intercept_]
