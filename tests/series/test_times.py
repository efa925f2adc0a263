"""Rows are placed by their times, in any order and container."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils import estimator_checks

from skcomplete import SeriesImputer

from .tables import gaps_of, sensors

N = 60
X = np.where(gaps_of("cells", (N, 2)), np.nan, sensors(N, 2))
ROWS = np.random.default_rng(0).permutation(np.delete(np.arange(N), [7, 20, 21, 22]))
HOURS = pd.date_range("2024-10-26", periods=N, freq="h", tz="Europe/Paris")
GRIDS = {
    "hours as the clocks go back": HOURS,
    "days as they go forward": pd.date_range("2024-03-01", periods=N, tz="Europe/Paris"),
    "ends of months": pd.date_range("2020-01-31", periods=N, freq="ME"),
    "last working days": pd.date_range("2020-01-31", periods=N, freq="BME"),
    "quarters": pd.period_range("2000Q1", periods=N, freq="Q"),
    "years before nanoseconds": pd.DatetimeIndex(np.arange("1400", "1460", dtype="M8[Y]")),
    "weeks": pd.period_range("2020-01-06", periods=N, freq="W"),
    "dates": pd.Index([datetime.date(2024, 2, 1) + datetime.timedelta(n) for n in range(N)]),
    "durations": pd.to_timedelta(np.arange(N) * 3906250),
    "durations as objects": (HOURS - HOURS[0]).astype(object),
    "periods as objects": pd.period_range("2000-01", periods=N, freq="M").astype(object),
}


def frame(index):
    return pd.DataFrame(X, index, ["a", "b"])


@pytest.fixture(scope="module")
def plain():
    """A model of the table without times, and its fills when absent rows are rows of gaps."""
    model = SeriesImputer(random_state=0).fit(frame(None))
    return model, model.transform(frame(None).iloc[ROWS].reindex(range(N))).to_numpy()[ROWS]


@pytest.fixture(scope="module")
def hourly():
    return SeriesImputer(random_state=0).fit(frame(HOURS))


@pytest.mark.parametrize("index", GRIDS.values(), ids=GRIDS)
def test_shuffled_rows_with_absent_steps_get_the_fills_of_the_whole_grid(plain, index):
    filled = plain[0].transform(frame(index).iloc[ROWS])
    assert filled.index.equals(index[ROWS])
    assert_array_equal(filled, plain[1])


@pytest.mark.parametrize(
    ("hold", "times"), [(pl.DataFrame, HOURS), (pd.DataFrame, np.arange(1900, 2200, 5))]
)
def test_a_time_column_orders_the_rows_and_comes_back_as_it_was(plain, hold, times):
    table = frame(None).assign(t=times)[["a", "t", "b"]]
    model = SeriesImputer(time_column="t", random_state=0).fit(hold(table[::-1]))
    given = hold(table.iloc[ROWS])
    filled, std = model.predict(given[["b", "a", "t"]], return_std=True)
    for result in filled, std, *model.sample(given, 1):
        assert list(result.columns) == list(model.get_feature_names_out()) == ["a", "t", "b"]
        assert result["t"].equals(given["t"])
    assert_allclose(filled[["a", "b"]].to_numpy(), plain[1])


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (HOURS.tz_localize(None), "more than one row for 2024-10-27 02:00.*resample"),
        (HOURS[:-1].insert(0, HOURS[0] + pd.Timedelta("30min")), "not on a grid.*resample"),
        (HOURS + pd.to_timedelta(np.arange(N) ** 2 % 17, "s"), "not on a grid.*resample"),
        (HOURS[:-1].insert(3, pd.NaT), "position 3 of X has no time"),
    ],
)
def test_times_on_no_grid_are_refused(index, message):
    with pytest.raises(ValueError, match=message):
        SeriesImputer().fit(frame(index))


def test_a_new_stretch_is_placed_on_the_grid_of_the_fit(hourly):
    sparse = frame(HOURS)[::3]
    assert_array_equal(hourly.transform(sparse), hourly.transform(sparse.asfreq("h"))[::3])
    with pytest.raises(ValueError, match="the grid that fit saw"):
        hourly.transform(frame(pd.date_range("2024", periods=N, freq="min")))


@pytest.mark.parametrize(
    ("table", "time_column", "message"),
    [
        (frame(HOURS).assign(site="north"), None, "column 'site'.*TableImputer"),
        (frame(None).assign(t=HOURS), None, "column 't' holds dates"),
        (frame(None).assign(t=HOURS.astype(str)), "t", "dates or whole numbers"),
        (frame(HOURS), "t", "not a column of X"),
        (frame(HOURS) * np.nan, None, "no observed cells"),
    ],
)
def test_other_bad_input_is_refused_with_its_cause(table, time_column, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SeriesImputer(time_column=time_column).fit(table)


def test_a_progress_bar_runs_to_its_end(capsys):
    SeriesImputer(verbose=1).fit(X)
    assert "Fitting: 100%" in capsys.readouterr().err


@pytest.mark.slow
@estimator_checks.parametrize_with_checks(
    [SeriesImputer()],
    expected_failed_checks=lambda _: dict.fromkeys(
        ["check_estimator_sparse_array", "check_estimator_sparse_matrix"],
        "The check wants a 1-D predict.",
    ),
)
def test_estimator_checks(estimator, check):
    check(estimator)
