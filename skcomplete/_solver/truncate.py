"""Complete's truncated SVD: put the factors on principal axes and cut the weak ones."""

from dataclasses import replace

import numpy as np

from .._kernels.threads import run
from .packing import matrix_root, transform_packed
from .prior import Prior
from .regression import line_chunks
from .state import State

# A factor takes a mean of at most this many standard deviations over from the offsets.
LARGEST_SHEAR = 10.0
# Real data fades into the noise, and its faint directions are worth keeping. Where the
# spectrum instead drops by this factor, the faint ones only fit noise and are cut...
GAP = 10.0
# ...unless features predict this share of their factors, or lines are too short to tell.
PREDICTED, MOST_SPARSITY = 0.1, 0.15

Affine = tuple[np.ndarray, np.ndarray]


def truncate(
    state: State, least_energy: float, always: bool, least_alone: float = -1.0
) -> tuple[State, np.ndarray]:
    """Drop the directions under ``least_energy``; unless ``always``, rotate only then.

    Past a gap in the spectrum, those under ``least_alone`` are dropped too.
    Afterwards the column factors are uncorrelated and of variance 1, and the row factors
    uncorrelated and by falling variance. Also returns the energies of the directions kept.
    """
    if state.rank == 0:
        return state, np.zeros(0)
    rows, columns = state.row_prior, state.column_prior
    (row_root, row_signal), (root, signal) = (_moments(p, state.center) for p in (rows, columns))
    axes = np.linalg.svd(row_root.T @ root)[2]
    to_columns, to_rows = np.linalg.solve(root.T, axes.T).T, axes @ root.T
    row_energies = np.sum(to_rows @ row_signal * to_rows, axis=1)
    energies = row_energies * np.sum(to_columns @ signal * to_columns, axis=1)
    predicted = np.maximum(
        _predicted(rows, to_rows, row_signal), _predicted(columns, to_columns, signal)
    )
    kept, clear = energies > least_energy, energies > least_alone
    if (
        state.sparsity < MOST_SPARSITY
        and GAP * least_alone < energies[clear].min(initial=np.inf) < np.inf
    ):
        kept &= clear | (predicted > PREDICTED)
    if kept.all() and not always:
        return state, energies

    row_mean, mean = (prior.cell_mean[1:] * state.center for prior in (rows, columns))
    maps = _recentre(to_rows[kept], to_columns[kept], row_mean, mean)
    if state.center:
        maps = _shear(rows, columns, *maps)
    # The maps are composed first: rounding would blur a prior that went through each.
    rows, columns, (matrix, shift) = (
        rows.transformed(*maps[0]),
        columns.transformed(*maps[1]),
        maps[1],
    )

    covariances = old = state.covariances
    if old is not None:
        parts = run(lambda at: transform_packed(old[at], matrix), line_chunks(*state.means.shape))
        covariances = np.concatenate(parts)

    means = state.means @ matrix.T + shift
    state = replace(state, means=means, covariances=covariances)
    return replace(state, row_prior=rows, column_prior=columns), energies[kept]


def _moments(prior: Prior, center: bool) -> tuple[np.ndarray, np.ndarray]:
    """A square root of the factors' second moment, and the part that their means make."""
    outer = np.outer(prior.cell_mean, prior.cell_mean) * (not center)
    total, signal = ((part + outer)[1:, 1:] for part in (prior.cell_covariance, prior.cell_signal))
    return matrix_root(total), signal


def _predicted(prior: Prior, to_axes: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """The share of each direction's factors that the features account for."""
    from_features = np.sum((prior.coefficients[1:, 1:] @ to_axes.T) ** 2, axis=0)
    return from_features / np.maximum(np.sum(to_axes @ signal * to_axes, axis=1), 1e-100)


def _shear(
    rows: Prior, columns: Prior, for_rows: Affine, for_columns: Affine
) -> tuple[Affine, Affine]:
    """Extend the maps so that offsets keep only what the factors cannot express.

    If that is nothing, their prior variance vanishes along an axis, where it can be held exactly.
    """
    rows, columns = rows.transformed(*for_rows), columns.transformed(*for_columns)
    same = np.eye(len(rows.cell_mean) - 1)
    (row_matrix, row_shift), (matrix, shift) = _recentre(
        same, same, -_slopes(columns, rows), -_slopes(rows, columns)
    )
    level = row_matrix[0] @ rows.cell_mean + row_shift[0]  # the mean belongs to the columns
    row_shift[0] -= level
    shift[0] += level
    return (
        (row_matrix @ for_rows[0], row_matrix @ for_rows[1] + row_shift),
        (matrix @ for_columns[0], matrix @ for_columns[1] + shift),
    )


def _slopes(own: Prior, other: Prior) -> np.ndarray:
    """Of one side's offset on each of its uncorrelated factors."""
    slopes = own.cell_covariance[0, 1:] / np.maximum(np.diag(own.cell_covariance)[1:], 1e-100)
    return np.where(slopes**2 < LARGEST_SHEAR**2 * np.diag(other.cell_covariance)[1:], slopes, 0)


def _recentre(
    to_rows: np.ndarray, to_columns: np.ndarray, row_origin: np.ndarray, origin: np.ndarray
) -> tuple[Affine, Affine]:
    """Move each side's factors to a new origin and map them. The offsets make up for the move."""

    def affine(linear: np.ndarray, own: np.ndarray, other: np.ndarray) -> Affine:
        matrix = np.zeros((len(linear) + 1, len(own) + 1))
        matrix[0, 0], matrix[0, 1:], matrix[1:, 1:] = 1, other, linear
        return matrix, np.append(-own @ other / 2, -linear @ own)

    return affine(to_rows, row_origin, origin), affine(to_columns, origin, row_origin)
