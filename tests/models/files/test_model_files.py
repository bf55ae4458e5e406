"""Model files give what the fitted model gave, and refuse what is not one."""

import io
import subprocess
import sys

import numpy as np
import pytest
from frozen_models import rewritten
from lightgbm import LGBMClassifier

from somnoflow.errors import ModelError
from somnoflow.features import feature_names
from somnoflow.models.files import shipped
from somnoflow.models.files.archive import model_bytes, parse_model
from somnoflow.models.files.model import Card, FeatureSettings, Model
from somnoflow.models.registry import BUILT_IN_MODELS
from somnoflow.models.stagers.toy_data import toy_cohort
from somnoflow.models.stagers.trees import Trees

QUICK = {
    "network": {"width": 12, "depth": 2, "passes": 30, "tuning_passes": 0, "learning_rate": 0.01},
    "svm": {"search_epochs": 60},
    "svm-or-lfcc": {"search_epochs": 60},
    "somnoflow": {"trees": 10},
}
MODELS_AND_TASKS = [
    (name, task)
    for name, stager_class in BUILT_IN_MODELS.items()
    for task in ("stages3", "wake")
    if stager_class().can_do(task)
]


def fitted(name, task):
    """A built-in model, and a night that it has not seen."""
    if name == "network":
        pytest.importorskip("torch")
    stager = BUILT_IN_MODELS[name](**QUICK.get(name, {}))
    cohort = toy_cohort(stager, task)
    names = feature_names("all")[: cohort.night.shape[1]]
    features = FeatureSettings(names=names, transforms=["raw"], versions={}, required=[])
    model = Model(Card(name=name, method=name), features, {task: stager.fit(cohort.training)})
    return model, cohort.night


@pytest.mark.parametrize(("name", "task"), MODELS_AND_TASKS)
def test_every_model_answers_the_same_from_its_file(name, task):
    model, night = fitted(name, task)
    content = model_bytes(model)
    before = model.stagers[task]
    after = parse_model(content, "file").stagers[task]
    np.testing.assert_allclose(after.predict_proba(night), before.predict_proba(night), atol=1e-5)
    assert model_bytes(parse_model(content, "file")) == content


def test_plain_trees_send_missing_values_where_lightgbm_does():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(900, 4))
    labels = np.digitize(values.sum(axis=1), [-1, 1])
    values[rng.random(values.shape) < [0.2, 0.2, 0, 0]] = np.nan
    peer = LGBMClassifier(n_estimators=15, verbose=-1, n_jobs=1).fit(values, labels)
    values[rng.random(values.shape) < 0.2] = np.nan
    ours = Trees.of_lightgbm(peer.booster_).predict_proba(values)
    np.testing.assert_allclose(ours, peer.booster_.predict(values), atol=1e-12)


def replace_array(field, array):
    def change(document, files):
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=True)
        trees = document["stagers"]["stages3"]["fields"]["forest"]["fields"]
        files[trees[field]["array"]] = buffer.getvalue()

    return change


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda document, _: document.update(format_version=4), "Upgrade somnoflow"),
        (lambda document, _: document["features"].update(names=["new"]), "unknown feature 'new'"),
        (lambda document, _: document.update(typical={"kind": "Popen", "fields": {}}), "damaged"),
        (lambda document, _: document.update(stagers={}), "nothing fitted"),
        (replace_array("values", np.array([print])), "not plain numbers"),
        (replace_array("children", np.ones((9, 2), int)), "a tree loops"),
        (replace_array("roots", np.array([10**9])), "damaged"),
    ],
)
def test_a_changed_file_is_refused_by_name(change, words):
    content = model_bytes(fitted("binned-forest", "stages3")[0])
    with pytest.raises(ModelError, match=f"^mine: .*{words}"):
        parse_model(rewritten(content, change), "mine")


def test_a_file_cut_short_or_with_a_bit_flipped_is_refused():
    content = model_bytes(fitted("lda", "stages3")[0])
    flipped = content[:100] + bytes([content[100] ^ 1]) + content[101:]
    for damaged in (b"", content[:-200], flipped):
        with pytest.raises(ModelError, match="is not a somnoflow model file"):
            parse_model(damaged, "mine")


def test_the_shipped_models_are_small_real_and_need_no_learning_library():
    assert sum(shipped.shipped_path(name).stat().st_size for name in shipped.TRAINED) < 6e6
    for card in (shipped.shipped(name).card for name in shipped.TRAINED):
        assert not card.simulated
        assert card.accuracy or card.checks
    program = (
        "import sys; sys.modules.update(sklearn=None, lightgbm=None, prefect=None, dask=None)\n"
        "from somnoflow import stage; from somnoflow.models.files.shipped import *\n"
        "print(len([shipped(name) for name in TRAINED]))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "5\n", done.stderr
