"""Sphinx's settings for the manual. `make docs` builds it."""

import subprocess
import sys
from importlib.metadata import version as installed_version
from pathlib import Path

from sphinx.application import Sphinx

project = "somnoflow"
author = "The somnoflow developers"
copyright = author
release = installed_version("somnoflow")

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_generated"]

# The same anchors as a git host gives, so that links work on the site and in the repository.
myst_heading_anchors = 3
# Smart quotes would turn the two hyphens of a flag into a dash.
smartquotes = False
highlight_language = "text"

# Docstrings mark code with single backticks.
default_role = "literal"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_preserve_defaults = True
# Spelled out, the types of arrays and of validated settings would fill a screen.
autodoc_typehints = "none"
maximum_signature_line_length = 80
napoleon_numpy_docstring = False
napoleon_attr_annotations = False
napoleon_use_ivar = True
napoleon_use_rtype = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"somnoflow {release}"
html_copy_source = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]


def write_flags(app: Sphinx) -> None:
    """Have Typer describe every command, for `reference/flags.md` to include."""
    page = Path(app.srcdir, "_generated", "flags.md")
    page.parent.mkdir(exist_ok=True)
    command = [sys.executable, "-m", "typer", "somnoflow.cli.app", "utils", "docs"]
    command += ["--name", "somnoflow", "--output", str(page)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    # What comes before the first command only lists them all, as `commands.md` does better.
    text = page.read_text(encoding="utf-8")
    page.write_text(text[text.index("\n## ") :], encoding="utf-8")


def skip_pydantic(
    app: Sphinx, kind: str, name: str, member: object, skip: bool, options: object
) -> bool | None:
    """Leave out what pydantic adds to each of its models."""
    return True if name in ("model_config", "model_post_init") else None


def give_no_type(
    app: Sphinx, kind: str, name: str, member: object, options: object, lines: list[str]
) -> None:
    """Napoleon takes the words before a colon in an attribute's docstring for its type."""
    if kind in ("attribute", "property") and lines and ":" in lines[0]:
        lines[0] = f": {lines[0]}"


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_flags)
    app.connect("autodoc-skip-member", skip_pydantic)
    app.connect("autodoc-process-docstring", give_no_type, priority=400)  # Before Napoleon.
