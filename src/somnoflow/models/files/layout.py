"""Format 3 of a model file: the kinds of thing that it holds, and their fields.

The names here are the file's, and never change. A class may be renamed freely. If an attribute is
renamed, give its new name under `renamed`. To add a field, or to change what one means, raise
`archive.MODEL_FORMAT`, give older files a value in `old_formats`, and freeze a sample in the tests.

A stager's parameters are saved too, all of them, under their public names.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from somnoflow.events.heartbeat import ApneaConstants, ApneaModel
from somnoflow.models.files import stand_ins
from somnoflow.models.files.model import Typical
from somnoflow.models.network.inputs import InputConstants
from somnoflow.models.network.layers import Architecture
from somnoflow.models.network.stager import NetworkStager
from somnoflow.models.stagers import fonseca, svm
from somnoflow.models.stagers.classifiers import EpochStager
from somnoflow.models.stagers.crf import Crf
from somnoflow.models.stagers.discriminant import Discriminant
from somnoflow.models.stagers.ensemble import Ensemble, EnsembleConstants
from somnoflow.models.stagers.forest import BinnedForest
from somnoflow.models.stagers.ours import OurStager
from somnoflow.models.stagers.rest_detector import RestConstants, RestDetector
from somnoflow.models.stagers.stager import Scaler, Stager
from somnoflow.models.stagers.thesis_rules import RuleStager
from somnoflow.models.stagers.thresholds import ThresholdedStager
from somnoflow.models.stagers.trees import Trees


@dataclass(frozen=True)
class Layout:
    """The fields of one kind of thing in a file, and the class that holds them in memory."""

    holder: type
    fields: str
    """Their names in the file, with spaces between."""
    renamed: Mapping[str, str] = field(default_factory=dict)
    """A field's attribute, unless that is its name in the file (in a stager, after `_`)."""

    def attributes(self) -> dict[str, str]:
        """Each field's attribute, by its name in the file."""
        prefix = "_" if issubclass(self.holder, Stager) else ""
        return {name: self.renamed.get(name, prefix + name) for name in self.fields.split()}


PARTS = {
    "scaler": Layout(Scaler, "mean weight limit"),
    "typical": Layout(Typical, "scaler limit"),
    "trees": Layout(Trees, "roots feature threshold missing_right children values boosted"),
    "discriminant": Layout(Discriminant, "weights offsets log_priors"),
    "crf": Layout(Crf, "weights transitions"),
    "linear": Layout(stand_ins.Linear, "weights offsets"),
    "one-against-rest": Layout(stand_ins.OneAgainstRest, "weights offsets"),
    "gaussians": Layout(stand_ins.Gaussians, "priors means variances axes"),
    "perceptrons": Layout(stand_ins.Perceptrons, "weights offsets activation"),
    "neighbours": Layout(stand_ins.Neighbours, "values classes k"),
    "weighted-neighbours": Layout(
        stand_ins.WeightedNeighbours, "values classes k metric power by_distance"
    ),
    "kernel-machine": Layout(stand_ins.KernelMachine, "vectors weights offset gamma"),
    "ensemble": Layout(
        Ensemble,
        "transforms merge scaler linear projection curved_scaler curved trees transitions priors "
        "constants",
    ),
    "ensemble-constants": Layout(
        EnsembleConstants,
        "temperature offset_scale adaptation_transforms adaptation_shrinkage "
        "adaptation_prior_epochs adaptation_limit_sd adaptation_weight fewest_epochs_to_adapt "
        "emission_weight smoothed_weight floor",
    ),
    "network-inputs": Layout(
        InputConstants,
        "limit_sd usual_rate_bpm spread_between_people spread_within_night least_swing "
        "linear_swings baseline_epochs",
    ),
    "network-architecture": Layout(Architecture, "strides dilations"),
    "apnea": Layout(ApneaModel, "scaler signs weights blend trees constants"),
    "apnea-constants": Layout(
        ApneaConstants, "mixture_scale mixture_offset smoothing_sigma_min level_floor tree_weight"
    ),
    "rest": Layout(
        RestDetector, "scaler hidden_weights hidden_offsets output_weights output_offset constants"
    ),
    "rest-constants": Layout(
        RestConstants,
        "smoothings nearby_sigma nearby_windows nearby_percentiles shift_epochs shift_sigma "
        "fast_sigma slow_sigma day_sigma day_percentiles day_h whole_day_h",
    ),
}

STAGERS = {
    "ours": Layout(OurStager, "ensemble sharpness merge"),
    "classifier": Layout(EpochStager, "classifier scaler shares"),
    "binned-forest": Layout(BinnedForest, "forest"),
    "rules": Layout(RuleStager, "names merge"),
    "thresholded": Layout(ThresholdedStager, "cut"),
    "svm": Layout(svm.WeightedSvm, "scaler machines chosen"),
    "svm-or-spikes": Layout(svm.SvmOrSpikes, "spike_column detrend_span"),
    "fonseca": Layout(fonseca.FonsecaStager, "scaler"),
    "bayesian-ld": Layout(fonseca.BayesianDiscriminant, "chosen discriminant"),
    "hmm": Layout(fonseca.DiscreteHmm, "centres start emissions transitions"),
    "crf": Layout(fonseca.LinearChainCrf, "crf"),
    "network": Layout(
        NetworkStager,
        "weights architecture feature_names scaler input_constants temperature learned_task "
        "class_shares merge",
    ),
}
"""A stager, even a plugin's, has the fields of each of these that it is a subclass of."""


def stager_kinds(stager_class: type[Stager]) -> list[str]:
    """The entries of `STAGERS` that apply to a class."""
    return [kind for kind, layout in STAGERS.items() if issubclass(stager_class, layout.holder)]


def stager_attributes(stager_class: type[Stager]) -> dict[str, str]:
    """A stager's fitted attributes, by their names in the file.

    Those that a plugin declares itself keep their names, which begin with an underscore.
    """
    ours: dict[str, str] = {}
    for kind in stager_kinds(stager_class):
        ours |= STAGERS[kind].attributes()
    plugins_own = sorted(stager_class.__private_attributes__.keys() - ours.values())
    return ours | {name: name for name in plugins_own}
