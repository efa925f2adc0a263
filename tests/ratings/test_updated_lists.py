"""Lists follow from the events alone, however those arrive, and `at` hides what came later."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skcomplete import Recommender
from tests.ratings.tables import PAIR, make_log

LOG = make_log()
USERS = [-1, *range(30)]
DAYS = LOG.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(LOG.time // 1, "D"))


def fit(log, **settings):
    return Recommender(time_column="time", **settings).fit(log)


def scores(model, users=USERS, **request):
    lists = model.recommend(users, n=999, **request)
    return lists.pivot(index="user", columns="item", values="score")


@pytest.mark.parametrize("log", [LOG, DAYS], ids=["times", "dates"])
@pytest.mark.parametrize("repeats", [False, True])
def test_any_order_and_chunking_of_events_gives_the_lists_of_one_batch(log, repeats):
    """Among them are late events, repeats and a wrong clock. A user's ties keep their order."""
    rng = np.random.default_rng(0)
    is_new = (LOG.time > 85.5) | (rng.random(len(log)) < 0.1)
    stray = log[:1].assign(time=log.time.max() + 900 * (log.time.max() - log.time.min()))
    new = pd.concat([log[is_new], log[-9:], stray], ignore_index=True)
    model = fit(log[~is_new], repeats=repeats)
    new = new[new.item.isin(log.item[~is_new])]
    whole = copy.copy(model).partial_fit(new)
    visits = new.groupby(["user", "time"]).ngroup().to_numpy()
    for chunk in np.array_split(rng.permutation(visits.max() + 1), 7):
        model = pickle.loads(pickle.dumps(model.partial_fit(new[np.isin(visits, chunk)])))
    for at in None, *log.time.quantile([0.5, 0.93, 1]):
        assert_frame_equal(scores(model, at=at), scores(whole, at=at), rtol=1e-3, atol=0)


@pytest.mark.parametrize("log", [LOG, DAYS], ids=["times", "dates"])
@pytest.mark.parametrize("cut", [pytest.param(90, marks=pytest.mark.slow), 90.3])
@pytest.mark.parametrize("wrong_clock", [False, True])
def test_an_update_has_the_trends_of_a_refit(log, cut, wrong_clock):
    past, new = log[LOG.time < cut], log[(LOG.time >= cut) & (LOG.time < 96)]
    stray = past[: int(wrong_clock)].assign(time=log.time.max())
    models = fit(pd.concat([past, stray])).partial_fit(new), fit(pd.concat([past, stray, new]))
    updated, refitted = (set(each.recommend(-1, n=5).item) for each in models)
    assert len(updated & refitted) >= 4


@pytest.mark.parametrize("log", [LOG, DAYS], ids=["times", "dates"])
def test_later_events_change_no_list_for_an_earlier_moment(log):
    model = fit(log[LOG.time < 80]).partial_fit(log[(LOG.time >= 80) & (LOG.time < 85)])
    known = log[(LOG.time >= 85) & LOG.item.isin(LOG.item[LOG.time < 80])]
    later = copy.copy(model).partial_fit(pd.concat([known, known[:50].assign(item=500)]))
    for moment in 40, 80, 83, 85:
        at = log.time[LOG.time < moment].max()
        assert_frame_equal(scores(later, at=at), scores(model, at=at), rtol=1e-3, atol=0)
    assert later.predict([[0, 500, at]]) == 0 and 500 in scores(later)


def test_a_pair_counts_once_in_a_history_as_in_fit():
    model, basket = Recommender().fit(LOG[PAIR]), pd.DataFrame({"user": -1, "item": [3, 4]})
    again = pd.concat([basket] * 30 + [LOG[PAIR]])
    assert_frame_equal(scores(model, history=again), scores(model, history=basket))


@pytest.mark.parametrize("year", [1500, 2024, pytest.param(9000, marks=pytest.mark.slow)])
def test_the_unit_of_a_time_changes_nothing(year):
    ticks = (1000 * LOG.time).astype(int).to_numpy() * (7 if year == 2024 else 7000)
    log = LOG.assign(time=np.datetime64(f"{year}-01-01", "ms") + ticks)
    at = log.groupby("user").time.max().iloc[::6]
    expected = fit(log).recommend(at.index, at=at)
    model = fit(log.astype({"time": "M8[ns]" if year == 2024 else "M8[us]"}))
    for moments in at, [time.to_pydatetime() for time in at]:
        assert_frame_equal(model.recommend(at.index, at=moments), expected, check_exact=True)


def test_long_integer_times_are_told_apart():
    steps = LOG.assign(time=LOG.time.rank().astype(int))
    lists = (fit(steps.assign(time=steps.time + start)).recommend(USERS) for start in (0, 2**60))
    assert_frame_equal(*lists)


@pytest.mark.parametrize("repeats", [False, True])
def test_predict_on_a_long_history_gives_the_score_of_each_moments_list(repeats):
    log = DAYS.assign(user=DAYS.user.mask(DAYS.user < 100, 0))
    model, rows = fit(log, repeats=repeats), log[::7].assign(item=lambda own: own.item[::-1].values)
    rows = pd.concat([rows, rows[:20].assign(user=lambda own: -1 - own.user)])
    lists = model.recommend(rows.user, n=999, at=rows.time.tolist())
    lists.index = lists["rank"].eq(1).cumsum() - 1
    wanted = lists[lists.item == rows.item.to_numpy()[lists.index]]
    assert len(wanted) > len(rows) / 3
    assert_allclose(model.predict(rows)[wanted.index], wanted.score, rtol=1e-3)
