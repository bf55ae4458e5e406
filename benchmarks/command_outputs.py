"""How the outputs of two versions of a command compare. See commands.py.

Each function takes the old and the new output, and gives its findings as sentences.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from somnoflow.storage import open_store

_FEATURE_TOLERANCE = 1e-5
_MOST_NAMED = 8


def staged(old: Path, new: Path) -> list[str]:
    old_stages, new_stages = (_joined(folder, "*.stages.csv") for folder in (old, new))
    same_share = (old_stages["stage"] == new_stages["stage"]).mean()
    differences = old_stages.filter(like="p_") - new_stages.filter(like="p_")
    stages = (
        f"{100 * same_share:.1f} % of {len(new_stages):,} epochs have the same stage, and "
        f"probabilities differ by up to {differences.abs().max(axis=None):.2g}"
    )
    old_events, new_events = (_joined(folder, "*.events.csv") for folder in (old, new))
    n_same = len(old_events.merge(new_events, on=["file", "type", "onset_s", "duration_s"]))
    return [stages, f"{n_same} events are the same, of {len(old_events)} and {len(new_events)}"]


def _joined(folder: Path, pattern: str) -> pd.DataFrame:
    tables = [pd.read_csv(path).assign(file=path.name) for path in sorted(folder.glob(pattern))]
    if not tables:
        return pd.DataFrame(columns=["file", "type", "onset_s", "duration_s"])
    return pd.concat(tables, ignore_index=True)


def inspected(old: Path, new: Path) -> list[str]:
    old_report, new_report = (json.loads(path.read_text()) for path in (old, new))
    differing = [key for key, value in old_report.items() if new_report.get(key) != value]
    return [_agreement("keys are the same", len(old_report), differing)]


def ingested(old: Path, new: Path) -> list[str]:
    old_features, new_features = (_features(path) for path in (old, new))
    differing = []
    for name, values in old_features.items():
        tolerance = _FEATURE_TOLERANCE * np.abs(np.nan_to_num(values)).max()
        is_same = name in new_features and np.allclose(
            new_features[name], values, rtol=0, atol=tolerance, equal_nan=True
        )
        if not is_same:
            differing.append(name)
    what = f"features agree to {_FEATURE_TOLERANCE:g} of their largest value"
    return [_agreement(what, len(old_features), differing)]


def _features(path: Path) -> dict[str, np.ndarray]:
    store = open_store(str(path))
    (cohort,) = store.cohorts()
    features = store.features(cohort)["features"].load()
    return {name: features.sel(feature=name).values for name in features["feature"].values.tolist()}


def swept(old: Path, new: Path) -> list[str]:
    old_predictions, new_predictions = (open_store(str(path)).predictions() for path in (old, new))
    both = old_predictions.merge(new_predictions, on=["model", "task", "recording", "epoch"])
    findings = ingested(old, new)
    for model, epochs in both.groupby("model", observed=True):
        is_same = epochs["predicted_x"].astype(str) == epochs["predicted_y"].astype(str)
        findings.append(
            f"{model}: {100 * is_same.mean():.1f} % of {len(epochs):,} epochs have the same stage"
        )
    return [*findings, _same_tables(old, new)]


def _same_tables(old: Path, new: Path) -> str:
    """Every table of the two stores' runs, value by value."""
    paths = sorted(old.glob("runs/*/*.parquet"))
    differing = []
    for path in paths:
        (new_path,) = new.glob(f"runs/*/{path.name}")
        if not pd.read_parquet(path).equals(pd.read_parquet(new_path)):
            differing.append(path.stem)
    return _agreement("tables are exactly the same", len(paths), differing)


def _agreement(what: str, n_compared: int, differing: list[str]) -> str:
    text = f"{n_compared - len(differing)} of {n_compared} {what}"
    if differing:
        more = " and more" if len(differing) > _MOST_NAMED else ""
        text += f". These are not: {', '.join(differing[:_MOST_NAMED])}{more}"
    return text
