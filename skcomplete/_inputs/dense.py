"""Cells of an array, a masked array or nested lists, in which NaN is missing."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels.cells import Cells
from .numbers import IN_A_TABLE, float_dtype, read_numbers, unmask

# The observed values of one column, after the positions of their rows.
Column = tuple[np.ndarray, np.ndarray]


def require_two_dimensions(shape: tuple[int, ...]) -> None:
    """Refuse anything that is not rows by columns."""
    if len(shape) != 2:
        raise ValueError(
            f"X must be a table of rows by columns, but its shape is {shape}. Reshape your data: "
            "one row is X.reshape(1, -1), or frame.loc[[label]] of a DataFrame."
        )


def read_array(X: Any, first_row: int) -> Cells:
    """Read anything NumPy can make an array of."""
    if isinstance(X, list | tuple) and any(map(np.ma.isMaskedArray, X)):
        X = np.ma.stack(X)  # asarray would drop the rows' masks.
    try:
        values = unmask(X) if np.ma.isMaskedArray(X) else np.asarray(X)
    except ValueError as error:
        raise ValueError(
            "The rows of X must have one length; mark missing cells with NaN."
        ) from error
    if values.ndim == 0:
        raise ValueError(
            f"X must be an array, a DataFrame or a sparse matrix in memory, not {type(X).__name__}."
        )
    require_two_dimensions(values.shape)
    if values.dtype.kind in "biuf":
        return cells_of_numbers(values)
    rows = range(first_row, first_row + len(values))
    columns = (
        observed(read_numbers(column, f"X, column {position}", rows, IN_A_TABLE))
        for position, column in enumerate(values.T)
    )
    return cells_of_columns(columns, len(values))


def cells_of_numbers(values: np.ndarray) -> Cells:
    """Return the cells of a numeric array that are not NaN."""
    present = values == values
    indptr, n_columns = np.append(0, np.cumsum(present.sum(axis=1))), values.shape[1]
    indices = np.broadcast_to(np.arange(n_columns, dtype=np.int32), values.shape)[present]
    numbers = values[present].astype(float_dtype(values.dtype), copy=False)
    return Cells(indptr, indices, numbers, n_columns)


def observed(numbers: np.ndarray) -> Column:
    """Leave out the NaN of one column."""
    rows = np.flatnonzero(~np.isnan(numbers))
    return rows, numbers[rows]


def cells_of_columns(columns: Iterable[Column], n_rows: int) -> Cells:
    """Join columns that were read one by one."""
    columns = list(columns)
    if not columns:
        return cells_of_numbers(np.empty((n_rows, 0)))
    rows, values = zip(*columns, strict=True)
    indptr = np.cumsum([0, *map(len, rows)])
    table = sparse.csc_array(
        (np.concatenate(values), np.concatenate(rows), indptr), shape=(n_rows, len(columns))
    ).tocsr()
    return Cells(table.indptr, table.indices, table.data, len(columns))
