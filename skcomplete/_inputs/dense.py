"""Cells of an array, a masked array or nested lists, in which NaN is missing."""

from typing import Any

import numpy as np

from .._kernels.cells import Cells
from .numbers import IN_A_TABLE, float_dtype, read_numbers, unmask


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
    numbers, rows = np.empty(values.shape), range(first_row, first_row + len(values))
    for at, column in enumerate(values.T):
        numbers[:, at] = read_numbers(column, f"X, column {at}", rows, IN_A_TABLE)
    return cells_of_numbers(numbers)


def cells_of_numbers(values: np.ndarray) -> Cells:
    """Return the cells of a numeric array that are not NaN."""
    present = values == values
    indptr, n_columns = np.append(0, np.cumsum(present.sum(axis=1))), values.shape[1]
    indices = np.broadcast_to(np.arange(n_columns, dtype=np.int32), values.shape)[present]
    numbers = values[present].astype(float_dtype(values.dtype), copy=False)
    return Cells(indptr, indices, numbers, n_columns)
