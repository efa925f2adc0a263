"""Complete without normal equations: inexact Gauss-Newton on rows and columns together.

A sweep adds r^2 / 2 products for each cell. Here a step solves ``J'J move = J' residual`` by
conjugate gradients, and each product with J'J takes 4 r for each cell. Every line's own block of
J'J is about its count times the mean one, which is the preconditioner. Only the residual needs
float64.

There is no prior in this, so it is for long lines and for directions far above the noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import Blocks, add_sums
from ..._kernels.jacobian import pull_back
from ..._kernels.residuals import tally
from ..._kernels.simd import aligned, padded
from ..._kernels.threads import run
from ..._lowrank.frozen import Frozen
from ..._lowrank.regression import Solved, regressors
from ..bayes.learning import ColumnFit, RowSums, Sweep, learn
from ..bayes.prior import LineSums
from ..bayes.state import State
from ..data.blocks import Block

# Lines are long from about 80 cells each way. Shorter ones differ too much from the mean one.
LONG_LINES = 0.025
# A direction is far above the noise at this many times what it could fit of it.
FAR_ABOVE = 4.0
# A step leaves between these shares of the gradient: float32 allows no less.
MIN_FORCING, MAX_FORCING = 1e-4, 0.3
# If so many products do not get there, the lines are badly conditioned and need direct solves.
MAX_PRODUCTS = 60
# The three tables of a panel of columns take this many bytes, and stay in a core's own cache.
PANEL_BYTES = 400_000
# Panels pay if a row has this many cells in each.
MIN_RUN = 16


def suits(state: State) -> bool:
    mean_count = 2 / state.sparsity
    if state.has_seams or state.sparsity > LONG_LINES or mean_count < 2 * state.long_line:
        return False
    return bool(state.rank and state.energies.min() > FAR_ABOVE * state.noise_energy)


def long_columns(blocks: Blocks[Block], state: State) -> tuple[np.ndarray, bool]:
    """Each long column's cells in long rows; and whether those are all the cells."""
    counts, n_cells = blocks.sum(_column_counts, state.long_line)
    counts = counts * (counts >= state.long_line)
    return counts, bool(counts.sum() == n_cells)


def gauss_newton(
    blocks: Blocks[Block], state: State, counts: np.ndarray, tol: float
) -> Iterator[Sweep]:
    """Yield step after step from ``state.rows``, for as long as they suit and lower the residual.

    Short rows take no part, and stay as they are. So do columns without ``counts``, or no anchors.
    """
    weights = state.weights * (state.anchors & (counts > 0))
    fits, sweep = _measure(blocks, state, weights, counts)
    if sweep.residual <= tol:
        yield sweep
    state = replace(state, noise=sweep.fitted_noise)
    while moved := _step(fits, state, weights, counts, tol):
        weights = sweep.state.weights * (weights > 0)
        before, (fits, sweep) = sweep, _measure(blocks, moved, weights, counts)
        if not sweep.residual < before.residual:
            return
        yield sweep
        if not suits(state := sweep.state):
            return


class _Fit(NamedTuple):
    """How well a block's rows fit."""

    block: Block
    means: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray  # times the root of the column's weight
    sums: tuple[RowSums, np.ndarray, list[np.ndarray]]  # with the columns' energies, and errors


def _column_counts(block: Block, long_line: int) -> tuple[np.ndarray, int]:
    cells, is_long = block.cells, block.counts >= long_line
    of_long = cells if is_long.all() else cells.keep(np.repeat(is_long, cells.counts))
    return of_long.column_counts(), cells.size


