from itertools import combinations, product

import numpy as np
import pytest
from crfsuite_peer import fit_crfsuite, marginals_of
from hmmlearn.hmm import CategoricalHMM
from scipy import optimize, special
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from somnoflow.evaluation.agreement import confusion_matrix, kappa
from somnoflow.hypnogram import NO_CLASS
from somnoflow.models.registry import MODELS
from somnoflow.models.stagers import chains
from somnoflow.models.stagers.crf import Objective, fit_crf
from somnoflow.models.stagers.discriminant import Discriminant, select_by_correlation
from somnoflow.models.stagers.stager import Training


def all_paths(scores, transitions):
    """Every possible path, and each one's score."""
    paths = np.array(list(product(range(len(transitions)), repeat=len(scores))))
    totals = scores[np.arange(len(scores)), paths].sum(axis=1)
    return paths, totals + transitions[paths[:, :-1], paths[:, 1:]].sum(axis=1)


@pytest.mark.parametrize("length", [1, 2, 6])
@pytest.mark.parametrize("scale", [1, 40])
def test_inference_equals_enumerating_every_path(length, scale):
    rng = np.random.default_rng(length)
    scores = scale * rng.standard_normal((length, 3))
    transitions = scale * rng.standard_normal((3, 3))
    paths, totals = all_paths(scores, transitions)
    log_total, marginals, expected = chains.posteriors(scores, transitions)
    odds = special.softmax(totals)
    assert log_total == pytest.approx(special.logsumexp(totals))
    np.testing.assert_allclose(marginals, np.einsum("p,ptk->tk", odds, np.eye(3)[paths]), atol=1e-9)
    from_0_to_2 = (paths[:, :-1] == 0) & (paths[:, 1:] == 2)
    assert expected[0, 2] == pytest.approx(odds @ from_0_to_2.sum(axis=1))
    assert chains.best_path(scores, transitions).tolist() == paths[totals.argmax()].tolist()
    ending = [totals[paths[:, -1] == last].max() for last in range(3)]
    assert chains.best_so_far(scores, transitions)[-1] == pytest.approx(ending)


def small_problem(unscored):
    rng = np.random.default_rng(0)
    nights = [rng.standard_normal((length, 2)) for length in (4, 1, 5)]
    labels = [
        np.where(rng.random(len(night)) < unscored, NO_CLASS, rng.integers(3, size=len(night)))
        for night in nights
    ]
    objective = Objective(nights, labels, 3, penalty=0.3)
    return nights, labels, objective, rng.standard_normal(objective.n_parameters)


@pytest.mark.parametrize("unscored", [0, 0.4])
def test_the_crfs_objective_equals_enumeration_night_by_night(unscored):
    nights, labels, objective, parameters = small_problem(unscored)
    model = objective.unpack(parameters)
    expected = 0.3 * parameters @ parameters
    for night, label in zip(nights, labels, strict=True):
        paths, totals = all_paths(night @ model.weights, model.transitions)
        fitting = ((paths == label) | (label == NO_CLASS)).all(axis=1)
        expected += special.logsumexp(totals) - special.logsumexp(totals[fitting])
    assert objective(parameters)[0] == pytest.approx(expected)


@pytest.mark.parametrize("unscored", [0, 0.4])
def test_the_crfs_gradient_equals_finite_differences(unscored):
    *_, objective, parameters = small_problem(unscored)
    numeric = optimize.approx_fprime(parameters, lambda point: objective(point)[0], 1e-7)
    np.testing.assert_allclose(objective(parameters)[1], numeric, atol=1e-5)


def runs(rng, n_classes=2, shortest=30, count=10):
    """Labels that go through the classes in turn, in `count` runs of random length."""
    return np.repeat(np.arange(count) % n_classes, rng.integers(shortest, 2 * shortest, count))


def test_the_crf_learns_what_crfsuite_learns(tmp_path):
    rng = np.random.default_rng(0)
    labels = [runs(rng, 3, 5) for _ in range(4)]
    nights = [np.eye(4)[label] + rng.standard_normal((len(label), 4)) for label in labels]
    ours = fit_crf(nights[1:], labels[1:], 3, penalty=1.0, max_iterations=500)
    tagger = fit_crfsuite(nights[1:], labels[1:], 1.0, tmp_path / "model").tagger
    # Both stop a little short of the same optimum.
    np.testing.assert_allclose(
        chains.posteriors(nights[0] @ ours.weights, ours.transitions).marginals,
        marginals_of(tagger, nights[0], 3),
        atol=2e-3,
    )


def training_of(nights, labels):
    stages = [np.array(["wake", "n2"])[label] for label in labels]
    return Training(nights, stages, list(map(str, range(len(nights)))), ["x"], "wake")


