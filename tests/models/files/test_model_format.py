"""No rename and no retuning in the code can alter a saved model."""

import dataclasses
import sys
from dataclasses import replace

import numpy as np
import pytest
from frozen_models import (
    NAMES,
    answers,
    assert_frozen_answers,
    document_of,
    frozen_file,
    frozen_names,
    rewritten,
)
from pydantic import PrivateAttr

from somnoflow.errors import ModelError
from somnoflow.features.transforms import STEPS
from somnoflow.models.files import layout, shipped, stand_ins
from somnoflow.models.files.archive import model_bytes, parse_model
from somnoflow.models.registry import BUILT_IN_MODELS
from somnoflow.models.stagers import ensemble
from somnoflow.models.stagers.classifiers import LinearDiscriminant
from somnoflow.models.stagers.imported_classifier import ImportedClassifier
from somnoflow.models.stagers.ours import OurStager
from somnoflow.models.stagers.toy_data import toy_cohort

MODEL_CODE = (
    "somnoflow.models.stagers.",
    "somnoflow.models.network.",
    "somnoflow.events.heartbeat",
)
# Units and the shapes of arrays, which are not open to tuning. Numba would also cache `_N_BINS`.
NOT_TUNABLE = {"EPOCH_S", "EPOCHS_PER_HOUR", "NO_CLASS", "N_CHANNELS", "_N_BINS", "SERIES_GROUPS"}


