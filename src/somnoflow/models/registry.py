"""The stagers by name.

To add one, write a `Stager` and list it in `BUILT_IN_MODELS`. Another package lists its own under
the entry point group `somnoflow.stagers`.
"""

import inspect

from somnoflow.errors import PluginError
from somnoflow.models.network.stager import NetworkStager
from somnoflow.models.stagers import classifiers, fonseca, forest, ours, svm, thesis_rules
from somnoflow.models.stagers.stager import Stager
from somnoflow.support.registry import Registry

BUILT_IN_MODELS: dict[str, type[Stager]] = {
    "somnoflow": ours.OurStager,
    "random-forest": classifiers.RandomForest,
    "lda": classifiers.LinearDiscriminant,
    "gradient-boosting": classifiers.GradientBoosting,
    "svm": svm.WeightedSvm,
    "svm-or-lfcc": svm.SvmOrSpikes,
    "rmssd-threshold": thesis_rules.RmssdThreshold,
    "hf-threshold": thesis_rules.HfThreshold,
    "lfcc-threshold": thesis_rules.LfccThreshold,
    "park": thesis_rules.Park,
    "bed-sensor-rules": thesis_rules.BedSensorRules,
    "two-layer-respiration": thesis_rules.TwoLayerRespiration,
    "goldammer-forest": classifiers.GoldammerForest,
    "binned-forest": forest.BinnedForest,
    "knn": classifiers.NearestNeighbours,
    "bayesian-ld": fonseca.BayesianDiscriminant,
    "hmm": fonseca.DiscreteHmm,
    "crf": fonseca.LinearChainCrf,
    "network": NetworkStager,
}


class StagerRegistry(Registry[type[Stager]]):
    """The stager classes by name: the built-in ones, then those of installed plugins."""

    def check(self, name: str, member: object) -> type[Stager]:
        if name != name.lower() or ":" in name:
            raise ValueError("its name must be in lower case, and have no colon")
        if not (isinstance(member, type) and issubclass(member, Stager)):
            raise TypeError("it is not a subclass of somnoflow.plugins.Stager")
        if inspect.isabstract(member):
            raise TypeError(f"it lacks {' and '.join(sorted(member.__abstractmethods__))}")
        return member

    def name_of(self, stager_class: type[Stager]) -> str | None:
        """The name that a class is listed under, or None if it is not listed."""
        for name, built_in in BUILT_IN_MODELS.items():
            if built_in is stager_class:
                return name
        for name in self:
            try:
                if self[name] is stager_class:
                    return name
            except PluginError:
                continue  # A broken plugin is reported when somebody asks for it.
        return None


MODELS = StagerRegistry("somnoflow.stagers", BUILT_IN_MODELS)
