"""Equal dates and durations are one id in every container, or an error names both types."""

import datetime
import pickle
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from skcomplete import RatingRegressor
from skcomplete._inputs import long
from skcomplete._inputs.ids import IdIndex, read_ids
from skcomplete._inputs.labelled import Entries
from tests.ratings.tables import PAIR

BERLIN = ZoneInfo("Europe/Berlin")
NUMBERS = np.array([2, 0, 3, 0, 1])


def arrow(values, kind):
    return pa.array(values).cast(kind)


def in_pandas(array):
    return pd.Series(pd.arrays.ArrowExtensionArray(array))


def mixed(ids, *spellings):
    lists = [list(spell(ids)) for spell in spellings]
    return [lists[row % len(lists)][row] for row in range(len(ids))]


def days(ids):
    return np.datetime64("2020-02-27") + np.asarray(ids)


def instants(ids):
    """Hours around the end of summer time, when Berlin's clocks show 02:00 twice."""
    hours = np.datetime64("2020-10-24T23", "us") + np.asarray(ids).astype("m8[h]")
    return pd.Series(hours).dt.tz_localize("UTC")


def spans(ids):
    return np.asarray(ids).astype("m8[D]")


DATES = {
    "dates": lambda ids: days(ids).tolist(),
    "datetimes": lambda ids: days(ids).astype("M8[us]").tolist(),
    "NumPy scalars": lambda ids: list(days(ids)),
    "mixed": lambda ids: mixed(ids, days, DATES["dates"], DATES["datetimes"]),
    "categories": lambda ids: pd.Series(days(ids).tolist(), dtype="category"),
    "polars Date": lambda ids: pl.Series(days(ids)),
    "polars Datetime": lambda ids: pl.Series(days(ids)).cast(pl.Datetime("ms")),
    "Arrow date32": lambda ids: pa.array(days(ids)),
    "Arrow date64": lambda ids: pa.chunked_array([arrow(days(ids), pa.date64())]),
    "pandas Arrow date": lambda ids: in_pandas(pa.array(days(ids))),
    "pandas Arrow timestamp": lambda ids: in_pandas(arrow(days(ids), pa.timestamp("s"))),
    **{
        unit: lambda ids, unit=unit: days(ids).astype(f"M8[{unit}]")
        for unit in ("D", "h", "15m", "s", "ms", "us", "ns")
    },
}
ZONED = {
    "pandas": instants,
    "pandas Berlin": lambda ids: instants(ids).dt.tz_convert(BERLIN).dt.as_unit("s"),
    "datetimes": lambda ids: [t.to_pydatetime().astimezone(BERLIN) for t in instants(ids)],
    "mixed": lambda ids: mixed(ids, instants, ZONED["datetimes"]),
    "polars": lambda ids: pl.Series(instants(ids)).dt.convert_time_zone("Europe/Berlin"),
    "Arrow": lambda ids: arrow(instants(ids), pa.timestamp("ms", "Asia/Tokyo")),
    "pandas Arrow": lambda ids: in_pandas(ZONED["Arrow"](ids)),
}
DURATIONS = {
    "timedeltas": lambda ids: spans(ids).tolist(),
    "NumPy": spans,
    "NumPy ps": lambda ids: spans(ids).astype("m8[s]").astype("m8[ps]"),
    "NumPy scalars": lambda ids: list(spans(ids).astype("m8[ns]")),
    "polars": lambda ids: pl.Series(spans(ids).astype("m8[ms]")),
    "Arrow": lambda ids: pa.array(spans(ids).astype("m8[s]")),
    "pandas Arrow": lambda ids: in_pandas(DURATIONS["Arrow"](ids)),
}


def read_users(users):
    return read_ids(Entries.of(users, "users").picked(), "user")


def read_column(users):
    """Read the ids as a column of the table that goes with their container."""
    columns = {"user": users, "item": [0] * len(users)}
    if isinstance(users, list):
        table = [[user, 0] for user in users]
    elif isinstance(users, pl.Series):
        table = pl.DataFrame(columns)
    else:
        table = pa.table(columns) if isinstance(users, pa.Array | pa.ChunkedArray) else columns
    return long.read_ratings(long.as_table(table), (0, 1))[0]


@pytest.mark.parametrize("kind", [DATES, ZONED, DURATIONS], ids=["dates", "zoned", "durations"])
def test_equal_times_match_between_any_two_containers(kind):
    asked = {
        (name, read.__name__): read(spell(np.append(NUMBERS, 4)))
        for name, spell in kind.items()
        for read in (read_column, read_users)
    }
    for name, spell in kind.items():
        known = read_column(spell(NUMBERS))
        assert known.codes.tolist() == NUMBERS.tolist(), name
        index = IdIndex(known.labels, "user")
        for other, ids in asked.items():
            assert index.find(ids.labels)[ids.codes].tolist() == [*NUMBERS, -1], (name, other)


