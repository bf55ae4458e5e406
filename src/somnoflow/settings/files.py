"""Settings from YAML files."""

from pathlib import Path
from typing import Annotated, Any

import yaml

from somnoflow.errors import SettingsError, one_line, unknown_name
from somnoflow.io.text.decoding import decode
from somnoflow.settings.section import Model, menu, one_of, validate
from somnoflow.settings.sweep import SweepSettings

_MAX_FILE_BYTES = 1024**2
# The built-in sweeps are files like any user's, and so are examples to start from.
SWEEPS = {path.stem: path for path in sorted(Path(__file__).with_name("sweeps").glob("*.yaml"))}
AS_SET = "from-settings"
"""In Prefect's form: run the sweep that the settings describe, and not a built-in one."""
BuiltInSweep = Annotated[str, one_of("sweep", [AS_SET, *SWEEPS]), menu([AS_SET, *SWEEPS])]


def load_sweep(name_or_path: str) -> SweepSettings:
    """Read a built-in sweep by its name, or a sweep's YAML file by its path."""
    path = SWEEPS.get(name_or_path, Path(name_or_path))
    if not path.suffix and not path.is_file():
        raise SettingsError(f"{unknown_name('sweep', name_or_path, SWEEPS)} Or give a YAML file.")
    return load_file(SweepSettings, path)


def load_file(model: type[Model], path: Path) -> Model:
    """Read settings from a YAML file. Anything wrong with it is a one-line `SettingsError`."""
    try:
        if path.stat().st_size > _MAX_FILE_BYTES:
            raise SettingsError(f"{path}: larger than 1 MB, so not a settings file.")
        given = yaml.load(decode(path.read_bytes()), _UniqueKeyLoader)
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}. Check the path.") from None
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}" if mark else "it"
        problem = getattr(error, "problem", None) or one_line(error)
        raise SettingsError(f"{path}: {place} is not valid YAML: {problem}.") from None
    if given is None:  # The file is empty, or holds only comments.
        given = {}
    return validate(model, given, str(path))


class _UniqueKeyLoader(yaml.SafeLoader):
    """Refuses a repeated key, of which YAML would silently keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"{key.value!r} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)
