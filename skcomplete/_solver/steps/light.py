"""Complete in time that is linear in the rank: no line has a matrix of its own.

Each row takes steps of conjugate gradients from where it is. Then each column takes one step along
its preconditioned gradient, whose curvature a second pass measures, so that none can diverge.
`MeanField` stands in for the lines' covariances.
"""

from dataclasses import replace
from functools import partial, reduce
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import Blocks, add_sums
from ..._kernels.cells import Cells
from ..._kernels.compiling import Arrays
from ..._kernels.light import column_bends, step_rows
from ..._kernels.simd import aligned, aligned_like, padded, row_type
from ..._kernels.threads import run
from ..._lowrank.noise import column_strengths
from ..._lowrank.regression import regressors
from ..._lowrank.units import TINY
from ..bayes.prior import LineSums, Prior, line_sums
from ..data.blocks import Block, Residual
from ..fit import Fit, Lines
from .mean_field import MeanField
from .rank import SLOW

# Each side needs so many lines for each unknown, for the cells of a line to be like a random draw.
LINES_PER_UNKNOWN = 8
# Under this share of the signal, noise leaves the priors too weak to condition short lines.
MIN_NOISE_SHARE = 0.03
# A sweep repeats its passes while each leaves under this share of the residual, up to so many.
FAST, MAX_PASSES = 0.8, 4
# The rows will follow a column, so its step is this many times the best one for fixed rows.
RELAXATION = 1.7


def suits(fit: Fit) -> bool:
    n_lines = min(np.count_nonzero(side.counts) for side in fit.sides)
    is_noisy = fit.noise > MIN_NOISE_SHARE * fit.energies.sum() and fit.dtype is np.float32
    return bool(fit.is_large and is_noisy and n_lines >= LINES_PER_UNKNOWN * (fit.rank + 1))


class _Rule(NamedTuple):
    """What a block's rows need for a pass, beside the columns."""

    to_axes: np.ndarray
    from_axes: np.ndarray
    tables: np.ndarray
    kinds: np.ndarray
    coefficients: np.ndarray
    weights: np.ndarray
    outliers: Cells


class _Rows(NamedTuple):
    """A block after a pass."""

    residual: Residual
    table: np.ndarray  # its rows on their axes, laid out for the kernels
    weights: np.ndarray


def light_sweep(fit: Fit, moves_columns: bool = True) -> Fit:
    """Each side's prior is learned only if the columns move."""
    ridges, size = (fit.row_ridge(), fit.column_ridge()), fit.rank + 1
    of_rows = MeanField.of(fit, fit.rows, fit.columns, ridges[0])
    of_columns = MeanField.of(fit, fit.columns, fit.rows, ridges[1])
    tables = np.hstack([1 + of_rows.blurs, of_rows.scales]).reshape(-1, size)
    to_axes, tables = (padded(own, np.float32, size + 2) for own in (of_rows.inverse.T, tables))
    given = of_rows.kinds, fit.rows.prior.coefficients, fit.rows.weights, fit.outliers
    rule = _Rule(to_axes, of_rows.axes.T.astype(np.float32), tables, *given)
    columns, blocks = _Columns(fit, of_rows, of_columns), fit.blocks
    before = fit.rows.weights @ fit.rows.energies or np.inf
    for _ in range(MAX_PASSES if fit.rank else 1):
        residuals = None
        rows, pulled = blocks.update(_step_rows, rule, columns.design)
        blocks, (pulls, energy, sums) = rows.map(attrgetter("residual.block")), pulled
        gain = columns.step(rows, pulls) if moves_columns else 0
        if gain < SLOW * energy:  # the residuals are nearly those of the moved columns
            residuals = rows.map(attrgetter("residual"))
        del rows
        if energy - gain > FAST * before:
            break
        before = energy - gain

    fields = of_rows, of_columns
    dof = [field.effective_dof for field in fields]
    unknown = [fit.noise * n / np.maximum(s.counts, 1) for n, s in zip(dof, fit.sides, strict=True)]
    fit = fit.with_sides(effective_dof=dof, unknown=unknown)
    fit = replace(fit, blocks=blocks, covariances=None, left_residuals=residuals)
    if not moves_columns:
        return fit
    fit = replace(fit, columns=replace(fit.columns, means=columns.own @ of_columns.axes.T))
    priors = map(partial(_learned, fit), fit.sides, fields, (sums, fit.column_sums()), ridges)
    return fit.with_sides(prior=priors)


