"""Complete (Algorithm 7): regress every row on the anchors, then every column on the rows.

The regressions are variational Bayes, with the formulas of ``docs/method.md``. Priors and noise
are learned along the way, so the ridge suits noisy data and vanishes on exact data.
"""

from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import Blocks, add_sums
from ..._kernels.cells import Cells
from ..._kernels.simd import aligned
from ..._kernels.threads import run
from ..._lowrank.frozen import FINE_NOISE, Frozen
from ..._lowrank.noise import column_strengths
from ..._lowrank.packing import packed_size
from ..._lowrank.regression import Design, Solved, line_chunks, regress
from ..bayes.learning import ColumnFit, RowSums, Sweep, learn
from ..bayes.prior import LineSums
from ..bayes.state import State
from ..data.blocks import Block, Tile


class ColumnSums(NamedTuple):
    """What the regressed rows give each column."""

    equations: np.ndarray
    counts: np.ndarray
    energies: np.ndarray  # squared residuals, if they are too fine to read off the equations


def complete(blocks: Blocks[Block], state: State, *, invert: bool = False) -> Sweep:
    """One sweep. ``invert`` asks for the columns' covariances even if they are negligible.

    If the state has the rows, the long ones are taken as they are, and the others left out.
    """
    frozen, t_dof = state.frozen(), state.weighted * state.row_t_dof
    given = state.row_prior.coefficients, t_dof, blocks.shape[0], state.rows, state.long_line
    rows, sums, errors = blocks.sum(_regress_rows, frozen, *given, frozen.dtype)
    columns = _regress_columns(sums, state, invert or not state.point_estimates)
    # Energies read off the equations cannot show less than rounding.
    rounding = float(np.finfo(frozen.dtype).eps) if state.noise >= FINE_NOISE else 0.0
    return learn(replace(state, rows=None), rows, columns, errors, rounding)


def with_covariances(blocks: Blocks[Block], state: State) -> State:
    """The columns', on the rows that the state has. They need no more than float32."""
    frozen, t_dof = state.frozen(), state.weighted * state.row_t_dof
    given = state.row_prior.coefficients, t_dof, blocks.shape[0], state.rows, state.long_line
    sums = blocks.sum(_regress_rows, frozen, *given, np.float32)[1]
    return replace(state, covariances=_regress_columns(sums, state, True).covariances)


def _regress_rows(
    block: Block,
    frozen: Frozen,
    coefficients: np.ndarray,
    t_dof: float,
    n_in_all: int,
    known: np.ndarray | None,
    long_line: int,
    dtype: type,
) -> tuple[RowSums, ColumnSums, list[np.ndarray]]:
    """Regress a block's rows. Return their sums, and their errors on the hidden cells."""
    n_columns, size = block.cells.n_columns, len(frozen.ridge)
    uncertain = frozen.design.table is not None
    longest = max(tile.cells.n_rows for tile in block.tiles)
    rows = Design.empty(longest, size, frozen.center, dtype, uncertain)  # of one tile
    equations = aligned(n_columns, packed_size(size + 1), dtype)
    energies = np.zeros(n_columns)
    errors = np.empty(0 if block.hidden is None else block.hidden.size, np.float32)

    def solve_rows(tile: Tile, at: slice) -> RowSums:
        features, counts = block.features[tile.rows][at], block.counts[tile.rows][at]
        in_block = slice(tile.rows.start + at.start, tile.rows.start + at.stop)
        if known is None:
            solved = frozen.regress(tile.cells, at, features @ coefficients, uncertain)
        else:
            means, counts = known[block.span][in_block], counts * (counts >= long_line)
            left = frozen.design.energies(tile.cells, at, means)
            solved = Solved.given(means, features @ coefficients, left)
        weights, sums = RowSums.of(solved, frozen, features, counts, t_dof, n_in_all)
        if block.hidden is not None:
            frozen.unweighted.energies(block.hidden, in_block, solved.means, errors)
        rows.fill(at, solved.means, weights, solved.inverses, frozen.noise * (counts > 0))
        return sums

    def sum_columns(by_column: Cells, at: slice) -> None:
        part, whole = by_column.span(at), slice(0, at.stop - at.start)
        part = part.with_values(part.values.astype(np.float64, copy=False))
        rows.equations(part, whole, equations[at])
        if frozen.noise < FINE_NOISE and dtype is frozen.dtype:
            energies[at] += rows.energies(part, whole, frozen.means[at])

    sums, transposed = [], run(lambda tile: tile.by_column(dtype), block.tiles)
    for tile, by_column in zip(block.tiles, transposed, strict=True):
        sums += run(partial(solve_rows, tile), tile.cells.chunks)
        run(partial(sum_columns, by_column), by_column.chunks)
    counts = reduce(np.add, (by_column.counts for by_column in transposed))
    return reduce(add_sums, sums), ColumnSums(equations, counts, energies), [errors]


def _regress_columns(sums: ColumnSums, state: State, invert: bool) -> ColumnFit:
    ridge, strengths = state.column_ridge(), column_strengths(state.weights)
    (equations, counts, energies), dtype = sums, sums.equations.dtype
    means, effective_dof = np.empty_like(state.means), np.empty(len(counts))
    covariances = np.empty((len(counts), packed_size(len(ridge))), dtype) if invert else None
    anchors = (state.anchors & (counts > 0)).astype(float)

    def solve_columns(at: slice) -> LineSums:
        features = state.features[at]
        prior_means = features @ state.column_prior.coefficients
        solved = regress(equations[at], ridge, prior_means, invert, strengths[at])
        means[at] = solved.means
        effective_dof[at] = solved.effective_dof(ridge, counts[at], state.center)
        if state.noise >= FINE_NOISE:
            energies[at] = solved.energies
        scales = state.noise * solved.strengths
        if covariances is not None and solved.inverses is not None:
            np.multiply(solved.inverses, scales[:, None].astype(dtype), out=covariances[at])
        return LineSums.of(features, solved, scales, anchors[at], counts[at], effective_dof[at])

    lines = reduce(add_sums, run(solve_columns, line_chunks(*means.shape)))
    return ColumnFit(means, covariances, energies, effective_dof, lines, counts)
