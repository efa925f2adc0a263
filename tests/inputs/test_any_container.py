"""`fit` decides what a column is, and observed cells come back as they went in.

One table goes through every container and file, whole and a row at a time. Alone, a row leaves its
reader to guess: 1 for a share or for the level "1", and anything for an empty field.
"""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context

from skcomplete import (
    PartialMatrixCompleter,
    RatingRegressor,
    Recommender,
    RegularMatrixCompleter,
    TableImputer,
)
from tests.solver.support import SEEDS

from .routes import PARQUET, ROUTES, cells

pytestmark = [SEEDS, pytest.mark.filterwarnings("error", "ignore:.*trusts only")]
QUICK = ("CSV to pandas", "CSV to nullable pandas", "CSV to polars", "Parquet to Arrow")
EACH_ROUTE = pytest.mark.parametrize(
    "route",
    [
        pytest.param(r, id=n, marks=() if n in QUICK else pytest.mark.slow)
        for n, r in ROUTES.items()
    ],
)
NUMBERS, FEATURES = ["z", "share", "count"], ["share", "grade", "flag", "colour"]


@cache
def table_of(seed):
    rng, n = np.random.default_rng(seed), 240
    z = rng.normal(size=n)
    columns = {
        "z": z.round(3),
        "share": np.clip(0.5 + 0.6 * z, 0, 1).round(2),
        "count": np.rint(200 + 40 * z + rng.normal(size=n)).astype(int),
        "grade": np.array(["1", "2", "3+"])[np.digitize(z, [-0.3, 0.9])],
        "flag": z + 0.3 * rng.normal(size=n) > 0,
        "colour": np.where(z > 0.5, "red", "blue"),
        "order_id": 2**60 + np.arange(n),
    }
    gaps = rng.random((len(columns), n)) < 0.2
    gaps[:, : len(columns)], gaps[0] = np.eye(len(columns)), False
    pairs = zip(columns.items(), gaps, strict=True)
    return pa.table({label: pa.array(values, mask=mask) for (label, values), mask in pairs})


def batches(table):
    """The whole, single rows, and pairs of rows: one with a value beside one without."""
    spans = [(0, len(table)), *((row, 1) for row in range(7)), *((row, 2) for row in range(6))]
    return [(slice(start, start + n), table.slice(start, n)) for start, n in spans]


def same(value, expected):
    if isinstance(expected, float):
        return not isinstance(value, str) and value == pytest.approx(expected, abs=1e-9)
    return value == expected or (isinstance(expected, str) and float(value) == float(expected))


@cache
def imputer_of(seed):
    return TableImputer(passthrough=["order_id"]).fit(table_of(seed))


@EACH_ROUTE
def test_the_imputer_fills_alike(seed, route):
    imputer, table = imputer_of(seed), table_of(seed)
    expected = imputer.transform(table)
    for rows, part in batches(table):
        filled = imputer.transform(given := route(part))
        assert isinstance(filled, pl.DataFrame if isinstance(given, pl.DataFrame) else pd.DataFrame)
        assert cells(filled, "order_id") == cells(given, "order_id")
        for label in table.column_names[:-1]:
            found, wanted = cells(filled, label), cells(expected, label)[rows]
            assert all(map(same, found, wanted)), (label, rows, found[:2], wanted[:2])
            kept = [
                (a, b) for a, b in zip(cells(given, label), found, strict=True) if a is not None
            ]
            if isinstance(given, pl.DataFrame) and filled[label].dtype == pl.String:
                kept = [(str(a), b) for a, b in kept]  # polars cannot hold 1 beside "3+".
            assert all(a == b for a, b in kept), (label, rows)


@pytest.mark.parametrize("container", ["pandas", "polars"])
@pytest.mark.parametrize("route", PARQUET.values(), ids=PARQUET)
def test_set_output_changes_no_cell(seed, route, container):
    imputer, given = imputer_of(seed), route(table_of(seed))
    expected = imputer.transform(given)
    with config_context(transform_output=container):
        filled = imputer.transform(given)
    assert type(filled).__module__.startswith(container)
    for label in table_of(seed).column_names:
        assert cells(filled, label) == cells(expected, label), label


@cache
def completed(seed, kind):
    frame = table_of(seed).select(NUMBERS).to_pandas()
    return kind(1, random_state=0).fit_transform(frame).to_numpy()


@EACH_ROUTE
@pytest.mark.parametrize("kind", [RegularMatrixCompleter, PartialMatrixCompleter])
def test_a_completer_fits_and_fills_alike(seed, route, kind):
    table, expected = table_of(seed).select(NUMBERS), completed(seed, kind)
    completer = kind(1, random_state=0).fit(route(table))
    for rows, part in batches(table):
        assert_allclose(completer.transform(route(part)).to_numpy(), expected[rows], rtol=1e-5)


@cache
def ratings_of(seed):
    """The table's rows describe items. The first twenty are left without a rating."""
    rng, table = np.random.default_rng(seed), table_of(seed)
    users, items = rng.integers(40, size=1500), rng.integers(20, len(table), size=1500)

    def pairs(users, items):
        described = table.select(FEATURES).take(items)
        return described.add_column(0, "user", [2**60 + users]).add_column(1, "item", [items])

    y = table["z"].to_numpy()[items] + rng.normal(0, 0.3, 1500)
    return pairs(users, items), y, pairs(np.arange(40), np.arange(40))


@cache
def predicted(seed):
    (train, y, asked), model = ratings_of(seed), RatingRegressor(item_features=FEATURES)
    return model.fit(train.to_pandas(), y).predict(asked.to_pandas())


@EACH_ROUTE
def test_the_regressor_fits_and_predicts_alike(seed, route):
    (train, y, asked), expected = ratings_of(seed), predicted(seed)
    model = RatingRegressor(item_features=FEATURES).fit(route(train), y)
    for rows, part in batches(asked):
        assert_allclose(model.predict(route(part)), expected[rows], atol=1e-4)


def saved_with_an_index(table, index="user"):
    return pa.Table.from_pandas(table.to_pandas().set_index(index)).select(table.column_names)


@pytest.mark.parametrize("route", [*ROUTES.values(), saved_with_an_index], ids=[*ROUTES, "indexed"])
def test_the_recommender_lists_alike(seed, route):
    train, users = ratings_of(seed)[0], [2**60, 2**60 + 1]
    expected, found = (
        Recommender().fit(X).recommend(users, n=5) for X in (train.to_pandas(), route(train))
    )
    assert found["user"].tolist() == expected["user"].tolist()
    assert found["item"].tolist() == expected["item"].tolist()
