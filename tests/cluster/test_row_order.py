"""X, y and weights stay paired through Dask's shuffles, or are refused."""

from contextlib import ExitStack
from itertools import product

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client

from skcomplete import RatingRegressor, RegularMatrixCompleter
from skcomplete._dask.ratings import shuffle_ratings
from skcomplete._inputs.long import Target
from tests.ratings.tables import PAIR, fit, make_ratings

TRAIN = make_ratings()[0].reset_index(drop=True).eval("weight = rating ** 2")
FILMS = pd.DataFrame({"item": range(40), "year": range(1980, 2020)})
PRIVATE = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}

SHUFFLES = {
    "merge": lambda table: table.merge(dd.from_pandas(FILMS, npartitions=4), on="item"),
    "shuffle": lambda table: table.shuffle("item"),
    "set_index": lambda table: table.assign(key=table["item"] % 7).set_index("key"),
}


QUICK = ("merge", "on disk"), ("set_index", "between workers")
WAYS = [
    pytest.param(way, id=" ".join(way), marks=() if way in QUICK else pytest.mark.slow)
    for way in product(SHUFFLES, ["on disk", "between workers"])
]


@pytest.fixture(scope="module", params=WAYS)
def shuffled(request):
    name, scheduler = request.param
    with ExitStack() as stack:
        if scheduler == "between workers":
            stack.enter_context(
                Client(n_workers=2, threads_per_worker=1, processes=False, **PRIVATE)
            )
        yield SHUFFLES[name](dd.from_pandas(TRAIN, npartitions=4))


@pytest.fixture(scope="module")
def model():
    return fit(TRAIN)


def assert_paired(X, y):
    blocks = shuffle_ratings(X, (0, 1), Target(y), "error", None, False)[0]
    values = np.concatenate(blocks.collect(lambda block: block.cells.values))
    np.testing.assert_array_equal(values, TRAIN.sort_values(PAIR).rating)


def test_columns_of_a_shuffled_frame_are_paired(model, shuffled):
    X, y, weights = shuffled[PAIR], shuffled["rating"], shuffled["weight"]
    assert_paired(X, y)
    expected = model.score(TRAIN[PAIR], TRAIN.rating, TRAIN.weight)
    assert model.score(X, y, weights) == pytest.approx(expected)


def test_columns_that_the_optimizer_would_shuffle_apart_are_paired(shuffled):
    X = shuffled.assign(unused=1).rename(columns={"user": "who"})[["who", "item"]]
    assert_paired(X, shuffled.dropna(subset="truth")["rating"] + 0 * shuffled["weight"].mean())


def test_one_array_of_a_shuffled_frame_is_paired(shuffled):
    array = shuffled[[*PAIR, "rating"]].values
    assert_paired(array[:, :2], array[:, 2])


def test_what_is_shuffled_apart_is_refused_and_the_advice_works(model, shuffled):
    X, y = shuffled[PAIR], shuffled["rating"]
    apart = [
        (X, y.values),
        (X.values, y),
        (X.values, y.values),
        (X, y.to_frame().shuffle("rating")),
    ]
    for arguments in apart:
        with pytest.raises(ValueError, match=r"cannot be paired.*persist\(\)"):
            RatingRegressor().fit(*arguments)
    mixed = [(X, TRAIN.rating), (TRAIN[PAIR], y), (X, y, TRAIN.weight), (X, y, y.values)]
    for arguments in apart + mixed:
        with pytest.raises(ValueError, match="cannot be paired"):
            model.score(*arguments)
    kept = shuffled.persist()
    assert_paired(kept[PAIR], kept["rating"].values)


@pytest.mark.filterwarnings("error:X comes from")
def test_results_for_shuffled_rows_get_a_warning_and_the_advice_works(model, shuffled):
    wide = shuffled[["rating", "truth"]]
    completer = RegularMatrixCompleter(rank=1, random_state=0).fit(TRAIN[wide.columns].to_numpy())
    for method, X in (model.predict, shuffled[PAIR]), (completer.transform, wide.values):
        with pytest.warns(UserWarning, match=r"may not line up.*persist\(\)"):
            method(X)
    kept = shuffled.persist()
    errors = model.predict(kept[PAIR]).compute().to_numpy() - kept["truth"].compute().to_numpy()
    assert np.abs(errors).max() < 0.5


@pytest.mark.slow
def test_the_rows_of_a_wide_fit_get_the_warning_too():
    X = dd.from_pandas(TRAIN[:50], npartitions=2).shuffle("item")[["rating", "truth"]].values
    with pytest.warns(UserWarning, match="may not line up"):
        RegularMatrixCompleter(rank=1, random_state=0).fit(X)


@pytest.mark.slow
def test_views_of_one_parquet_frame_are_paired_however_dask_merges_its_files(model, tmp_path):
    dd.from_pandas(TRAIN, npartitions=12).to_parquet(tmp_path)
    table = dd.read_parquet(tmp_path)
    X, y = table[PAIR].to_dask_array(), table["rating"].to_dask_array()
    assert X.numblocks[0] != y.numblocks[0]
    for arguments in (X, y), (table[PAIR], y), (X, table["rating"]):
        assert_paired(*arguments)
        assert model.score(*arguments) == pytest.approx(model.score(TRAIN[PAIR], TRAIN.rating))
    with pytest.raises(ValueError, match="X has 1200 rows but a column passed with it has 600"):
        model.score(X, dd.from_pandas(TRAIN[:600], npartitions=2)["rating"].values)


def test_without_a_shuffle_either_side_of_a_score_may_be_in_memory(model):
    table = dd.from_pandas(TRAIN, npartitions=3)
    expected = model.score(TRAIN[PAIR], TRAIN.rating, TRAIN.weight)
    assert model.score(table[PAIR], TRAIN.rating, table["weight"]) == pytest.approx(expected)
    assert model.score(TRAIN[PAIR], table["rating"], TRAIN.weight) == pytest.approx(expected)


MIXED_UP = TRAIN.sample(frac=1, random_state=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sort", [True, False])
def test_a_partner_in_memory_is_paired_by_its_labels(model, sort):
    X, y, weights = MIXED_UP, MIXED_UP["rating"], MIXED_UP["weight"]
    lazy, expected = dd.from_pandas(X, 2, sort=sort), model.score(X, y, weights)
    assert model.score(lazy, y, weights) == pytest.approx(expected)
    assert model.score(X, lazy["rating"], lazy["weight"]) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_rows_that_dask_sorted_are_not_paired_by_position_in_silence(model):
    lazy, y = dd.from_pandas(MIXED_UP, 2), MIXED_UP["rating"]
    for unlabelled in y.to_numpy(), y.reset_index(drop=True), da.from_array(y.to_numpy()):
        with pytest.warns(UserWarning, match="from_pandas has sorted"):
            model.score(lazy, unlabelled)
    with pytest.warns(UserWarning, match="from_pandas has sorted"):
        RatingRegressor(RegularMatrixCompleter(rank=1, max_iter=1)).fit(
            lazy, da.from_array(y.to_numpy())
        )
    repeated = MIXED_UP.set_axis(MIXED_UP.index // 2)
    with pytest.raises(ValueError, match="labels repeat"):
        model.score(dd.from_pandas(repeated, 2), repeated["rating"])


@pytest.mark.filterwarnings("error")
def test_an_array_of_the_sorted_frame_is_no_cause_for_a_warning(model):
    lazy = dd.from_pandas(MIXED_UP, 2)
    expected = model.score(TRAIN, TRAIN["rating"])
    assert model.score(lazy, lazy["rating"].values) == pytest.approx(expected)
