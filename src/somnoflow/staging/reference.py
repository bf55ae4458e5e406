"""Whether a recording's own scoring can be compared with the model's stages."""

from collections import Counter

from somnoflow.hypnogram import finest_task, merging, unscored
from somnoflow.recording import Recording
from somnoflow.support.arrays import TextArray


def reference_hypnogram(recording: Recording, task: str, sleep_wake_only: bool) -> TextArray:
    """Each epoch's stage as it was scored, to judge the classes of `task` against.

    A scoring of only sleep and wake is no reference for more than two classes, so every epoch is
    then unscored. `sleep_wake_only` says that a dataset lists the scoring as such. It is also
    recognised from the stages themselves, as is a scoring that does not divide NREM.
    """
    hypnogram = recording.hypnogram()
    scored_task = "stages2" if sleep_wake_only else finest_task(Counter(hypnogram.tolist()))
    if merging(scored_task, task) is None:
        return unscored(len(hypnogram))
    return hypnogram
