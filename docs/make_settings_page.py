"""Write reference/settings.md from the settings' own descriptions: `make pages`."""

import inspect
import json
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from somnoflow.settings import Candidate, S3Settings, Settings

PAGE = Path(__file__).parent / "reference" / "settings.md"
_ORDER = ("ingest", "sweep", "individualize", "events", "train", "apply", "cluster", "buckets")
SECTIONS: dict[str, type[BaseModel]] = {
    **{
        f"`{name}`": Settings.model_fields[name].annotation
        for name in sorted(Settings.model_fields, key=_ORDER.index)
    },
    "An entry of `sweep.models`": Candidate,
    "`buckets.source` and `buckets.store`": S3Settings,
}
_INTRODUCTION = """<!-- Written by docs/make_settings_page.py. -->

# Settings

`--settings FILE` takes a YAML file with any of the sections below. Flags override it. A mistyped
key is reported, with a suggestion, before any work starts.

```yaml
ingest:
  channels: {ecg: X1}
  timezone: Europe/Berlin
sweep:
  tasks: [stages3, stages4]
cluster:
  workers: 4
```

In Python, give a flow `Settings(sweep={"tasks": ["stages3", "stages4"]})`, from
`somnoflow.settings`. The file that `--sweep` takes has only the keys of [`sweep`](#sweep).

Not every [flag](flags.md) has a key. The source, `--store`, `--dataset`, `--out` and `--dry-run`
can be given only on the command line. A key may also differ from its flag: it is plural for a flag
that can be repeated, as `rules` is for `--rule`, and it names its unit, as `rate_hz` does for
`--rate`.
"""


def render() -> str:
    lines = [_INTRODUCTION]
    for title, section in SECTIONS.items():
        lines += [f"## {title}", "", inspect.getdoc(section), ""]
        lines += ["| Key | Default | Meaning |", "|---|---|---|"]
        for name, field in section.model_fields.items():
            meaning = " ".join(field.description.split())
            lines.append(f"| `{name}` | {_default(field)} | {meaning} |")
        lines.append("")
    return "\n".join(lines)


def _default(field: FieldInfo) -> str:
    """As YAML. It is blank if the default is to give nothing."""
    if field.is_required():
        return "Required"
    if field.default in (None, "", [], {}) or isinstance(field.default, BaseModel):
        return ""
    if isinstance(field.default, list):
        names = [item.model if isinstance(item, Candidate) else item for item in field.default]
        return ", ".join(f"`{name}`" for name in names)
    text = field.default if isinstance(field.default, str) else json.dumps(field.default)
    return f"`{text}`"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
