"""Write reference/features.md from the code: `make pages`."""

import math
from pathlib import Path

from somnoflow.features.catalogue import BUILT_IN_GROUPS

PAGE = Path(__file__).parent / "reference" / "features.md"
_INTRODUCTION = """<!-- Written by docs/make_feature_table.py. -->

# Features

Select a set by its name, by the part before the first hyphen (`thesis`, `goldammer`, `fonseca`,
`ours`, `series`), or with `all`. `all` leaves out `series`, which only
[the network](../how-to/network.md) reads. A window is centred on its 30 s epoch. The unit `au` is
the sensor's own, and `1` means that there is none. The [methods](../methods/signals.md#features)
give the choices made where a paper is unclear.
"""


def render() -> str:
    lines = [_INTRODUCTION, "| Set | Features | Needs | Source |", "|---|---|---|---|"]
    for name, group in BUILT_IN_GROUPS.items():
        needs = " and ".join(group.needs) or "nothing"
        lines.append(f"| [`{name}`](#{name}) | {len(group.features)} | {needs} | {group.source} |")
    for name, group in BUILT_IN_GROUPS.items():
        lines += [
            "",
            f"## {name}",
            "",
            "| Feature | Unit | Window | Definition |",
            "|---|---|---|---|",
        ]
        for feature in group.features:
            window = "night" if math.isinf(feature.window_s) else f"{feature.window_s:g} s"
            lines.append(
                f"| `{feature.name}` | {feature.unit} | {window} | {feature.description} |"
            )
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
