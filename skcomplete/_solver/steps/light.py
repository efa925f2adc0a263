"""Complete in time that is linear in the rank: no line has a matrix of its own.

Each row takes steps of conjugate gradients from where it is. Then each column takes one step along
its preconditioned gradient, of a length that a second pass measures, so none can overshoot.
`MeanField` stands in for the lines' covariances.
"""

from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import Blocks, add_sums
from ..._kernels.cells import Cells
from ..._kernels.light import column_bends, step_rows
from ..._kernels.simd import aligned, aligned_like, padded, row_type
from ..._kernels.threads import run
from ..._lowrank.noise import column_strengths
from ..._lowrank.regression import regressors
from ..._lowrank.units import TINY
from ..bayes.prior import LineSums, Prior, line_sums
from ..data.blocks import Block
from ..fit import Fit, Lines
from .mean_field import MeanField

# Each side needs so many lines for each unknown, for the cells of a line to be like a random draw.
LINES_PER_UNKNOWN = 8
# Under this share of the signal, noise leaves the priors too weak to condition short lines.
MIN_NOISE_SHARE = 0.03
# A sweep repeats its passes while each leaves under this share of the residual, up to so many.
FAST, MAX_PASSES = 0.8, 4


def suits(fit: Fit) -> bool:
    n_lines = min(np.count_nonzero(side.counts) for side in fit.sides)
    is_noisy = fit.noise > MIN_NOISE_SHARE * fit.energies.sum() and fit.dtype is np.float32
    return bool(fit.is_large and is_noisy and n_lines >= LINES_PER_UNKNOWN * (fit.rank + 1))


class _Rows(NamedTuple):
    """A block's rows on their axes, laid out for the kernels."""

    block: Block
    outliers: Cells
    weights: np.ndarray
    kinds: np.ndarray
    centres: np.ndarray  # the prior means
    table: np.ndarray

    def span(self, at: slice) -> tuple[Cells, np.ndarray]:
        """Some rows' cells, and the weights of those. Keeping all would take too much memory."""
        cells = self.block.cells.span(at)
        weights = cells.weights_from(self.outliers.span(at))
        return cells, weights if len(weights) else np.ones(cells.size, np.float32)


def light_sweep(fit: Fit, moves_columns: bool = True) -> Fit:
    """Each side's prior is learned only if the columns move."""
    ridges, size = (fit.row_ridge(), fit.column_ridge()), fit.rank + 1
    of_rows, of_columns = fields = [
        *map(partial(MeanField.of, fit), fit.sides, fit.sides[::-1], ridges)
    ]
    given = fit.rows.prior.coefficients, fit.rows.weights, of_rows.kinds, fit.outliers
    rows = fit.blocks.map(_laid_out, of_rows.inverse.T.astype(np.float32), *given)
    tables = np.hstack([1 + of_rows.blurs, of_rows.scales]).reshape(-1, size)
    tables = padded(tables, np.float32, size + 2)
    columns, before = _Columns(fit, of_rows, of_columns), np.inf
    for _ in range(MAX_PASSES if fit.rank else 1):
        rows, pulled = rows.update(_step_rows, columns.design, size, tables)
        pulls, energy = pulled
        if moves_columns:
            columns.step(rows, pulls)
        if energy > FAST * before:
            break
        before = energy

    blocks, sums = rows.update(_put_back, of_rows.axes.T.astype(np.float32), given[0])
    dof = [field.effective_dof for field in fields]
    unknown = (
        fit.noise * dof[0] / np.maximum(fit.rows.counts, 1),
        fit.noise * dof[1] / np.maximum(fit.columns.counts, 1),
    )
    fit = replace(
        fit.with_sides(effective_dof=dof, unknown=unknown), blocks=blocks, covariances=None
    )
    if not moves_columns:
        return fit
    lines = replace(fit.columns, means=columns.own @ of_columns.axes.T)
    own = line_sums(
        fit.features, lines.means, lines.prior.coefficients, lines.weights, lines.counts
    )
    priors = map(partial(_learned, fit), fit.sides, fields, (sums, own), ridges)
    return replace(fit, columns=lines).with_sides(prior=priors)


