"""Our stager, the default: an `Ensemble`, calibrated on people that it was not fitted on."""

from itertools import product
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PositiveInt, PrivateAttr
from scipy import optimize, special

from somnoflow.arrays import FloatArray, IntArray
from somnoflow.evaluation.agreement import confusion_matrix, kappa
from somnoflow.evaluation.folds import assign_folds
from somnoflow.hypnogram import NO_CLASS, merging, to_classes
from somnoflow.staging.ensemble import Ensemble, Examples, views_of
from somnoflow.staging.stager import Stager, Training

_FEWEST_TO_CALIBRATE = 4
_MOST_CALIBRATION_NIGHTS = 100
_BALANCES = np.linspace(0, 1, 9)
# Used when there are too few people to hold any out. They are what larger cohorts come to.
_USUAL_SHARPNESS, _USUAL_BALANCE = 0.6, 0.4


class OurStager(Stager):
    transforms = ("raw",)

    trees: PositiveInt = 150
    max_epochs: Annotated[int, Field(ge=100)] = 200_000

    _ensemble: Ensemble = PrivateAttr()
    _calibration: FloatArray = PrivateAttr()
    _merge: FloatArray = PrivateAttr()
    _shares: FloatArray = PrivateAttr()
    _balance: float = PrivateAttr()

    def fit(self, training: Training) -> Self:
        wanted = training.labels()
        # REM resembles wake, so telling it apart helps even when only wake is asked for.
        own_task = next(
            one
            for one in ("stages3", "stages4", "stages5")
            if merging(one, training.task) is not None
        )
        self._merge = np.eye(training.n_classes)[merging(own_task, training.task)]
        labels = [to_classes(stages, own_task) for stages in training.stages]
        n_scored = sum(int(np.sum(label != NO_CLASS)) for label in labels)
        examples = Examples.of(training, min(self.max_epochs, max(n_scored // 2 + 1, 5000)))

        def fitted(nights: list[int], n_trees: int) -> Ensemble:
            chosen = examples.from_nights(nights)
            return Ensemble.fit(
                chosen, [labels[at] for at in nights], own_task, n_trees, training.seed
            )

        self._ensemble = fitted(list(range(len(labels))), self.trees)
        self._shares = self._ensemble.priors @ self._merge
        self._calibration = np.r_[_USUAL_SHARPNESS, np.zeros(len(self._merge))]
        self._balance = _USUAL_BALANCE
        scored = [at for at, label in enumerate(labels) if (label != NO_CLASS).any()]
        if len({training.subjects[at] for at in scored}) >= _FEWEST_TO_CALIBRATE:
            half_of = assign_folds((training.subjects[at] for at in scored), 2, training.seed)
            halves = [
                [at for at in scored if half_of[training.subjects[at]] == half] for half in (0, 1)
            ]
            held_out = {}
            for seen, unseen in (halves, halves[::-1]):
                ensemble = fitted(seen, max(self.trees // 2, 1))
                for at in unseen[: _MOST_CALIBRATION_NIGHTS // 2]:
                    held_out[at] = ensemble.log_odds(views_of(training.nights[at]))
            self._calibrate(held_out, labels, wanted)
        return self

    def predict_proba(self, night: FloatArray) -> FloatArray:
        return self._probabilities(self._ensemble.log_odds(views_of(night)))

    def decide(self, probabilities: FloatArray) -> IntArray:
        return (probabilities / self._shares**self._balance).argmax(axis=1)

    def _probabilities(self, log_odds: FloatArray) -> FloatArray:
        sharpness, offsets = self._calibration[0], self._calibration[1:]
        return special.softmax(sharpness * log_odds + offsets, axis=1) @ self._merge

    def _calibrate(
        self, held_out: dict[int, FloatArray], labels: list[IntArray], wanted: list[IntArray]
    ) -> None:
        """A sharpness and offsets for the likelihood; then the balance for the mean kappa."""
        classes = np.concatenate([labels[at] for at in held_out])
        log_odds = np.concatenate(list(held_out.values()))[classes != NO_CLASS]
        truth = np.eye(log_odds.shape[1])[classes[classes != NO_CLASS]]

        def loss(parameters: FloatArray) -> tuple[float, FloatArray]:
            logs = special.log_softmax(parameters[0] * log_odds + parameters[1:], axis=1)
            error = (np.exp(logs) - truth) / len(truth)
            return -float(np.vdot(logs, truth)) / len(truth), np.r_[
                np.vdot(error, log_odds), error.sum(axis=0)
            ]

        bounds = [(0.05, 2.0), *[(-3.0, 3.0)] * log_odds.shape[1]]
        self._calibration = optimize.minimize(loss, self._calibration, jac=True, bounds=bounds).x
        probabilities = {at: self._probabilities(odds) for at, odds in held_out.items()}
        totals = dict.fromkeys(_BALANCES.tolist(), 0.0)
        for self._balance, (at, found) in product(totals, probabilities.items()):
            known = wanted[at] != NO_CLASS
            confusion = confusion_matrix(
                wanted[at][known], self.decide(found)[known], found.shape[1]
            )
            totals[self._balance] += np.nan_to_num(kappa(confusion))
        self._balance = max(totals, key=totals.__getitem__)
