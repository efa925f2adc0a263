"""Estimates of cells and their uncertainty, in the caller's units.

``at`` is a pair of row and column positions, where -1 is a line about which nothing is
known. Without it, the result has every cell of the rows.
"""

from collections.abc import Callable

import numpy as np

from .model import Columns, Model, Rows
from .packing import pack, triangle

Positions = tuple[np.ndarray, np.ndarray]

# Entries gathered at a time for single cells.
BATCH_ENTRIES = 2**20


def estimate(model: Model, rows: Rows, at: Positions | None = None) -> np.ndarray:
    return _products(model, rows, at, _row_terms, _column_terms, model.rank + 2)


def baseline(model: Model, rows: Rows, at: Positions | None = None) -> np.ndarray:
    """The mean plus the row's and the column's offset."""

    def row_terms(model: Model, rows: Rows) -> np.ndarray:
        apart = rows.means - model.average_row.means
        offsets = apart @ _regressors(model, model.average_column.means)[0]
        return np.column_stack([offsets, np.ones(len(offsets))])

    def column_terms(model: Model, columns: Columns) -> np.ndarray:
        levels = _column_terms(model, columns) @ _row_terms(model, model.average_row)[0]
        return np.column_stack([columns.scales, levels])

    return _products(model, rows, at, row_terms, column_terms, model.rank + 2)


def estimate_std(model: Model, rows: Rows, at: Positions | None = None) -> np.ndarray:
    """The standard deviation of a new observation around the estimate."""
    width = 2 * (model.rank + 2) ** 2
    variances = _products(model, rows, at, _row_spreads, _column_spreads, width)
    scales = model.columns.scales
    if at is not None:
        scales = np.where(at[1] < 0, model.average_column.scales, scales[at[1]])
    return np.sqrt(np.maximum(variances, model.noise * 1e-6)) * scales


def baseline_std(model: Model, rows: Rows, at: Positions | None = None) -> np.ndarray:
    """The same around the baseline, which leaves out what the directions explain."""
    scales = model.columns.scales
    if at is not None:
        scales = np.where(at[1] < 0, model.average_column.scales, scales[at[1]])
    left_out = np.linalg.norm(model.spectrum / model.average_column.scales) * scales
    return np.hypot(estimate_std(model, rows, at), left_out)


def _row_terms(model: Model, rows: Rows) -> np.ndarray:
    terms = np.ones((len(rows.means), model.rank + 2))
    terms[:, :-1] = rows.means
    return terms


def _column_terms(model: Model, columns: Columns) -> np.ndarray:
    terms = np.empty((len(columns.means), model.rank + 2))
    np.multiply(columns.means, columns.scales[:, None], out=terms[:, :-1])
    terms[:, -1] = terms[:, 0] + columns.centres
    terms[:, 0] = columns.scales
    return terms


def _regressors(model: Model, means: np.ndarray) -> np.ndarray:
    regressors = means.copy()
    regressors[:, 0] = model.center
    return regressors


def _outer(model: Model, means: np.ndarray) -> np.ndarray:
    """Packed so that the product with a packed covariance is the quadratic form."""
    regressors, (a, b) = _regressors(model, means), triangle(model.rank + 1)
    return regressors[:, a] * regressors[:, b] * np.where(a == b, 1.0, 2.0)


def _row_spreads(model: Model, rows: Rows) -> np.ndarray:
    return np.column_stack([rows.covariances, _outer(model, rows.means), 1 / rows.weights])


def _column_spreads(model: Model, columns: Columns) -> np.ndarray:
    # Where both factors are uncertain, the product of their errors adds to the variance.
    both = 2 - np.eye(model.rank + 1)
    both[0], both[:, 0] = 0, 0
    moments = _outer(model, columns.means) + columns.covariances * pack(both)
    return np.column_stack([moments, columns.covariances, model.noise / columns.weights])


def _products(
    model: Model, rows: Rows, at: Positions | None, left: Callable, right: Callable, width: int
) -> np.ndarray:
    if at is None:
        if len(rows.means) == 1 and right is _column_terms:  # cheaper than laying columns out
            columns, (offset, *factors) = model.columns, rows.means[0]
            inner = columns.means @ np.array([1.0, *factors]) + offset
            return (inner * columns.scales + columns.centres)[None]
        return left(model, rows) @ right(model, model.columns).T
    result, step = np.empty(len(at[0])), max(1, BATCH_ENTRIES // width)
    for start in range(0, len(result), step):
        part = slice(start, start + step)
        ours = _gather(model, rows, model.average_row, at[0][part], left)
        theirs = _gather(model, model.columns, model.average_column, at[1][part], right)
        result[part] = np.einsum("ij,ij->i", ours, theirs)
    return result


def _gather(
    model: Model, lines: Rows | Columns, average: Rows | Columns, at: np.ndarray, side: Callable
) -> np.ndarray:
    wanted, places = np.unique(at, return_inverse=True)
    terms = side(model, lines.take(wanted[wanted >= 0]))
    if wanted[0] < 0:
        terms = np.concatenate([side(model, average), terms])
    return terms[places]
