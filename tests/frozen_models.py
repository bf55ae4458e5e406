"""The frozen model files of every format, and the answers that commit de9a288 gave with its own."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np

from somnoflow.features.transforms import transform
from somnoflow.models.files.archive import parse_model

_ARCHIVES = {
    1: Path(__file__).with_name("format1") / "files.zip",
    2: Path(__file__).with_name("format2") / "models.zip",
    3: Path(__file__).with_name("format3") / "models.zip",
}


def frozen_names(model_format):
    """Without `plugin`, which loads only where the example package is installed."""
    with zipfile.ZipFile(_ARCHIVES[model_format]) as archive:
        files = [Path(name) for name in archive.namelist() if name.endswith(".somnoflow")]
    return [file.stem for file in files if file.stem != "plugin"]


NAMES = frozen_names(2)


def frozen_file(name, model_format):
    """A sample of the release that introduced the format. de9a288 wrote format 1 where it could."""
    with zipfile.ZipFile(_ARCHIVES[model_format]) as archive:
        return archive.read(f"{name}.somnoflow")


def frozen_arrays(name):
    """A night's `features`, and the answers to them. `TASK_trials` are probabilities to decide."""
    with zipfile.ZipFile(_ARCHIVES[2]) as archive:
        return dict(np.load(io.BytesIO(archive.read(f"{name}.npz"))))


def answers(model, features):
    """By task, the probabilities; or `log_odds`."""
    if model.apnea:
        return {"log_odds": model.apnea[0].log_odds(features)}
    if model.rest:
        return {"log_odds": model.rest.log_odds_of_being_up(features)}
    inputs = transform(features, model.features.transforms)
    return {task: stager.predict_proba(inputs) for task, stager in model.stagers.items()}


def assert_frozen_answers(name, content):
    model = parse_model(content, name)
    frozen = frozen_arrays(name)
    found = answers(model, frozen.pop("features"))
    for task, stager in model.stagers.items():
        found[f"{task}_decided"] = stager.decide(frozen.pop(f"{task}_trials"))
    assert found.keys() == frozen.keys()
    for key, values in found.items():
        # The tolerance allows for float32 sums, whose order depends on the processor.
        np.testing.assert_allclose(values, frozen[key], atol=2e-5, err_msg=f"{name}: {key}")


def document_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return json.loads(archive.read("model.json"))


def rewritten(content, change):
    """A model file after `change(document, files)`."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(files["model.json"])
    change(document, files)
    result = io.BytesIO()
    with zipfile.ZipFile(result, "w") as archive:
        for name, data in (files | {"model.json": json.dumps(document)}).items():
            archive.writestr(name, data)
    return result.getvalue()
