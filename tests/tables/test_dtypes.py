"""Every type of a Parquet file, by every reader, with nulls and with a code for its gaps."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skcomplete import TableImputer
from tests.inputs.routes import PARQUET, cells
from tests.marks import slow

DAY, NOON = datetime.date(2020, 1, 1), datetime.datetime(2020, 1, 1, 12)
HOUR = datetime.timedelta(hours=1)

# A type, two of its values, one that stands for a gap, and how that is declared.
FILLED = [
    (pa.bool_(), True, False, None, -9),
    *((kind, 3, 7, 99, "99") for kind in (pa.int8(), pa.uint8(), pa.int64(), pa.uint64())),
    *((kind, 0.5, 2.25, -9, "-9") for kind in (pa.float16(), pa.float32(), pa.float64())),
    (pa.float32(), 0.5, 2.25, -99.9, -99.9),
    (pa.float64(), 0.5, 2.25, np.inf, np.inf),
    (pa.decimal128(6, 2), Decimal("0.50"), Decimal("2.25"), Decimal("-99.90"), -99.9),
    *((kind, "a", "b", "-999", -999.0) for kind in (pa.string(), pa.large_string())),
    (pa.string(), "3", "7", "?", "?"),
    (pa.binary(), b"a", b"b", b"?", "?"),
    (pa.dictionary(pa.int8(), pa.string()), "a", "b", "-9", -9),
    (pa.dictionary(pa.int8(), pa.string(), ordered=True), "a", "b", "?", "?"),
]
TIMES = [
    (pa.date32(), DAY, DAY + 24 * HOUR, datetime.date(1900, 1, 1), "1900-01-01"),
    (pa.timestamp("us"), NOON, NOON + HOUR, datetime.datetime(1900, 1, 1), "1900-01-01"),
    (pa.timestamp("ms", "Asia/Tokyo"), NOON, NOON + HOUR, None, -9),
    (pa.duration("us"), HOUR, 2 * HOUR, None, -9),
    (pa.time64("us"), datetime.time(1), datetime.time(2), None, "?"),
]
NESTED = [
    (pa.list_(pa.int64()), [1, 2], [3], None, -9),
    (pa.struct({"a": pa.string()}), {"a": "x"}, {"a": "y"}, None, "?"),
    (pa.null(), None, None, None, -9),
]


def each(cases):
    """Every case by every route. Two routes are quick, and the next case has two others."""
    return [
        pytest.param(
            case,
            route,
            id=f"{case[0]} {case[-1]}-{name}",
            marks=() if (number + turn) % len(PARQUET) in (0, 3) else pytest.mark.slow,
        )
        for number, case in enumerate(cases)
        for turn, (name, route) in enumerate(PARQUET.items())
    ]


def made(case, route):
    """Row 0 holds a null and row 1 the code. Rows 2 and 3 have what belongs there."""
    kind, even, odd, coded, _ = case
    values = [None, coded, *[even, odd] * 20]
    column = pa.array(values).cast(kind) if pa.types.is_floating(kind) else pa.array(values, kind)
    return route(pa.table({"odd": np.arange(42) % 2 * 1.5, "x": column}))


pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("as_levels", [False, *slow(True)])
@pytest.mark.parametrize(("case", "route"), each(FILLED + TIMES))
def test_a_fill_is_like_the_other_cells(case, route, as_levels):
    if case[0] == pa.float16() and int(pl.__version__.split(".")[0]) < 2:
        pytest.skip("Older libraries cannot write float16.")
    X, as_levels = made(case, route), as_levels or case in TIMES
    imputer = TableImputer(missing_values={"x": case[-1]}, categorical=["x"] * as_levels)
    filled = imputer.fit_transform(X)
    before, after = cells(X, "x"), cells(filled, "x")
    assert after[2:] == before[2:]
    assert {type(value) for value in after} == {type(after[2])}
    if isinstance(after[2], float | Decimal):
        assert np.allclose(np.array(after[:2], float), np.array(after[2:4], float), atol=1e-3)
    else:
        assert after[:2] == after[2:4]
    if not isinstance(X, pa.Table):
        assert filled["x"].dtype == X["x"].dtype


@pytest.mark.parametrize(("case", "route"), each(TIMES + NESTED))
def test_a_column_that_is_not_filled_comes_back_with_a_warning(case, route):
    X = made(case, route)
    with pytest.warns(UserWarning, match="left as they are: 'x'"):
        filled = TableImputer(missing_values=case[-1]).fit_transform(X)
    expected = X.to_pandas() if isinstance(X, pa.Table) else X
    assert str(cells(filled, "x")) == str(cells(expected, "x"))


@pytest.mark.parametrize("dtype", ["int8", "Int8", "int8[pyarrow]"])
def test_a_batch_of_narrower_integers_does_not_bound_a_fill(dtype):
    imputer = TableImputer(missing_values=-1).fit(
        pd.DataFrame({"x": [1.5, 2.5] * 9, "n": [9, 300] * 9})
    )
    batch = pd.DataFrame({"x": [1.5, 2.5], "n": pd.array([9, -1], dtype)})
    assert imputer.transform(batch).n.tolist() == [9, 300]


def test_an_array_of_integers_does_not_round_a_fill():
    imputer = TableImputer(missing_values=-1).fit(np.array([[1, 0.4], [2, 0.8], [5, 2]] * 9))
    assert imputer.transform(np.array([[1, -1], [5, 2]])) == pytest.approx(
        np.array([[1, 0.4], [5, 2]])
    )


def test_integers_that_numpy_lacks_are_filled():
    X = pl.DataFrame({"x": [0.5, 1.5] * 9, "n": pl.Series([None, *[7, 3] * 8, 7], dtype=pl.Int128)})
    filled = TableImputer().fit_transform(X)["n"]
    assert (filled.dtype, filled[0]) == (pl.Int128, 3)


def test_a_stray_that_holds_a_tab_is_not_taken_for_a_whole_line():
    with pytest.raises(ValueError, match="missing_values") as error:
        TableImputer().fit(pd.DataFrame({"x": [*"1234567", "\t?"]}))
    assert "sep=" not in str(error.value)
