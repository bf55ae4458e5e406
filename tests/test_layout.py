"""Rules for the source as a whole: small folders, and libraries used in the open."""

import ast
import re
import sys
import tomllib
from collections import Counter
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCE_FOLDERS = ("cli", "flows", "tasks", "storage", "src/somnoflow")
MOST_MODULES = 25
GUARDED = {"dask", "distributed", "numba", "prefect", "prefect_dask", "zarr"}
# Type checkers supply _typeshed, and no package does.
STANDARD_LIBRARY = {*sys.stdlib_module_names, "_typeshed"}
NAMED_TUPLE_API = {"_asdict", "_fields", "_make", "_replace"}


@pytest.fixture(scope="module")
def trees():
    paths = [path for folder in SOURCE_FOLDERS for path in (ROOT / folder).rglob("*.py")]
    return {path.relative_to(ROOT): ast.parse(path.read_bytes()) for path in sorted(paths)}


def imports_in(tree):
    """The whole dotted name of all that is imported, also inside functions or by a literal name."""
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module=module, names=names, level=0):
                yield from (f"{module}.{alias.name}" for alias in names)
            case ast.Call(func=function, args=[ast.Constant(str(name)), *_]):
                if ast.unparse(function).endswith("import_module"):
                    yield name


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def names_defined_in(tree):
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef(name=name) | ast.AsyncFunctionDef(name=name):
                yield name
            case ast.Name(id=name, ctx=ast.Store()):
                yield name
            case ast.Attribute(value=ast.Name("self"), attr=name, ctx=ast.Store()):
                yield name


def private_uses(tree):
    """An object's type is not known here. So in a module that imports a guarded library, every
    private attribute counts that the module does not define itself."""
    guarded = [name for name in imports_in(tree) if name.split(".")[0] in GUARDED]
    if not guarded:
        return []
    uses = [
        name
        for name in guarded
        if any(map(is_private, name.split("."))) or f"{name}.".startswith("zarr.core.")
    ]
    own = NAMED_TUPLE_API.union(names_defined_in(tree))
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(value=ast.Name("zarr"), attr="core"):
                uses.append("zarr.core")
            case ast.Attribute(value=ast.Name(module)) if module in STANDARD_LIBRARY:
                pass  # Such as os._exit, which is documented.
            case (
                ast.Attribute(attr=name)
                | ast.Call(
                    func=ast.Name("getattr" | "setattr" | "hasattr"),
                    args=[_, ast.Constant(str(name)), *_],
                )
            ) if is_private(name) and name not in own:
                uses.append(ast.unparse(node))
    return uses


def normalised(requirement):
    return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


def test_no_folder_has_more_than_25_modules(trees):
    counts = Counter(path.parent.as_posix() for path in trees if path.name != "__init__.py")
    assert counts["storage"] > 10
    assert {folder: count for folder, count in counts.items() if count > MOST_MODULES} == {}


def test_no_private_part_of_prefect_dask_numba_or_zarr_is_used(trees):
    uses = [f"{path}: {use}" for path, tree in trees.items() for use in private_uses(tree)]
    assert uses == []


@pytest.mark.parametrize(
    "code",
    [
        "import prefect._internal.concurrency",
        "from distributed.worker import _global_workers",
        "from zarr import core",
        "def late():\n    from zarr.core.sync import sync",
        "import zarr\nzarr.core.sync",
        "import_module('dask._task_spec')",
        "import numba\nnumba.njit(f)._cache = None",
        "import prefect\ngetattr(context, '_token')",
        "from prefect_dask import DaskTaskRunner as R\nclass Ours(R):\n    def f(self): self._exit",
    ],
)
def test_a_private_use_is_noticed(code):
    assert len(private_uses(ast.parse(code))) == 1


def test_every_library_that_is_imported_is_declared(trees):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    for_users = [line for extra, lines in extras.items() if extra != "dev" for line in lines]
    declared = set(map(normalised, [project["name"], *project["dependencies"], *for_users]))
    providers = packages_distributions()
    undeclared = set()
    for path, tree in trees.items():
        libraries = {name.split(".")[0] for name in imports_in(tree)} - STANDARD_LIBRARY
        for library in libraries:
            # An optional library may not be installed, and is then known only by its own name.
            if declared.isdisjoint(map(normalised, providers.get(library, [library]))):
                undeclared.add(f"{path}: {library}")
    assert sorted(undeclared) == []
