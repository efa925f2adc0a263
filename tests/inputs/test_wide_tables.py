"""Whatever holds the observations, the same cells come out, or an error that says where."""

import io
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from skcomplete._inputs.positions import read_positions
from skcomplete._inputs.wide import read_table
from tests.containers import CONTAINERS, WHOLE_NUMBER_CONTAINERS, as_sparse

nan = np.nan

# Observed zeros, an empty row and an empty column.
RATINGS = np.array(
    [
        [5, nan, 0, nan, 1, 2],
        [nan, nan, nan, nan, nan, nan],
        [0, 3, 4, nan, nan, 2],
        [nan, 1, 2, nan, 5, nan],
    ]
)
pytestmark = pytest.mark.filterwarnings("ignore:X has .* repeated entries")

EVERY_CONTAINER = CONTAINERS | WHOLE_NUMBER_CONTAINERS


def snapshot(X):
    return X.to_csv() if isinstance(X, pd.DataFrame) else pickle.dumps(X)


def read_dense(X):
    cells = read_table(X).cells
    dense = np.full((cells.n_rows, cells.n_columns), nan, cells.values.dtype)
    dense[cells.cell_rows(), cells.indices] = cells.values
    return dense


@pytest.mark.parametrize("name", EVERY_CONTAINER)
def test_every_container_gives_the_same_sorted_cells_and_is_left_alone(name):
    X = EVERY_CONTAINER[name](RATINGS)
    before = snapshot(X)
    cells = read_table(X).cells
    rows, columns = np.nonzero(~np.isnan(RATINGS))
    assert (cells.n_rows, cells.n_columns) == RATINGS.shape
    assert_array_equal(cells.cell_rows(), rows)
    assert_array_equal(cells.indices, columns)
    assert_array_equal(cells.values, RATINGS[rows, columns], strict=True)
    assert snapshot(X) == before


@pytest.mark.parametrize(
    "hold",
    [
        np.asarray,
        np.ma.masked_invalid,
        pd.DataFrame,
        lambda X: pd.DataFrame(X).astype("Float32"),
        lambda X: pd.DataFrame(X).astype("float[pyarrow]"),
        lambda X: pd.DataFrame(X).astype(pd.SparseDtype(np.float32, nan)),
        CONTAINERS["polars null"],
        CONTAINERS["coo repeated"],
        lambda X: as_sparse(X, "csr"),
    ],
)
def test_single_precision_is_kept(hold):
    X = RATINGS.astype(np.float32)
    assert_array_equal(read_dense(hold(X)), X, strict=True)


def test_one_double_column_makes_the_table_double():
    X = pd.DataFrame({"single": np.float32([1, 2]), "count": [2**24 + 1, 3]})
    assert_array_equal(read_dense(X), np.array([[1.0, 2**24 + 1], [2, 3]]), strict=True)


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csr_matrix])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_canonical_csr_matrix_is_not_copied(kind, dtype):
    X = kind(as_sparse(RATINGS.astype(dtype), "csr"))
    cells = read_table(X).cells
    assert np.shares_memory(cells.values, X.data)
    assert np.shares_memory(cells.indices, X.indices)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_reading_a_canonical_csr_matrix_allocates_nothing_for_each_cell(dtype):
    X = sparse.csr_array(np.ones((100, 10_000), dtype))
    tracemalloc.start()
    try:
        read_table(X)
        assert tracemalloc.get_traced_memory()[1] < X.nnz / 10
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("index_dtype", [np.int32, np.int64])
@pytest.mark.parametrize("index", [-1, 6])
def test_a_column_index_outside_the_shape_is_refused(index, index_dtype):
    X = as_sparse(RATINGS, "csr", index_dtype=index_dtype)
    X.indices[3] = index
    with pytest.raises(ValueError, match="column indices outside its shape"):
        read_table(X)


@pytest.mark.parametrize(
    "X",
    [
        sparse.coo_array(([3, 1, 4], ([0, 0, 0], [1, 0, 1])), shape=(1, 2)),
        sparse.csr_array(([3, 1, 4], [1, 0, 1], [0, 3]), shape=(1, 2)),
        sparse.csc_array(([1, 3, 4], [0, 0, 0], [0, 1, 3]), shape=(1, 2)),
        sparse.coo_array(([3, 1, nan, 4], ([0, 0, 0, 0], [1, 0, 1, 1])), shape=(1, 2)),
    ],
    ids=["coo", "csr", "csc", "beside NaN"],
)
def test_repeated_entries_are_averaged(X):
    with pytest.warns(UserWarning, match="1 repeated entries.* averaged.*GridSearchCV"):
        assert_array_equal(read_dense(X), [[1, 3.5]])


