"""The hidden Markov models with which Biniwale (2016, section III) classifies 3 s segments.

A segment is a piece of the log envelopes at 10 Hz, as an array by time and channel. A value that
is NaN is left out of the likelihood.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from somnoflow.events import traces
from somnoflow.events.spans import SEGMENT_S
from somnoflow.models.stagers import chains
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray
from somnoflow.support.compiled import compiled

NEGATIVES_PER_POSITIVE = 2

# For the committee of templates. These two are the Gesture Recognition Toolkit's defaults.
_SAMPLES_PER_STATE = 5
_COMMITTEE_SIZE = 5
# The toolkit's floor of 10 does not suit a log envelope. This is a change of about a quarter.
_LEAST_TEMPLATE_DEVIATION = 0.25
# So many segments are scored at a time, which then stay in the processor's cache.
_SEGMENTS_PER_BATCH = 1024

# For the model of a whole class.
_N_STATES = 3
_N_BAUM_WELCH_ROUNDS = 15
_LEAST_DEVIATION = 0.05

# A term whose logarithm is this much smaller than another's is lost in rounding their sum.
_NEGLIGIBLE_LOG_RATIO = 37


def cut_segments(envelopes: FloatArray, starts_s: FloatArray) -> FloatArray:
    """The segments that begin at these times, by segment, time and channel."""
    firsts = (starts_s * traces.RATE_HZ).astype(int)
    offsets = np.arange(round(SEGMENT_S * traces.RATE_HZ))
    return envelopes[firsts[:, None] + offsets].astype(np.float64)


def sample_segments(
    truth: BoolArray, usable: BoolArray, most_positives: int, rng: np.random.Generator
) -> IntArray:
    """The positions of up to `most_positives` random positives, and of twice as many negatives.

    A night without events still gives two negatives.
    """
    positives = rng.permutation(np.flatnonzero(usable & truth))[:most_positives]
    n_negatives = NEGATIVES_PER_POSITIVE * max(len(positives), 1)
    negatives = rng.permutation(np.flatnonzero(usable & ~truth))[:n_negatives]
    return np.r_[positives, negatives]


@dataclass(frozen=True)
class GaussianHmm:
    """An HMM whose states emit independent Gaussians, one for each channel."""

    log_start: FloatArray
    log_transitions: FloatArray
    means: FloatArray
    """By state and channel. It is 0 for a channel that the state never saw."""
    deviations: FloatArray
    """Standard deviations by state and channel. It is 1 for a channel that the state never saw."""

    @classmethod
    def of_template(cls, segment: FloatArray) -> "GaussianHmm":
        """A left-to-right model of one segment, with a state for each block of five samples.

        Staying in a state and advancing to the next are equally likely.
        """
        blocks = segment.reshape(-1, _SAMPLES_PER_STATE, segment.shape[1])
        stay = np.eye(len(blocks))
        advance = np.eye(len(blocks), k=1)
        allowed = stay + advance
        with np.errstate(divide="ignore"):
            log_start = np.log(stay[0])
            log_transitions = np.log(allowed / allowed.sum(axis=1, keepdims=True))
        deviations = np.maximum(blocks.std(axis=1), _LEAST_TEMPLATE_DEVIATION)
        return cls(
            log_start=log_start,
            log_transitions=log_transitions,
            means=np.nan_to_num(blocks.mean(axis=1)),
            deviations=np.nan_to_num(deviations, nan=1),
        )

    @classmethod
    def fit(cls, segments: FloatArray) -> "GaussianHmm":
        """Fit by Baum-Welch, starting from states at evenly spaced quantiles of the values."""
        values = np.nan_to_num(segments).reshape(-1, segments.shape[2])
        model = cls(
            log_start=chains.log_shares(np.ones(_N_STATES)),
            log_transitions=chains.log_shares(10 * np.eye(_N_STATES)),
            means=np.quantile(values, (np.arange(_N_STATES) + 0.5) / _N_STATES, axis=0),
            deviations=np.tile(values.std(axis=0) + _LEAST_DEVIATION, (_N_STATES, 1)),
        )
        for _ in range(_N_BAUM_WELCH_ROUNDS):
            model = model.improved(segments)
        return model

    def improved(self, segments: FloatArray) -> "GaussianHmm":
        """The model after one round of Baum-Welch."""
        _, length, n_channels = segments.shape
        values = segments.reshape(-1, n_channels)

        # Expectation: the probability of each state at each time, with the segments end to end.
        scores = np.empty((len(values), len(self.means)))
        _log_densities(values, self.means, self.deviations, _log_scales(self.deviations), scores)
        scores[::length] += self.log_start
        ends = np.arange(length, len(values) + 1, length)
        posteriors = chains.posteriors(scores, self.log_transitions, ends)
        occupancy = posteriors.marginals

        # Maximisation: each state's mean and deviation over the values that are known.
        weights = occupancy.T @ ~np.isnan(values)
        weights[weights < 1e-9] = np.nan
        known_values = np.nan_to_num(values)
        means = occupancy.T @ known_values / weights
        variances = np.maximum(occupancy.T @ known_values**2 / weights - means**2, 0)
        return GaussianHmm(
            log_start=chains.log_shares(occupancy[::length].sum(axis=0), pseudocount=1e-9),
            log_transitions=chains.log_shares(posteriors.transition_counts, pseudocount=1e-9),
            means=np.nan_to_num(means),
            deviations=np.nan_to_num(np.maximum(np.sqrt(variances), _LEAST_DEVIATION), nan=1),
        )

    def log_likelihoods(self, segments: FloatArray) -> FloatArray:
        """Each segment's log likelihood, by the forward algorithm."""
        return _forward(segments, self.log_start, self.log_transitions, self.means, self.deviations)


