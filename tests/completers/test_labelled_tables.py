"""DataFrames keep their labels, and their columns are matched by label."""

import copy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from skcomplete import PartialMatrixCompleter

LABELS = {
    "text": pd.Index([f"film {k}" for k in range(30, 0, -1)], name="film"),
    "integers": pd.Index(np.arange(30)[::-1] * 7),
    "two levels": pd.MultiIndex.from_product([["rating"], range(30)]),
}


@pytest.fixture(scope="module", params=LABELS)
def frame(request, noisy_table):
    index = pd.Index([f"user {k // 2}" for k in range(80)], name="user")
    return pd.DataFrame(noisy_table, index, LABELS[request.param])


@pytest.fixture(scope="module")
def model(frame):
    return PartialMatrixCompleter(random_state=0).fit(frame)


def every_result(model, X):
    return [
        model.transform(X),
        *model.predict(X, return_std=True),
        model.trusted(X),
        model.sample(X, 1, random_state=0)[0],
    ]


def test_a_frame_in_any_column_order_gives_the_arrays_result_with_labels(model, frame):
    plain = PartialMatrixCompleter(random_state=0).fit(frame.to_numpy())
    expected = every_result(plain, frame.to_numpy())
    for X in frame, frame.sample(frac=1, axis=1, random_state=0):
        for result, values in zip(every_result(model, X), expected, strict=True):
            assert_frame_equal(result, pd.DataFrame(values, frame.index, frame.columns))
        assert model.score(X) == plain.score(frame.to_numpy())


def test_absent_columns_count_as_unrated(model, frame):
    blanked = frame.copy()
    blanked.iloc[:, :4] = np.nan
    assert_frame_equal(model.transform(frame.iloc[:, 4:]), model.transform(blanked))
    assert_frame_equal(model.transform(frame.iloc[:, :0]), model.transform(frame * np.nan))


def test_unknown_columns_are_named(model, frame):
    with pytest.raises(ValueError, match=r"2 column\(s\) that fit did not see: 'new', 'newer'"):
        model.transform(pd.DataFrame({frame.columns[0]: [1.0], "new": [2.0], "newer": [3.0]}))


def test_labels_that_became_text_are_not_matched_silently(noisy_table):
    model = PartialMatrixCompleter(random_state=0).fit(pd.DataFrame(noisy_table))
    with pytest.raises(ValueError, match=r"did not see: '0', '1'.*fitted columns are 0, 1"):
        model.transform(pd.DataFrame(noisy_table).rename(columns=str))


def test_factors_keep_the_index(model, frame):
    factors = copy.copy(model).set_params(output="factors").transform(frame)
    assert factors.index.equals(frame.index)
    assert list(factors) == [f"partialmatrixcompleter{k}" for k in range(model.rank_)]


def test_changing_a_result_reaches_neither_the_input_nor_the_model(model, frame):
    before, expected = frame.copy(deep=True), model.transform(frame).copy(deep=True)
    result = model.transform(frame)
    result.iloc[:] = 0.0
    result.index.name, result.columns.names = "other", ["other"] * frame.columns.nlevels
    assert_frame_equal(frame, before)
    assert_frame_equal(model.transform(frame), expected)


def test_polars_in_gives_polars_out_matched_by_name(noisy_table):
    frame = pd.DataFrame(noisy_table, columns=LABELS["text"])
    model = PartialMatrixCompleter(random_state=0).fit(pl.from_pandas(frame))
    results = every_result(model, pl.from_pandas(frame.iloc[:, ::-1]))
    for result, expected in zip(results, every_result(model, frame), strict=True):
        assert isinstance(result, pl.DataFrame)
        assert result.columns == list(frame.columns)
        assert_array_equal(result.to_numpy(), expected)


def test_a_refit_on_an_array_forgets_the_labels(noisy_table):
    model = PartialMatrixCompleter().fit(pd.DataFrame(noisy_table, columns=LABELS["text"]))
    assert list(model.feature_names_in_) == list(LABELS["text"])
    with pytest.warns(UserWarning, match="does not have valid feature names"):
        model.transform(noisy_table)
    assert not hasattr(model.fit(noisy_table), "feature_names_in_")
