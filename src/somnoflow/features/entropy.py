"""Sample entropy (Richman and Moorman 2000) and its multiscale form (Costa et al. 2002)."""

import numpy as np

from somnoflow.features import windows
from somnoflow.support.arrays import FloatArray
from somnoflow.support.compiled import compiled

TOLERANCE_SD = 0.2


def sample_entropy(rows: FloatArray, tolerances: FloatArray | None = None) -> FloatArray:
    """By row, for patterns of length 1 (first column) and of length 2 (second).

    It is -ln of the chance that two patterns which match go on matching for one more value. They
    match when no values differ by more than the tolerance, by default 0.2 standard deviations.
    No pattern spans a NaN. Where nothing matches, it is undefined.
    """
    if tolerances is None:
        tolerances = TOLERANCE_SD * windows.std(rows)
    # The loop looks two values ahead.
    padded = np.full((len(rows), rows.shape[1] + 2), np.nan)
    padded[:, :-2] = rows
    counts = np.zeros((len(rows), 4))
    _count_matches(padded, tolerances, counts)
    matching = counts[:, 0::2]
    still_matching = counts[:, 1::2]
    return -windows.log(windows.ratio(still_matching, matching))


def multiscale_entropy(rows: FloatArray, n_scales: int) -> FloatArray:
    """By row, pattern length and scale: the sample entropy of the means of 1, 2, 3... values.

    The tolerance stays that of the original series.
    """
    tolerances = TOLERANCE_SD * windows.std(rows)
    by_scale = []
    for scale in range(1, n_scales + 1):
        n_blocks = rows.shape[1] // scale
        blocks = rows[:, : n_blocks * scale].reshape(len(rows), n_blocks, scale)
        block_means = np.einsum("ijk->ij", blocks) / scale
        by_scale.append(sample_entropy(block_means, tolerances))
    return np.stack(by_scale, axis=-1)


@compiled
def _count_matches(rows: FloatArray, tolerances: FloatArray, counts: FloatArray) -> None:
    """Pairs that match for 1 value, and then for 2; pairs that match for 2, and then for 3.

    A pattern counts only if it has a next value. The loop has no branches, so that the compiler
    compares several pairs at once.
    """
    for row in range(len(rows)):
        values = rows[row]
        length = 0
        for index in range(len(values)):
            if not np.isnan(values[index]):
                length = index + 1
        tolerance = tolerances[row]
        for first in range(length - 2):
            # The pattern x0, x1, x2 is compared with every later pattern y0, y1, y2.
            x0 = values[first]
            x1 = values[first + 1]
            x2 = values[first + 2]
            y0 = values[first + 1 :]
            y1 = values[first + 2 :]
            y2 = values[first + 3 :]
            n_singles = n_singles_continued = n_doubles = n_doubles_continued = 0
            for other in range(length - first - 2):
                distance1 = abs(x1 - y1[other])
                distance2 = abs(x2 - y2[other])
                single_matches = abs(x0 - y0[other]) <= tolerance
                double_matches = single_matches & (distance1 <= tolerance)
                # Only NaN is unequal to itself.
                n_singles += single_matches & (distance1 == distance1)
                n_singles_continued += double_matches
                n_doubles += double_matches & (distance2 == distance2)
                n_doubles_continued += double_matches & (distance2 <= tolerance)
            counts[row, 0] += n_singles
            counts[row, 1] += n_singles_continued
            counts[row, 2] += n_doubles
            counts[row, 3] += n_doubles_continued
