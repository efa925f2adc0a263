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
from ..._kernels.compiling import Arrays
from ..._kernels.jacobian import advance, pull_back
from ..._kernels.simd import aligned_like, padded, row_type
from ..._kernels.threads import run
from ..._lowrank.regression import regressors
from ..bayes.prior import LineSums, line_sums
from ..data.blocks import Block, Residual
from ..fit import NEGLIGIBLE_NOISE, Fit
from .rank import MIN_TOL
from .sparsify import sparsify

# Lines are long from about 80 cells each way. Shorter ones differ too much from the mean one.
LONG_LINES = 0.025
# A direction is far above the noise at this many times what it could fit of it.
FAR_ABOVE = 4.0
# A step leaves between these shares of the gradient: float32 allows no less.
MIN_FORCING, MAX_FORCING = 1e-4, 0.3
# If so many products do not get there, the lines are badly conditioned and need direct solves.
MAX_PRODUCTS = 60
# Steps follow each other, under the same weights, while each leaves under this share of the noise.
FAST = 0.1
# A table of a panel of columns takes this many bytes, so that three stay in a core's own cache.
PANEL_BYTES = 260_000
# Panels pay if a row has this many cells in each.
MIN_RUN = 16


def suits(fit: Fit, is_new: bool) -> bool:
    """Each line needs two cells an unknown. Where priors matter, steps only place new factors."""
    fewest = min(side.counts[side.counts > 0].min() for side in fit.sides)
    if fit.links or fit.scaling.sparsity > LONG_LINES or fewest < 2 * (fit.rank + 1):
        return False
    least = FAR_ABOVE * fit.noise_energy if is_new else fit.noise / NEGLIGIBLE_NOISE
    return bool(fit.rank and fit.energies.min() > least)


class _Side(NamedTuple):
    """Some lines' part in conjugate gradients, with unknowns times the root of their count."""

    regressors: np.ndarray  # white, and times the root of their weight
    roots: np.ndarray
    scales: np.ndarray
    state: np.ndarray  # the solution, the gradient, the direction and its product, each flat

    @classmethod
    def of(cls, design: np.ndarray, weights: np.ndarray, counts: np.ndarray) -> "_Side":
        roots = np.sqrt(weights).astype(np.float32).clip(np.finfo(np.float32).tiny)
        table = padded(design * roots[:, None], np.float32)
        scales = np.repeat((np.maximum(counts, 1) ** -0.5).astype(np.float32), table.shape[1])
        return cls(table, roots, scales, np.zeros((4, table.size), np.float32))

    def advanced(self, length: float, turn: float) -> tuple["_Side", np.ndarray]:
        """Also returns the lines' moves along the new direction."""
        state, moves = np.empty_like(self.state), aligned_like(self.regressors, zero=False)
        out = self.scales, state, moves.ravel()
        advance(self.state, np.float32(length), np.float32(turn), out)
        return self._replace(state=state), moves

    def take(self, pulls: np.ndarray) -> np.ndarray:
        """Write the product. Returns the sums that decide the next length and turn."""
        _, g, d, p = self.state
        np.multiply(pulls.ravel(), self.scales, out=p)
        return np.array([g @ g, d @ p, g @ p, p @ p], float)

    def step(self, length: float, back: np.ndarray) -> np.ndarray:
        solution = (self.state[0] + length * self.state[2]) * self.scales
        return solution.reshape(self.regressors.shape)[:, : len(back)] / self.roots[:, None] @ back


class _Part(NamedTuple):
    block: Block
    residuals: np.ndarray
    weights: np.ndarray  # the cells'
    rows: _Side


def gauss_newton(fit: Fit, tol: float) -> Fit | None:
    """None if conjugate gradients do not converge in the first step."""
    last = None
    while (moved := _step(fit, tol)) is not None:
        before, parts = fit.mean_square, moved.residuals()
        last = replace(moved, left_residuals=parts)
        fit = sparsify(last, parts, [side.weights for side in fit.sides], fit.limit)
        if not max(tol, MIN_TOL) ** 2 < fit.mean_square < FAST * before:
            break
        fit = replace(fit, noise=fit.noise * fit.mean_square / before)
    return last


