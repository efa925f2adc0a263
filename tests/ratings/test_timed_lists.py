"""Recommender with times and repeats, on logs whose rules are known."""

import copy
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal
from sklearn.metrics import ndcg_score
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skcomplete import Recommender
from skcomplete._estimators.ratings import updating
from tests.ratings.tables import PAIR, make_log

LOG = make_log()
PAST, FUTURE = LOG[LOG.time < 95], LOG[LOG.time >= 95]
USERS = np.arange(40)
DATES = (pd.Timestamp("2024-01-01") + pd.to_timedelta(PAST.time, "D")).dt.round("s")


def fit(log, y=None, **settings):
    return Recommender(time_column="time", **settings).fit(log, y)


@pytest.fixture(scope="module")
def model():
    return fit(PAST)


@pytest.fixture(scope="module")
def dated():
    return fit(PAST.assign(time=DATES))


def grocery(seed=0):
    """Three purchases in four are of the shopper's own three items, the first of them most."""
    rng = np.random.default_rng(seed)
    own, user = rng.random((200, 100)).argsort()[:, :3], rng.integers(200, size=6000)
    item = own[user, rng.choice(3, len(user), p=[0.7, 0.15, 0.15])]
    item = np.where(rng.random(len(user)) < 0.75, item, rng.integers(100, size=len(user)))
    return pd.DataFrame({"user": user, "item": item, "time": np.arange(len(user))}), own


def test_a_list_holds_what_follows_the_last_choice(model):
    last = PAST.groupby("user").item.last()
    wanted = (last + 1).mod(120).reset_index()
    wanted = wanted[
        wanted.merge(PAST[PAIR].drop_duplicates(), "left", indicator="in")["in"] != "both"
    ]
    assert len(model.recommend(wanted.user, n=3).merge(wanted)) > 0.9 * len(wanted)


def test_a_newcomer_gets_what_is_in_fashion_at_each_moment(model):
    days = np.arange(10, 96, 5)
    lists = model.recommend([-1] * len(days), n=3, at=days)
    assert np.median(np.abs(lists.item - np.repeat(days, 3))) <= 3
    assert_frame_equal(model.recommend(USERS), model.recommend(USERS, at=PAST.time.max()))


def test_a_list_for_a_past_moment_knows_nothing_that_the_user_did_later(model):
    before_all = PAST.time[PAST.user == 0].min() - 1e-6
    theirs, anyones = (model.recommend(u, n=999, at=before_all) for u in (0, -1))
    assert theirs.item.tolist() == anyones.item.tolist()


def test_times_beat_trending_and_the_same_log_without_them(model):
    table = model.evaluate(FUTURE)
    assert table.index.tolist() == ["model", "popularity", "trending"]
    assert table.ndcg["model"] == model.score(FUTURE)
    assert table.ndcg["model"] > 1.2 * table.ndcg["trending"] > 3 * table.ndcg["popularity"]
    assert table.ndcg["model"] > 2 * Recommender().fit(PAST).score(FUTURE)


def test_the_score_is_of_lists_for_each_users_first_time(model):
    new = FUTURE.merge(PAST[PAIR].drop_duplicates(), "left", indicator="in").query("`in` != 'both'")
    at = FUTURE.groupby("user").time.min()[np.unique(new.user)]
    ranks = model.recommend(at.index, n=999, at=at).pivot(index="user", columns="item")["rank"]
    hits = pd.crosstab(new.user, new.item).clip(upper=1).reindex_like(ranks).fillna(0)
    assert model.score(FUTURE) == pytest.approx(ndcg_score(hits, -ranks.fillna(999), k=10))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_search_on_time_series_splits_needs_no_warning():
    search = GridSearchCV(Recommender(time_column=2), {"n_components": [4, 16]})
    search.set_params(cv=TimeSeriesSplit(2, test_size=200)).fit(LOG)
    assert search.best_score_ > 0.4


def test_a_shuffled_split_of_a_log_with_times_warns():
    shuffled = LOG.sample(frac=1, random_state=0)
    with pytest.warns(UserWarning, match="no test on the future"):
        fit(shuffled[500:]).score(shuffled[:500])


def test_rows_may_come_in_any_order_and_on_any_threads(model):
    other = fit(PAST.sample(frac=1, random_state=0), n_threads=1)
    assert_frame_equal(other.recommend(USERS), model.recommend(USERS), check_exact=True)


