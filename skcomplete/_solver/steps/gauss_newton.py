"""Complete without normal equations: inexact Gauss-Newton on rows and columns together.

A sweep adds r^2 / 2 products for each cell. Here a step solves ``J'J move = J' residual`` by
conjugate gradients, and each product with J'J takes 4 r for each cell. Every line's own block of
J'J is about its count times the mean one, which is the preconditioner. Only the residual needs
float64.

There is no prior in this, so it is for long lines and for directions far above the noise.
"""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..._kernels.cells import NO_WEIGHTS, Cells
from ..._kernels.jacobian import pull_back
from ..._kernels.simd import aligned, padded
from ..._kernels.threads import run
from ..._lowrank.regression import regressors
from ..bayes.prior import LineSums
from ..data.blocks import Block
from ..fit import NEGLIGIBLE_NOISE, Fit, Lines
from .residuals import Residual, residuals

# Lines are long from about 80 cells each way. Shorter ones differ too much from the mean one.
LONG_LINES = 0.025
# A direction is far above the noise at this many times what it could fit of it.
FAR_ABOVE = 4.0
# A step leaves between these shares of the gradient: float32 allows no less.
MIN_FORCING, MAX_FORCING = 1e-4, 0.3
# If so many products do not get there, the lines are badly conditioned and need direct solves.
MAX_PRODUCTS = 60
# A table of a panel of columns takes this many bytes, so that three stay in a core's own cache.
PANEL_BYTES = 130_000
# Panels pay if a row has this many cells in each.
MIN_RUN = 16


def suits(fit: Fit, is_new: bool) -> bool:
    """Each line needs two cells an unknown. Where priors matter, steps only place new factors."""
    fewest = min(side.counts[side.counts > 0].min() for side in fit.sides)
    if fit.links or fit.scaling.sparsity > LONG_LINES or fewest < 2 * (fit.rank + 1):
        return False
    least = fit.noise_energy * (FAR_ABOVE if is_new else 1 / NEGLIGIBLE_NOISE)
    return bool(fit.rank and fit.energies.min() > least)


class _Part(NamedTuple):
    residual: Residual
    weights: np.ndarray  # the cells'
    rows: np.ndarray  # their regressors: white, and times the root of their weight


def gauss_newton(fit: Fit, tol: float) -> Fit | None:
    """One step; None if conjugate gradients do not converge."""
    whitenings = [np.linalg.inv(fit.regressor_root(side)).T for side in fit.sides]
    roots, n_rows = [np.sqrt(side.weights)[:, None] for side in fit.sides], len(fit.rows.means)
    rows, columns = (
        padded(regressors(side.means, fit.center) @ whitening * root, np.float32)
        for side, whitening, root in zip(fit.sides, whitenings, roots, strict=True)
    )
    parts = residuals(fit, fit.columns.weights).map(_part, rows, fit.outliers)
    counts = np.append(fit.rows.n_sound, fit.columns.n_sound)
    scales, unit = (np.maximum(counts, 1) ** -0.5).astype(np.float32)[:, None], fit.noise**0.5
    moves = aligned(len(counts), rows.shape[1], np.float32)

    def pull(factors: np.ndarray) -> np.ndarray:
        by_row, by_column = parts.sum(_pull_back, factors, columns, moves[:n_rows], moves[n_rows:])
        pulls = np.vstack([*by_row, by_column])
        return np.multiply(pulls, scales, out=pulls).ravel()

    def product(direction: np.ndarray) -> np.ndarray:
        np.multiply(direction.reshape(moves.shape), scales, out=moves)
        return pull(NO_WEIGHTS)

    # What the step leaves undone need be no less than what its linearisation gets wrong.
    forcing = np.clip(np.sqrt(fit.noise / fit.energies.min() / fit.rank), MIN_FORCING, MAX_FORCING)
    solution, has_failed = cg(
        LinearOperator((moves.size, moves.size), product, dtype=np.float32),
        pull((roots[0][:, 0] / unit).astype(np.float32)),
        rtol=forcing,
        atol=tol / unit / 2 * np.sqrt(fit.rows.counts.sum()),
        maxiter=MAX_PRODUCTS,
    )
    if has_failed:
        return None
    steps = np.split((solution.reshape(moves.shape) * scales)[:, : fit.rank + 1], [n_rows])
    for_rows, for_columns = (
        side.means + step @ whitening.T * (unit / root)
        for side, step, whitening, root in zip(
            fit.sides, steps, whitenings[::-1], roots, strict=True
        )
    )
    sums = fit.blocks.sum(_row_sums, for_rows, fit.rows.prior.coefficients, fit.rows.weights)
    moved = for_columns - fit.features @ fit.columns.prior.coefficients
    own = LineSums.of(
        fit.features, for_columns, moved, fit.columns.weights, fit.columns.counts, None
    )
    fit = replace(fit, rows=_moved(fit, fit.rows, for_rows, sums))
    fit = replace(fit, columns=_moved(fit, fit.columns, for_columns, own))
    return replace(fit, covariances=None, point_estimates=True)


def _moved(fit: Fit, side: Lines, means: np.ndarray, sums: LineSums) -> Lines:
    dof = np.minimum(side.counts, fit.rank + fit.center)
    prior = side.prior.learn(sums, np.eye(fit.rank + 1), fit.center)
    return replace(side, means=means, prior=prior, effective_dof=dof, unknown=np.zeros(len(dof)))


def _row_sums(
    block: Block, means: np.ndarray, coefficients: np.ndarray, weights: np.ndarray
) -> LineSums:
    means, weights, features = means[block.span], weights[block.span], block.features
    moved = means - features @ coefficients
    return LineSums.of(features, means, moved, weights, block.cells.counts, None)


def _part(residual: Residual, rows: np.ndarray, outliers: Cells) -> _Part:
    span, cells = residual.block.span, residual.block.cells
    if len(cells.weights):
        residual = residual._replace(values=residual.values / np.sqrt(cells.shares))
    return _Part(residual, cells.weights_from(outliers.span(span)), padded(rows[span], np.float32))


def _pull_back(
    part: _Part,
    factors: np.ndarray,
    columns: np.ndarray,
    row_moves: np.ndarray,
    column_moves: np.ndarray,
) -> tuple[list[np.ndarray], np.ndarray]:
    """J' times the residuals, each by its row's factor; or without factors, J'J times the moves."""
    block, by_row = part.residual.block, aligned(len(part.rows), columns.shape[1], np.float32)
    panel, cells = PANEL_BYTES // columns[0].nbytes, block.cells
    if cells.size * panel < MIN_RUN * cells.n_rows * cells.n_columns:
        panel = cells.n_columns

    def pull(span: tuple[slice, tuple[np.ndarray, ...]]) -> np.ndarray:
        (at, (indptr, indices, values, _)), by_column = (
            span,
            aligned(len(columns), columns.shape[1], np.float32),
        )
        given = part.weights, values if len(factors) else NO_WEIGHTS, factors[block.span][at]
        tables = part.rows[at], row_moves[block.span][at], columns, column_moves
        pull_back(
            indptr, indices, *given, *tables, panel, indptr[:-1].copy(), by_row[at], by_column
        )
        return by_column

    return [by_row], reduce(np.add, run(pull, part.residual.spans()))
