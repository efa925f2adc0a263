"""Files as people save them, read with plain read_csv, give a message that names the cause."""

import io
import itertools
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from skcomplete import RatingRegressor, RegularMatrixCompleter
from tests.ratings.tables import PAIR, fit, make_ratings

pytestmark = pytest.mark.filterwarnings("error", "ignore:X has no values in column")

LONG = make_ratings(20, 8, seen=0.8)[0].drop(columns="truth").round(1)
LONG = LONG.assign(user=LONG.user.map("u{}".format), item=LONG.item.map("Café {}".format))
WIDE = LONG.pivot(index="user", columns="item", values="rating")


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def complete(X):
    return RegularMatrixCompleter(rank=2, random_state=0).fit_transform(X)


def on_dask(table, **parameters):
    """The messages are about the table, so the fit may be rough."""
    frame = dd.from_pandas(table.reset_index(drop=True), npartitions=2)
    completer = RegularMatrixCompleter(rank=1, max_iter=1)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return RatingRegressor(completer, **parameters).fit(frame, frame.rating)


def test_clean_files_give_no_message():
    fit(read(LONG.to_csv(index=False)))
    on_dask(LONG)
    complete(read(WIDE.to_csv(), index_col=0))
    complete(read(WIDE.to_csv(index=False)))


@pytest.mark.parametrize(("sign", "advice"), [(";", "sep=';'"), ("\t", r"sep='\\t'")])
def test_another_separator_is_named(sign, advice):
    long, wide = read(LONG.to_csv(sep=sign, index=False)), WIDE.to_csv(sep=sign)
    for call in (
        lambda: RatingRegressor().fit(long, long.iloc[:, -1]),
        lambda: RatingRegressor().fit(long.to_numpy(), long.iloc[:, -1]),
        lambda: fit(LONG).predict(long),
        lambda: complete(read(wide)),
        lambda: complete(pl.read_csv(wide.encode())),
    ):
        with pytest.raises(ValueError, match=advice):
            call()
    with pytest.warns(UserWarning, match=advice), pytest.raises(ValueError, match=advice):
        complete(read(wide, index_col=0))
    with pytest.raises(ValueError, match=r"0 feature.*semicolons or tabs"):
        RatingRegressor().fit(long.iloc[:, :-1], long.iloc[:, -1])
    with pytest.raises(ValueError, match=r"0 feature.*semicolons or tabs"):
        complete(read(wide).select_dtypes("number"))


def test_semicolons_with_decimal_commas_leave_one_column_of_digits():
    with pytest.warns(UserWarning, match="one column.*sep=';'"):
        complete(read("a;b\n1,5;2,5\n3,5;4,0\n"))


def with_trailing_commas(table, **options):
    return table.to_csv(lineterminator="\n", **options).replace("\n", ",\n")


@pytest.mark.parametrize("parse", [read, lambda text: pl.read_csv(text.encode())])
def test_a_trailing_comma_is_named_and_changes_no_result(parse):
    X = parse(with_trailing_commas(WIDE, index=False))
    with pytest.warns(UserWarning, match="no header and no values.*ends in a comma") as caught:
        RegularMatrixCompleter(rank=2).fit(X)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="no header"):
        assert_array_equal(complete(X), complete(np.array(X.to_numpy(), float)))


def test_a_trailing_comma_that_the_header_lacks_is_named():
    def shifted(table, **options):
        return read(with_trailing_commas(table, **options).replace(",\n", "\n", 1))

    with pytest.warns(UserWarning, match="index_col=False"):
        complete(shifted(WIDE))
    with pytest.raises(ValueError, match="index_col=False"):
        fit(shifted(LONG, index=False))


def test_a_saved_index_is_named():
    with pytest.warns(UserWarning, match="'Unnamed: 0'.*index_col=0"):
        complete(read(WIDE.reset_index(drop=True).to_csv()))


def test_a_row_of_commas_is_named():
    for text, options in (
        (WIDE.to_csv() + "," * 8, {"index_col": 0}),
        (WIDE.to_csv(index=False) + "," * 7, {}),
    ):
        with pytest.warns(UserWarning, match="position 20, as a row of bare commas"):
            complete(read(text, **options))
    with pytest.raises(ValueError, match="row of bare commas"):
        fit(read(LONG.to_csv(index=False) + ",,"))


