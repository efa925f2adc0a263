"""The terms of an estimate in the caller's units, and the rows' scores on its principal axes.

A row of the estimate is linear in the row's offset and factors. So its PCA takes only their
moments and the columns' factors, and no dense matrix.
"""

import numpy as np

from ..._lowrank import Model, Rows
from ..._lowrank.estimates import low_rank
from ..._lowrank.packing import unpack
from ..._lowrank.regression import regressors
from ..common.records import Axes


def common_scale(model: Model) -> float:
    """The scale that most columns share in the solver; 1 if each was standardised."""
    scales = model.columns.scales
    median = float(np.median(scales))
    return median if 2 * np.count_nonzero(scales == median) > len(scales) else 1.0


def column_levels(model: Model) -> np.ndarray:
    """The estimates of a row whose offset and factors are 0."""
    return model.columns.units.to_caller(model.columns.means[:, 0].copy())


def principal_axes(model: Model, rows: Rows | None = None) -> Axes:
    """Of the estimate of these rows. Without offsets, the axes pass through 0.

    A model that was stored without its axes gets those of its average row's prior.
    """
    if rows is None:
        origin = model.average_row.means[0] * model.center
        shift = model.average_row.means[0] - origin
        moments = unpack(model.average_row.covariances[0], model.rank + 1) + np.outer(shift, shift)
    else:
        origin = rows.means.mean(axis=0) * model.center
        apart = rows.means - origin
        moments = apart.T @ apart
    basis, root = np.linalg.qr(regressors(model.columns.means, model.center)[:, 1 - model.center :])
    root = np.pad(root, ((0, 0), (1 - model.center, 0)))
    turn = np.linalg.eigh(root @ moments @ root.T)[1][:, ::-1]
    loadings = basis @ turn
    signs = np.sign(loadings[np.abs(loadings).argmax(axis=0), np.arange(len(turn))])
    return Axes(origin, root.T @ turn * signs * common_scale(model))


def factor_axes(model: Model) -> Axes:
    """Those on which a row's coordinates are its factors."""
    return Axes(np.zeros(model.rank + 1), np.eye(model.rank + 1)[:, 1:])


def from_scores(model: Model, axes: Axes, scores: np.ndarray) -> np.ndarray:
    """The low-rank estimates of rows with these scores. Columns of padding are ignored."""
    rows = model.average_row.take(np.zeros(len(scores), int))
    rows.means = axes.origin + scores[:, : axes.matrix.shape[1]] @ np.linalg.pinv(axes.matrix)
    return low_rank(model, rows)
