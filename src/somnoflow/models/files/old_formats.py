"""Reading model files of formats 1 and 2, by rewriting their documents as format 3.

Those formats named things by the classes and private attributes of the releases that wrote them,
and left out the constants of prediction. The values here are those of both releases, which did not
differ. They are a record of the past: never change one to follow the code.
"""

from typing import Any

from somnoflow.models.files.encoding import saved_class, with_lengths
from somnoflow.models.files.layout import STAGERS, stager_kinds

_KIND_OF_CLASS = {
    "ApneaModel": "apnea",
    "Crf": "crf",
    "Discriminant": "discriminant",
    "Ensemble": "ensemble",
    "Gaussians": "gaussians",
    "KernelMachine": "kernel-machine",
    "Linear": "linear",
    "Neighbours": "neighbours",
    "OneAgainstRest": "one-against-rest",
    "Perceptrons": "perceptrons",
    "RestDetector": "rest",
    "Scaler": "scaler",
    "Trees": "trees",
    "Typical": "typical",
    "WeightedNeighbours": "weighted-neighbours",
}
_DEFAULT_LENGTHS = {"smooth": 2, "rlowess": 30, "detrend": 30}

# Our stager's files left out these parameters where they had these values.
_OUR_PARAMETERS = {"wide_context": False, "shrinkage": 0.3, "tree_weight": 1.0, "adapt": True}
_TRANSFORMS = "zscore zscore+smooth:3 zscore+smooth:1 zscore+smooth:10 raw rank+smooth:2"
_WIDE_TRANSFORMS = f"{_TRANSFORMS} smooth:5 zscore+smooth:30"

_CONSTANTS: dict[str, dict[str, Any]] = {
    "ensemble": {
        "temperature": 2.0,
        "offset_scale": 0.5,
        "adaptation_transforms": 2,
        "adaptation_shrinkage": 0.5,
        "adaptation_prior_epochs": 20.0,
        "adaptation_limit_sd": 3.0,
        "adaptation_weight": 0.5,
        "fewest_epochs_to_adapt": 60,
        "emission_weight": 0.3,
        "smoothed_weight": 0.3,
        "floor": 1e-4,
    },
    "apnea": {
        "mixture_scale": 1.7,
        "mixture_offset": -0.6,
        "smoothing_sigma_min": 0.8,
        "level_floor": 1e-6,
        "tree_weight": 0.5,
    },
    "rest": {
        "smoothings": ["smooth:3", "smooth:15"],
        "nearby_sigma": 2,
        "nearby_windows": [61, 181],
        "nearby_percentiles": [10, 50, 90],
        "shift_epochs": 3,
        "shift_sigma": 20,
        "fast_sigma": 3,
        "slow_sigma": 15,
        "day_sigma": 10,
        "day_percentiles": [5, 90],
        "day_h": 24,
        "whole_day_h": 20,
    },
}
_NETWORK_INPUTS = {
    "limit_sd": 4.0,
    "usual_rate_bpm": 65.0,
    "spread_between_people": 0.3,
    "spread_within_night": 0.1,
    "least_swing": 0.002,
    "linear_swings": 2.0,
    "baseline_epochs": {"mapping": {"beats": 1, "heart_rate": 10}},
}
_STRIDES = {"mapping": {"beats": [2, 3, 2], "heart_rate": [1, 2], "breathing": [2, 3, 2]}}
_DILATIONS = [1, 2, 4, 8, 16, 32] * 4
_SPIKE_DETREND_SPAN = 30


def upgraded(document: dict[str, Any]) -> dict[str, Any]:
    """The document of format 3 that describes the same model."""
    features = document["features"]
    transforms = [with_lengths(recipe, _DEFAULT_LENGTHS) for recipe in features["transforms"]]
    return {
        "card": document["card"],
        "features": features | {"transforms": transforms},
        "stagers": _each_upgraded(document["stagers"]),
        "apnea": _value(document["apnea"]),
        "typical": _value(document["typical"]),
        "rest": _value(document.get("rest")),
    }


def _each_upgraded(values: dict[str, Any]) -> dict[str, Any]:
    return {name: _value(value) for name, value in values.items()}


def _value(old: Any) -> Any:
    if isinstance(old, list):
        return [_value(item) for item in old]
    if not isinstance(old, dict) or "array" in old:
        return old
    if "mapping" in old:
        return {"mapping": _each_upgraded(old["mapping"])}
    return _part(old) if "part" in old else _stager(old)


def _part(old: dict[str, Any]) -> dict[str, Any]:
    """A part's fields have kept their names."""
    kind = _KIND_OF_CLASS[old["part"]]
    fields = _each_upgraded(old["state"])
    if kind in _CONSTANTS:
        fields["constants"] = {"kind": f"{kind}-constants", "fields": _CONSTANTS[kind]}
    if kind == "apnea":
        fields.setdefault("trees", None)  # Format 1 has none.
    return {"kind": kind, "fields": fields}


def _stager(old: dict[str, Any]) -> dict[str, Any]:
    """The fields of our stagers have lost their leading underscore. A plugin's own have not."""
    kinds = stager_kinds(saved_class(old))
    parameters = old["parameters"]
    fields = _each_upgraded(old["state"])
    for kind in kinds:
        for name in STAGERS[kind].fields.split():
            if f"_{name}" in fields:
                fields[name] = fields.pop(f"_{name}")

    if "ours" in kinds:
        parameters = _OUR_PARAMETERS | parameters
        transforms = _WIDE_TRANSFORMS if parameters["wide_context"] else _TRANSFORMS
        fields["ensemble"]["fields"]["transforms"] = transforms.split()
    if "svm-or-spikes" in kinds:
        fields["detrend_span"] = _SPIKE_DETREND_SPAN
    if "network" in kinds:
        architecture = {"strides": _STRIDES, "dilations": _DILATIONS[: parameters["depth"]]}
        fields["architecture"] = {"kind": "network-architecture", "fields": architecture}
        fields["input_constants"] = {"kind": "network-inputs", "fields": _NETWORK_INPUTS}
    return old | {"parameters": parameters, "fields": fields}