def test_the_hmm_equals_hmmlearn_and_its_counts_are_the_datas():
    rng = np.random.default_rng(0)
    labels = [runs(rng, shortest=5) for _ in range(3)]
    nights = [(label + 0.7 * rng.standard_normal(len(label)))[:, None] for label in labels]
    hmm = MODELS["hmm"](decoding="posterior").fit(training_of(nights[1:], labels[1:]))
    peer = CategoricalHMM(2, n_features=len(hmm._centres))
    peer.startprob_ = np.exp(hmm._start)
    peer.transmat_ = np.exp(hmm._transitions)
    peer.emissionprob_ = np.exp(hmm._emissions)
    symbols = hmm._symbols(nights[0])[:, None]
    np.testing.assert_allclose(hmm.predict_proba(nights[0]), peer.predict_proba(symbols), atol=1e-9)
    assert chains.best_path(*hmm.chain(nights[0])).tolist() == peer.predict(symbols).tolist()
    assert chains.posteriors(*hmm.chain(nights[0])).log_total == pytest.approx(peer.score(symbols))
    # Each night leaves wake five times, and one is added to both counts.
    assert peer.transmat_[0, 1] == pytest.approx(11 / (np.sum(np.r_[*labels[1:]] == 0) + 2))


def test_the_hmm_takes_as_many_symbols_as_there_are_clusters_that_matter():
    rng = np.random.default_rng(0)
    cluster = runs(rng, 4, count=12)
    night = (cluster + 0.05 * rng.standard_normal(len(cluster)))[:, None]
    assert len(MODELS["hmm"]().fit(training_of([night], [cluster % 2]))._centres) == 4


def transitional(rng):
    """Figure 2a: the feature tells the class only just after it changes."""
    label = runs(rng)
    after_change = np.convolve(np.diff(label, prepend=1), [1, 0.7, 0.4])[: len(label)]
    return after_change + 0.05 * rng.standard_normal(len(label)), label


def inseparable(rng):
    """Figure 2b: the classes overlap, but one of them now and then goes higher."""
    label = runs(rng, shortest=60)
    return rng.standard_normal(len(label)) + 3 * label * (rng.random(len(label)) < 0.25), label


def toy_kappa(example, model, from_share_of_run=0.0):
    """Kappa on five nights after training on five others, skipping this share of each run."""
    rng = np.random.default_rng(0)
    values, labels = zip(*(example(rng) for _ in range(10)), strict=True)
    nights = [feature[:, None] for feature in values]
    model.fit(training_of(nights[5:], labels[5:]))
    truth = np.concatenate(labels[:5])
    predicted = np.concatenate([model.predict(night) for night in nights[:5]])
    each_run = np.split(truth, np.flatnonzero(np.diff(truth)) + 1)
    kept = np.concatenate([np.linspace(0, 1, len(run)) for run in each_run]) >= from_share_of_run
    return kappa(confusion_matrix(truth[kept], predicted[kept], 2))


def test_the_crf_learns_a_transitional_feature_where_the_discriminant_fails():
    assert toy_kappa(transitional, MODELS["crf"]()) > 0.8
    assert toy_kappa(transitional, MODELS["bayesian-ld"]()) < 0.3


def test_the_crf_learns_an_inseparable_feature_where_the_discriminant_fails():
    """Looking only back, it is right after a delay, as in the paper's figure 3b."""
    assert toy_kappa(inseparable, MODELS["crf"](decoding="posterior")) > 0.8
    assert toy_kappa(inseparable, MODELS["crf"](), from_share_of_run=0.5) > 0.8
    assert toy_kappa(inseparable, MODELS["bayesian-ld"]()) < 0.3
    assert toy_kappa(inseparable, MODELS["bayesian-ld"](), from_share_of_run=0.5) < 0.3


def test_the_discriminant_equals_scikit_learns():
    rng = np.random.default_rng(0)
    classes = rng.choice(3, 400, p=[0.6, 0.3, 0.1])
    values = (np.eye(4)[classes] + rng.standard_normal((400, 4))) @ rng.standard_normal((4, 4))
    ours = special.softmax(Discriminant.fit(values, np.eye(3)[classes], 0.0).scores(values), axis=1)
    theirs = LinearDiscriminantAnalysis("lsqr").fit(values, classes).predict_proba(values)
    np.testing.assert_allclose(ours, theirs, atol=1e-8)


def test_feature_selection_finds_the_subset_of_best_merit_and_drops_copies_and_noise():
    rng = np.random.default_rng(0)
    classes = rng.integers(2, size=2000)
    first, second, third = classes * [[1], [0.9], [0.8]] + rng.standard_normal((3, 2000))
    values = np.column_stack(
        [rng.standard_normal(2000), first, first + 0.3 * rng.standard_normal(2000), second, third]
    )
    correlations = np.abs(np.corrcoef(values.T, classes))

    def merit(subset):
        k = len(subset)
        with_class = correlations[list(subset), -1].mean()
        pairs = [correlations[pair] for pair in combinations(subset, 2)]
        with_each_other = np.mean(pairs) if pairs else 0
        return k * with_class / np.sqrt(k + k * (k - 1) * with_each_other)

    subsets = []
    for size in range(1, 6):
        subsets += combinations(range(5), size)
    best = max(subsets, key=merit)
    assert sorted(select_by_correlation(values, np.eye(2)[classes])) == list(best) == [1, 3, 4]
