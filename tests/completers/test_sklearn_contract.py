"""The completers as parts of scikit-learn: its checks, Pipelines, searches and set_output."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from skcomplete import PartialMatrixCompleter, RegularMatrixCompleter
from skcomplete.datasets import make_low_rank_observations
from tests.marks import slow

ONE_DIMENSIONAL = "The check wants a 1-D predict; a completer predicts every cell of X."


@estimator_checks.parametrize_with_checks(
    [RegularMatrixCompleter(), PartialMatrixCompleter()],
    expected_failed_checks=lambda estimator: {
        "check_estimator_sparse_array": ONE_DIMENSIONAL,
        "check_estimator_sparse_matrix": ONE_DIMENSIONAL,
    },
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("output", ["completed", "scores", "factors"])
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
    ],
)
def test_checks_of_feature_names_that_the_suite_leaves_out(check, output):
    check("RegularMatrixCompleter", RegularMatrixCompleter(2, output=output))


def test_both_completers_have_the_same_defaults():
    expected = {**RegularMatrixCompleter().get_params(), "untrusted": "estimate"}
    assert PartialMatrixCompleter().get_params() | {"gap_model": "auto"} == expected


def test_a_clone_is_unfitted_and_fits_the_same(fitted_completer, noisy_table):
    twin = clone(fitted_completer)
    with pytest.raises(NotFittedError):
        twin.transform(noisy_table)
    assert not hasattr(twin, "components_")
    assert_array_equal(twin.fit(noisy_table).components_, fitted_completer.components_)


@pytest.mark.parametrize("hold", [np.asarray, pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(("name", "kind"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
def test_set_output_rules_over_the_input_container(noisy_table, hold, name, kind):
    X = hold(noisy_table)
    model = RegularMatrixCompleter(random_state=0).fit(X)
    expected = np.asarray(model.transform(X))
    with config_context(transform_output=name):
        by_config = model.transform(X)
    for result in by_config, model.set_output(transform=name).transform(X):
        assert isinstance(result, kind)
        assert list(result.columns) == list(model.get_feature_names_out())
        assert_array_equal(result.to_numpy(), expected)


@pytest.mark.slow
def test_a_parallel_search_over_every_model_parameter(completer_class, noisy_table):
    grid = {"rank": [1, 3], "alpha": [0.02, 0.1], "beta": [0.05], "mu": [10, 30]}
    search = GridSearchCV(
        completer_class(random_state=0), grid, cv=2, n_jobs=2, error_score="raise"
    ).fit(noisy_table)
    assert search.best_params_["rank"] == 3
    best = clone(search.best_estimator_).fit(noisy_table[40:])
    in_worker = search.cv_results_["split0_test_score"][search.best_index_]
    assert_allclose(in_worker, best.score(noisy_table[:40]))


@pytest.mark.parametrize("completer_class", [RegularMatrixCompleter, *slow(PartialMatrixCompleter)])
def test_the_score_rises_to_the_true_rank_and_no_further(completer_class):
    X = make_low_rank_observations(300, 100, rank=4, oversampling=8, noise=0.3, random_state=0).X
    search = GridSearchCV(
        completer_class(random_state=0), {"rank": [1, 2, 3, 4, 6, 10]}, cv=2, refit=False
    )
    scores = search.fit(X).cv_results_["mean_test_score"]
    assert (np.diff(scores[:4]) > 0.05).all()
    assert_allclose(scores[4:], scores[3], rtol=0.01)


@pytest.mark.slow
def test_completed_digits_classify_better_than_column_means():
    X, y = load_digits(return_X_y=True)
    X[np.random.default_rng(0).random(X.shape) < 0.5] = np.nan
    X_train, X_test, y_train, y_test = train_test_split(X, y, test_size=0.4, random_state=0)
    ours, means = (
        make_pipeline(imputer, StandardScaler(), LogisticRegression(max_iter=1000))
        .fit(X_train, y_train)
        .score(X_test, y_test)
        for imputer in (RegularMatrixCompleter(random_state=0), SimpleImputer())
    )
    assert ours >= means + 0.02


def test_scores_feed_the_next_step_of_a_pipeline():
    data = make_low_rank_observations(300, 60, rank=3, oversampling=8, noise=0.1, random_state=0)
    y = data.row_factors[:, 0] > 0
    completer = RegularMatrixCompleter(5, output="scores", random_state=0)
    pipeline = make_pipeline(completer, StandardScaler(), LogisticRegression())
    pipeline.set_output(transform="pandas").fit(data.X[:200], y[:200])
    assert list(pipeline[-1].feature_names_in_) == [f"regularmatrixcompleter{k}" for k in range(6)]
    assert pipeline.score(data.X[200:], y[200:]) > 0.9
