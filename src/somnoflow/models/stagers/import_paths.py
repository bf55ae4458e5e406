"""Finding a class by its import path, such as `sklearn.ensemble:ExtraTreesClassifier`."""

import ast
import hashlib
import inspect
import re
import sys
from collections.abc import Mapping
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from types import ModuleType

from somnoflow.errors import PluginError, SettingsError, one_line, unknown_name
from somnoflow.models.stagers.stager import Stager
from somnoflow.support.registry import Package

IMPORT_PATH_PATTERN = r"^[A-Za-z_]\w*(\.[A-Za-z_]\w*)*:[A-Za-z_]\w*$"
EXAMPLE_PATH = "sklearn.ensemble:ExtraTreesClassifier"


def is_import_path(model: str) -> bool:
    """Whether a model is given by its import path, and not by its name."""
    return ":" in model


def import_model_class(path: str) -> type:
    """Import a `Stager` class or a scikit-learn classifier class. Nothing that it finds is called.

    Raises:
        SettingsError: The path is malformed, or leads to anything else.
        PluginError: The module is missing in this process, or fails to import.
    """
    if not re.fullmatch(IMPORT_PATH_PATTERN, path):
        raise SettingsError(f"{path!r} is not an import path. Write it like {EXAMPLE_PATH}.")
    module_name, class_name = path.split(":")
    module = _import_module(module_name, path)
    if not hasattr(module, class_name):
        choices = [name for name, member in vars(module).items() if _is_model_class(member)]
        if not choices:
            raise SettingsError(f"{path}: {module_name} has no {class_name}. Check the path.")
        raise SettingsError(unknown_name(f"class of {module_name}", class_name, choices))
    member = getattr(module, class_name)
    if not _is_model_class(member):
        raise _not_a_model(path)
    return member


def packages_of_path(path: str) -> tuple[Package, ...]:
    """The installed distributions that provide the path's module. A loose file has none."""
    top_level = re.split(r"[.:]", path)[0]
    if top_level == "somnoflow":
        return ()
    names = sorted(set(_distributions_by_module().get(top_level, ())))
    return tuple(Package(name, metadata.version(name)) for name in names)


def source_digest(path: str) -> str:
    """A hash of a loose module's code, which stands in for its version.

    It covers the modules that it imports from its own folder, and those that they import.
    """
    import_model_class(path)
    module_name = path.split(":")[0]
    file = Path(inspect.getfile(sys.modules[module_name]))
    depth = module_name.count(".") + (file.name == "__init__.py")
    root = file.parents[depth]
    sources: dict[Path, bytes] = {}
    pending = [file]
    while pending:
        file = pending.pop()
        if file not in sources:
            sources[file] = file.read_bytes()
            pending += _imported_files(file, sources[file], root)
    return hashlib.sha256(b"".join(sources[file] for file in sorted(sources))).hexdigest()[:16]


def _imported_files(file: Path, source: bytes, root: Path) -> list[Path]:
    """The files under `root` that a module's import statements name."""
    named = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            named += [root.joinpath(*alias.name.split(".")) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            folder = file.parents[node.level - 1] if node.level else root
            module = folder.joinpath(*(node.module or "").split("."))
            named += [module, *(module / alias.name for alias in node.names)]
    files = [Path(f"{module}.py") for module in named] + [
        module / "__init__.py" for module in named
    ]
    return [file for file in files if file.is_file()]


def _import_module(module_name: str, path: str) -> ModuleType:
    # Importing a module runs it. These hold no model, and some of them would start a program.
    parts = module_name.split(".")
    if "__main__" in parts:
        raise SettingsError(
            f"{path}: workers cannot import from __main__. Move the class into a module."
        )
    if parts[0] in sys.stdlib_module_names:
        raise _not_a_model(path)
    try:
        return import_module(module_name)
    except ModuleNotFoundError as error:
        raise PluginError(
            f"{path}: the module {error.name} is not installed here. Check the spelling, "
            "and install it wherever the run is started and on every worker."
        ) from None
    except Exception as error:  # Somebody else's module can raise anything.
        raise PluginError(
            f"{path}: importing {module_name} failed ({one_line(error).rstrip('.')}). "
            "Correct the module, or install it again."
        ) from error


def _is_model_class(member: object) -> bool:
    if not isinstance(member, type) or inspect.isabstract(member):
        return False
    if issubclass(member, Stager):
        return True
    from sklearn.base import BaseEstimator, ClassifierMixin

    return issubclass(member, ClassifierMixin) and issubclass(member, BaseEstimator)


def _not_a_model(path: str) -> SettingsError:
    return SettingsError(
        f"{path} is neither a scikit-learn classifier class nor a Stager class with fit and "
        f"predict_proba. Name one, such as {EXAMPLE_PATH}."
    )


@cache
def _distributions_by_module() -> Mapping[str, list[str]]:
    """Cached, because it reads the metadata of every installed package."""
    return metadata.packages_distributions()
