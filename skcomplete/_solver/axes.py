"""Put the factors on their principal axes: the SVD of the estimate, from its two sides' moments."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._kernels.threads import run
from .._lowrank.packing import matrix_root, transform_packed
from .._lowrank.regression import line_chunks
from .._lowrank.units import TINY
from .bayes.prior import Prior
from .data.blocks import Block
from .fit import Fit


class Affine(NamedTuple):
    """``matrix @ parameters + shift``."""

    matrix: np.ndarray
    shift: np.ndarray

    def of(self, means: np.ndarray) -> np.ndarray:
        return means @ self.matrix.T.astype(means.dtype) + self.shift.astype(means.dtype)

    def after(self, first: "Affine") -> "Affine":
        return Affine(self.matrix @ first.matrix, self.matrix @ first.shift + self.shift)


class Axes(NamedTuple):
    """Maps each side's factors to the principal axes."""

    to_rows: np.ndarray
    to_columns: np.ndarray
    energies: np.ndarray  # the mean square that each axis adds to a cell


def principal_axes(fit: Fit) -> Axes:
    """On these, the column factors are uncorrelated and of variance 1.

    The row factors are uncorrelated and by falling variance.
    """
    (row_root, row_signal), (root, signal) = (_moments(s.prior, fit.center) for s in fit.sides)
    axes = np.linalg.svd(row_root.T @ root)[2]
    to_columns, to_rows = np.linalg.solve(root.T, axes.T).T, axes @ root.T
    energies = np.sum(to_rows @ row_signal * to_rows, axis=1)
    energies *= np.sum(to_columns @ signal * to_columns, axis=1)
    return Axes(to_rows, to_columns, energies)


def on_principal_axes(fit: Fit) -> Fit:
    return rotate(fit, principal_axes(fit), np.ones(fit.rank, bool)) if fit.rank else fit


def rotate(fit: Fit, axes: Axes, kept: np.ndarray) -> Fit:
    """The same fit on the ``kept`` axes alone."""
    row_mean, mean = (side.prior.cell_mean[1:] * fit.center for side in fit.sides)
    maps = _recentre(axes.to_rows[kept], axes.to_columns[kept], row_mean, mean)
    if fit.center:
        maps = _shear(fit.rows.prior, fit.columns.prior, *maps)
    # The maps are composed first: rounding would blur a prior that went through each.
    priors = [side.prior.transformed(*to) for side, to in zip(fit.sides, maps, strict=True)]
    columns = replace(fit.columns, means=maps[1].of(fit.columns.means))
    covariances = old = fit.covariances
    if old is not None:
        chunks = line_chunks(*fit.columns.means.shape)
        covariances = np.vstack(run(lambda at: transform_packed(old[at], maps[1].matrix), chunks))
    fit = replace(fit, blocks=fit.blocks.map(_rotated, maps[0]), covariances=covariances)
    return replace(fit, columns=columns).with_sides(prior=priors)


def _rotated(block: Block, to: Affine) -> Block:
    return replace(block, means=to.of(block.means))


def _moments(prior: Prior, center: bool) -> tuple[np.ndarray, np.ndarray]:
    """A square root of the factors' second moment, and the part that their means make."""
    outer = np.outer(prior.cell_mean, prior.cell_mean) * (not center)
    total, signal = ((part + outer)[1:, 1:] for part in (prior.cell_covariance, prior.cell_signal))
    return matrix_root(total), signal


def _shear(
    rows: Prior, columns: Prior, for_rows: Affine, for_columns: Affine
) -> tuple[Affine, Affine]:
    """Extend the maps so that offsets keep only what the factors cannot express.

    If that is nothing, their prior variance vanishes along an axis, where it can be held exactly.
    """
    rows, columns = rows.transformed(*for_rows), columns.transformed(*for_columns)
    same = np.eye(len(rows.cell_mean) - 1)
    to_rows, to_columns = _recentre(same, same, -_slopes(columns), -_slopes(rows))
    level = to_rows.matrix[0] @ rows.cell_mean + to_rows.shift[0]  # the mean belongs to the columns
    to_rows.shift[0] -= level
    to_columns.shift[0] += level
    return to_rows.after(for_rows), to_columns.after(for_columns)


def _slopes(prior: Prior) -> np.ndarray:
    """Of one side's offset on each of its uncorrelated factors."""
    return prior.cell_covariance[0, 1:] / np.maximum(np.diag(prior.cell_covariance)[1:], TINY)


def _recentre(
    to_rows: np.ndarray, to_columns: np.ndarray, row_origin: np.ndarray, origin: np.ndarray
) -> tuple[Affine, Affine]:
    """Move each side's factors to a new origin and map them. The offsets make up for the move."""

    def affine(linear: np.ndarray, own: np.ndarray, other: np.ndarray) -> Affine:
        matrix = np.zeros((len(linear) + 1, len(own) + 1))
        matrix[0, 0], matrix[0, 1:], matrix[1:, 1:] = 1, other, linear
        return Affine(matrix, np.append(-own @ other / 2, -linear @ own))

    return affine(to_rows, row_origin, origin), affine(to_columns, origin, row_origin)