def _measure(
    blocks: Blocks[Block], state: State, weights: np.ndarray, counts: np.ndarray
) -> tuple[Blocks[_Fit], Sweep]:
    state = replace(state, point_estimates=True, covariances=None)
    assert state.rows is not None
    frozen, t_dof = replace(state.frozen(), weights=weights), state.weighted * state.row_t_dof
    given = state.rows, state.row_prior.coefficients, t_dof, state.long_line
    fits = blocks.map(_fit, frozen, *given)
    rows, energies, errors = fits.sum(_sums)
    prior_means, anchors = state.features @ state.column_prior.coefficients, weights > 0
    solved = Solved.given(state.means, prior_means, energies / np.where(anchors, weights, 1))
    effective_dof = solved.effective_dof(frozen.ridge, counts, state.center)
    lines = LineSums.of(state.features, solved, weights, 1.0 * anchors, counts, effective_dof)
    columns = ColumnFit(state.means, None, solved.energies, effective_dof, lines, counts * anchors)
    return fits, learn(state, rows, columns, errors, rounding=0.0)


def _fit(
    block: Block,
    frozen: Frozen,
    rows: np.ndarray,
    coefficients: np.ndarray,
    t_dof: float,
    long_line: int,
) -> _Fit:
    cells, means, weights = block.cells, rows[block.span], np.empty(block.cells.n_rows)
    residuals, counts = np.empty(cells.size, np.float32), block.counts * (block.counts >= long_line)
    errors = np.empty(0 if block.hidden is None else block.hidden.size, np.float32)
    design, unweighted = frozen.design, frozen.unweighted

    def measure(at: slice) -> tuple[RowSums, np.ndarray]:
        energies, features = design.energies(cells, at, means[at], residuals), block.features[at]
        solved = Solved.given(means[at], features @ coefficients, energies)
        weights[at], sums = RowSums.of(solved, frozen, features, counts[at], t_dof, len(rows))
        if block.hidden is not None:
            unweighted.energies(block.hidden, at, means[at], errors)
        by_row, by_column = np.empty((len(energies), 3)), np.zeros((cells.n_columns, 3))
        matrix = cells.indptr[at.start : at.stop + 1], cells.indices, residuals
        tally(*matrix, weights[at], frozen.weights, np.inf, np.inf, by_row, by_column)
        return sums, by_column[:, 1]

    sums = reduce(add_sums, run(measure, cells.scatter_chunks))
    return _Fit(block, means, weights, residuals, (*sums, [errors]))


def _sums(fit: _Fit) -> tuple[RowSums, np.ndarray, list[np.ndarray]]:
    return fit.sums


class _Search(NamedTuple):
    """One side's part of conjugate gradients, on axes where the preconditioner is the identity."""

    scales: np.ndarray  # one over the root of each line's count, as a column
    solution: np.ndarray
    residual: np.ndarray
    direction: np.ndarray
    product: np.ndarray  # with the direction

    @classmethod
    def start(cls, gradient: np.ndarray, counts: np.ndarray) -> "_Search":
        scales = (1 / np.sqrt(np.maximum(counts, 1))).astype(np.float32)[:, None]
        zeros = np.zeros_like(gradient)
        return cls(scales, zeros, gradient * scales, zeros, zeros)

    def advanced(self, length: float, turn: float) -> tuple["_Search", np.ndarray]:
        """Also returns the new direction as a move, whose product is yet to be given."""
        residual = self.residual - length * self.product
        direction = residual + turn * self.direction
        move = aligned(len(direction), direction.shape[1], np.float32, zero=False)
        np.multiply(direction, self.scales, out=move)
        solution = self.solution + length * self.direction
        return _Search(self.scales, solution, residual, direction, move), move

    def given(self, product: np.ndarray) -> "_Search":
        return self._replace(product=np.multiply(product, self.scales, out=product))

    def dots(self) -> np.ndarray:
        pairs = (self.residual,) * 2, (self.direction, self.product), (self.product,) * 2
        return np.array([np.vdot(*pair) for pair in pairs], float)


@dataclass(frozen=True)
class _Rows:
    """A block's rows within one step."""

    fit: _Fit
    table: np.ndarray  # their regressors: white, and times the root of their weight
    search: _Search
    sums: tuple[np.ndarray, np.ndarray]  # the columns' product, and the rows' dot products


