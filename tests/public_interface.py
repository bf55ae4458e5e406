"""The public interface as data. After adding to it, run this file to pin the additions."""

import dataclasses
import inspect
import json
import typing
from pathlib import Path

import typer

import somnoflow
from somnoflow import flows, plugins, settings, signals, storage, testing
from somnoflow.cli.app import app
from somnoflow.features import FEATURES
from somnoflow.hypnogram import TASKS
from somnoflow.models.registry import MODELS

PINNED = Path(__file__).with_name("format1") / "interface.json"
NOTEBOOK = ["read_recording", "make_recording", "compute_features", "stage_recording", "plot_night"]
# Programs use these results' fields, and never import their classes, which were pinned by name.
PINNED_AS = {
    "LeaderboardRow": "Standing",
    "EventLeaderboardRow": "EventStanding",
    "MeanIndex": "Found",
}


def parameters(function):
    """In order. A star marks one that can be given only by name, and = one with a default."""
    described = []
    for name, parameter in inspect.signature(function).parameters.items():
        star = "*" if parameter.kind >= parameter.KEYWORD_ONLY else ""
        optional = (
            parameter.default is not parameter.empty or parameter.kind == parameter.VAR_KEYWORD
        )
        described.append(f"{star}{name}=" if optional else f"{star}{name}")
    return described


def results(kind):
    """The fields of a result, and of the results within it."""
    found = {}
    for inner in typing.get_args(kind):
        found |= results(inner)
    if dataclasses.is_dataclass(kind):
        fields = [field for field in dataclasses.fields(kind) if not field.name.startswith("_")]
        name = PINNED_AS.get(kind.__name__, kind.__name__)
        found[f"fields of {name}"] = [field.name for field in fields]
        for field in fields:
            found |= results(field.type)
    return found


def describe():
    functions = [somnoflow.stage, signals.detect_beats, signals.detect_breaths, storage.open_store]
    functions += [getattr(somnoflow, name) for name in NOTEBOOK]
    functions += [testing.check_stager, testing.check_feature_set]
    functions += [getattr(flows, name).fn for name in flows.__all__]
    functions += [one for name, one in vars(storage.Store).items() if name[0] != "_"]
    found = {}
    for function in functions:
        found[f"call {function.__qualname__}"] = parameters(function)
        if function.__name__ not in ("read_recording", "make_recording"):
            found |= results(function.__annotations__["return"])
    for name in plugins.__all__:
        kind = getattr(plugins, name)
        if dataclasses.is_dataclass(kind):
            found[f"call plugins.{name}"] = parameters(kind)
    found["plugins"] = list(plugins.__all__)
    for name, command in typer.main.get_command(app).commands.items():
        found[f"command {name}"] = [flag for one in command.params for flag in one.opts]
    found |= {
        f"fields of {name}": list(getattr(settings, name).model_fields) for name in settings.__all__
    }
    found |= {f"model {name}": list(model.model_fields) for name, model in MODELS.items()}
    return found | {"features": list(FEATURES), "tasks": list(TASKS)}


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(own)}" for name, own in sorted(describe().items()))
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
