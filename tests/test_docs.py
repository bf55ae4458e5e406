import re
import shutil
from pathlib import Path

import make_feature_table
import make_model_cards
import yaml
from support import run_here

from somnoflow.settings import Settings, SweepSettings

ROOT = Path(__file__).parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8") for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
}


def blocks(language):
    return [
        block
        for text in PAGES.values()
        for block in re.findall(rf"```{language}\n(.*?)```", text, re.S)
    ]


def test_the_generated_pages_are_current():
    assert PAGES[make_model_cards.PAGE] == make_model_cards.render()
    assert PAGES[make_feature_table.PAGE] == make_feature_table.render()


def test_every_link_leads_somewhere():
    links = [
        (path, link) for path, text in PAGES.items() for link in re.findall(r"\]\(([^)#]+)", text)
    ]
    assert links
    assert [link for path, link in links if not (path.parent / link).exists()] == []


def test_every_yaml_example_is_valid_and_every_setting_is_explained():
    examples = [yaml.safe_load(block) for block in blocks("yaml")]
    assert examples
    for given in examples:
        (Settings if given.keys() <= Settings.model_fields.keys() else SweepSettings)(**given)
    everything = "".join(PAGES.values())
    names = [name for one in Settings.model_fields.values() for name in one.annotation.model_fields]
    assert [name for name in names if f"`{name}`" not in everything] == []


def test_the_examples_that_read_a_store_run(small_cohort, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_here(small_cohort, "somnoflow-demo/store", cohort="simulated")
    shutil.copytree(small_cohort, "somnoflow-demo/simulated")
    examples = [block for block in blocks("python") if "somnoflow-demo/" in block]
    assert len(examples) >= 5
    for example in examples:
        exec(example, {})