def test_rows_of_one_time_keep_their_order(model):
    for first, last in (10, 50), (50, 10):
        basket = pd.DataFrame({"user": -1, "item": [first, last], "time": 95})
        ranks = model.recommend(-1, n=999, history=basket).set_index("item")["rank"]
        assert ranks[last + 1] < ranks[first + 1]


FORMS = {
    "seconds": lambda log: log.assign(time=(DATES - DATES.min()).dt.total_seconds()),
    "numbers as text": lambda log: log.assign(time=log.time.astype(str)),
    "text": lambda log: log.assign(time=DATES.astype(str)),
    "text with offsets": lambda log: log.assign(
        time=DATES.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris").astype(str)
    ),
    "zoned": lambda log: log.assign(time=DATES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
    "objects": lambda log: log.assign(time=DATES.astype(object)),
    "category": lambda log: log.assign(time=DATES.astype("category")),
    "periods": lambda log: log.assign(time=DATES.dt.to_period("s")),
    "durations": lambda log: log.assign(time=DATES - DATES.min()),
    "Arrow dtype": lambda log: log.assign(time=DATES.astype("timestamp[ms][pyarrow]")),
    "polars": lambda log: pl.from_pandas(log.assign(time=DATES)),
    "Arrow": lambda log: pa.table(log.assign(time=DATES)),
    "Dask": lambda log: dd.from_pandas(log.assign(time=DATES), npartitions=3),
}


QUICK = "seconds", "text with offsets", "objects", "periods", "polars", "Dask"


@pytest.mark.parametrize(
    "form", [pytest.param(form, marks=() if form in QUICK else pytest.mark.slow) for form in FORMS]
)
def test_any_form_of_the_times_gives_the_same_lists(dated, form):
    table = FORMS[form](PAST)
    assert np.mean(fit(table).recommend(USERS).item == dated.recommend(USERS).item) > 0.98


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        (PAST.time, np.nan),
        (PAST.time, np.inf),
        (DATES, pd.NaT),
        (DATES.astype(object), 5),
        (DATES.astype(object), pd.Timestamp("2024-02-01", tz="UTC")),
        (PAST.time.astype(object), pd.Timestamp("2024-02-01")),
        (PAST.time.astype(str), "n/a"),
        *((DATES.astype(str), bad) for bad in (" ", "03/04/2024", "now", "2024-02-01 10:00Z")),
    ],
)
def test_a_missing_or_unreadable_time_is_named_by_its_row(good, bad):
    times = good.copy()
    times[17] = bad
    with pytest.raises(ValueError, match="time column, row 17"):
        fit(PAST.assign(time=times))


@pytest.mark.parametrize(
    "at", ["2024-03-01", np.datetime64("2024-03-01"), pd.Timestamp("2024-03-01").date()]
)
def test_at_may_be_any_form_of_a_date(dated, at):
    expected = dated.recommend([1, 2], at=pd.Timestamp("2024-03-01"))
    assert_frame_equal(dated.recommend([1, 2], at=at), expected)
    assert_frame_equal(dated.recommend([1, 2], at=[at, at]), expected)


def test_times_from_a_groupby_are_matched_by_user(model):
    at = PAST.groupby("user").time.median()
    assert_frame_equal(model.recommend([7, 3], at=at), model.recommend([7, 3], at=[at[7], at[3]]))
    with pytest.raises(ValueError, match=r"at, row -1 .* has no time"):
        model.recommend([7, -1], at=at)


