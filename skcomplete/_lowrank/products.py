"""Evaluate a product of a row's terms and a column's, for whole rows or for single cells.

``at`` is a pair of row and column positions, where -1 is a line about which nothing is
known. Without it, the result has every cell of the rows.
"""

from collections.abc import Callable

import numpy as np

from .._kernels.threads import spans
from .model import Columns, Model, Rows

Positions = tuple[np.ndarray, np.ndarray]
RowTerms = Callable[[Model, Rows], np.ndarray]
ColumnTerms = Callable[[Model, Columns], np.ndarray]

# Entries gathered at a time for single cells.
BATCH_ENTRIES = 2**20


def products(
    model: Model, rows: Rows, at: Positions | None, left: RowTerms, right: ColumnTerms, width: int
) -> np.ndarray:
    """Where each line has several sets of terms, the mean square of their products."""
    if at is None:
        ours, theirs = left(model, rows), right(model, model.columns)
        if ours.ndim == 2:
            return ours @ theirs.T
        squares = np.zeros((len(ours), len(theirs)))
        for k in range(ours.shape[1]):
            squares += (ours[:, k] @ theirs[:, k].T) ** 2 / ours.shape[1]
        return squares
    result = np.empty(len(at[0]))
    for part in spans(len(result), max(1, BATCH_ENTRIES // width)):
        ours = _gather(model, rows, model.average_row, at[0][part], left)
        theirs = _gather(model, model.columns, model.average_column, at[1][part], right)
        sums = np.einsum("...j,...j->...", ours, theirs)
        result[part] = sums if sums.ndim == 1 else np.mean(sums**2, axis=1)
    return result


def of_columns(values: np.ndarray, average: np.ndarray, at: Positions | None) -> np.ndarray:
    """A value of each cell's column."""
    return values if at is None else np.where(at[1] < 0, average, values[at[1]])


def of_rows(values: np.ndarray, average: np.ndarray, at: Positions | None) -> np.ndarray:
    """A value of each cell's row."""
    return values[:, None] if at is None else np.where(at[0] < 0, average, values[at[0]])


def _gather(
    model: Model, lines: Rows | Columns, average: Rows | Columns, at: np.ndarray, side: Callable
) -> np.ndarray:
    wanted, places = np.unique(at, return_inverse=True)
    terms = side(model, lines.take(wanted[wanted >= 0]))
    if wanted[0] < 0:
        terms = np.concatenate([side(model, average), terms])
    return terms[places]
