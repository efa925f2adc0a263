"""Estimates of cells and their uncertainty, in the caller's units.

Undetermined cells get the baseline. ``at`` is as in ``products.py``.
"""

import numpy as np

from .model import Columns, Model, Rows
from .packing import multiplicities, pack, triangle
from .products import Positions, of_columns, products
from .regression import regressors
from .units import COARSE_ROUNDING
from .weak_links import has_undetermined, joint_variance, undetermined

# Across a weak link factors may have any scale. Their lift counts up to so many usual sizes.
MAX_LIFT = 10.0


def estimate(model: Model, rows: Rows, at: Positions | None = None) -> np.ndarray:
    values = low_rank(model, rows, at)
    if has_undetermined(model):
        np.copyto(values, baseline(model, rows, at), where=undetermined(model, rows, at))
    return values


def low_rank(model: Model, rows: Rows, at: Positions | None = None) -> np.ndarray:
    if at is not None or len(rows.means) > model.rank + 1:
        return products(model, rows, at, _row_terms, _column_terms, model.rank + 2)
    # For few rows, this is quicker than laying the columns out.
    values = regressors(rows.means, True) @ model.columns.means.T + rows.means[:, :1]
    return model.columns.units.to_caller(values)


def baseline(model: Model, rows: Rows, at: Positions | None = None) -> np.ndarray:
    """The mean plus the row's and the column's offset: an average row, raised or lowered."""
    return products(model, rows, at, _row_lifts, _column_levels, model.rank + 2)


def estimate_std(model: Model, rows: Rows, at: Positions | None = None) -> np.ndarray:
    """The standard deviation of a new observation around the estimate."""
    std = _std(model, rows, at, joint_variance(model, rows, at))
    if has_undetermined(model):
        np.copyto(std, baseline_std(model, rows, at), where=undetermined(model, rows, at))
    return std


def baseline_std(model: Model, rows: Rows, at: Positions | None = None) -> np.ndarray:
    """The same around the baseline, which leaves out what the directions explain."""
    return _std(model, rows, at, model.signal)


def _std(model: Model, rows: Rows, at: Positions | None, extra: np.ndarray | float) -> np.ndarray:
    width = 2 * (model.rank + 2) ** 2
    variances = products(model, rows, at, _row_spreads, _column_spreads, width)
    scales = of_columns(model.columns.scales, model.average_column.scales, at)
    return np.sqrt(np.maximum(variances, model.noise * COARSE_ROUNDING) + extra) * scales


def _row_lifts(model: Model, rows: Rows) -> np.ndarray:
    """By how much each row lies above its piece's average one; and 1."""
    apart = rows.means - model.piece_rows[rows.pieces]
    lifts = np.sum(apart[:, 1:] * model.piece_columns[rows.pieces, 1:], axis=1)
    if model.columns.draws.shape[1]:
        lifts[lifts**2 > MAX_LIFT**2 * (model.signal + model.noise)] = 0
    lifts += apart[:, 0] * model.center
    return np.column_stack([lifts, np.ones(len(lifts))])


def _column_levels(model: Model, columns: Columns) -> np.ndarray:
    average = model.piece_rows[columns.pieces]
    levels = np.sum(regressors(average, True) * columns.means, axis=1) + average[:, 0]
    return columns.units.to_caller(np.array([columns.lifted, levels]), constant=-1).T


def _row_terms(model: Model, rows: Rows) -> np.ndarray:
    return np.column_stack([rows.means, np.ones(len(rows.means))])


def _column_terms(model: Model, columns: Columns) -> np.ndarray:
    terms = np.column_stack([regressors(columns.means, True), columns.means[:, 0]])
    return columns.units.to_caller(terms.T, constant=-1).T


def _outer(model: Model, means: np.ndarray) -> np.ndarray:
    """Packed so that the product with a packed covariance is the quadratic form."""
    design, (a, b) = regressors(means, model.center), triangle(model.rank + 1)
    return design[:, a] * design[:, b] * multiplicities(model.rank + 1)


def _row_spreads(model: Model, rows: Rows) -> np.ndarray:
    return np.column_stack([rows.covariances, _outer(model, rows.means), 1 / rows.weights])


def _column_spreads(model: Model, columns: Columns) -> np.ndarray:
    # Where both factors are uncertain, the product of their errors adds to the variance.
    both = 2 - np.eye(model.rank + 1)
    both[0], both[:, 0] = 0, 0
    moments = _outer(model, columns.means) + columns.covariances * pack(both)
    return np.column_stack([moments, columns.covariances, model.noise / columns.weights])
