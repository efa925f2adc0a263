"""The estimators that ignore the order of rows say when that, or an empty column, costs much."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skcomplete import PartialMatrixCompleter, RegularMatrixCompleter, TableImputer

from .tables import gaps_of

DAYS = pd.date_range("2024", periods=200)
WALKS = np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=0)
QUICK = {"gap_model": "low_rank", "max_iter": 20, "random_state": 0}


def advice(estimator, X):
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimator.fit(X)
    return [str(each.message) for each in caught if "SeriesImputer" in str(each.message)]


def table(values, kind, index=DAYS):
    return pd.DataFrame(values, index).mask(gaps_of(kind, values.shape))


@pytest.mark.parametrize(
    "estimator",
    [
        pytest.param(RegularMatrixCompleter(random_state=0), marks=pytest.mark.slow),
        PartialMatrixCompleter(max_iter=20, random_state=0),
        TableImputer(RegularMatrixCompleter(**QUICK)),
    ],
    ids=["regular", "partial", "table"],
)
def test_a_time_index_in_any_order_brings_advice_where_interpolation_wins(estimator):
    (message,) = advice(estimator, table(WALKS, "cells").sample(frac=1, random_state=0))
    assert message.startswith(type(estimator).__name__)


def test_the_advice_depends_on_the_shape_of_the_gaps():
    linked = WALKS[:, :1] * np.arange(1, 9) + np.random.default_rng(1).normal(0, 0.1, (200, 8))
    completer = RegularMatrixCompleter(**QUICK)
    assert advice(completer, table(linked, "steps", DAYS.to_period()))
    assert not advice(completer, table(linked, "cells"))
    assert not advice(completer, pd.DataFrame(linked, DAYS))


def test_there_is_no_advice_without_an_order_in_time():
    completer = RegularMatrixCompleter(**QUICK)
    assert not advice(completer, table(np.random.default_rng(0).permutation(WALKS), "cells"))
    assert not advice(completer, table(WALKS, "cells", None))
    assert not advice(completer, table(WALKS, "cells", DAYS[:100].repeat(2)))
    assert not advice(completer, table(WALKS, "cells", [*DAYS[1:], DAYS[0].tz_localize("UTC")]))


def test_gaps_that_a_completer_leaves_open_are_not_held_against_it():
    completer = PartialMatrixCompleter(untrusted="nan", max_iter=20, random_state=0)
    assert not advice(completer, X := table(WALKS, "steps"))
    assert completer.transform(X).isna().equals(X.isna())


@pytest.mark.parametrize("hold", [np.asarray, lambda X: sparse.csr_array(np.nan_to_num(X))])
def test_a_completer_names_an_empty_column_if_it_has_to_fill_it(completer_class, noisy_table, hold):
    X = hold(np.insert(noisy_table, 4, np.nan, axis=1))
    (message,) = advice(completer_class(random_state=0), X)
    assert "no values in column(s) [4]" in message
    assert not advice(completer_class(output="factors", random_state=0), X)
