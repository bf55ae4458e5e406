"""A flow's results as Prefect artifacts."""

import math
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import quote

from prefect.artifacts import create_markdown_artifact

from somnoflow.storage.shelf import Kind, Shelf
from somnoflow.tasks.reports import recordings_left_out

_MOST_ROWS = 500
_SIMULATED = (
    "**SIMULATED data: these figures show that the pipeline runs, not how accurate it is.**"
)


def publish_artifacts(result: Any, store: str) -> None:
    ingested, last = (
        getattr(result, "ingest", result),
        getattr(result, "staged", None) or getattr(result, "sweep", result),
    )
    if hasattr(ingested, "changes"):
        rows = [{"recording": name, "change": why} for name, why in ingested.changes.items()]
        _publish(
            "changes",
            "What changed in the cohort",
            f"Cube: {_text(ingested.cube_url)}",
            _table(rows),
        )
    if standings := getattr(last, "leaderboard", None):
        rows = [asdict(one) | {"optimistic": "OPTIMISTIC" * one.optimistic} for one in standings]
        _publish("leaderboard", "Leaderboard", _SIMULATED * last.simulated, _table(rows))
    if hasattr(last, "run"):
        shelf = Shelf.open(store)
        rows = recordings_left_out(shelf, shelf.get(Kind.RUNS, last.run)).to_dict("records")
        named = {row["recording"] for row in rows}
        rows += [
            {"cohort": "", "recording": name, "status": "failed", "reason": cause}
            for name, cause in last.failures.items()
            if name not in named
        ]
        _publish("exclusions", "Left out", _table(rows))
        target = last.report_url if "://" in last.report_url else Path(last.report_url).as_uri()
        link = f"[Open the report]({quote(target, safe=':/%')}): {_text(last.report_url)}"
        _publish(
            "report", "Report", link, f"Or copy it out with `somnoflow report --run {last.run}`."
        )
    elif hasattr(last, "excluded"):
        rows = [
            {"recording": name, "reason": why}
            for name, why in (last.excluded | last.failures).items()
        ]
        _publish("exclusions", "Left out", _table(rows))
    else:
        _publish(
            "model",
            "Model",
            _text(last.model_url),
            _SIMULATED * last.simulated,
            _table([one.model_dump() for one in last.accuracy]),
        )


def _publish(key: str, title: str, *paragraphs: str) -> None:
    markdown = "\n\n".join(filter(None, (f"## {title}", *paragraphs)))
    create_markdown_artifact(markdown, key=f"somnoflow-{key}", description=title)


def _table(rows: list[dict[str, Any]]) -> str:
    if not rows:
        return "None."
    cells = [{name: _text(value) for name, value in row.items()} for row in rows[:_MOST_ROWS]]
    names = [name for name in cells[0] if any(row[name] for row in cells)]
    lines = [
        [name.replace("_", " ") for name in names],
        ["---"] * len(names),
        *([row[name] for name in names] for row in cells),
    ]
    more = f"\n\nAnd {len(rows) - len(cells)} more." * (len(rows) > len(cells))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + more


def _text(value: object) -> str:
    """Markdown shows a character reference as that character, and never acts on it."""
    if value is None or isinstance(value, float):
        return "" if value is None or math.isnan(value) else f"{value:.3f}"
    return re.sub(r"[^\w ,-]|_", lambda match: f"&#{ord(match[0])};", str(value))