@pytest.mark.parametrize("kind", [sparse.lil_array, sparse.dok_array, sparse.lil_matrix])
def test_a_format_that_drops_assigned_zeros_is_pointed_out(kind):
    X = kind((1, 2))
    X[0, 0], X[0, 1] = 0, 3
    with pytest.warns(UserWarning, match="does not store an assigned 0") as caught:
        assert_array_equal(read_dense(X), [[nan, 3]])
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("format", ["coo", "csr", "csc", "lil", "dok"])
def test_a_sparse_matrix_that_holds_its_zeros_gets_no_warning(format):
    assert_array_equal(read_dense(as_sparse(RATINGS, format)), RATINGS)


@pytest.mark.parametrize("convert", [lambda X: X.todia(), lambda X: X.tobsr(blocksize=(2, 2))])
def test_the_padding_of_dia_and_bsr_is_not_observed(convert):
    with pytest.warns(UserWarning, match="pads with zeros"):
        assert_array_equal(read_dense(convert(as_sparse(RATINGS + 1))), RATINGS + 1)


def test_text_keeps_every_digit():
    X = np.random.default_rng(0).normal(size=(50, 2))
    assert_array_equal(read_dense(CONTAINERS["pandas text"](X)), X)


@pytest.mark.parametrize(
    ("value", "advice"),
    [("3,5", "decimal=','"), ("n/a", "na_values"), ("Ann", "set_index"), ("3_5", "na_values")],
)
def test_text_that_is_no_number_is_located_and_explained(value, advice):
    frame = pd.DataFrame({"Heat": [1, 2], "Up": ["4", value]}, index=["ann", "bo"])
    for X, place in (
        (frame, "column 'Up', row 'bo'"),
        (frame.to_numpy(), "column 1, row 1"),
        (pl.from_pandas(frame), "column 'Up', row 1"),
    ):
        with pytest.raises(ValueError, match=f"{place}, holds '{value}'.*{advice}"):
            read_table(X)


def test_the_advice_on_decimal_commas_works():
    text = "a;b\n3,5;1\n;2,5\n"
    with pytest.raises(ValueError, match="decimal=','"):
        read_table(pd.read_csv(io.StringIO(text), sep=";"))
    X = pd.read_csv(io.StringIO(text), sep=";", decimal=",")
    assert_array_equal(read_dense(X), [[3.5, 1], [nan, 2.5]])


@pytest.mark.parametrize("name", CONTAINERS)
def test_infinity_is_located(name):
    X = RATINGS.copy()
    X[2, 1] = -np.inf
    with pytest.raises(ValueError, match=r"column '?(column_)?1'?, row 2, holds infinity"):
        read_table(CONTAINERS[name](X))


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (np.ones(3), "rows by columns"),
        (pd.Series([1.0, 2.0]), r"frame.loc\[\[label\]\]"),
        (np.ones((2, 2, 2)), "rows by columns"),
        ("ratings.csv", "not str"),
        (pl.LazyFrame({"a": [1]}), "in memory, not LazyFrame"),
        ([[1, 2], [3]], "one length"),
        (np.ones((2, 2), complex), "Complex"),
        (sparse.csr_array(np.ones((2, 2), complex)), "Complex"),
        (pd.DataFrame({"when": pd.to_datetime(["2020-01-01"])}), "'when' holds dates"),
        (pd.DataFrame([[1, 2]], columns=["Up", "Up"]), "more than one column labelled 'Up'"),
        ([[10**400, 1]], "too large"),
    ],
)
def test_what_is_no_table_of_numbers_is_refused(X, message):
    with pytest.raises(ValueError, match=message):
        read_table(X)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([0, 1, 2], "must be a pair"),
        (([0, 1], [0]), "2 row positions and 1 column"),
        (([0], [6]), "column position 6, outside 0 to 5"),
        (([-1], [0]), "row position -1"),
        (([0.0], [0]), "integers"),
        ((["ann"], ["Up"]), "get_indexer"),
        (([True], [True]), "nonzero"),
    ],
)
def test_bad_positions_are_refused(cells, message):
    with pytest.raises(ValueError, match=message):
        read_positions(cells, RATINGS.shape)
