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

from ..._kernels.cells import NO_WEIGHTS, Cells
from ..._kernels.jacobian import pull_back
from ..._kernels.simd import aligned_like, padded, row_type
from ..._kernels.threads import run
from ..._lowrank.frozen import Frozen
from ..._lowrank.regression import regressors
from ..bayes.prior import LineSums, line_sums
from ..data.blocks import Block
from ..fit import NEGLIGIBLE_NOISE, Fit
from .residuals import residual, residual_columns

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


class _Side(NamedTuple):
    """Some lines' part in conjugate gradients, with unknowns times the root of their count."""

    regressors: np.ndarray  # white, and times the root of their weight
    scales: np.ndarray
    solution: np.ndarray
    gradient: np.ndarray
    direction: np.ndarray
    product: np.ndarray

    @classmethod
    def of(cls, design: np.ndarray, weights: np.ndarray, counts: np.ndarray) -> "_Side":
        table = padded(design * np.sqrt(weights)[:, None], np.float32)
        scales = (np.maximum(counts, 1) ** -0.5).astype(np.float32)[:, None]
        return cls(table, scales, *[np.zeros_like(table)] * 4)

    def advanced(self, length: float, turn: float) -> "_Side":
        gradient = self.gradient - length * self.product
        solution, direction = (
            self.solution + length * self.direction,
            gradient + turn * self.direction,
        )
        return self._replace(solution=solution, gradient=gradient, direction=direction)

    def moves(self) -> np.ndarray:
        moves = aligned_like(self.direction, zero=False)
        return np.multiply(self.direction, self.scales, out=moves)

    def with_pulls(self, pulls: np.ndarray) -> tuple["_Side", np.ndarray]:
        """Also returns the sums that decide the next length and turn."""
        product, gradient = pulls * self.scales, self.gradient
        pairs = (
            (gradient, gradient),
            (self.direction, product),
            (gradient, product),
            (product, product),
        )
        return self._replace(product=product), np.array([np.vdot(*pair) for pair in pairs], float)


class _Part(NamedTuple):
    block: Block
    residuals: np.ndarray
    weights: np.ndarray  # the cells'
    rows: _Side


def gauss_newton(fit: Fit, tol: float) -> Fit | None:
    """One step; None if conjugate gradients do not converge."""
    of_rows, of_columns = (np.linalg.inv(fit.regressor_root(side)).T for side in fit.sides)
    unit, lines = fit.noise**0.5, fit.columns
    columns = _Side.of(
        regressors(lines.means, fit.center) @ of_columns, lines.weights, lines.n_sound
    )
    given = of_rows, fit.center, unit, fit.rows.weights, fit.rows.n_sound, fit.outliers
    parts = fit.blocks.map(_part, residual_columns(fit, lines.weights), *given)

    # What the step leaves undone need be no less than what its linearisation gets wrong.
    forcing = np.clip(np.sqrt(fit.noise / fit.energies.min() / fit.rank), MIN_FORCING, MAX_FORCING)
    goal, length, turn = (tol / unit / 2) ** 2 * fit.rows.counts.sum(), 0.0, 0.0
    for n_done in range(MAX_PRODUCTS):
        columns = columns.advanced(length, turn)
        parts, found = parts.update(_pull_back, columns.regressors, columns.moves(), length, turn)
        pulls, sums = found
        columns, own = columns.with_pulls(pulls)
        size, bend, cross, square = map(float, sums + own)
        if n_done == 0:  # that product was the gradient
            goal, length = max(goal, forcing**2 * square), -1.0
            if square > goal:
                continue
            break
        if not bend > 0:
            return None
        length = size / bend
        left = size - 2 * length * cross + length**2 * square
        if left <= goal:
            break
        turn = left / size
    else:
        return None

    given_rows = of_columns.T * unit, fit.rows.prior.coefficients, fit.rows.weights
    blocks, row_sums = parts.update(_moved_rows, length, *given_rows)
    means = lines.means + _step(columns, length, of_rows.T * unit, lines.weights)
    both = (
        row_sums,
        line_sums(fit.features, means, lines.prior.coefficients, lines.weights, lines.counts),
    )
    same, size = np.eye(fit.rank + 1), fit.rank + fit.center
    fit = replace(fit, blocks=blocks, columns=replace(lines, means=means), covariances=None)
    return replace(fit, point_estimates=True).with_sides(
        prior=[
            s.prior.learn(own, same, fit.center) for s, own in zip(fit.sides, both, strict=True)
        ],
        effective_dof=[np.minimum(side.counts, size) for side in fit.sides],
        unknown=map(np.zeros, blocks.shape),
    )


def _step(side: _Side, length: float, back: np.ndarray, weights: np.ndarray) -> np.ndarray:
    solution = (side.solution + length * side.direction) * side.scales
    return solution[:, : len(back)] @ back / np.sqrt(weights)[:, None]


def _moved_rows(
    part: _Part, length: float, back: np.ndarray, coefficients: np.ndarray, weights: np.ndarray
) -> tuple[Block, LineSums]:
    block = part.block
    means = block.means + _step(part.rows, length, back, weights[block.span])
    given = block.features, means, coefficients, weights[block.span], block.cells.counts
    return replace(block, means=means), line_sums(*given)


def _part(
    block: Block,
    columns: Frozen,
    whitening: np.ndarray,
    center: bool,
    unit: float,
    weights: np.ndarray,
    counts: np.ndarray,
    outliers: Cells,
) -> _Part:
    span, cells, values = block.span, block.cells, residual(block, columns).values
    values *= np.repeat((np.sqrt(weights[span]) / unit).astype(np.float32), cells.counts)
    if len(cells.weights):
        values /= np.sqrt(cells.shares)
    rows = _Side.of(regressors(block.means, center) @ whitening, weights[span], counts[span])
    return _Part(block, values, cells.weights_from(outliers.span(span)), rows)


def _pull_back(
    part: _Part, columns: np.ndarray, column_moves: np.ndarray, length: float, turn: float
) -> tuple[_Part, tuple[np.ndarray, np.ndarray]]:
    """J'J times the next direction; or before the first has a length, J' times the residuals."""
    rows, cells = part.rows.advanced(length, turn), part.block.cells
    moves, by_row = rows.moves(), aligned_like(rows.regressors)
    panel = PANEL_BYTES // columns[0].nbytes
    if cells.size * panel < MIN_RUN * cells.n_rows * cells.n_columns:
        panel = cells.n_columns

    def pull(at: slice) -> np.ndarray:
        indptr, by_column = (
            cells.indptr[at.start : at.stop + 1],
            aligned_like(columns),
        )
        given = indptr, cells.indices, part.weights, NO_WEIGHTS if length else part.residuals
        tables = rows.regressors[at], moves[at], columns, column_moves, row_type(columns)
        pull_back(*given, *tables, panel, indptr[:-1].copy(), by_row[at], by_column)
        return by_column

    by_column = reduce(np.add, run(pull, cells.scatter_chunks))
    rows, sums = rows.with_pulls(by_row)
    return part._replace(rows=rows), (by_column, sums)