def test_a_moment_that_cannot_be_used_is_refused(dated):
    for at, message in [
        (60, "holds numbers, but the model's times are dates"),
        (pd.Timestamp("2024-03-01", tz="UTC"), "tz_localize"),
        (DATES[:3].tolist(), "each of the 2 users"),
        ([pd.NaT, DATES[0]], "row 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            dated.recommend([1, 2], at=at)
    with pytest.raises(ValueError, match="needs a model with times"):
        Recommender().fit(PAST[:50]).recommend(1, at=3)
    with pytest.raises(ValueError, match="'time' is not among"):
        dated.score(FUTURE[PAIR])
    with pytest.raises(ValueError, match="time_column=1 is the user's or the item's"):
        Recommender(time_column=1).fit(PAST)


def test_a_history_needs_no_times_and_may_be_later_than_the_log(model):
    basket = pd.DataFrame({"user": -1, "item": [20, 21]})
    for history in basket, basket.to_numpy(), basket.assign(time=99):
        assert 22 in model.recommend(-1, n=2, history=history).item.tolist()


def test_predict_scores_each_pair_for_its_time(model):
    users, at = [1, 1, 2, -1], [50.0, 90.0, 90.0, 20.0]
    lists = model.recommend(users, n=5, at=at).assign(time=np.repeat(at, 5))[::-1]
    np.testing.assert_allclose(model.predict(lists), lists.score, rtol=1e-4)
    lists = model.recommend(users, n=5)
    np.testing.assert_allclose(model.predict(lists[PAIR]), lists.score, rtol=1e-4)


def test_new_events_move_the_trend_and_the_users_lists(model):
    rush = pd.DataFrame({"user": 1000 + np.arange(60), "item": 500, "time": 96.0})
    updated = copy.copy(model).partial_fit(rush)
    updated.partial_fit(pd.DataFrame({"user": 2000, "item": [41, 40], "time": [96.5, 96.2]}))
    for each in updated, pickle.loads(pickle.dumps(updated)):
        assert each.recommend(-1, n=1).item[0] == 500
        assert 42 in each.recommend(2000, n=3).item.tolist()
    assert 500 not in model.recommend(-1).item.tolist()
    late = copy.copy(model).partial_fit(rush.assign(time=1.0))
    assert 500 not in late.recommend(-1, n=3).item.tolist()


def test_a_stream_of_events_ends_near_a_full_fit(model):
    stream = Recommender(time_column="time")
    for at in np.split(np.arange(len(PAST)), [1, 2, 4, 20, *range(100, len(PAST), 300)]):
        assert np.isfinite(stream.partial_fit(PAST.iloc[at]).recommend([0, -1]).score).all()
    assert stream.score(FUTURE) > 0.85 * model.score(FUTURE)


def test_a_failed_update_takes_back_events_and_trends(monkeypatch):
    rated = fit(PAST, 1 + PAST.item % 5)
    before, batch = rated.recommend([1, -1], n=999), [[1, 500, 96.0], [1000, 3, 97.0]]
    with pytest.raises(ValueError, match="row 1"):
        rated.partial_fit([*batch[:1], [1000, 3, None]], [5, 5])
    monkeypatch.setattr(updating, "refit_columns", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        rated.partial_fit(batch, [5, 5])
    assert_frame_equal(rated.recommend([1, -1], n=999), before)


def test_a_row_without_y_is_no_event():
    y = (1 + PAST.item % 5).mask(PAST.index % 4 == 0)
    assert_frame_equal(fit(PAST, y).recommend(USERS), fit(PAST[y > 0], y.dropna()).recommend(USERS))


@pytest.mark.parametrize("time_column", [None, "time"])
def test_repeats_list_favourites_by_how_often_and_count_in_the_score(time_column):
    log, own = grocery()
    model = Recommender(time_column=time_column, repeats=True).fit(log[:5400])
    best = model.recommend(np.arange(200), n=1).item
    assert np.mean(best == own[:, 0]) > 0.9 and model.score(log[5400:]) > 0.6
    assert Recommender(time_column=time_column).fit(log[:5400]).score(log[5400:]) < 0.2
    assert model.recommend(0, n=1, exclude=[best[0]]).item[0] != best[0]


def test_repeats_go_by_how_lately_where_habits_change():
    (earlier, _), (later, own) = grocery(0), grocery(1)
    log = pd.concat([earlier, later[:2400].assign(time=later.time + len(earlier))])
    model = fit(log, repeats=True)
    assert np.mean(model.recommend(np.arange(200), n=1).item == own[:, 0]) > 0.75


def test_trending_starts_with_favourites_under_repeats():
    log, _ = grocery()
    assert fit(log[:5400], repeats=True).evaluate(log[5400:]).ndcg["trending"] > 0.6


def test_repeats_without_any_to_learn_from_warn():
    with pytest.warns(UserWarning, match="no pair occurs twice"):
        Recommender(repeats=True).fit(PAST.drop_duplicates(PAIR))


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize("times", [[0] * 4, [0, 1, 2, 3], [0, 0, 0, 1e300]])
@pytest.mark.parametrize("pairs", [[(0, 0)] * 4, [(0, 0), (0, 1), (1, 0), (0, 0)]])
def test_the_smallest_logs_give_finite_lists(pairs, times, repeats):
    log = [(*pair, time) for pair, time in zip(pairs, times, strict=True)]
    model = Recommender(time_column=2, repeats=repeats).fit(log)
    for at in None, -1, 1.5:
        lists = model.recommend([0, 99], at=at)
        assert np.isfinite(lists.score).all() and 99 in lists.user.tolist()
