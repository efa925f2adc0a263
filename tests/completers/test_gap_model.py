"""Which model fills the gaps: the caller can choose, and is told."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import load_iris

from skcomplete import RatingRegressor, RegularMatrixCompleter, TableImputer
from skcomplete.datasets import make_low_rank_observations
from tests.marks import slow


def with_gaps(X, share=0.2):
    return np.where(np.random.default_rng(0).random(X.shape) < share, np.nan, X)


IRIS = with_gaps(load_iris().data)
LOW_RANK = make_low_rank_observations(200, 30, rank=2, oversampling=10, random_state=0).X


def fitted(X, *args, **settings):
    return RegularMatrixCompleter(*args, random_state=0, **settings).fit(X)


@pytest.mark.parametrize(
    ("X", "chosen", "other"), [(IRIS, "mixture", "low_rank"), (LOW_RANK, "low_rank", "mixture")]
)
def test_auto_is_one_of_the_two_and_says_which(X, chosen, other):
    auto, same, rival = (fitted(X, gap_model=name) for name in ("auto", chosen, other))
    assert (auto.gap_model_, same.gap_model_, rival.gap_model_) == (chosen, chosen, other)
    assert_array_equal(auto.transform(X), same.transform(X))
    assert not np.array_equal(auto.transform(X), rival.transform(X))
    assert pickle.loads(pickle.dumps(auto.set_params(gap_model=other))).gap_model_ == chosen


@pytest.mark.parametrize("settings", [{"rank": 3}, {"center": False}], ids=str)
def test_what_rules_the_mixture_out_can_be_overruled(settings):
    assert fitted(IRIS, **settings).gap_model_ == "low_rank"
    assert fitted(IRIS, gap_model="mixture", **settings).gap_model_ == "mixture"


def noise(*shape):
    return np.random.default_rng(1).normal(size=shape)


def two_studies(seed, n_shared, noise):
    """Twelve columns of rank 3. Returns the truth, the gaps by design and all gaps."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(rng.normal(size=(400, 3)) @ rng.normal(size=(3, 12)) / 3**0.5, noise)
    apart, own = np.zeros(truth.shape, bool), (12 - n_shared) // 2
    apart[:200, :own] = apart[200:, own + n_shared :] = True
    return truth, apart, apart | (rng.random(truth.shape) < 0.1)


@pytest.mark.parametrize("seed", [0, *slow(1, 2)])
def test_two_studies_that_share_too_few_columns_keep_what_those_say(seed):
    truth, apart, gaps = two_studies(seed, n_shared=2, noise=0.03)
    X = np.where(gaps, np.nan, truth)
    with pytest.warns(UserWarning, match="do not determine"):
        estimate, std = fitted(X).predict(X, return_std=True)
    errors = estimate - truth
    assert np.median(abs(errors[gaps & ~apart])) < 0.05
    assert errors[apart].std() < 0.8 * truth[apart].std()
    assert np.mean(abs(errors[apart]) < 1.645 * std[apart]) > 0.8


@pytest.mark.filterwarnings("ignore:The observed cells do not determine")
def test_a_mixture_is_no_surer_than_low_rank_of_columns_that_never_meet():
    truth, apart, gaps = two_studies(0, n_shared=2, noise=0.03)
    X = np.where(gaps, np.nan, truth)
    mixture, low_rank = (fitted(X, gap_model=name) for name in ("mixture", "low_rank"))
    std, wide = (model.predict(X, return_std=True)[1] for model in (mixture, low_rank))
    assert np.quantile(std[apart] / wide[apart], 0.1) > 0.99
    spread = np.std(mixture.sample(X, n_draws=40, random_state=0), axis=0)
    assert np.median(spread[apart] / std[apart]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("X", "reason"),
    [
        (noise(200, 101), "2 to 100 columns, and the table has 101"),
        (noise(50, 1), "the table has 1"),
        (noise(10, 20), r"more columns \(20\) than rows"),
        (with_gaps(noise(200, 25), 0.9), "15% of the cells"),
        (with_gaps(noise(200, 80), 0.5), "25 gaps in the average row"),
        (np.ones((20, 3)), "no column has 4 values"),
    ],
)
def test_a_mixture_that_cannot_be_fitted_says_why(X, reason):
    with pytest.raises(ValueError, match=f"gap_model='mixture' cannot be fitted.*{reason}"):
        fitted(X, gap_model="mixture")


def test_the_estimators_built_on_a_completer_pass_it_on():
    imputer = TableImputer().set_params(completer__gap_model="low_rank").fit(IRIS)
    assert imputer.completer_.gap_model_ == "low_rank"
    pairs = pd.DataFrame({"user": [1, 2, 2], "item": [1, 1, 2]})
    with pytest.raises(ValueError, match="pairs of a user and an item"):
        RatingRegressor(RegularMatrixCompleter(gap_model="mixture")).fit(pairs, [1, 2, 3])


def test_another_word_is_refused():
    with pytest.raises(ValueError, match="gap_model must be 'auto', 'low_rank' or 'mixture'"):
        fitted(IRIS, gap_model="trees")