def test_empty_rows_here_and_there_are_ordinary():
    complete(WIDE.reset_index(drop=True).drop([3, 11]).reindex(pd.RangeIndex(20)))


def test_an_empty_row_or_column_with_a_label_is_no_sign_of_a_misread_file():
    complete(WIDE.reindex([*WIDE.index, "newcomer"]).assign(unseen=np.nan))


@pytest.mark.parametrize(("label", "how"), [("Gesamt", "sum"), ("Average", "mean")])
def test_the_totals_row_of_a_wide_table_is_named(label, how):
    X = pd.concat([WIDE, WIDE.agg([how]).set_axis([label]).round(1)])
    with pytest.warns(UserWarning, match=f"Row '{label}' of X looks like a totals row"):
        complete(X)


@pytest.mark.parametrize(
    "totals",
    [
        pd.DataFrame({"user": ["Gesamt"], "item": "-", "rating": LONG.rating.sum()}),
        pd.DataFrame({"user": ["Average"], "item": "-", "rating": LONG.rating.mean()}),
        LONG.groupby("item", as_index=False).rating.sum().assign(user="Total"),
    ],
)
def test_the_totals_of_a_long_table_are_named_and_still_a_user(totals):
    with pytest.warns(UserWarning, match=f"user '{totals.user[0]}' looks like a totals row"):
        fitted = fit(pd.concat([LONG, totals]))
    assert len(fitted.completer_.row_factors_) == 21


def test_a_totals_row_is_named_on_dask():
    with pytest.warns(UserWarning, match="user 'Total' looks like a totals row"):
        on_dask(pd.concat([LONG, pd.DataFrame({"user": ["Total"], "item": "-", "rating": 9.0})]))


def test_a_user_or_item_may_be_called_all():
    fit(LONG.replace({"u3": "sum", "Café 2": "All"}))


SPELLINGS = ["Café 1 ", "\xa0Café 1", "CAFÉ 1", "Cafe\u0301 1"]


def test_ids_that_are_spelled_in_two_ways_are_named_on_dask():
    rows = pd.DataFrame({"user": "u1", "item": SPELLINGS, "rating": 3.0})
    with pytest.warns(UserWarning, match=r"item ids .* differ only by outer spaces.*\(4 such"):
        assert on_dask(pd.concat([LONG, rows])).completer_.n_features_in_ == 12


@pytest.mark.parametrize("other", SPELLINGS)
def test_ids_that_are_spelled_in_two_ways_are_named_and_stay_two(other):
    message = "differ only by outer spaces, case or Unicode form"
    row = pd.DataFrame({"user": ["u1"], "item": other, "rating": 3.0})
    with pytest.warns(UserWarning, match=f"item ids .* {message}"):
        assert fit(pd.concat([LONG, row])).completer_.n_features_in_ == 9
    with pytest.warns(UserWarning, match=f"column labels .* {message}"):
        complete(WIDE.rename(columns={"Café 2": other}))
    fitted = fit(LONG)
    with pytest.warns(UserWarning, match=message):
        fitted.predict(row[PAIR])
    with pytest.warns(UserWarning, match=message):
        fitted.partial_fit(row[PAIR], row.rating)


def test_an_id_that_partial_fit_added_is_watched_too():
    fitted = fit(LONG).partial_fit([["Zoe", "Café 1"]], [3])
    with pytest.warns(UserWarning, match="user ids 'Zoe' and 'zoe'"):
        fitted.recommend("zoe")


def test_case_tells_codes_apart():
    codes = map("".join, itertools.product("aAbB", repeat=3))
    fit(LONG.assign(user=LONG.user.map(dict(zip(WIDE.index, codes, strict=False)))))


@pytest.mark.parametrize("role", PAIR)
def test_a_rating_column_in_the_place_of_ids_is_named(role):
    table = LONG.assign(rating=LONG.rating.round())
    message = f"{role} column of X is the rating column.*{role}_column="
    with pytest.warns(UserWarning, match=message):
        fit(table.assign(**{role: table.rating.astype(int)}))
    with pytest.warns(UserWarning, match=message):
        on_dask(table, **{f"{role}_column": "rating"})
