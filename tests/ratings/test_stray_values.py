"""Codes and typos among the ratings and the features change little, or are pointed out."""

import copy
import re
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

from skcomplete import RatingRegressor, Recommender
from skcomplete._estimators.ratings import fitting
from tests.ratings.tables import FEATURES, PAIR, make_baskets, make_described_ratings

TRAIN, TEST = make_baskets()
USERS = np.unique(TRAIN.user)
RARE_ITEM = pd.DataFrame({"user": [1, 2], "item": 500, "rating": 3.0})
STARS = pd.concat([TRAIN, RARE_ITEM], ignore_index=True)


def with_values(table, value, n=1):
    return table.assign(rating=np.where(np.arange(len(table)) < n, value, table.rating))


@pytest.fixture(scope="module")
def regressor():
    return RatingRegressor().fit(STARS[PAIR], STARS.rating)


def highest(model, item):
    return model.predict(pd.DataFrame({"user": USERS[USERS > 3], "item": item})).max()


@pytest.mark.parametrize("value", [45, 881_250_949])
@pytest.mark.parametrize("pair", [(1, 500), (3, 500), (3, 501), (3, 0)], ids=str)
def test_a_stray_rating_in_an_update_does_not_lift_its_item(regressor, pair, value):
    assert highest(copy.copy(regressor).partial_fit([pair], [value]), pair[1]) < 5.5


def test_a_stray_rating_that_the_fit_ignored_stays_ignored_in_an_update():
    table = with_values(STARS[::-1], 4500)
    model = RatingRegressor().fit(table[PAIR], table.rating)
    assert highest(model.partial_fit([[3, 500]], [3]), 500) < 5.5


def test_a_new_item_whose_ratings_are_all_high_is_believed(regressor):
    model = copy.copy(regressor).partial_fit([[user, 501] for user in range(40)], [45] * 40)
    assert highest(model, 501) > 30


@pytest.mark.parametrize("kind", [RatingRegressor, Recommender])
@pytest.mark.parametrize(("code", "n"), [(99, 1), (-999, 50), (-1, 50)])
def test_a_code_among_the_ratings_is_pointed_out(kind, code, n):
    table = with_values(TRAIN, code, n)
    with pytest.warns(UserWarning, match=f"y holds {code}, which looks like a code"):
        kind().fit(table[PAIR], table.rating)


def test_a_code_is_found_outside_the_sample_on_dask_and_in_an_update(regressor, monkeypatch):
    monkeypatch.setattr(fitting, "MAX_PAIRS", 100)
    lazy = dd.from_pandas(with_values(TRAIN, 99), npartitions=2, sort=False)
    with pytest.warns(UserWarning, match="y holds 99"):
        RatingRegressor().fit(lazy[PAIR], lazy.rating)
    with pytest.warns(UserWarning, match="y holds 99"):
        copy.copy(regressor).partial_fit([[1, 2]], [99])


def test_the_top_of_a_scale_is_no_code():
    scores = np.random.default_rng(0).integers(100, size=len(TRAIN))
    with warnings.catch_warnings(action="error"):
        RatingRegressor().fit(TRAIN[PAIR], scores).partial_fit([[1, 2]], [3])


@pytest.mark.parametrize("value", [123_456, -123_456])
def test_a_stray_rating_leaves_the_others_their_say(value):
    table = with_values(TRAIN, value, 3)
    clean, model = (Recommender().fit(each[PAIR], each.rating) for each in (TRAIN, table))
    assert np.mean(model.recommend(USERS, n=3).item % 2 == 1) < 0.05
    scores = [each.score(TEST[PAIR], TEST.rating) for each in (clean, model)]
    assert scores[1] == pytest.approx(scores[0], abs=0.02)


def test_a_refund_does_not_turn_amounts_into_ratings():
    amounts = np.random.default_rng(0).lognormal(3, 1, len(TRAIN))
    amounts[:5] *= -1
    models = Recommender().fit(TRAIN[PAIR], amounts), Recommender().fit(TRAIN[PAIR])
    assert_frame_equal(*(model.recommend(USERS) for model in models))


def test_features_unlike_those_of_the_fit_are_pointed_out():
    table = make_described_ratings()
    old, new = table[table.item % 5 > 0], table[table.item % 5 == 0]
    model = RatingRegressor(**FEATURES).fit(old, old.rating)
    with pytest.warns(UserWarning, match="'year' holds 0 for a new id. It ran from 195"):
        model.predict(new.assign(year=new.year.mask(new.item == 5, 0)))
    with pytest.warns(UserWarning, match="Most levels of column 'genre' are new"):
        model.predict(new.assign(genre=new.genre.str.upper()))
    with warnings.catch_warnings(action="error"):
        model.predict(new.assign(year=new.year + 20, genre=new.genre.mask(new.item == 5, "noir")))
        model.predict(old.assign(year=0))  # Known ids keep their stored features.


@pytest.mark.parametrize("kind", [RatingRegressor, Recommender])
def test_a_saved_index_in_the_place_of_the_users_is_pointed_out(kind, tmp_path):
    TRAIN[:60].to_csv(tmp_path / "ratings.csv")
    table = pd.read_csv(tmp_path / "ratings.csv")
    with pytest.warns(UserWarning, match="user column of X, 'Unnamed: 0', has no header"):
        kind().fit(table, table.rating)


@pytest.mark.parametrize("kind", [RatingRegressor, Recommender])
@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"row": "row", "item": "movieId", "user": "userId"}, "'row', but X also .* 'userId'"),
        ({"item": "Product ID", "user": "Customer ID"}, "'Product ID', but .* 'Customer ID'"),
        ({"row": "review", "item": "book", "user": "reader"}, "'review', but no id occurs twice"),
    ],
)
def test_first_columns_that_are_not_the_ids_are_pointed_out(kind, names, message):
    rows = TRAIN[:60].assign(row=range(60), user=np.arange(60) % 7)
    table = rows[list(names)].rename(columns=names)
    with warnings.catch_warnings(record=True, action="always") as caught:
        kind().fit(table, rows.rating)
        assert re.search(f"users are taken from column {message}", str(caught[0].message))
        caught.clear()
        kind(user_column=names["user"], item_column=names["item"]).fit(table, rows.rating)
        kind().fit(table[[names["user"], names["item"]]].assign(note=""), rows.rating)
        assert not any("are taken from" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.recommend(1, exclude=np.ones((1, 2, 2))), "exclude must be a table"),
        (lambda model: model.fit(TRAIN, "rating"), "y must hold a value for each row"),
        (lambda model: model.fit([[1, 2]], ["up"]), "map them to numbers"),
        (lambda model: model.fit(sparse.eye(3), [1, 2, 3]), "sparse.*np.column_stack"),
    ],
)
def test_a_mistaken_argument_is_named(regressor, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(copy.copy(regressor))
