"""Turn (row, column, value) triples, in any order and with repeats, into cells."""

import numpy as np
from scipy import sparse

from .._kernels.cells import Cells


class RepeatedPairError(ValueError):
    """A cell was given twice. The arguments are its row and column position."""


def cells_from_pairs(
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    shape: tuple[int, int],
    duplicates: str = "mean",
) -> Cells:
    """Sort the triples in linear time and settle repeats.

    `duplicates` is "mean", "last" (in the order given) or "error".
    """
    table = _sort(rows, columns, values, shape)
    indptr, indices, values = table.indptr, table.indices, table.data

    starts_run = np.ones(len(indices) + 1, dtype=bool)
    np.not_equal(indices[1:], indices[:-1], out=starts_run[1:-1])
    starts_run[indptr] = True
    repeats = np.flatnonzero(~starts_run)
    if len(repeats) == 0:
        return Cells(indptr, indices, values, shape[1])
    if duplicates == "error":
        row = np.searchsorted(indptr, repeats[0], side="right") - 1
        raise RepeatedPairError(int(row), int(indices[repeats[0]]))

    ends_run = starts_run[1:]
    settled = values[ends_run]
    if duplicates == "mean":
        # Each repeat shortens the result by one, which gives its place there.
        places, run = np.unique(repeats - np.arange(1, len(repeats) + 1), return_inverse=True)
        totals = settled[places] + np.bincount(run, weights=values[repeats - 1])
        settled[places] = totals / (np.bincount(run) + 1)
    indptr = indptr - np.searchsorted(repeats, indptr)
    return Cells(indptr, indices[ends_run], settled, shape[1])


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
