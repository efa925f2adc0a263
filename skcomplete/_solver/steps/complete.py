"""Complete (Algorithm 7): regress every row on the columns, then every column on the rows.

The regressions are variational Bayes, with the formulas of ``docs/method.md``. The priors are
learned along the way, so the ridge suits noisy data and vanishes on exact data.
"""

from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple, TypeVar

import numpy as np

from ..._kernels.blocks import add_sums
from ..._kernels.cells import Cells
from ..._kernels.simd import aligned
from ..._kernels.threads import run
from ..._lowrank.frozen import Frozen
from ..._lowrank.noise import column_strengths
from ..._lowrank.outliers import regress_robustly
from ..._lowrank.packing import pack_for_trace, packed_size
from ..._lowrank.regression import Design, Solved, line_chunks, regress
from ..bayes.prior import LineSums
from ..data.blocks import Block, Tile, add_equations, column_equations, tiles_of
from ..fit import Fit, Lines
from .light import light_sweep, suits

Side = TypeVar("Side", bound=Lines)


class _Regressed(NamedTuple):
    """Runs of lines. Adding two joins them."""

    effective_dof: list[np.ndarray]
    unknown: list[np.ndarray]

    @classmethod
    def of(
        cls, solved: Solved, counts: np.ndarray, ridge: np.ndarray, moments: np.ndarray
    ) -> "_Regressed":
        """``moments`` are those of the lines that they cross, times the noise."""
        assert solved.inverses is not None
        unknown = solved.strengths * (solved.inverses @ pack_for_trace(moments))
        dof = solved.effective_dof(ridge, counts, True)
        return cls([dof], [np.maximum(unknown, 0)])

    def written_to(self, side: Side, fit: Fit) -> Side:
        """Covariances allow for what a line's cells leave open. Without them, its weight has to."""
        dof, unknown = map(np.concatenate, self)
        if not fit.point_estimates:
            unknown = fit.noise * dof / np.maximum(side.counts, 1)
        return replace(side, effective_dof=dof, unknown=unknown)


def complete(fit: Fit, in_full: bool = False) -> Fit:
    """One sweep."""
    if suits(fit) and not in_full:
        return light_sweep(fit)
    if fit.is_light and fit.is_large:
        fit = with_covariances(fit)
    frozen, prior = fit.frozen(), fit.rows.prior
    given = prior.coefficients, fit.noise * fit.columns.prior.moments(fit.center), fit.rows.weights
    blocks, found = fit.origin.update(_sweep_block, frozen, *given, fit.outliers)
    rows, sums, equations = found
    prior = prior.learn(sums, frozen.ridge / fit.noise, fit.center)
    fit = _regress_columns(fit, equations)
    return replace(fit, blocks=blocks, rows=replace(rows.written_to(fit.rows, fit), prior=prior))


def with_rows(fit: Fit) -> Fit:
    """Find the rows from columns that were fitted without them."""
    if suits(fit):
        blocks = fit.blocks.map(_at_prior, fit.rows.prior.coefficients.astype(np.float32))
        return light_sweep(replace(fit, blocks=blocks), moves_columns=False)
    given = fit.rows.prior.coefficients, fit.noise * fit.columns.prior.moments(fit.center)
    blocks, rows = fit.blocks.update(_robust_rows, fit.frozen(), *given, fit.outlier_limit)
    return replace(fit, blocks=blocks, rows=rows.written_to(fit.rows, fit))


def _at_prior(block: Block, coefficients: np.ndarray) -> Block:
    return replace(block, means=block.features @ coefficients)


def with_covariances(fit: Fit) -> Fit:
    """The columns', on the rows as they are. They need no more than float32."""
    equations = fit.blocks.sum(_equations_on, fit.rows.weights, fit.center, fit.outliers)
    return replace(fit, covariances=_regress_columns(fit, equations).covariances)