@pytest.mark.parametrize(
    ("spell", "other"),
    [(DATES["polars Date"], DATES["ns"]), (ZONED["polars"], ZONED["Arrow"])],
    ids=["dates", "zoned"],
)
def test_a_model_knows_its_users_in_another_container_and_returns_its_own(
    model, train, spell, other
):
    X = pl.DataFrame({name: spell(train[name]) for name in PAIR})
    fitted = pickle.loads(pickle.dumps(RatingRegressor(model.completer).fit(X, train.rating)))
    lists, expected = fitted.recommend(X["user"][:5]), model.recommend(train.user[:5])
    for name in PAIR:
        assert list(map(str, lists[name])) == list(map(str, spell(expected[name])))

    again = {name: other(train[name][:200]) for name in PAIR}
    assert_array_equal(fitted.predict(again), model.predict(train[:200]))
    fitted.partial_fit(again, train.rating[:200])
    assert len(fitted.completer_.row_factors_) == train.user.nunique()


def test_dates_with_and_without_a_zone_are_not_guessed_to_match():
    naive, zoned = read_column(days(NUMBERS)).labels, read_column(ZONED["polars"](NUMBERS)).labels
    with pytest.raises(ValueError, match=r"are dates \(.* are dates with a time zone.*tz_localize"):
        IdIndex(naive, "user").find(zoned)
    with pytest.raises(ValueError, match=r"are dates with a time zone .* are dates \("):
        IdIndex(zoned, "user").find(naive)
    with pytest.raises(ValueError, match=r"mix dates \(.* and dates with a time zone"):
        read_users([naive[0], zoned[0]])


def test_nanoseconds_and_distant_years_stay_apart():
    close = pl.Series(NUMBERS.astype("M8[ns]"))
    distant = [datetime.date(1 + 3000 * number, 1, 1) for number in NUMBERS]
    for users, other in (close, list(close.to_numpy())), (distant, np.array(distant, "M8[s]")):
        ids = read_users(other)
        found = IdIndex(read_column(users).labels, "user").find(ids.labels)
        assert_array_equal(found[ids.codes], NUMBERS)
    with pytest.raises(ValueError, match="below a nanosecond"):
        read_users(NUMBERS.astype("M8[ps]"))


@pytest.mark.parametrize("first", [np.datetime64("2020"), datetime.date.min, instants([0])[0]])
@pytest.mark.parametrize("missing", [None, pd.NaT, np.datetime64("NaT", "s")])
def test_a_missing_time_gives_its_row(first, missing):
    with pytest.raises(ValueError, match="row 1 is missing"):
        read_users([first, missing])


def test_a_format_1_model_finds_the_dates_and_zoned_ids_of_its_polars_table():
    """The file holds the predictions for this table, and the model that was fitted on it."""
    users, items = np.divmod(np.arange(30), 5)
    X = pl.DataFrame({"user": ZONED["polars"](users), "item": DATES["polars Date"](items)})
    stored = Path(__file__).parents[1] / "stored_models/time-ids-format-1.pickle"
    expected, model = pickle.loads(stored.read_bytes())
    for loaded in model, pickle.loads(pickle.dumps(model)):
        np.testing.assert_allclose(loaded.predict(X), expected)
        for _ in range(2):  # The first call refits everything.
            loaded.partial_fit(X, expected)
        assert loaded.completer_.row_factors_.shape[0] == 6


def test_a_new_model_without_zones_refuses_them_after_a_pickle():
    fitted = RatingRegressor().fit({"user": days(NUMBERS), "item": range(5)}, [1, 2, 3, 4, 5])
    with pytest.raises(ValueError, match="time zone"):
        pickle.loads(pickle.dumps(fitted)).recommend(instants([0]))


def test_stored_ids_that_hold_one_day_twice_keep_their_positions():
    labels = pd.Index([pd.Timestamp("2020-02-27"), *days([0, 1]).tolist()], dtype=object)
    with pytest.warns(UserWarning, match="1 user id.* twice"):
        index = IdIndex(labels, "user")
    index.add(pd.Index(days([2])))
    assert index.find(pd.Index(days([0, 1, 2]))).tolist() == [0, 2, 3]
    index.truncate(3)
    assert (len(index), index.find(pd.Index(days([1, 2]))).tolist()) == (3, [2, -1])
