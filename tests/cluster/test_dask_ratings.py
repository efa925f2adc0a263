"""RatingRegressor on Dask's local scheduler; the oracle is the fit in memory."""

import pickle
import subprocess
import sys

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from skcomplete import RatingRegressor
from skcomplete._dask import blocks
from skcomplete._dask.ratings import shuffle_ratings
from skcomplete._estimators.ratings.fitting import read_matrix
from skcomplete._inputs.long import Target
from tests.ratings.tables import PAIR, fit, make_ratings, rmse

TRAIN, UNSEEN = (table.reset_index(drop=True) for table in make_ratings())


def lazy(table, n_partitions=3):
    return dd.from_pandas(table, npartitions=n_partitions, sort=False)


@pytest.fixture(scope="module")
def model():
    return fit(lazy(TRAIN))


def assert_same_matrix(table, duplicates="mean"):
    held, *ids, _ = shuffle_ratings(table, (0, 1), Target(table["rating"]), duplicates, None, False)
    whole = pd.concat([part.compute() for part in table.partitions])
    matrix = read_matrix(whole, (0, 1), Target(whole.rating), duplicates, None, False)
    *expected_ids, cells = matrix[:3]
    assert [labels.tolist() for labels in ids] == [labels.tolist() for labels in expected_ids]
    assert (held.shape, held.size) == ((cells.n_rows, cells.n_columns), cells.size)
    parts = held.collect(lambda block: block.cells)
    for name in "counts", "indices", "values":
        found = np.concatenate([getattr(part, name) for part in parts])
        np.testing.assert_array_equal(found, getattr(cells, name))


TABLES = {
    "one partition": lambda: lazy(TRAIN, 1),
    "many partitions": lambda: lazy(TRAIN, 21),
    "sorted by item": lambda: lazy(TRAIN.sort_values("item")),
    "empty partitions": lambda: lazy(TRAIN.sort_values("user"), 9).query("20 < user < 40"),
    "only NaN in some": lambda: lazy(TRAIN.assign(rating=TRAIN.rating[500:])),
    "one rating": lambda: lazy(TRAIN[:1]),
    "text": lambda: lazy(TRAIN.astype({"user": str, "item": str})),
    "unknown categories": lambda: lazy(TRAIN.sort_values("user")).astype({"user": "category"}),
    "above 2**53": lambda: lazy(TRAIN.assign(user=TRAIN.user + 2**60)),
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_the_shuffle_builds_the_same_matrix_as_in_memory(table, monkeypatch):
    monkeypatch.setattr(blocks, "MAX_CELLS_PER_PARTITION", 250)
    assert_same_matrix(table())


@pytest.mark.parametrize("duplicates", ["mean", "last"])
def test_repeats_in_different_partitions_are_settled(duplicates):
    assert_same_matrix(lazy(pd.concat([TRAIN, TRAIN.assign(rating=1.0)]), 4), duplicates)


def test_the_error_is_that_of_the_fit_in_memory(model):
    assert rmse(model, UNSEEN) == pytest.approx(rmse(fit(TRAIN), UNSEEN), abs=0.002)


def test_dask_arrays_serve_as_a_long_table(model):
    X, y = da.from_array(TRAIN[PAIR].to_numpy(), 500), da.from_array(TRAIN.rating.to_numpy(), 450)
    predicted = RatingRegressor(model.completer).fit(X, y).predict(X)
    assert isinstance(predicted, da.Array)
    np.testing.assert_allclose(predicted.compute(), model.predict(TRAIN))


def test_predictions_are_lazy_series_that_a_later_update_does_not_change():
    fitted, table = fit(TRAIN), lazy(UNSEEN, 5).query("index >= 300")
    expected = fitted.predict(UNSEEN[300:], return_std=True)
    results = fitted.predict(table, return_std=True)
    fitted.partial_fit(UNSEEN[:100], UNSEEN.rating[:100] + 5)
    for result, values in zip(results, expected, strict=True):
        assert isinstance(result, dd.Series)
        pd.testing.assert_series_equal(
            result.compute(), pd.Series(values, UNSEEN.index[300:]), check_names=False
        )


def test_it_scores_on_dask(model):
    table = lazy(UNSEEN)
    assert model.score(table, table["rating"]) == model.score(UNSEEN, UNSEEN.rating)


@pytest.mark.parametrize("container", [lazy, pd.DataFrame])
def test_rated_items_are_left_out_when_the_caller_passes_them(model, container):
    lists = model.recommend([3, 40], n=40, exclude=container(TRAIN))
    expected = UNSEEN.query("user in (3, 40)")[PAIR]
    assert sorted(lists[PAIR].to_numpy().tolist()) == sorted(expected.to_numpy().tolist())


def test_what_needs_the_ratings_says_so(model):
    with pytest.warns(UserWarning, match="already rated.*exclude="):
        assert len(model.recommend([3], n=40)) == 40
    with pytest.raises(ValueError, match="partial_fit needs the earlier ratings"):
        model.partial_fit([[0, 0]], [3])


def test_tables_that_cannot_be_paired_are_refused():
    table = lazy(TRAIN)
    for X, y in (table, TRAIN.rating), (TRAIN, table["rating"]):
        with pytest.raises(TypeError, match="Pass both from Dask, or neither"):
            RatingRegressor().fit(X, y)
    with pytest.raises(ValueError, match="X has 3 partitions but y has 2"):
        RatingRegressor().fit(table, lazy(TRAIN, 2)["rating"])


def test_the_pickle_works_in_a_process_that_never_imports_dask(model):
    script = (
        "import pickle, sys; model = pickle.load(sys.stdin.buffer);"
        "best = model.recommend(0, exclude=[[0, 0]]).score[0];"
        "print(model.predict([[0, 0]])[0], best, 'dask' in sys.modules)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(model), capture_output=True, check=True
    )
    best = model.recommend(0, exclude=[[0, 0]]).score[0]
    assert run.stdout.decode().strip() == f"{model.predict([[0, 0]])[0]} {best} False"