def _step(fit: Fit, tol: float) -> Fit | None:
    of_rows, of_columns = (np.linalg.inv(fit.regressor_root(side)).T for side in fit.sides)
    unit, lines = fit.noise**0.5, fit.columns
    design = regressors(lines.means, fit.center) @ of_columns
    columns = _Side.of(design, lines.weights, lines.n_sound)
    given = (of_rows, fit.rows.weights, fit.rows.n_sound), fit.center, unit, fit.outliers
    parts = fit.residuals().map(_part, *given)

    # What the step leaves undone need be no less than what its linearisation gets wrong.
    forcing = np.clip(np.sqrt(fit.noise / fit.energies.min() / fit.rank), MIN_FORCING, MAX_FORCING)
    goal, length, turn = (tol / unit / 2) ** 2 * fit.rows.counts.sum(), 0.0, 0.0
    for n_done in range(MAX_PRODUCTS):
        columns, moves = columns.advanced(length, turn)
        tables = columns.regressors, columns.roots, moves
        parts, found = parts.update(_pull_back, tables, length, turn)
        pulls, sums = found
        size, bend, cross, square = map(float, sums + columns.take(pulls))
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
    lines = replace(lines, means=lines.means + columns.step(length, of_rows.T * unit))
    fit = replace(fit, blocks=blocks, columns=lines, covariances=None, left_residuals=None)
    same, both = np.eye(fit.rank + 1), zip(fit.sides, (row_sums, fit.column_sums()), strict=True)
    return replace(fit, point_estimates=True).with_sides(
        prior=[side.prior.learn(own, same, fit.center) for side, own in both],
        effective_dof=[np.minimum(side.counts, fit.rank + fit.center) for side in fit.sides],
        unknown=map(np.zeros, blocks.shape),
    )


def _moved_rows(
    part: _Part, length: float, back: np.ndarray, coefficients: np.ndarray, weights: np.ndarray
) -> tuple[Block, LineSums]:
    block = part.block
    means = block.means + part.rows.step(length, back)
    given = block.features, means, coefficients, weights[block.span], block.cells.counts
    return replace(block, means=means), line_sums(*given)


def _part(residual: Residual, lines: Arrays, center: bool, unit: float, outliers: Cells) -> _Part:
    whitening, weights, counts = lines
    block, span, cells = residual.block, residual.block.span, residual.block.cells
    values = residual.values / np.float32(unit)
    if len(cells.weights):
        values /= np.sqrt(cells.shares)
    rows = _Side.of(regressors(block.means, center) @ whitening, weights[span], counts[span])
    return _Part(block, values, cells.weights_from(outliers.span(span)), rows)


def _pull_back(part: _Part, columns: Arrays, length: float, turn: float) -> tuple[_Part, Arrays]:
    """J'J times the next direction; or before the first has a length, J' times the residuals."""
    (rows, moves), cells = part.rows.advanced(length, turn), part.block.cells
    by_row = aligned_like(moves)
    panel = PANEL_BYTES // columns[0][0].nbytes
    if cells.size * panel < MIN_RUN * cells.n_rows * cells.n_columns:
        panel = cells.n_columns

    def pull(span: tuple[slice, Arrays]) -> np.ndarray:
        (at, own), by_column = span, aligned_like(columns[0])
        sides = (rows.regressors[at], rows.roots[at], moves[at]), columns
        pull_back(own, sides, row_type(moves), panel, (own[0][:-1].copy(), by_row[at], by_column))
        return by_column

    runs = cells.runs(NO_WEIGHTS if length else part.residuals, part.weights)
    by_column = reduce(np.add, run(pull, runs))
    return part._replace(rows=rows), (by_column, rows.take(by_row))
