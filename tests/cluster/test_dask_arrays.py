"""The completers on Dask arrays, with the local scheduler; the oracle is the array in memory."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone

from benchmarks import masks
from skcomplete import PartialMatrixCompleter, RegularMatrixCompleter
from skcomplete._dask import blocks
from skcomplete._dask.arrays import hold_array
from skcomplete._dask.tasks import FAN_IN
from skcomplete.datasets import make_low_rank_observations

PROBLEM = make_low_rank_observations(90, 40, rank=2, oversampling=7, random_state=0)
X = PROBLEM.X


def to_sparse(block):
    rows, columns = np.nonzero(~np.isnan(block))
    return sparse.csr_array((block[rows, columns], (rows, columns)), shape=block.shape)


ARRAYS = {
    "dense": lambda: da.from_array(X, (25, -1)),
    "sparse": lambda: da.from_array(X, (25, -1)).map_blocks(to_sparse, meta=to_sparse(X[:0, :0])),
    "empty chunks": lambda: da.from_array(X, ((0, 89, 0, 1, 0), -1)),
    "split columns": lambda: da.from_array(X, (50, 15)),
    "sparse, split columns": lambda: da.from_array(to_sparse(X), (50, 15), asarray=False),
    "unknown lengths": lambda: dd.from_pandas(pd.DataFrame(X), npartitions=3).values,
}


@pytest.fixture(scope="module")
def model():
    return PartialMatrixCompleter(rank=2, random_state=0).fit(X)


@pytest.mark.parametrize("array", ARRAYS.values(), ids=ARRAYS)
def test_any_chunking_gives_the_workers_the_same_cells(array):
    parts = hold_array(array(), None).collect(
        lambda b: (b.first_row + b.cells.cell_rows(), b.cells)
    )
    rows, columns = np.nonzero(~np.isnan(X))
    np.testing.assert_array_equal(np.hstack([own for own, _ in parts]), rows)
    np.testing.assert_array_equal(np.hstack([cells.indices for _, cells in parts]), columns)
    np.testing.assert_array_equal(np.hstack([cells.values for _, cells in parts]), X[rows, columns])


@pytest.mark.parametrize(
    "array",
    [
        pytest.param(a, id=n, marks=() if n == "sparse" else pytest.mark.slow)
        for n, a in ARRAYS.items()
    ],
)
def test_any_chunking_recovers_the_matrix(array):
    fitted = RegularMatrixCompleter(random_state=0).fit(array())
    assert fitted.row_factors_.shape == (90, 2)
    np.testing.assert_allclose(fitted.transform(X), PROBLEM.truth, atol=1e-7)


@pytest.mark.parametrize("noise", [pytest.param(0, marks=pytest.mark.slow), 0.03])
def test_structured_gaps_are_recovered_across_partitions(noise, monkeypatch):
    monkeypatch.setattr(blocks, "MAX_CELLS_PER_PARTITION", 1200)
    case = masks.problem(masks.studies(3, 6), 0, noise, (90, 90), rank=2)
    fitted = RegularMatrixCompleter(scale=False, random_state=0).fit(
        da.from_array(case.X, (20, 90))
    )
    assert "structured" in [entry["stop"] for entry in fitted.history_]
    estimate, std = fitted.predict(case.X, return_std=True)
    assert masks.rms((estimate - case.truth)[case.gaps]) < max(1.2 * noise, 1e-7)
    assert not noise or masks.rms((estimate - case.noisy) / std) == pytest.approx(1, abs=0.15)


def test_a_tree_of_sums_counts_every_partition_once_and_in_order(monkeypatch):
    monkeypatch.setattr(blocks, "MAX_CELLS_PER_PARTITION", 80)
    held = hold_array(ARRAYS["dense"](), None)
    assert len(held.partitions) > FAN_IN**2
    total, parts = held.sum(lambda block, by: (by * block.cells.size, [block.cells.values]), 3)
    assert total == 3 * np.count_nonzero(~np.isnan(X))
    np.testing.assert_array_equal(np.concatenate(parts), X[~np.isnan(X)])


@pytest.mark.parametrize("array", ARRAYS.values(), ids=ARRAYS)
def test_every_method_is_lazy_and_gives_the_result_in_memory(model, array):
    factors = clone(model).set_params(rank=3, output="factors").fit(X)
    cells = [89, 0, 30, 0], [1, 2, 3, 2]

    def results(table):
        return [
            model.transform(table),
            factors.transform(table),
            model.trusted(table),
            model.predict(table),
            model.predict(table, cells=cells),
            *model.predict(table, return_std=True),
            *model.predict(table, cells=cells, return_std=True),
        ]

    for result, expected in zip(results(array()), results(X), strict=True):
        assert isinstance(result, da.Array)
        computed = result.compute()
        assert (computed.shape, computed.dtype) == (expected.shape, expected.dtype)
        np.testing.assert_allclose(computed, expected, atol=1e-9)


def test_nothing_is_read_until_the_result_is_computed(model):
    broken = da.from_array(np.where(np.arange(90)[:, None] == 60, np.inf, X), (25, -1))
    result = model.transform(broken)
    assert np.isfinite(result[:50].compute()).all()
    with pytest.raises(ValueError, match="row 60, holds infinity"):
        result.compute()


def test_float32_stays_float32(model):
    result = model.transform(da.from_array(X.astype(np.float32), (25, -1)))
    assert result.dtype == result.compute().dtype == np.float32


def test_a_wrong_shape_or_container_is_refused_at_once(model):
    with pytest.raises(ValueError, match="X has 3 features"):
        model.transform(da.ones((5, 3)))
    with pytest.raises(ValueError, match="rows by columns"):
        clone(model).fit(da.ones(5))
    with pytest.raises(TypeError, match="to_dask_array"):
        clone(model).fit(dd.from_pandas(pd.DataFrame(X), npartitions=2))
    with pytest.raises(TypeError, match="rows in memory"):
        model.score(ARRAYS["dense"]())


def test_zeros_for_gaps_get_the_same_warning():
    with pytest.warns(UserWarning, match="Zeros count as ratings"):
        RegularMatrixCompleter(rank=1, random_state=0).fit(da.eye(6, chunks=2))
