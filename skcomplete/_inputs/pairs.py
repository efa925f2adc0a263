"""Turn (row, column, value) triples, in any order and with repeats, into cells."""

import numpy as np
from scipy import sparse

from .._kernels.cells import NO_WEIGHTS, Cells


class RepeatedPairError(ValueError):
    """A cell was given twice. The arguments are its row and column position."""


def cells_from_pairs(
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    shape: tuple[int, int],
    duplicates: str = "mean",
    weights: np.ndarray = NO_WEIGHTS,
) -> Cells:
    """Sort the triples in linear time and settle repeats.

    `duplicates` is "mean", "last" (in the order given) or "error". A mean is taken by any
    `weights`, and gets the largest of them.
    """
    table = _sort(rows, columns, values, shape)
    indptr, indices, values = table.indptr, table.indices, table.data
    if len(weights):
        weights = _sort(rows, columns, weights, shape).data

    starts_run = np.ones(len(indices) + 1, dtype=bool)
    np.not_equal(indices[1:], indices[:-1], out=starts_run[1:-1])
    starts_run[indptr] = True
    repeats = np.flatnonzero(~starts_run)
    cells = Cells(indptr, indices, values, shape[1], weights)
    if len(repeats) == 0:
        return cells
    if duplicates == "error":
        raise RepeatedPairError(int(cells.rows_of(repeats[0])), int(indices[repeats[0]]))

    settled = cells.at(indptr - np.searchsorted(repeats, indptr), starts_run[1:])
    if duplicates == "mean":
        # Each repeat shortens the result by one, which gives its place there.
        places, run = np.unique(repeats - np.arange(1, len(repeats) + 1), return_inverse=True)
        last, earlier = np.ones(len(places)), np.ones(len(repeats))
        if len(weights):
            last, earlier = settled.weights[places], weights[repeats - 1]
            np.maximum.at(settled.weights, places[run], earlier)
        totals = last * settled.values[places] + np.bincount(run, earlier * values[repeats - 1])
        settled.values[places] = totals / (last + np.bincount(run, earlier))
    return settled


def _sort(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    """Order by row, then column, then arrival, and keep every repeat.

    Converting between CSR and CSC is a stable counting sort. Converting from COO
    would add the repeats up, so the first pass gives each triple a row of its own.
    """
    size = len(values)
    index_type = sparse.get_index_dtype(maxval=max(size + 1, *shape))
    rows = rows.astype(index_type, copy=False)
    columns = columns.astype(index_type, copy=False)
    by_column = sparse.csr_array(
        (values, columns, np.arange(size + 1, dtype=index_type)), shape=(size, shape[1])
    ).tocsc()
    by_column = sparse.csc_array(
        (by_column.data, rows[by_column.indices], by_column.indptr), shape=shape
    )
    return by_column.tocsr()
