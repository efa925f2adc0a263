"""Complete's truncated SVD: put the factors on principal axes and cut the weak ones."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._kernels.threads import run
from .packing import transform_packed
from .prior import ROUNDING_FLOOR, Prior
from .regression import line_chunks
from .state import State


def truncate(
    state: State, least_energy: float, always: bool
) -> tuple[State, Callable[[np.ndarray], np.ndarray]]:
    """Drop the directions under ``least_energy``; unless ``always``, rotate only then.

    Afterwards the column factors are uncorrelated and of variance 1, and the row factors
    uncorrelated and by falling variance. Where offsets are fitted, both have mean 0.
    Also returns what was done to the column means.
    """
    if state.rank == 0:
        return state, lambda means: means
    rows, columns = state.row_prior, state.column_prior
    (row_root, row_signal), (root, signal) = (_moments(p, state.center) for p in (rows, columns))
    axes = np.linalg.svd(row_root.T @ root)[2]
    to_columns, to_rows = np.linalg.solve(root.T, axes.T).T, axes @ root.T
    energies = np.sum(to_rows @ row_signal * to_rows, 1) * np.sum(
        to_columns @ signal * to_columns, 1
    )
    kept = energies > least_energy
    if kept.all() and not always:
        return state, lambda means: means

    row_mean, mean = (prior.cell_mean[1:] * state.center for prior in (rows, columns))
    row_map = _affine(to_rows[kept], row_mean, mean, -rows.cell_mean[0] - row_mean @ mean)
    matrix, shift = _affine(to_columns[kept], mean, row_mean, rows.cell_mean[0])
    covariances = old = state.covariances
    if old is not None:
        parts = run(lambda at: transform_packed(old[at], matrix), line_chunks(*state.means.shape))
        covariances = np.concatenate(parts)

    def move(means: np.ndarray) -> np.ndarray:
        return means @ matrix.T + shift

    state = replace(
        state,
        means=move(state.means),
        covariances=covariances,
        row_prior=rows.transformed(*row_map),
        column_prior=columns.transformed(matrix, shift),
    )
    return state, move


def _moments(prior: Prior, center: bool) -> tuple[np.ndarray, np.ndarray]:
    """A square root of the factors' second moment, and the part that their means make."""
    outer = np.outer(prior.cell_mean, prior.cell_mean) * (not center)
    total, signal = ((part + outer)[1:, 1:] for part in (prior.cell_covariance, prior.cell_signal))
    sizes = np.sqrt(np.maximum(np.diag(total), 1e-100))
    values, vectors = np.linalg.eigh(total / np.outer(sizes, sizes))
    return sizes[:, None] * vectors * np.sqrt(np.maximum(values, ROUNDING_FLOOR)), signal


def _affine(
    linear: np.ndarray, own_mean: np.ndarray, other_mean: np.ndarray, constant: float
) -> tuple[np.ndarray, np.ndarray]:
    """Centre and rotate one side's factors; its offset takes what the other side's mean added."""
    matrix = np.zeros((len(linear) + 1, len(own_mean) + 1))
    matrix[0, 0], matrix[0, 1:], matrix[1:, 1:] = 1, other_mean, linear
    return matrix, np.append(constant, -linear @ own_mean)
