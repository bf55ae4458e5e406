"""Stagers made of library classifiers.

The libraries take seconds to import and planning a run needs only the parameters, so each is
imported where it is used.
"""

from typing import Annotated, Any

from pydantic import Field, PositiveInt

from somnoflow.staging.stager import EpochStager


class RandomForest(EpochStager):
    trees: PositiveInt = 100
    min_leaf: PositiveInt = 10

    def make_classifier(self, seed: int) -> Any:
        from sklearn.ensemble import RandomForestClassifier

        return RandomForestClassifier(
            self.trees, min_samples_leaf=self.min_leaf, max_samples=0.4, random_state=seed
        )


class LinearDiscriminant(EpochStager):
    shrinkage: Annotated[float, Field(ge=0, le=1)] = 0.1

    def make_classifier(self, seed: int) -> Any:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
        from sklearn.impute import SimpleImputer
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import StandardScaler

        return make_pipeline(
            SimpleImputer(strategy="median"),
            StandardScaler(),
            LinearDiscriminantAnalysis("lsqr", shrinkage=self.shrinkage),
        )


class GradientBoosting(EpochStager):
    trees: PositiveInt = 150
    leaves: Annotated[int, Field(ge=2, le=4096)] = 15
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.06

    def make_classifier(self, seed: int) -> Any:
        from lightgbm import LGBMClassifier

        return LGBMClassifier(
            n_estimators=self.trees,
            num_leaves=self.leaves,
            learning_rate=self.learning_rate,
            min_child_samples=40,
            colsample_bytree=0.25,
            max_bin=63,
            random_state=seed,
            deterministic=True,
            force_col_wise=True,
            n_jobs=1,
            verbose=-1,
        )