@dataclass(frozen=True)
class HmmPerClass:
    """The classifier `hmm-gaussian`: one HMM for segments with an event, and one for the rest."""

    negative: GaussianHmm
    positive: GaussianHmm
    prior_log_odds: float

    @classmethod
    def fit(cls, segments: FloatArray, truth: BoolArray) -> "HmmPerClass":
        return cls(
            negative=GaussianHmm.fit(segments[~truth]),
            positive=GaussianHmm.fit(segments[truth]),
            prior_log_odds=float(scipy.special.logit(truth.mean())),
        )

    def scores(self, segments: FloatArray) -> FloatArray:
        """Each segment's probability of holding an event."""
        if_positive = self.positive.log_likelihoods(segments)
        if_negative = self.negative.log_likelihoods(segments)
        return scipy.special.expit(if_positive - if_negative + self.prior_log_odds)


@dataclass(frozen=True)
class Committee:
    """The classifier `hmm-templates`: each training segment is an HMM. The five likeliest vote."""

    templates: list[GaussianHmm]
    truth: BoolArray

    @classmethod
    def fit(cls, segments: FloatArray, truth: BoolArray) -> "Committee":
        return cls([GaussianHmm.of_template(segment) for segment in segments], truth)

    def scores(self, segments: FloatArray) -> FloatArray:
        """For each segment, the share of its committee that votes for an event."""
        batches = np.array_split(segments, len(segments) // _SEGMENTS_PER_BATCH + 1)
        return np.concatenate([self._votes(batch).mean(axis=1) for batch in batches])

    def _votes(self, segments: FloatArray) -> BoolArray:
        """For each segment, the classes of its five likeliest templates.

        A likelihood is worked out only if its cheap upper bound beats the fifth best so far.
        """
        shape = (len(segments), min(_COMMITTEE_SIZE, len(self.truth)))
        best_likelihoods = np.full(shape, -np.inf)
        votes = np.zeros(shape, dtype=bool)
        to_beat = np.full(len(segments), -np.inf)
        by_time = segments.transpose(1, 2, 0).copy()
        values = np.nan_to_num(by_time)
        known = (~np.isnan(by_time)).astype(np.float64)
        for template, positive in zip(self.templates, self.truth, strict=True):
            bounds = _upper_bounds(values, known, template.means, template.deviations)
            candidates = np.flatnonzero(bounds > to_beat)
            likelihoods = template.log_likelihoods(segments[candidates])
            is_better = likelihoods > to_beat[candidates]
            rows = candidates[is_better]
            weakest = best_likelihoods[rows].argmin(axis=1)
            best_likelihoods[rows, weakest] = likelihoods[is_better]
            votes[rows, weakest] = positive
            to_beat[rows] = best_likelihoods[rows].min(axis=1)
        return votes


@compiled
def _log_scales(deviations: FloatArray) -> FloatArray:
    """The logarithms of the Gaussians' normalising constants."""
    return np.log(deviations * np.sqrt(2 * np.pi))


@compiled
def _upper_bounds(
    values: FloatArray, known: FloatArray, means: FloatArray, deviations: FloatArray
) -> FloatArray:
    """Upper bounds on a template's log likelihoods. `values` are by time, channel and segment.

    This is the forward algorithm, with each state's probability held as factor * exp(best), where
    `best` sums the log densities along the best path. The exponential that joins two paths is
    replaced by a bound, so that the processor can do many segments at once.
    """
    n_times, n_channels, n_segments = values.shape
    log_scales = _log_scales(deviations)
    last_state = len(means) - 1
    # A state's row is `state + 1`. Row 0 stands for an impossible state before the first.
    best = np.full((last_state + 2, n_segments), -1e30)
    factors = np.zeros((last_state + 2, n_segments))
    best[1] = 0
    factors[1] = 1
    for time in range(n_times):
        # From the last state down, so that the previous state still holds the previous time.
        for state in range(min(time, last_state), -1, -1):
            state_best = best[state + 1]
            state_factor = factors[state + 1]
            previous_best = best[state]
            previous_factor = factors[state]
            stay_probability = 1.0 if state == last_state else 0.5
            if time > 0:
                for segment in range(len(state_best)):
                    lead = state_best[segment] - previous_best[segment]
                    staying = stay_probability * state_factor[segment]
                    advancing = previous_factor[segment] / 2
                    discount = _at_least_exp_of_minus(abs(lead))
                    state_factor[segment] = (
                        staying + discount * advancing
                        if lead > 0
                        else advancing + discount * staying
                    )
                    state_best[segment] = (
                        state_best[segment] if lead > 0 else previous_best[segment]
                    )
            for channel in range(n_channels):
                mean = means[state, channel]
                log_scale = log_scales[state, channel]
                weight = 0.5 / deviations[state, channel] ** 2
                value = values[time, channel]
                is_known = known[time, channel]
                for segment in range(len(state_best)):
                    cost = weight * (value[segment] - mean) ** 2 + log_scale
                    state_best[segment] -= is_known[segment] * cost

    bounds = np.empty(n_segments)
    for segment in range(n_segments):
        highest = best[1:, segment].max()
        total = 0.0
        for row in range(1, len(best)):
            total += factors[row, segment] * np.exp(best[row, segment] - highest)
        bounds[segment] = highest + np.log(total) + 1e-9  # The margin is for rounding.
    return bounds


@compiled
def _at_least_exp_of_minus(x: float) -> float:
    """An upper bound on exp(-x) for x >= 0: one over the first five terms of exp(x)'s series."""
    return 1 / (1 + x * (1 + x * (0.5 + x * (1 / 6 + x / 24))))


@compiled
def _log_densities(
    values: FloatArray,
    means: FloatArray,
    deviations: FloatArray,
    log_scales: FloatArray,
    out: FloatArray,
) -> None:
    """Write the values' log densities into `out`, by time and state."""
    for time in range(len(values)):
        for state in range(len(means)):
            out[time, state] = 0.0
            for channel in range(values.shape[1]):
                z = (values[time, channel] - means[state, channel]) / deviations[state, channel]
                if not np.isnan(z):
                    out[time, state] -= z**2 / 2 + log_scales[state, channel]


@compiled
def _forward(
    segments: FloatArray,
    log_start: FloatArray,
    log_transitions: FloatArray,
    means: FloatArray,
    deviations: FloatArray,
) -> FloatArray:
    n_states = len(means)
    log_scales = _log_scales(deviations)
    likelihoods = np.full(len(segments), -np.inf)
    log_alpha = np.empty((segments.shape[1], n_states))
    for segment in range(len(segments)):
        _log_densities(segments[segment], means, deviations, log_scales, log_alpha)
        for state in range(n_states):
            log_alpha[0, state] += log_start[state]
        for time in range(1, len(log_alpha)):
            for state in range(n_states):
                way_in = -np.inf
                for before in range(n_states):
                    way = log_alpha[time - 1, before] + log_transitions[before, state]
                    way_in = _add_logs(way_in, way)
                log_alpha[time, state] += way_in
        for state in range(n_states):
            likelihoods[segment] = _add_logs(likelihoods[segment], log_alpha[-1, state])
    return likelihoods


@compiled
def _add_logs(first: float, second: float) -> float:
    """log(exp(first) + exp(second))."""
    high = max(first, second)
    low = min(first, second)
    if low > high - _NEGLIGIBLE_LOG_RATIO:
        return high + np.log1p(np.exp(low - high))
    return high
