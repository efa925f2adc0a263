"""RatingRegressor as a scikit-learn regressor, and what it says of unknown ids."""

import pickle
import traceback

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.utils.estimator_checks import parametrize_with_checks

from skcomplete import PartialMatrixCompleter, RatingRegressor, RegularMatrixCompleter
from skcomplete._estimators.completers import fitting
from skcomplete._estimators.ratings import predicting
from tests.ratings.tables import PAIR, behaviour, fit, make_ratings, rmse


@pytest.mark.filterwarnings("ignore:.*of the rows have an unknown")
@parametrize_with_checks(
    [RatingRegressor()],
    expected_failed_checks=lambda estimator: {
        "check_sample_weight_equivalence_on_dense_data": "A repeated pair counts as one rating."
    },
)
def test_scikit_learn_checks(estimator, check):
    try:
        check(estimator)
    except TypeError as error:
        # In scikit-learn 1.6 and 1.7, one check fails on its own integer X before it calls fit.
        if traceback.extract_tb(error.__traceback__)[-1].line == "X -= X.mean()":
            pytest.skip("a fault of the check itself")
        raise


@pytest.mark.parametrize("completer", [RegularMatrixCompleter, PartialMatrixCompleter])
def test_it_predicts_what_its_completer_does_on_the_pivot(train, unseen, completer):
    given = completer(random_state=0)
    fitted = fit(train, given)
    assert type(fitted.completer_) is completer
    assert not hasattr(given, "rank_")
    assert rmse(fitted, unseen) < 0.1

    pivot = train.pivot(index="user", columns="item", values="rating").to_numpy()
    given.set_params(value_range=None)  # In a wide table, each column has bounds of its own.
    expected = given.fit(pivot).predict(pivot, cells=(unseen.user, unseen.item), return_std=True)
    np.testing.assert_allclose(fitted.predict(unseen, return_std=True), expected, atol=0.01)


def test_a_search_over_the_default_completer_holds_out_single_ratings(train):
    search = GridSearchCV(
        RatingRegressor(),
        {"completer__rank": [1, 2]},
        cv=KFold(4, shuffle=True, random_state=0),
        scoring="neg_root_mean_squared_error",
    ).fit(train[PAIR], train.rating)
    assert search.best_estimator_.completer_.rank_ == 2
    assert -search.best_score_ < 0.2


def test_intervals_cover_new_ratings():
    train, unseen = make_ratings(200, 100, seen=0.2, noise=0.5)
    predicted, std = fit(train).predict(unseen, return_std=True)
    assert 0.88 < np.mean(np.abs(predicted - unseen.rating) < 1.645 * std) < 0.92


@pytest.mark.parametrize(("role", "other"), [PAIR, PAIR[::-1]])
def test_an_unknown_id_gets_what_is_known_of_the_other_and_a_wider_std(
    model, train, unseen, role, other
):
    means = pd.concat([train, unseen]).groupby(other).truth.mean()
    known = pd.DataFrame({role: 0, other: means.index})
    predicted, std = model.predict(known.assign(**{role: 999}), return_std=True)
    assert np.sqrt(np.mean((predicted - means) ** 2)) < 0.3 * means.std()
    assert (std > model.predict(known, return_std=True)[1]).all()


def test_two_unknown_ids_get_the_mean_and_the_spread_of_the_ratings(model, train):
    (predicted,), (std,) = model.predict([[999, 999]], return_std=True)
    assert predicted == pytest.approx(train.rating.mean(), abs=0.1)
    assert std == pytest.approx(train.rating.std(), rel=0.2)


def test_unknown_ids_can_give_nan_or_an_error(train):
    pairs = [[0, 0], [999, 0], [0, 888]]
    fitted = fit(train, unknown="nan")
    for result in fitted.predict(pairs, return_std=True):
        assert np.isnan(result).tolist() == [False, True, True]
    with pytest.raises(ValueError, match=r"1 unknown user id.*999"):
        fitted.set_params(unknown="error").predict(pairs)


def test_unshuffled_folds_of_a_sorted_table_get_a_warning_that_names_the_cause(model, train):
    table = train.sort_values("user")
    with pytest.warns(UserWarning, match="Unshuffled folds of a table sorted by user"):
        cross_val_predict(model, table[PAIR], table.rating, cv=2)


def test_a_pair_does_not_depend_on_its_batch(model, unseen, monkeypatch):
    expected = model.predict(unseen, return_std=True)
    monkeypatch.setattr(predicting, "PAIRS_PER_SLICE", 7)
    np.testing.assert_allclose(model.predict(unseen, return_std=True), expected, rtol=1e-12)
    assert model.predict(unseen[:0]).shape == (0,)


def test_one_rating_is_a_model():
    fitted = RatingRegressor().fit([["al", "tea"]], [4])
    assert fitted.predict([["al", "tea"], ["bo", "jam"]]) == pytest.approx([4, 4])


def test_a_pickle_behaves_the_same_and_names_no_private_class(model, train):
    stored = pickle.dumps(model)
    assert b"skcomplete._" not in stored
    assert b"pandas" not in stored
    np.testing.assert_array_equal(behaviour(pickle.loads(stored), train), behaviour(model, train))


def test_an_interrupted_refit_leaves_the_model_whole(model, train, monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    fitted = fit(train)
    monkeypatch.setattr(fitting, "solve", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fitted.fit([["al", "tea", "a third column"]], [4])
    assert fitted.n_features_in_ == 2
    np.testing.assert_array_equal(behaviour(fitted, train), behaviour(model, train))


@pytest.mark.parametrize("nan", [{"unknown": "nan"}, {"completer__untrusted": "nan"}], ids=str)
def test_score_takes_the_baseline_where_predict_gives_nan(train, unseen, nan):
    train = pd.concat([train, train[:1].assign(user=100)])
    test = pd.concat([unseen, unseen[:5].assign(user=100), unseen[:5].assign(item=999)])
    plain = fit(train, PartialMatrixCompleter(rank=2, untrusted="baseline", random_state=0))
    declining = clone(plain).set_params(**nan).fit(train[PAIR], train.rating)
    assert np.isnan(declining.predict(test)).any()
    assert declining.score(test, test.rating) == r2_score(test.rating, plain.predict(test))
