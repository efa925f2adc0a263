"""Recommender's contract, on shoppers whose tastes are known."""

import copy
import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import ndcg_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.utils import estimator_checks

from skcomplete import PartialMatrixCompleter, RatingRegressor, Recommender, RegularMatrixCompleter
from skcomplete._estimators.ratings import rankers, updating
from tests.ratings.tables import AISLE, PAIR, make_baskets

TRAIN, TEST = make_baskets()
USERS = np.unique(TRAIN.user)


@pytest.fixture(scope="module")
def plain():
    return Recommender().fit(TRAIN[PAIR])


@pytest.fixture(scope="module")
def rated():
    return Recommender().fit(TRAIN[PAIR], TRAIN.rating)


@pytest.fixture(params=["plain", "rated"])
def either(request):
    return request.getfixturevalue(request.param)


def in_own_aisle(lists):
    return np.mean(lists.item // AISLE == lists.user % 4)


def test_lists_are_ordered_full_and_new_to_the_user(either):
    lists = either.recommend([7, 3, 7], n=5)
    assert list(lists) == ["user", "item", "score", "rank"]
    assert lists.user.tolist() == [7] * 5 + [3] * 5 + [7] * 5
    assert lists["rank"].tolist() == [1, 2, 3, 4, 5] * 3
    assert (np.diff(lists.score.to_numpy().reshape(3, 5)) <= 0).all()
    everything = either.recommend(USERS, n=10**6)
    assert everything.merge(TRAIN).empty
    assert len(everything) + len(TRAIN) == len(USERS) * TRAIN.item.nunique()
    assert either.recommend([]).shape == (0, 4)


@pytest.mark.parametrize("n", [1, 10, 40])
def test_a_short_list_is_the_start_of_the_full_one(either, n, monkeypatch):
    whole = either.recommend(USERS, n=10**6).query("rank <= @n").reset_index(drop=True)
    monkeypatch.setattr(rankers, "MIN_STEP", 7)
    monkeypatch.setattr(rankers, "VALUES_PER_SLICE", 1)
    assert_frame_equal(either.recommend(USERS, n=n), whole, rtol=1e-3)


def test_lists_follow_what_users_choose_and_ratings_add_what_they_like(plain, rated):
    lists = [model.recommend(USERS, n=3) for model in (plain, rated)]
    assert min(map(in_own_aisle, lists)) > 0.9
    disliked = [np.mean(each.item % 2 == 1) for each in lists]
    assert disliked[0] > 0.3 and disliked[1] < 0.05
    assert (plain.feedback_, plain.completer_, rated.feedback_) == ("interactions", None, "ratings")


def test_an_unknown_user_gets_what_is_popular_and_liked(plain, rated):
    counts = TRAIN.item.value_counts()
    assert counts[plain.recommend(-1).item].tolist() == counts[:10].tolist()
    items = rated.recommend(-1).item
    assert (items % 2 == 0).all() and counts[items].min() > counts.median()


def test_excluded_pairs_give_way_to_the_next(either):
    lists = either.recommend([1, 2], n=4)
    fewer = either.recommend([1, 2], n=3, exclude=lists[PAIR][lists["rank"] == 1])
    assert fewer.item.tolist() == lists.item[lists["rank"] > 1].tolist()


@pytest.mark.parametrize(
    ("make", "feedback"),
    [
        (lambda rng, n: np.ones(n), "interactions"),
        (lambda rng, n: np.ones(n, bool), "interactions"),
        (lambda rng, n: rng.geometric(0.3, n), "counts"),
        (lambda rng, n: rng.lognormal(5, 2, n), "counts"),
        (lambda rng, n: 1 + rng.poisson(0.3, n), "counts"),
    ],
)
def test_a_constant_or_counts_give_the_lists_of_no_y(plain, make, feedback):
    model = Recommender().fit(TRAIN[PAIR], make(np.random.default_rng(0), len(TRAIN)))
    assert model.feedback_ == feedback
    assert_frame_equal(model.recommend(USERS), plain.recommend(USERS))


@pytest.mark.parametrize(
    "make",
    [
        lambda stars: stars > 3,
        lambda stars: np.where(stars > 3, 1, -1),
        lambda stars: 20 * stars + np.random.default_rng(0).normal(size=len(stars)),
        lambda stars: np.exp(stars),  # lopsided, but the top is in common use
        lambda stars: 1e-9 * stars,
    ],
)
def test_ratings_on_any_scale_count(make):
    model = Recommender().fit(TRAIN[PAIR], make(TRAIN.rating))
    assert model.feedback_ == "ratings"
    assert np.mean(model.recommend(USERS, n=3).item % 2 == 1) < 0.1


@pytest.mark.parametrize("container", [np.asarray, pl.from_pandas, pa.table, list])
def test_any_container_gives_the_same_lists(plain, container):
    pairs = TRAIN[PAIR].reset_index(drop=True)
    table = pairs.to_numpy().tolist() if container is list else container(pairs)
    assert_frame_equal(Recommender().fit(table).recommend(USERS), plain.recommend(USERS))


def test_repeated_rows_their_order_and_threads_change_nothing(plain):
    again = pd.concat([TRAIN, TRAIN[:500]]).sample(frac=1, random_state=0)
    model = Recommender(user_column="user", item_column="item")
    model.set_params(completer__n_threads=1).fit(again[["item", "rating", "user"]])
    assert_frame_equal(model.recommend(USERS), plain.recommend(USERS), check_exact=True)


@pytest.mark.parametrize("with_y", [False, True])
def test_a_fit_on_dask_is_the_fit_in_memory(plain, rated, with_y):
    table, expected = dd.from_pandas(TRAIN, npartitions=3, sort=False), rated if with_y else plain
    model = Recommender().fit(table[PAIR], table.rating if with_y else None)
    assert np.mean(model.recommend(USERS).item == expected.recommend(USERS).item) > 0.99
    held_out = dd.from_pandas(TEST, npartitions=2, sort=False)
    score = model.score(held_out[PAIR], held_out.rating if with_y else None)
    assert score == pytest.approx(expected.score(TEST[PAIR], TEST.rating if with_y else None), 0.01)
    assert len(model.partial_fit([[-1, 0]]).recommend(-1)) == 10


def test_similar_items_share_an_aisle(either):
    items = np.unique(TRAIN.item)
    lists = either.similar_items(items, n=3)
    assert list(lists) == ["item", "similar", "score", "rank"]
    assert lists.item.tolist() == np.repeat(items, 3).tolist()
    assert (lists.item != lists.similar).all() and lists.score.between(0, 1).all()
    assert np.mean(lists.item // AISLE == lists.similar // AISLE) > 0.9
    with pytest.raises(ValueError, match=r"1 unknown item id.*999"):
        either.similar_items([0, 999])


def test_a_new_users_list_follows_their_first_choices(either):
    model = copy.copy(either)
    for aisle in range(4):
        user, items = 1000 + aisle, aisle * AISLE + np.arange(3)
        lists = model.partial_fit(pd.DataFrame({"user": user, "item": items})).recommend(user, n=5)
        assert in_own_aisle(lists) == 1 and not lists.item.isin(items).any()
    assert_frame_equal(either.recommend(1000).iloc[:, 1:], either.recommend(-1).iloc[:, 1:])


def test_a_new_item_is_recommended_to_users_like_those_who_chose_it(either):
    model, first = copy.copy(either), USERS[USERS % 4 == 2][:50]
    model.partial_fit(pd.DataFrame({"user": first, "item": 500}), np.full(len(first), 5))
    takers = model.recommend(USERS, n=5).query("item == 500").user
    assert len(takers) > 10 and np.mean(takers % 4 == 2) > 0.9
    assert (model.similar_items(500, n=3).similar // AISLE == 2).all()


def test_a_pair_without_a_rating_keeps_the_one_it_had(rated):
    theirs = TRAIN[TRAIN.user == 5]
    with_y = copy.copy(rated).partial_fit(theirs[PAIR], theirs.rating)
    assert_frame_equal(copy.copy(rated).partial_fit(theirs[PAIR]).recommend(5), with_y.recommend(5))


@pytest.mark.parametrize("with_y", [False, True])
def test_a_stream_may_start_from_one_pair(plain, rated, with_y):
    model = Recommender()
    for at in np.split(np.arange(len(TRAIN)), [1, 2, 3, 5, 20, *range(100, len(TRAIN), 400)]):
        part = TRAIN.iloc[at]
        model.partial_fit(part[PAIR], part.rating if with_y else None)
        assert np.isfinite(model.recommend(part.user[:3]).score).all()
    held_out = TEST[PAIR], TEST.rating
    assert model.score(*held_out) > 0.9 * (rated if with_y else plain).score(*held_out)


def test_a_failed_update_leaves_the_model_as_it_was(rated, monkeypatch):
    model = copy.copy(rated)
    monkeypatch.setattr(updating, "refit_columns", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        model.partial_fit([[1, 500], [1000, 3], [2, 0]], [5, 5, 1])
    assert_frame_equal(model.recommend([1, 2, 1000], n=999), rated.recommend([1, 2, 1000], n=999))


def test_an_updated_model_survives_pickling(either):
    model = copy.copy(either).partial_fit([[1, 500], [1000, 3]])
    loaded = pickle.loads(pickle.dumps(model))
    for each in model, loaded:
        each.partial_fit([[2, 500]], [4])
    assert_frame_equal(loaded.recommend([1, 2, 1000]), model.recommend([1, 2, 1000]))


def test_the_score_is_scikit_learns_ndcg(rated):
    hits = TEST[TEST.rating >= TRAIN.rating.mean()].assign(hit=1)
    hits = hits.pivot(index="user", columns="item", values="hit")
    scores = rated.recommend(hits.index, n=999).pivot(index="user", columns="item", values="rank")
    expected = ndcg_score(hits.reindex_like(scores).fillna(0), -scores.fillna(999), k=10)
    assert rated.score(TEST[PAIR], TEST.rating) == pytest.approx(expected)
    with pytest.warns(UserWarning, match="no pair to find"):
        assert rated.score(TRAIN[PAIR], TRAIN.rating) == 0


@pytest.mark.parametrize("y", [None, TRAIN.rating], ids=["plain", "rated"])
def test_a_grid_search_finds_that_one_direction_is_too_few(y):
    folds = KFold(2, shuffle=True, random_state=0)
    search = GridSearchCV(Recommender(), {"n_components": [1, 4]}, cv=folds).fit(TRAIN[PAIR], y)
    assert search.best_estimator_.n_components_ == 4


@pytest.mark.parametrize("y", [None, [1, 5, 3, 2]], ids=["plain", "rated"])
@pytest.mark.parametrize(
    "pairs",
    [
        [(0, 0)] * 4,
        [(0, k) for k in range(4)],
        [(k, 0) for k in range(4)],
        [(k, k) for k in range(4)],
        [(0, 0), (0, 1), (1, 0), (1, 1)],
    ],
)
def test_the_smallest_tables_give_finite_lists(pairs, y):
    model = Recommender(PartialMatrixCompleter(random_state=0)).fit(pairs, y)
    lists = model.recommend([0, 99])
    assert np.isfinite(lists.score).all()
    assert set(lists.item[lists.user == 99]) == {item for _, item in pairs}
    assert np.isfinite(model.similar_items(0).score).all()


@pytest.mark.parametrize("value", [0, -1, 2.5, "all", None, True])
def test_a_bad_n_components_is_named(value):
    with pytest.raises((TypeError, ValueError), match="n_components"):
        Recommender(n_components=value).fit(TRAIN[PAIR])


@pytest.mark.parametrize(
    "check",
    [
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_estimator_repr",
    ],
)
def test_scikit_learns_checks_of_parameters(check):
    getattr(estimator_checks, check)("Recommender", Recommender())


def test_a_clone_is_unfitted(rated):
    for method in "recommend", "similar_items", "score":
        with pytest.raises(NotFittedError):
            getattr(clone(rated), method)([[0, 0]])


def test_the_completer_gives_the_progress_bar(capsys):
    Recommender(RegularMatrixCompleter(verbose=1)).fit(TRAIN[PAIR])
    assert "Ranking: 100%" in capsys.readouterr().err


@pytest.mark.parametrize("value", [0, 1, 0.1, 1e6])
@pytest.mark.parametrize("center", [True, False])
def test_the_regressor_sends_clicks_to_the_recommender(value, center):
    model = RatingRegressor(RegularMatrixCompleter(center=center, random_state=0))
    model.fit(TRAIN[PAIR], np.full(len(TRAIN), value))
    with pytest.warns(UserWarning, match="use Recommender"):
        pickle.loads(pickle.dumps(model)).recommend(0)
    model.partial_fit([[0, 0]], [7])
    with warnings.catch_warnings(action="error"):
        model.recommend(0)