class _Columns:
    """The columns on their axes, while a sweep moves them."""

    def __init__(self, fit: Fit, of_rows: MeanField, field: MeanField) -> None:
        lines, size = fit.columns, fit.rank + 1
        self.own = (lines.means @ field.inverse.T).astype(np.float32)
        centres = fit.features @ (lines.prior.coefficients @ field.inverse.T)
        self.centres = centres.astype(np.float32)
        self.strengths = column_strengths(lines.weights).astype(np.float32)[:, None]
        self.scales = 1 / (self.strengths - 1 + 1 / field.scales.astype(np.float32)[field.kinds])
        # A move of a column changes its row of the design by this much.
        to_design = np.hstack([field.axes[1:].T @ of_rows.axes[1:], field.axes[:1].T * fit.center])
        self.to_design = padded(to_design, np.float32, size + 2)
        self.design = padded(
            regressors(lines.means, fit.center) @ of_rows.axes, np.float32, size + 2
        )
        self.design[:, size], self.design[:, size + 1] = lines.means[:, 0], lines.weights
        self.blurs = np.zeros_like(self.design)
        self.blurs[:, :size] = of_rows.seen_by(self.design[:, :size], lines.weights)
        self.blurs *= (fit.noise * lines.n_sound).astype(np.float32)[:, None]

    def step(self, rows: Blocks[_Rows], pulls: np.ndarray) -> None:
        slopes = (pulls - self.blurs * self.design) @ self.to_design.T
        slopes += self.strengths * (self.centres - self.own)
        direction, moves = self.scales * slopes, aligned_like(self.design, zero=False)
        bends = rows.sum(_bends, np.matmul(direction, self.to_design, out=moves))
        bends += np.einsum("ij,ij->i", self.blurs * moves, moves)
        bends += np.einsum("ij,ij->i", self.strengths * direction, direction)
        lengths = np.einsum("ij,ij->i", slopes, direction) / np.maximum(bends, TINY)
        self.own += lengths.astype(np.float32)[:, None] * direction
        moves *= lengths.astype(np.float32)[:, None]
        self.design = np.add(self.design, moves, out=aligned_like(moves, zero=False))


def _learned(fit: Fit, side: Lines, field: MeanField, sums: LineSums, ridge: np.ndarray) -> Prior:
    spread, cell_spread = (fit.noise * field.summed(n) for n in (side.counts > 0, side.counts))
    sums = sums._replace(spread=spread, cell_spread=cell_spread)
    return side.prior.learn(sums, ridge / fit.noise, fit.center)


def _laid_out(
    block: Block,
    to_axes: np.ndarray,
    coefficients: np.ndarray,
    weights: np.ndarray,
    kinds: np.ndarray,
    outliers: Cells,
) -> _Rows:
    size, dtype, span = len(to_axes), to_axes.dtype, block.span
    to_table = padded(to_axes, dtype, size + 2)
    table, centres = (aligned(block.cells.n_rows, size + 2, dtype, zero=False) for _ in range(2))
    np.matmul(block.means.astype(dtype, copy=False), to_table, out=table)
    np.matmul(
        block.features.astype(dtype, copy=False),
        (coefficients @ to_table).astype(dtype),
        out=centres,
    )
    table[:, size] = 1
    return _Rows(
        block, outliers.span(span), weights[span].copy(), kinds[span].copy(), centres, table
    )


def _step_rows(
    rows: _Rows, design: np.ndarray, size: int, tables: np.ndarray
) -> tuple[_Rows, tuple[np.ndarray, float]]:
    cells, table = rows.block.cells, aligned_like(rows.table, zero=False)

    def step(at: slice) -> tuple[np.ndarray, float]:
        (part, weights), pulls = rows.span(at), aligned_like(design)
        scratch = np.empty((2, part.counts.max(initial=0)), design.dtype)
        given = *part.for_kernels(weights), design, size
        own = rows.kinds[at], tables, rows.centres[at], rows.weights[at], row_type(design)
        return pulls, step_rows(*given, *own, *scratch, rows.table[at], table[at], pulls)

    return rows._replace(table=table), reduce(add_sums, run(step, cells.scatter_chunks))


def _bends(rows: _Rows, moves: np.ndarray) -> np.ndarray:
    def add(at: slice) -> np.ndarray:
        (part, weights), bends = rows.span(at), np.zeros(len(moves))
        given = part.indptr, part.indices, weights, rows.table[at], rows.weights[at]
        column_bends(*given, moves, row_type(moves), bends)
        return bends

    return reduce(np.add, run(add, rows.block.cells.scatter_chunks))


def _put_back(
    rows: _Rows, from_axes: np.ndarray, coefficients: np.ndarray
) -> tuple[Block, LineSums]:
    block = replace(rows.block, means=rows.table[:, : len(from_axes)] @ from_axes)
    given = block.features, block.means, coefficients, rows.weights, block.cells.effective_counts
    return block, line_sums(*given)