def retuned(value):
    """Another value of the same kind. What holds no number or transform is given back as it is."""
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return value + 2
    if isinstance(value, float):
        return value * 0.7
    if isinstance(value, str) and value.startswith(("zscore", "smooth")):
        return f"{value}+smooth:4"
    if type(value) in (tuple, list):
        return type(value)(map(retuned, value))
    if isinstance(value, dict):
        return {key: retuned(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return replace(value, **retuned(vars(value)))
    return value


@pytest.fixture
def retune():
    """Changes every constant of the models' modules, and every default of a parameter or length."""
    patch = pytest.MonkeyPatch()

    def change_all():
        for module_name, module in list(sys.modules.items()):
            if module_name.startswith(MODEL_CODE):
                for name, value in list(vars(module).items()):
                    if name.isupper() and name not in NOT_TUNABLE:
                        patch.setattr(module, name, retuned(value))
        for name, step in STEPS.items():
            patch.setitem(STEPS, name, retuned(step))
        for stager_class in BUILT_IN_MODELS.values():
            for field in stager_class.model_fields.values():
                patch.setattr(field, "default", retuned(field.default))
            stager_class.model_rebuild(force=True)

    yield change_all
    patch.undo()
    for stager_class in BUILT_IN_MODELS.values():
        stager_class.model_rebuild(force=True)


def answers_to_noise(content):
    model = parse_model(content, "file")
    n_features = len(model.apnea[0].signs) if model.apnea else len(model.features.names)
    return answers(model, 1 + np.random.default_rng(0).random((200, n_features), np.float32))


def test_retuning_everything_changes_a_new_fit(retune):
    cohort = toy_cohort(OurStager(), "stages3", noise=3)
    before = OurStager(trees=5).fit(cohort.training).predict_proba(cohort.night)
    retune()
    assert OurStager().adapt is False
    after = OurStager(trees=5, adapt=True).fit(cohort.training).predict_proba(cohort.night)
    assert np.abs(after - before).max() > 0.01


def test_retuning_everything_leaves_the_frozen_answers(retune):
    retune()
    for name in NAMES:
        assert_frozen_answers(name, frozen_file(name, 2))
        assert_frozen_answers(name, frozen_file(name, 3))


def test_retuning_everything_leaves_the_first_releases_models_and_the_shipped_ones(retune):
    files = [frozen_file(name, 1) for name in frozen_names(1)]
    files += [shipped.shipped_path(name).read_bytes() for name in shipped.TRAINED]
    before = [answers_to_noise(content) for content in files]
    retune()
    np.testing.assert_equal([answers_to_noise(content) for content in files], before)


def test_a_fit_keeps_the_constants_of_its_time(monkeypatch):
    model = parse_model(frozen_file("somnoflow", 3), "file")
    cohort = toy_cohort(OurStager(), "stages3")
    training = replace(cohort.training, nights=[night[:, :2] for night in cohort.training.nights])
    with monkeypatch.context() as patch:
        patch.setattr(ensemble, "CONSTANTS", retuned(ensemble.CONSTANTS))
        stager = OurStager(trees=5).fit(training)
        expected = stager.predict_proba(cohort.night[:, :2])
    loaded = parse_model(model_bytes(replace(model, stagers={"stages3": stager})), "file")
    assert np.array_equal(loaded.stagers["stages3"].predict_proba(cohort.night[:, :2]), expected)


def test_a_transform_without_a_length_keeps_the_default_of_its_time(retune):
    def without_length(document, _):
        assert document["features"]["transforms"][1] == "zscore+smooth:2"
        document["features"]["transforms"][1] = "zscore+smooth"

    old = rewritten(frozen_file("lda", 2), without_length)
    model = parse_model(old, "lda")
    model.features.transforms[1] = "zscore+smooth"
    new = model_bytes(model)
    retune()
    assert_frozen_answers("lda", old)
    assert_frozen_answers("lda", new)


def fields_of_kind(node, kind):
    """The fields of every part of this kind, anywhere in a document."""
    if isinstance(node, dict) and node.get("kind") == kind:
        return [node["fields"]]
    children = node.values() if isinstance(node, dict) else node if isinstance(node, list) else []
    return [fields for child in children for fields in fields_of_kind(child, kind)]


CONSTANTS = [
    (name, kind, field)
    for name, kind in [
        ("somnoflow", "ensemble-constants"),
        ("apnea", "apnea-constants"),
        ("rest", "rest-constants"),
        ("network", "network-inputs"),
    ]
    for field in layout.PARTS[kind].attributes()
]
FAR_OFF = {"fewest_epochs_to_adapt": 10_000, "level_floor": 0.1, "limit_sd": 0.5, "whole_day_h": 40}


@pytest.mark.parametrize(
    ("name", "kind", "field"), [*CONSTANTS, ("network", "network-architecture", "dilations")]
)
def test_each_constant_is_read_from_the_file(name, kind, field):
    def change(document, _):
        for fields in fields_of_kind(document, kind):
            fields[field] = FAR_OFF.get(field, retuned(fields[field]))

    changed = rewritten(frozen_file(name, 3), change)
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        assert_frozen_answers(name, changed)


def unnamed_attributes(stager_class):
    return [name for name in layout.stager_attributes(stager_class) if name.startswith("_")]


@pytest.mark.parametrize("stager_class", [*BUILT_IN_MODELS.values(), ImportedClassifier])
def test_the_format_names_every_fitted_attribute_of_a_stager(stager_class):
    assert unnamed_attributes(stager_class) == []


def test_an_attribute_that_the_format_does_not_name_would_be_noticed():
    class Extended(LinearDiscriminant):
        _offset: float = PrivateAttr()

    assert unnamed_attributes(Extended) == ["_offset"]


@pytest.mark.parametrize("kind", layout.PARTS)
def test_the_format_names_every_field_of_a_part(kind):
    part = layout.PARTS[kind]
    assert set(part.attributes().values()) == {
        field.name for field in dataclasses.fields(part.holder)
    }


def test_the_frozen_samples_hold_every_kind_of_part_and_every_stager():
    documents = [document_of(frozen_file(name, 3)) for name in NAMES]
    assert [kind for kind in layout.PARTS if not fields_of_kind(documents, kind)] == []
    stagers = {stager["stager"] for file in documents for stager in file["stagers"].values()}
    assert stagers >= set(BUILT_IN_MODELS)


@pytest.mark.parametrize("name", NAMES)
def test_what_is_written_today_is_format_3_as_it_was_frozen(name):
    """It fails if a field, even of the card, is added, dropped or renamed without a new format."""
    frozen = frozen_file(name, 3)
    written = document_of(model_bytes(parse_model(frozen, name)))
    expected = document_of(frozen)
    assert written | {"somnoflow_version": ""} == expected | {"somnoflow_version": ""}


@pytest.mark.parametrize("name", NAMES)
def test_an_old_file_is_read_as_the_same_fit_saved_in_format_3(name):
    written = document_of(model_bytes(parse_model(frozen_file(name, 2), name)))
    expected = document_of(frozen_file(name, 3))
    assert written | {"somnoflow_version": ""} == expected | {"somnoflow_version": ""}


@pytest.mark.parametrize("name", shipped.TRAINED)
def test_nothing_on_a_shipped_card_is_lost_on_loading(name):
    saved = document_of(shipped.shipped_path(name).read_bytes())["card"]
    assert shipped.shipped(name).card.model_dump(mode="json", exclude_unset=True) == saved


def test_a_class_and_its_attributes_can_be_renamed(monkeypatch):
    @dataclasses.dataclass
    class Affine:
        slopes: np.ndarray
        intercepts: np.ndarray

        def predict_proba(self, values):
            return stand_ins.Linear(self.slopes, self.intercepts).predict_proba(values)

    renamed = {"weights": "slopes", "offsets": "intercepts"}
    linear = replace(layout.PARTS["linear"], holder=Affine, renamed=renamed)
    monkeypatch.setitem(layout.PARTS, "linear", linear)
    for model_format in (2, 3):
        assert_frozen_answers("lda", frozen_file("lda", model_format))
    written = document_of(model_bytes(parse_model(frozen_file("lda", 3), "lda")))
    assert written["stagers"] == document_of(frozen_file("lda", 3))["stagers"]


def stager_in(document):
    return document["stagers"]["stages3"]


def constants_in(document):
    return fields_of_kind(document, "ensemble-constants")[0]


@pytest.mark.parametrize(
    ("model_format", "change", "words"),
    [
        (3, lambda file: file.update(format_version=4), "format 4, .* up to 3. Upgrade"),
        (3, lambda file: file.update(format_version="3"), "damaged"),
        (3, lambda file: file.update(format_version=2), "damaged"),
        (3, lambda file: constants_in(file).pop("floor"), "damaged .*lacks 'floor'"),
        (3, lambda file: constants_in(file).update(gain=1), "damaged .*unknown field 'gain'"),
        (3, lambda file: constants_in(file).update(temperature=0), "damaged"),
        (3, lambda file: constants_in(file).update(adaptation_weight="half"), "damaged"),
        (3, lambda file: constants_in(file).update(offset_scale=float("nan")), "damaged"),
        (3, lambda file: stager_in(file)["parameters"].pop("adapt"), "damaged .*lacks 'adapt'"),
        (3, lambda file: stager_in(file)["fields"].pop("merge"), "damaged .*lacks 'merge'"),
        (3, lambda file: file["features"].update(transforms=["blur"]), "damaged .*'blur'"),
        (2, lambda file: stager_in(file)["state"].pop("_merge"), "damaged .*lacks 'merge'"),
        (2, lambda file: stager_in(file)["state"].update(_ensemble=1), "damaged"),
        (2, lambda file: file.update(typical={"part": "Popen", "state": {}}), "damaged"),
    ],
)
def test_a_damaged_or_newer_file_is_refused_by_name(model_format, change, words):
    content = rewritten(frozen_file("somnoflow", model_format), lambda file, _: change(file))
    with pytest.raises(ModelError, match=f"^mine: .*{words}"):
        parse_model(content, "mine")
