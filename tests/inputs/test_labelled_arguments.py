"""What has labels is matched by them in any order, and what could be read two ways is refused."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from skcomplete import Recommender, TableImputer, pool
from tests.ratings.tables import make_log

LOG = make_log()
ESTIMATES, VARIANCES = np.random.default_rng(0).uniform(1, [2, 20, 200], (2, 5, 3))


def rows(convert):
    return lambda frame: [convert(row) for _, row in frame.iterrows()]


def as_text(frame):
    return frame.rename(columns=str)


LABELLED = {
    "pandas": lambda frame: frame,
    "Series": rows(pd.Series),
    "Series, each in its own order": rows(lambda row: row.sample(frac=1, random_state=row.name)),
    "dicts": rows(dict),
    "Dask": lambda frame: dd.from_pandas(frame, npartitions=2),
    "polars": lambda frame: pl.from_pandas(as_text(frame)),
    "Arrow": lambda frame: pa.table(as_text(frame)),
}


@pytest.mark.parametrize("labels", [[0, 1, 2], [2, 0, 1], ["x", "a", "b"]], ids=str)
@pytest.mark.parametrize("form", LABELLED.values(), ids=LABELLED)
def test_pool_matches_quantities_by_label(form, labels):
    estimates, variances = (pd.DataFrame(own, columns=labels) for own in (ESTIMATES, VARIANCES))
    found = pool(form(estimates), form(variances.iloc[:, [1, 2, 0]])).rename(index=str)
    np.testing.assert_allclose(found.loc[list(map(str, labels))], pool(ESTIMATES, VARIANCES))


@pytest.mark.parametrize("form", [list, np.array, pl.Series, pa.array])
@pytest.mark.parametrize("labels", [[2, 0, 1], ["x", "a", "b"]], ids=str)
def test_pool_takes_what_has_no_labels_by_position(form, labels):
    found = pool(pd.DataFrame(ESTIMATES, columns=labels), list(map(form, VARIANCES)))
    assert_frame_equal(found, pool(ESTIMATES, VARIANCES).set_axis(labels))
    single = pool(form(ESTIMATES[:, 0]), form(VARIANCES[:, 0]))
    np.testing.assert_allclose(single, found[:1])


def test_pool_refuses_what_it_cannot_match():
    with pytest.raises(ValueError, match="keys of a dict"):
        pool(dict(enumerate(ESTIMATES)), dict(enumerate(VARIANCES)))
    with pytest.raises(ValueError, match="has the labels"):
        pool(pd.DataFrame(ESTIMATES, columns=[1, 2, 3]), pd.DataFrame(VARIANCES))
    with pytest.raises(ValueError, match="label 'a' twice"):
        pool(*(pd.DataFrame(ESTIMATES, columns=list(labels)) for labels in ("aab", "aba")))


@pytest.fixture(scope="module")
def model():
    return Recommender(time_column="time").fit(LOG)


def test_moments_are_matched_by_user_or_by_row(model):
    at, users = LOG.groupby("user").time.median(), [7, 3, 20, 7]
    expected = model.recommend(users, at=at[users].tolist())
    for given in at, at[::-1], at.to_dict(), dd.from_pandas(at, npartitions=2):
        assert_frame_equal(model.recommend(users, at=given), expected)
    table = pd.DataFrame({"user": users, "time": at[users].to_numpy()}, [3, 7, 20, 1])
    assert_frame_equal(model.recommend(table.user, at=table.time.sort_values()), expected)
    assert_frame_equal(model.recommend(users, at=table.time.reset_index(drop=True)), expected)
    with pytest.raises(ValueError, match="labels or row numbers"):
        model.recommend([2, 0, 1], at=at[:3].rename_axis(None))


def test_a_mask_of_items_counts_by_its_labels(model):
    stock = pd.Series(np.arange(120) % 3 == 0).rename_axis("item")[::-1]
    for argument in "items", "exclude":
        expected = model.recommend([1, 2], **{argument: stock.index[stock]})
        for mask in stock, stock.astype("boolean"), stock.to_dict():
            assert_frame_equal(model.recommend([1, 2], **{argument: mask}), expected)
        for mask in stock.rename_axis(None), stock.tolist(), pl.Series(stock.to_numpy()):
            with pytest.raises(ValueError, match="mask of booleans"):
                model.recommend([1, 2], **{argument: mask})
    with pytest.raises(ValueError, match="both labels and values"):
        model.recommend(1, items=LOG.item.value_counts())


def test_codes_and_masks_go_to_the_columns_that_they_name():
    X = pd.DataFrame({"answer": [1, 2, 3, 8, 9] * 8, "age": [8, 9, 10, 11] * 10})
    codebook = pd.Series([8, 999, 9], ["answer", "age", "answer"])
    filled = TableImputer(missing_values=codebook).fit_transform(X)
    assert filled.age.equals(X.age) and not filled.answer.isin([8, 9]).any()
    assert TableImputer(missing_values=pd.Series([8, 9])).fit_transform(X).age.min() > 9
    assert TableImputer(categorical=X.max() < 10).fit(X).column_kinds_["answer"] == "category"
    for codes, table, message in [
        (pd.Series({"anser": 9}), X, "'anser', which is not a column"),
        (pd.Series([9, 999]), X.to_numpy(), "labels or row numbers"),
        (codebook.to_frame(), X, "one-dimensional"),
    ]:
        with pytest.raises(ValueError, match=message):
            TableImputer(missing_values=codes).fit(table)