def _step(
    fits: Blocks[_Fit], state: State, weights: np.ndarray, counts: np.ndarray, tol: float
) -> State | None:
    """None if conjugate gradients do not converge."""
    for_columns, for_rows = (np.linalg.inv(root).T for root in state.regressor_roots())
    roots, unit = np.sqrt(weights)[:, None], state.noise**0.5
    table = padded(regressors(state.means, state.center) @ for_rows * roots, np.float32)
    rows = fits.map(_start, table, for_columns, state.center, unit)
    gradient, dots = rows.sum(_products)
    search = _Search.start(gradient, counts)

    # What the step leaves undone need be no less than what its linearisation gets wrong.
    forcing = np.clip(
        state.noise / state.energies.min() / state.rank, MIN_FORCING**2, MAX_FORCING**2
    )
    size = float((dots + search.dots())[0])
    goal, length, turn = max(forcing * size, (tol / unit / 2) ** 2 * counts.sum()), 0.0, 0.0
    for _ in range(MAX_PRODUCTS):
        rows = rows.map(_advance, length, turn, table, (moved := search.advanced(length, turn))[1])
        product, dots = rows.sum(_products)
        search = moved[0].given(product)
        size, bend, squared = map(float, dots + search.dots())
        if not bend > 0:
            return None
        length = size / bend
        turn = length**2 * squared / size - 1  # the next squared residual, over this one
        if turn * size <= goal:
            assert state.rows is not None
            back = for_rows.T * unit
            moves = np.concatenate(rows.collect(_row_moves, length, back))
            means = state.means + _moves(search, length, weights, for_columns.T * unit)
            return replace(state, means=means, rows=state.rows + moves)
    return None


def _start(
    fit: _Fit, columns: np.ndarray, whitening: np.ndarray, center: bool, unit: float
) -> _Rows:
    roots = np.sqrt(fit.weights)
    table = padded(regressors(fit.means, center) @ whitening * roots[:, None], np.float32)
    factors = (roots / unit).astype(np.float32)
    by_row, by_column = _pull_back(fit, fit.residuals, factors, table, table, columns, columns)
    search = _Search.start(by_row, fit.block.counts)
    return _Rows(fit, table, search, (by_column, search.dots()))


def _advance(
    rows: _Rows, length: float, turn: float, columns: np.ndarray, column_move: np.ndarray
) -> _Rows:
    (search, move), none = rows.search.advanced(length, turn), np.empty(0, np.float32)
    by_row, by_column = _pull_back(rows.fit, none, none, rows.table, move, columns, column_move)
    search = search.given(by_row)
    return _Rows(rows.fit, rows.table, search, (by_column, search.dots()))


def _pull_back(
    fit: _Fit,
    residuals: np.ndarray,
    factors: np.ndarray,
    rows: np.ndarray,
    row_moves: np.ndarray,
    columns: np.ndarray,
    column_moves: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    cells, by_row = fit.block.cells, aligned(len(rows), rows.shape[1], np.float32)
    panel = PANEL_BYTES // (3 * columns[0].nbytes)
    if cells.size * panel < MIN_RUN * cells.n_rows * cells.n_columns:
        panel = cells.n_columns

    def pull(at: slice) -> np.ndarray:
        indptr = cells.indptr[at.start : at.stop + 1]
        by_column = aligned(len(columns), columns.shape[1], np.float32)
        tables = rows[at], row_moves[at], columns, column_moves
        out = indptr[:-1].copy(), by_row[at], by_column
        pull_back(indptr, cells.indices, residuals, factors[at], *tables, panel, *out)
        return by_column

    first, *others = run(pull, cells.scatter_chunks)
    for other in others:
        first += other
    return by_row, first


def _products(rows: _Rows) -> tuple[np.ndarray, np.ndarray]:
    return rows.sums


def _row_moves(rows: _Rows, length: float, back: np.ndarray) -> np.ndarray:
    return _moves(rows.search, length, rows.fit.weights, back)


def _moves(search: _Search, length: float, weights: np.ndarray, back: np.ndarray) -> np.ndarray:
    """After the last step along the direction, and in the lines' own parameters."""
    solution = (search.solution + length * search.direction)[:, : len(back)]
    roots = np.sqrt(np.where(weights > 0, weights, np.inf))[:, None]
    return solution * (search.scales / roots) @ back
