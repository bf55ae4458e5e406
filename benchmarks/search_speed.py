"""The individualized search beside a plain scikit-learn loop, on generated people, on one core.

    python benchmarks/search_speed.py exact    # 12 people, both run in full: about 10 minutes
    python benchmarks/search_speed.py fast     # 237 people; the loop's time is extrapolated

somnoflow's times include reading the cube and storing every result.
"""

import resource
import sys
import tempfile
import time
from collections import Counter

from harness import Serial, print_table  # isort: skip

import numpy as np
from generated import generate_night, store_cohort, store_night
from plain_search import plain_search
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import cohen_kappa_score

from somnoflow.flows.individualize import plan_study, search_everyone
from somnoflow.hypnogram import to_classes
from somnoflow.settings import IndividualizeSettings
from somnoflow.staging.forest import Forest
from somnoflow.storage.shelf import Kind, Shelf

_EPOCHS = 1000
_PEOPLE = {"exact": 12, "fast": 237}
_GROUPS = {"exact": 3, "fast": 12}


def main(search: str) -> None:
    count = _PEOPLE[search]
    nights = [generate_night(person, _EPOCHS, groups=_GROUPS[search]) for person in range(count)]
    labels = [to_classes(stages, "stages4") for _, stages in nights]
    Forest.fit(nights[0][0], labels[0], 4, 1, 0).predict_proba(nights[0][0])
    with tempfile.TemporaryDirectory() as folder:
        shelf = Shelf.create(folder)
        store_cohort(shelf, [store_night(shelf, f"p{at:03}", one) for at, one in enumerate(nights)])
        settings = IndividualizeSettings(search=search, methods=["oracle"])
        study = plan_study(shelf, ["generated"], settings)[0]
        began = time.perf_counter()
        search_everyone(shelf, study, Serial())
        ours_s = time.perf_counter() - began
        found = [shelf.get(Kind.SEARCHES, study.search_key(at)).details for at in range(count)]
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    fits: Counter[int] = Counter()

    def kappa_of(index: int, subset: list[int]) -> float:
        fits[len(subset)] += 1
        forest = RandomForestClassifier(30, random_state=0).fit(
            np.concatenate([nights[at][0] for at in subset]),
            np.concatenate([labels[at] for at in subset]),
        )
        return cohen_kappa_score(labels[index], forest.predict(nights[index][0]))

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
    size = np.mean([len(one["subsets"]["oracle"]) for one in found])
    print_table(
        f"The {search} search on {count} people of {_EPOCHS} epochs",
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
