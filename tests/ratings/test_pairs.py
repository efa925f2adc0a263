"""Triples in any order become cells; pandas' groupby is the oracle."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skcomplete._inputs.pairs import RepeatedPairError, cells_from_pairs

TRIPLES = st.lists(st.tuples(st.integers(0, 4), st.integers(0, 3), st.integers(-3, 3)), max_size=30)


@pytest.mark.parametrize("duplicates", ["mean", "last"])
@given(TRIPLES)
def test_repeats_are_settled_as_groupby_does(duplicates, triples):
    rows, columns, values = np.array(triples, dtype=int).reshape(-1, 3).T
    cells = cells_from_pairs(rows, columns, values.astype(float), (6, 4), duplicates)
    expected = pd.Series(values).groupby([rows, columns]).agg(duplicates)
    assert list(zip(cells.cell_rows(), cells.indices, strict=True)) == expected.index.tolist()
    np.testing.assert_allclose(cells.values, expected)
    assert (cells.n_rows, cells.n_columns) == (6, 4)


def test_the_error_gives_the_repeated_cell():
    rows, columns = np.array([3, 0, 3, 4]), np.array([1, 1, 1, 1])
    with pytest.raises(RepeatedPairError) as raised:
        cells_from_pairs(rows, columns, np.ones(4), (5, 2), "error")
    assert raised.value.args == (3, 1)
