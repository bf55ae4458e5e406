"""The individualized search beside a plain scikit-learn loop, on one core.

    python benchmarks/search_speed.py exact    # 12 people of ucddb, both run in full
    python benchmarks/search_speed.py fast     # 237 generated people; the loop is extrapolated

somnoflow's times include reading the cube and storing every result.
"""

import resource
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from harness import data_folder, print_table  # isort: skip

import numpy as np
from generated import generate_night, store_cohort, store_night
from in_process import InProcess, executing_on
from plain_search import plain_search
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import cohen_kappa_score

from somnoflow.flows.ingest import ingest_flow
from somnoflow.flows.plans.individualize import plan_individualize
from somnoflow.hypnogram import to_classes
from somnoflow.models.stagers.forest import Forest
from somnoflow.settings import IndividualizeSettings, IngestJobSettings, IngestSettings
from somnoflow.storage import kinds
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.steps.individualize import cast_votes, search_people
from somnoflow.tasks.steps.night_set import load_nights

_EPOCHS = 1000
_PEOPLE = {"exact": 12, "fast": 237}


def _make_cohort(results: ResultStore, search: str) -> None:
    if search == "fast":
        nights = (generate_night(at, _EPOCHS, groups=12) for at in range(_PEOPLE[search]))
        members = [store_night(results, f"p{at:03}", one) for at, one in enumerate(nights)]
        store_cohort(results, members, search)
        return
    source = data_folder() / "ucddb"
    manifest = Path(results.url, "manifest.csv")
    names = sorted(path.name for path in source.glob("*_beats_s.txt"))
    manifest.write_text("\n".join(["file", *names[: _PEOPLE[search]]]))
    settings = IngestSettings(features=["goldammer"], manifest=str(manifest))
    with executing_on(InProcess()):
        ingest_flow.fn(
            str(source), results.url, "ucddb", search, IngestJobSettings(ingest=settings)
        )


def main(search: str) -> None:
    count = _PEOPLE[search]
    Forest.fit(np.eye(4), np.arange(4), 4, 1, 0).predict_proba(np.eye(4))
    with tempfile.TemporaryDirectory() as folder:
        results = ResultStore.create(folder)
        _make_cohort(results, search)
        settings = IndividualizeSettings(search=search, methods=["oracle"])
        plan = plan_individualize(results, [search], settings)
        study = plan.study
        began = time.perf_counter()
        for votes in plan.pending_votes():
            cast_votes(votes)
        for searches in plan.pending_searches():
            search_people(searches)
        ours_s = time.perf_counter() - began
        found = [results.get(kinds.SEARCHES, study.search_key(at)).details for at in range(count)]
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        loaded = load_nights(
            results, study.night_set, range(count), study.features, ["raw"]
        ).values()
    labels = [to_classes(night.stages, "stages4") for night in loaded]
    nights = [np.nan_to_num(one.values[own >= 0]) for one, own in zip(loaded, labels, strict=True)]
    labels = [own[own >= 0] for own in labels]
    fits: Counter[int] = Counter()

    def kappa_of(index: int, subset: list[int]) -> float:
        fits[len(subset)] += 1
        forest = RandomForestClassifier(30, random_state=0).fit(
            np.concatenate([nights[at] for at in subset]),
            np.concatenate([labels[at] for at in subset]),
        )
        return cohen_kappa_score(labels[index], forest.predict(nights[index]))

    began = time.perf_counter()
    if search == "exact":
        for index in range(count):
            plain_search(set(range(count)) - {index}, lambda one, at=index: kappa_of(at, one))
        plain_s = time.perf_counter() - began
    else:
        # Only the forward steps to the paper's mean of five people, and the step that fails.
        for size in range(1, 7):
            for first in range(1, 31, 6):
                kappa_of(0, list(range(first, first + size)))
        mean_fit_s = (time.perf_counter() - began) / fits.total()
        fits = Counter({size: count * (count - size) for size in range(1, 7)})
        plain_s = mean_fit_s * fits.total()
    size = np.mean([len(search.subsets["oracle"]) for search in found])
    print_table(
        f"The {search} search on {count} people",
        ["somnoflow", "Peak memory", "Subset size", "Plain loop", "Its fits", "Times as fast"],
        [
            [
                f"{ours_s:.1f} s",
                f"{peak_mb:.0f} MB",
                f"{size:.1f}",
                f"{plain_s:,.0f} s",
                f"{fits.total():,}",
                f"{plain_s / ours_s:,.1f}",
            ]
        ],
    )


if __name__ == "__main__":
    if sys.argv[1:] not in (["exact"], ["fast"]):
        sys.exit(__doc__)
    main(sys.argv[1])