class _Columns:
    """The columns on their axes, while a sweep moves them."""

    def __init__(self, fit: Fit, of_rows: MeanField, field: MeanField) -> None:
        lines, size = fit.columns, fit.rank + 1
        self.relaxation = RELAXATION if fit.rank and fit.search.age else 1.0
        self.weights, self.own = lines.weights, (lines.means @ field.inverse.T).astype(np.float32)
        centres = fit.features @ (lines.prior.coefficients @ field.inverse.T)
        self.centres = centres.astype(np.float32)
        self.strengths = column_strengths(lines.weights).astype(np.float32)[:, None]
        self.scales = 1 / (self.strengths - 1 + 1 / field.scales.astype(np.float32)[field.kinds])
        # A move of a column changes its row of the design by this much.
        to_design = np.hstack([field.axes[1:].T @ of_rows.axes[1:], field.axes[:1].T * fit.center])
        self.to_design = padded(to_design, np.float32, size + 2)
        design = regressors(lines.means, fit.center) @ of_rows.axes
        self.design = padded(design, np.float32, size + 2)
        self.design[:, size], self.design[:, size + 1] = lines.means[:, 0], lines.weights
        self.blurs = np.zeros_like(self.design)
        self.blurs[:, :size] = of_rows.seen_by(self.design[:, :size], lines.weights)
        self.blurs *= (fit.noise * lines.n_sound).astype(np.float32)[:, None]

    def step(self, rows: Blocks[_Rows], pulls: np.ndarray) -> float:
        """Returns by how much that lowers the energy."""
        slopes = (pulls - self.blurs * self.design) @ self.to_design.T
        slopes += self.strengths * (self.centres - self.own)
        direction, moves = self.scales * slopes, aligned_like(self.design, zero=False)
        bends = rows.sum(_bends, np.matmul(direction, self.to_design, out=moves))
        bends += np.einsum("ij,ij->i", self.blurs * moves, moves)
        bends += np.einsum("ij,ij->i", self.strengths * direction, direction)
        falls = np.einsum("ij,ij->i", slopes, direction)
        lengths = self.relaxation * falls / np.maximum(bends, TINY)
        self.own += lengths.astype(np.float32)[:, None] * direction
        moves *= lengths.astype(np.float32)[:, None]
        self.design = np.add(self.design, moves, out=aligned_like(moves, zero=False))
        return float(self.weights * falls @ lengths)


def _learned(fit: Fit, side: Lines, field: MeanField, sums: LineSums, ridge: np.ndarray) -> Prior:
    spread, cell_spread = (fit.noise * field.summed(n) for n in (side.counts > 0, side.counts))
    sums = sums._replace(spread=spread, cell_spread=cell_spread)
    return side.prior.learn(sums, ridge / fit.noise, fit.center)


def _step_rows(
    block: Block, rule: _Rule, design: np.ndarray
) -> tuple[_Rows, tuple[np.ndarray, float, LineSums]]:
    cells, size, outliers = block.cells, len(rule.to_axes), rule.outliers.span(block.span)
    weights, kinds = rule.weights[block.span].copy(), rule.kinds[block.span].copy()
    table = aligned(cells.n_rows, size + 2, np.float32, zero=False)
    means, errors = np.empty((cells.n_rows, size), np.float32), np.empty(cells.size, np.float32)
    to_centres = (rule.coefficients @ rule.to_axes).astype(np.float32)

    def step(at: slice) -> tuple[np.ndarray, float]:
        part, pulls = cells.span(at), aligned_like(design)
        np.matmul(block.means[at].astype(np.float32, copy=False), rule.to_axes, out=table[at])
        table[at, size] = 1
        centres = block.features[at].astype(np.float32, copy=False) @ to_centres
        own = part.weights_from(outliers.span(at))
        own = own if len(own) else np.ones(part.size, np.float32)
        given = (part.indptr, part.indices, part.values, own), design, size, row_type(design)
        scratch = np.empty(part.counts.max(initial=0), np.float32)
        out = scratch, errors[cells.indptr[at.start] : cells.indptr[at.stop]], table[at], pulls
        energy = step_rows(*given, (kinds[at], rule.tables, centres, weights[at]), out)
        np.matmul(table[at, :size], rule.from_axes, out=means[at])
        return pulls, energy

    pulls, energy = reduce(add_sums, run(step, cells.scatter_chunks))
    sums = line_sums(block.features, means, rule.coefficients, weights, cells.effective_counts)
    errors = errors * np.sqrt(cells.shares) if len(cells.weights) else errors
    rows = _Rows(Residual(replace(block, means=means), errors), table, weights)
    return rows, (pulls, energy, sums)


def _bends(rows: _Rows, moves: np.ndarray) -> np.ndarray:
    """Outliers count in full here, which only shortens a step."""

    def add(span: tuple[slice, Arrays]) -> np.ndarray:
        (at, cells), bends = span, np.zeros(len(moves))
        column_bends(cells, (rows.table[at], rows.weights[at], moves), row_type(moves), bends)
        return bends

    return reduce(np.add, run(add, rows.residual.runs()))
