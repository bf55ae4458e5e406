"""The documentation: generated pages are current, links lead somewhere, and examples run."""

import doctest
import inspect
import re
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import make_feature_table
import make_model_cards
import make_settings_page
import numpy as np
import pytest
import typer
import yaml
from support import run_here

import somnoflow
from somnoflow.cli.app import app
from somnoflow.settings import Settings, SweepSettings

ROOT = Path(__file__).parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
    if "_generated" not in path.parts
}
PUBLIC_MODULES = [
    "somnoflow",
    "somnoflow.signals",
    "somnoflow.storage",
    "somnoflow.flows",
    "somnoflow.plugins",
    "somnoflow.testing",
]


def code_blocks(language, text):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def blocks(language):
    """The code blocks of all the pages."""
    return code_blocks(language, "\n".join(PAGES.values()))


@pytest.mark.parametrize("script", [make_feature_table, make_model_cards, make_settings_page])
def test_a_generated_page_is_current(script):
    assert PAGES[script.PAGE] == script.render(), "Run `make pages`."


def test_every_link_leads_somewhere():
    links = []
    for path, text in PAGES.items():
        links += [path.parent / link for link in re.findall(r"\]\(([^)#]+)", text)]
    assert links
    assert [link for link in links if not link.exists()] == []


def test_every_yaml_example_is_valid():
    examples = [yaml.safe_load(block) for block in blocks("yaml")]
    assert examples
    for example in examples:
        is_settings_file = example.keys() <= Settings.model_fields.keys()
        settings_type = Settings if is_settings_file else SweepSettings
        settings_type(**example)


def test_every_setting_is_explained():
    for section in make_settings_page.SECTIONS.values():
        assert [name for name, field in section.model_fields.items() if not field.description] == []


def test_every_command_in_the_manual_has_the_flags_that_it_is_shown_with():
    commands = typer.main.get_command(app).commands
    lines = "\n".join(blocks("sh")).replace("\\\n", " ").splitlines()
    calls = [shlex.split(line, comments=True) for line in lines if re.match(r"somnoflow \w", line)]
    assert len(calls) > 50
    for _, name, *arguments in calls:
        known = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert {word for word in arguments if word.startswith("--")} <= known, (name, arguments)


def test_the_citation_and_the_changelog_are_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == somnoflow.__version__
    assert f"## {somnoflow.__version__}\n" in PAGES[ROOT / "CHANGELOG.md"]


def test_the_examples_that_read_a_store_run(small_cohort, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_here(small_cohort, "somnoflow-demo/store", cohort="simulated")
    shutil.copytree(small_cohort, "somnoflow-demo/simulated")
    examples = [block for block in blocks("python") if "somnoflow-demo/" in block]
    assert len(examples) >= 5
    for example in examples:
        exec(example, {})


def test_the_tutorial_runs_from_top_to_bottom(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in code_blocks("python", PAGES[ROOT / "docs" / "tutorials" / "notebook.md"]):
        exec(block, names)
    assert len(names["features"]) == len(names["staged"].stages) == 4 * 120
    assert "The recording is SIMULATED." in names["staged"].warnings
    assert (tmp_path / "night.png").read_bytes().startswith(b"\x89PNG")


@pytest.fixture(scope="module")
def demo_store(small_cohort, tmp_path_factory):
    path = tmp_path_factory.mktemp("reference") / "store"
    run_here(small_cohort, path, cohort="demo")
    return str(path)


def public_names(module_name):
    return [name for name in import_module(module_name).__all__ if not name.startswith("_")]


@pytest.mark.parametrize("module_name", PUBLIC_MODULES)
def test_the_python_reference_has_every_public_name(module_name):
    page = PAGES[ROOT / "docs" / "reference" / "python" / f"{module_name.split('.')[-1]}.md"]
    listed = re.findall(r"\.\. auto\w+:: ([\w.]+)", page)
    assert listed == [module_name] or sorted(listed) == sorted(public_names(module_name))


def docstrings_with_examples():
    """Of each public module, its public names, and the methods and properties of its classes."""
    for module_name in PUBLIC_MODULES:
        module = import_module(module_name)
        documented = {module_name: module}
        for name in public_names(module_name):
            value = getattr(module, name)
            documented[name] = value
            if inspect.isclass(value):
                for member_name, member in vars(value).items():
                    is_code = inspect.isroutine(member) or isinstance(member, property)
                    if is_code and not member_name.startswith("_"):
                        documented[f"{name}.{member_name}"] = member
        for name, value in documented.items():
            docstring = inspect.cleandoc(value.__doc__ or "")
            if ">>>" in docstring:
                yield pytest.param(module_name, name, docstring, id=name)


@pytest.mark.parametrize(("module_name", "name", "docstring"), list(docstrings_with_examples()))
def test_an_example_in_a_docstring_gives_what_it_shows(
    module_name, name, docstring, demo_store, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "somnoflow": somnoflow, "STORE": demo_store}
    exec(f"from {module_name} import *", names)
    example = doctest.DocTestParser().get_doctest(docstring, names, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    outcome = runner.run(example, out=report.append)
    assert outcome.failed == 0, "".join(report)