def _sweep_block(
    block: Block,
    frozen: Frozen,
    coefficients: np.ndarray,
    moments: np.ndarray,
    weights: np.ndarray,
    outliers: Cells,
) -> tuple[Block, tuple[_Regressed, LineSums, np.ndarray]]:
    """Regress a block's rows, and sum their part of each column's equations, tile by tile."""
    size, dtype, uncertain = len(frozen.ridge), frozen.dtype, frozen.design.table is not None
    longest = max(tile.cells.n_rows for tile in block.tiles)
    rows = Design.empty(longest, size, frozen.center, dtype, uncertain)
    equations = aligned(block.cells.n_columns, packed_size(size + 1), dtype)
    weights, outliers = weights[block.span], outliers.span(block.span)
    means = np.empty((block.cells.n_rows, size))

    def solve_rows(tile: Tile, at: slice) -> tuple[_Regressed, LineSums]:
        cells, features = tile.cells.span(at), block.features[tile.rows][at]
        own, few = weights[tile.rows][at], outliers.span(tile.rows).span(at)
        equations = frozen.design.equations(cells, cells.weights_from(few))
        solved = regress(equations, frozen.ridge, features @ coefficients, True)
        assert solved.inverses is not None
        scales, counts = np.full(len(own), frozen.noise), cells.effective_counts
        means[tile.rows][at] = solved.means
        rows.span(at).fill(solved.means, own, solved.inverses, scales)
        spreads = (scales, solved.inverses) if uncertain else None
        sums = LineSums.of(features, solved.means, solved.moved, own, counts, spreads)
        return _Regressed.of(solved, counts, frozen.ridge, moments), sums

    found = []
    run(lambda tile: tile.by_column(dtype), block.tiles)
    for tile in block.tiles:
        found += run(partial(solve_rows, tile), tile.cells.chunks)
        add_equations(tile, rows, outliers, equations)
    return replace(block, means=means), (*reduce(add_sums, found), equations)


def _robust_rows(
    block: Block, frozen: Frozen, coefficients: np.ndarray, moments: np.ndarray, limit: float
) -> tuple[Block, _Regressed]:
    def of(tile: Tile) -> tuple[list[np.ndarray], _Regressed]:
        prior_means = block.features[tile.rows] @ coefficients
        solved, _ = regress_robustly(tile.cells, frozen, prior_means, True, limit)
        return [solved.means], _Regressed.of(solved, tile.cells.counts, frozen.ridge, moments)

    means, found = reduce(add_sums, map(of, block.tiles))
    return replace(block, means=np.vstack(means)), found


def _equations_on(block: Block, weights: np.ndarray, center: bool, outliers: Cells) -> np.ndarray:
    rows = Design.of(block.means, None, weights[block.span], center, np.float32)
    block = replace(block, tiles=tiles_of(block.cells))  # these do not keep their cells by column
    return column_equations(block, rows, outliers)


def _regress_columns(fit: Fit, equations: np.ndarray) -> Fit:
    columns, ridge, dtype = fit.columns, fit.column_ridge(), equations.dtype
    strengths = column_strengths(columns.weights)
    moments = fit.noise * fit.rows.prior.moments(fit.center)
    covariances = np.empty((len(strengths), packed_size(len(ridge))), dtype)
    means = np.empty_like(columns.means)

    def solve_columns(at: slice) -> tuple[_Regressed, LineSums]:
        features, counts = fit.features[at], columns.counts[at]
        prior_means, weights = features @ columns.prior.coefficients, columns.weights[at]
        solved = regress(equations[at], ridge, prior_means, True, strengths[at])
        assert solved.inverses is not None
        means[at], scales = solved.means, (fit.noise * solved.strengths).astype(dtype)
        np.multiply(solved.inverses, scales[:, None], out=covariances[at])
        spreads = None if fit.point_estimates else (weights, covariances[at])
        sums = LineSums.of(features, solved.means, solved.moved, weights, counts, spreads)
        return _Regressed.of(solved, counts, ridge, moments), sums

    found, sums = reduce(add_sums, run(solve_columns, line_chunks(*columns.means.shape)))
    prior = columns.prior.learn(sums, ridge / fit.noise, fit.center)
    columns = replace(found.written_to(columns, fit), means=means, prior=prior)
    return replace(fit, columns=columns, covariances=covariances)
