"""Complete: regress every row on the anchoring columns, then every column on the rows.

The regressions are variational Bayes. Priors and noise are learned along the way, so
the ridge suits noisy data and vanishes on exact data.
"""

from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._kernels.simd import aligned
from .._kernels.threads import run
from .blocks import Block, Blocks, add_sums
from .frozen import FINE_NOISE, Frozen
from .noise import likeliest_tail, line_weights, tail_evidence, usual_variance
from .packing import packed_size
from .prior import LineSums
from .regression import Crossing, line_chunks, regress
from .state import State

# A column that fits badly may be loud, not noisy. Its ridge grows no more than this,
# or it would be shrunk to nothing and never come to fit.
MOST_RIDGE_STRENGTH = 4.0
# The noise update is over-relaxed by cells over spare cells, up to this.
MOST_RELAXATION = 3.0
LEAST_NOISE = 1e-32
# No row weighs more. Where most values are 0, the rows that hold nothing else would take over.
HEAVIEST_ROW = 1.5


class Sweep(NamedTuple):
    state: State
    residual: float  # root mean square on the anchors, with no line excused by its weight
    misfits: np.ndarray  # each column's squared residuals over their number
    spare: np.ndarray  # each column's cells beyond those it needs


class _RowSums(NamedTuple):
    lines: LineSums
    evidence: np.ndarray
    energy: float


def complete(blocks: Blocks, state: State, *, invert: bool = False) -> Sweep:
    """One sweep. ``invert`` asks for the columns' covariances even if they are negligible."""
    frozen, noise, center = state.frozen(), state.noise, state.center
    rows, equations, counts, energies = blocks.sum(
        _sweep_block, frozen, state.row_prior.coefficients, state.row_tail, blocks.shape[0]
    )
    ridge = state.column_prior.ridge(noise, state.row_prior, state.sharp)
    invert = invert or not state.sharp
    means, fitted = np.empty_like(state.means), np.empty(len(counts))
    covariances: Any = (
        np.empty((len(counts), packed_size(len(ridge))), frozen.dtype) if invert else None
    )
    strengths = np.minimum(1 / state.weights, MOST_RIDGE_STRENGTH)
    anchors = state.anchors & (counts > 0)

    def solve_columns(at: slice) -> LineSums:
        prior_means = state.features[at] @ state.column_prior.coefficients
        solved = regress(equations[at], ridge, prior_means, invert, strengths[at])
        means[at], fitted[at] = solved.means, solved.fitted(ridge, counts[at], center)
        if noise >= FINE_NOISE:
            energies[at] = solved.energies
        scales = noise * solved.strengths
        if covariances is not None and solved.inverses is not None:
            np.multiply(solved.inverses, scales[:, None].astype(frozen.dtype), out=covariances[at])
        kept = anchors[at].astype(float)
        return LineSums.of(state.features[at], solved, scales, kept, counts[at], fitted[at])

    columns = reduce(add_sums, run(solve_columns, line_chunks(*means.shape)))

    n_cells, row_fitted = max(float(counts @ anchors), 1.0), rows.lines.fitted
    spare_share = max(1 - (row_fitted + columns.fitted) / n_cells, 1e-3)
    weights = state.weights * anchors
    if state.sharp:  # the energies hold no uncertainty, so put in what it would add
        level = max(float(weights @ energies) / (n_cells * spare_share), LEAST_NOISE)
        expected = energies + level / state.weights * (fitted + counts * row_fitted / n_cells)
        plain = max(float(energies @ anchors), rows.energy) / n_cells
    else:
        expected = energies + noise * strengths * fitted
        change = float(weights @ expected) / (n_cells * noise)
        level = max(noise * change ** min(1 / spare_share, MOST_RELAXATION), LEAST_NOISE)
        plain = max(float(expected @ anchors), rows.energy) / n_cells * spare_share
    if noise >= FINE_NOISE:  # energies read off the equations cannot show less than rounding
        plain = max(plain, float(np.finfo(equations.dtype).eps))
    evidence = tail_evidence(counts[anchors], expected[anchors] / level, int(anchors.sum()))
    tail = likeliest_tail(evidence)
    weights = line_weights(counts, expected / level, tail, state.sharp)
    # The common noise is that of the typical line. Were it the columns' harmonic mean, as the
    # prior has it, one constant column would drive it to zero.
    column_weight = row_weight = 1.0
    if not state.sharp and rows.lines.weight and anchors.any():
        column_weight = 1 / usual_variance(1 / weights[anchors])
        row_weight = rows.lines.weight / rows.lines.n_lines
    state = replace(
        state,
        means=means,
        covariances=covariances,
        weights=weights / column_weight,
        row_prior=state.row_prior.learn(rows.lines, frozen.ridge / noise, center),
        column_prior=state.column_prior.learn(columns, ridge / noise, center),
        noise=max(level / column_weight / row_weight, LEAST_NOISE),
        row_tail=likeliest_tail(rows.evidence),
        column_tail=tail,
    )
    return Sweep(state, float(np.sqrt(plain)), expected / np.maximum(counts, 1), counts - fitted)


def _sweep_block(
    block: Block, frozen: Frozen, coefficients: np.ndarray, tail: float, n_in_all: int
) -> tuple:
    """Regress a block's rows, and return their part of every column's equations."""
    cells, by_column, size = block.cells, block.by_column, len(frozen.ridge)
    uncertain = frozen.crossing.table is not None
    rows = Crossing.empty(cells.n_rows, size, frozen.center, frozen.dtype, uncertain)

    def solve_rows(at: slice) -> _RowSums:
        features, counts, anchors = block.features[at], block.counts[at], block.anchors[at]
        solved = frozen.regress(cells, at, features @ coefficients, uncertain)
        distances = (solved.energies + solved.penalties) / frozen.noise
        weights = line_weights(counts, distances, tail, not uncertain)
        weights = np.minimum(weights, HEAVIEST_ROW) * anchors
        scales = frozen.noise * anchors
        rows.fill(at, solved.means, weights, solved.inverses, scales)
        fitted = solved.fitted(frozen.ridge, counts, frozen.center)
        return _RowSums(
            LineSums.of(features, solved, scales, weights, counts, fitted),
            tail_evidence(counts[anchors], distances[anchors], n_in_all),
            float(solved.energies @ anchors),
        )

    sums = reduce(add_sums, run(solve_rows, cells.chunks))
    equations = aligned(cells.n_columns, packed_size(size + 1), frozen.dtype, zero=False)
    energies = np.zeros(cells.n_columns)

    def sum_columns(at: slice) -> None:
        rows.equations(by_column, at, equations[at])
        if frozen.noise < FINE_NOISE:
            energies[at] = rows.energies(by_column, at, frozen.means[at])

    run(sum_columns, by_column.chunks)
    return sums, equations, by_column.counts, energies
