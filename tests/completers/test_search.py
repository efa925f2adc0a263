"""A search finds the rank, and the better value of alpha, beta and mu."""

from functools import partial

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skcomplete import RegularMatrixCompleter, smallest_rank
from tests.marks import slow


def table(seed, n_rows, components, noise, gaps):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(n_rows, len(components)))
    X = rng.normal(factors @ components, noise)
    return np.where(rng.random(X.shape) < gaps, np.nan, X), factors


def normal(*shape):
    return np.random.default_rng(99).normal(size=shape)


def completer(**parameters):
    return RegularMatrixCompleter(gap_model="low_rank", random_state=0, **parameters)


@pytest.mark.parametrize("noise", [0.5, *slow(0)])
def test_the_true_rank_is_chosen(noise):
    X = table(0, 150, normal(4, 50), noise, 0.3)[0]
    search = GridSearchCV(completer(), {"rank": [16, 4, 3, "auto"]}, cv=3, refit=smallest_rank)
    assert search.fit(X).best_estimator_.rank == 4


def test_through_a_pipeline_with_several_scores():
    X, factors = table(0, 150, normal(3, 40), 0.5, 0.3)
    search = GridSearchCV(
        make_pipeline(completer(output="scores"), Ridge()),
        {"regularmatrixcompleter__rank": [1, 3, 9], "ridge__alpha": [1e4, 1]},
        scoring=["r2", "neg_max_error"],
        cv=3,
        refit=partial(smallest_rank, metric="r2"),
    ).fit(X, factors.sum(axis=1))
    assert search.best_params_ == {"regularmatrixcompleter__rank": 3, "ridge__alpha": 1}
    with pytest.raises(ValueError, match=r"no score named 'score'.*'r2'"):
        smallest_rank(search.cv_results_)


def results(*splits, name="rank"):
    found = {f"split{at}_test_score": scores for at, scores in enumerate(splits)}
    return found | {"params": [{name: rank} for rank in (2, 4, 8)]}


@pytest.mark.parametrize(
    ("splits", "best"),
    [
        (([1, 5.0, 5.1], [1, 6.1, 6.1]), 1),
        (([1, 5.0, 5.5], [1, 5.1, 5.6]), 2),
        (([9, 5.0, 5.0], [np.nan, 5.1, 5.1]), 1),
    ],
    ids=["chance", "a real gain", "a failed fit"],
)
def test_only_a_gain_beyond_chance_counts(splits, best):
    assert smallest_rank(results(*splits)) == best


@pytest.mark.parametrize(
    ("found", "message"),
    [
        (results([1, 2, 3]), "two splits"),
        (results([1, 2, 3], [1, 2, 3], name="frank"), "a search over rank"),
        (results([1, 2, 3], [np.nan] * 3), "finite score"),
    ],
)
def test_a_search_that_cannot_tell_is_refused(found, message):
    with pytest.raises(ValueError, match=message):
        smallest_rank(found)


def raising_helps(X, train, test, name, value, **parameters):
    model = completer(**parameters)
    search = GridSearchCV(model, {name: [getattr(model, name), value]}, cv=[(train, test)])
    default, raised = -search.set_params(refit=False).fit(X).cv_results_["mean_test_score"]
    return search.best_params_ == {name: value} and raised < 0.95 * default


@pytest.mark.filterwarnings("ignore:.*do not fit")
def test_raise_alpha_for_much_garbage():
    X = table(0, 200, normal(3, 50), 0.1, 0.4)[0]
    X[:60] = 0 * X[:60] + 10 * normal(63, 50)[3:]
    assert raising_helps(X, np.arange(140), np.arange(140, 200), "alpha", 0.45)


def test_raise_beta_for_repeated_rows():
    X = table(0, 120, normal(2, 100), 0.5, 0.5)[0]
    assert raising_helps(X, np.repeat(np.arange(80), 2), np.arange(80, 120), "beta", 0.5)


def test_raise_mu_for_a_factor_of_few_columns():
    components = normal(3, 400)
    components[2] = np.where(np.arange(400) < 3, 3, 0)
    given = np.arange(70), np.arange(70, 100), "mu", 300
    tables = (table(seed, 100, components, 0.1, 0)[0] for seed in range(5))
    # So narrow a factor is found in three tables of four.
    assert sum(raising_helps(X, *given, scale=False) for X in tables) >= 3
