"""Regress rows, or columns, on a fitted model that stays as it is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._kernels.cells import Cells
from .coupling import Side, inverse_roots, pad, response
from .frozen import Frozen
from .model import ColumnModel, Columns, Model, Rows, count_feature, row_scales
from .noise import NOISE_FLOOR, column_strengths, excess, line_weights
from .outliers import regress_robustly
from .packing import ROUNDING_FLOOR, pack_for_trace, unpack
from .regression import Solved, regressors
from .units import MAX_VALUE, MIN_RESIDUAL, TINY, Units
from .weak_links import in_own_piece

# A covariance is cut down to this, to fit float32.
MAX_VARIANCE = 1e37
# The least noise variance at which a ridge survives the rounding of the normal equations.
SHORT_ROW_NOISE = 1e-10


class Expected(NamedTuple):
    """What their features say of some lines."""

    means: np.ndarray
    covariance: np.ndarray  # packed, and the same for all


class Regressed(NamedTuple):
    """Rows, and what they are judged by."""

    means: np.ndarray
    covariances: np.ndarray
    weights: np.ndarray
    counts: np.ndarray  # of the cells that were used
    misfits: np.ndarray  # residual variance over the common one, where that stands out; else 0
    residual_dof: np.ndarray  # 0 unless the cells determine the row
    pieces: np.ndarray
    draws: np.ndarray

    def trusted(self, limit: float) -> np.ndarray:
        return (self.residual_dof >= 1) & (self.misfits <= limit)

    def rows(self, model: Model) -> Rows:
        """Judge them, and let those without cells be average. The arrays are taken over."""
        if (empty := self.counts == 0).any():
            self.means[empty] = model.average_row.means
            self.covariances[empty] = model.average_row.covariances[:, : self.covariances.shape[1]]
        trusted = self.trusted(model.misfit_limit)
        return Rows(self.means, self.covariances, self.weights, trusted, self.pieces, self.draws)


def fold_in(
    model: Model, cells: Cells, *, uncertainty: bool = False, features: np.ndarray | None = None
) -> tuple[Rows, np.ndarray]:
    """Return the rows, each found on its own, and the positions of the cells that were ignored."""
    regressed, ignored = regress_rows(model, cells, uncertainty, features)
    return regressed.rows(model), ignored


def regress_rows(
    model: ColumnModel,
    cells: Cells,
    uncertainty: bool,
    features: np.ndarray | None = None,
    dtype: type = np.float64,
) -> tuple[Regressed, np.ndarray]:
    """Also returns the positions of ignored cells.

    Misfits are found only by a partial model, or with ``uncertainty``. Rows that come without
    the caller's ``features`` are taken to have the average ones.
    """
    columns = model.columns
    pieces, own, cells = _within_pieces(_rescaled(cells, columns.units), columns.pieces)
    touched, cells = _compact(cells)
    frozen = replace(_freeze(model, columns, touched, model.row_ridge), dtype=dtype)
    constant, per_count = model.row_coefficients
    prior_means = constant + count_feature(cells.counts, model.count_terms)[:, None] * per_count
    if per_count.any():
        prior_means += cells.sum_by_row(columns.pulls[touched]) * row_scales(cells)[:, None]
    if features is not None and len(model.row_effects):
        prior_means += features @ model.row_effects
    invert = uncertainty or model.partial
    solved, of_cells = regress_robustly(cells, frozen, prior_means, invert, model.outlier_limit)
    _with_short_rows(solved, cells, frozen, prior_means)

    ignored = np.flatnonzero(of_cells < 1 / 2)
    counts = frozen.counts(cells) - np.diff(np.searchsorted(ignored, cells.indptr))
    if len(cells.weights):  # as in the sweeps, a row's noise is judged by its cells' shares
        shares = cells.shares * (frozen.weights[cells.indices] > 0)
        shares[ignored] = 0
        counts = np.bincount(cells.cell_rows(), shares, cells.n_rows)
        rest = cells.weights_times(of_cells) * (1 - cells.shares)
        solved.energies[:] -= frozen.design.energies(cells, solved.means, rest)
        np.maximum(solved.energies, 0, out=solved.energies)
    distances = (solved.energies + solved.penalties) / model.noise
    weights = line_weights(counts, distances, model.row_t_dof, model.point_estimates)
    misfits, residual_dof = np.zeros(cells.n_rows), counts
    covariances: np.ndarray = np.empty((cells.n_rows, 0), np.float32)
    if solved.inverses is not None:
        residual_dof = counts - solved.effective_dof(model.row_ridge, counts, model.center)
        ratios = solved.energies / np.maximum(residual_dof, 1) / max(model.noise, MIN_RESIDUAL**2)
        # Evenly spread cells would leave a variance of `unknowns / counts` times the noise.
        terms = pack_for_trace(np.array([model.column_moments, np.eye(model.rank + 1)]))
        variances, traces = terms.astype(dtype) @ solved.inverses.T
        conditioned = model.rank + model.center >= model.beta**2 * counts * variances
        residual_dof, misfits = conditioned * residual_dof, excess(ratios, residual_dof)
        if uncertainty:
            most = MAX_VARIANCE / np.maximum(traces, TINY**2, dtype=float)
            scales = np.minimum(model.noise / weights, most).astype(dtype)[:, None]
            covariances = np.empty(solved.inverses.shape, np.float32)
            np.multiply(solved.inverses, scales, out=covariances, casting="same_kind")
    draws = _responses(cells, of_cells, frozen, solved.means, columns.draws[touched])
    regressed = Regressed(
        solved.means, covariances, weights, counts, misfits, residual_dof, pieces, draws
    )
    return regressed, ignored if own is None else own[ignored]


def _with_short_rows(solved: Solved, cells: Cells, frozen: Frozen, prior_means: np.ndarray) -> None:
    """Regress again, in place, the rows that have fewer cells than an exact model has factors.

    Their prior has to fill in the rest, but an exact model's ridge is lost in rounding.
    """
    short = np.flatnonzero(frozen.counts(cells) < len(frozen.ridge) - 1)
    if frozen.noise >= SHORT_ROW_NOISE or len(short) == 0:
        return
    factor, invert = SHORT_ROW_NOISE / frozen.noise, solved.inverses is not None
    looser = replace(frozen, ridge=factor * frozen.ridge, noise=SHORT_ROW_NOISE)
    again = looser.regress(cells.take(short), prior_means[short], invert)
    solved.means[short], solved.energies[short] = again.means, 0
    solved.penalties[short] = again.penalties / factor
    if solved.inverses is not None and again.inverses is not None:
        solved.inverses[short] = factor * again.inverses


def refit_columns(
    model: Model, positions: np.ndarray, by_column: Cells, rows: Rows, expected: Expected | None
) -> Columns:
    """Regress some columns on the rows again. Position -1 is a new column."""
    new = positions < 0
    columns = model.columns.take(np.maximum(positions, 0))
    for name, array in vars(columns).items():
        array[new] = getattr(model.average_column, name)
    values = columns.units.to_solver(by_column.values, by_column.cell_rows())
    columns.pieces, _, cells = _within_pieces(by_column.with_values(values), rows.pieces)
    touched, cells = _compact(cells)

    # A column whose pattern the prior has not seen may be any column with its features.
    means, packed = expected or (columns.prior_means, model.average_column.covariances[0])
    columns.prior_means[~columns.patterned] = means[~columns.patterned]
    spread = unpack(packed, model.rank + 1)
    spread += np.diag(ROUNDING_FLOOR * np.diag(spread) + NOISE_FLOOR * model.noise)
    general = model.noise * np.linalg.inv(spread)
    for ridge, chosen in ((model.column_ridge, columns.patterned), (general, ~columns.patterned)):
        if not chosen.any():
            continue
        part = cells.take(np.flatnonzero(chosen))
        frozen = _freeze(model, rows, touched, ridge)
        prior_means = columns.prior_means[chosen]
        solved, weights = regress_robustly(part, frozen, prior_means, True, model.outlier_limit)
        columns.draws[chosen] = _responses(part, weights, frozen, solved.means, rows.draws[touched])
        variances = model.noise * column_strengths(columns.weights[chosen])
        columns.means[chosen] = solved.means
        columns.covariances[chosen] = solved.inverses * variances[:, None]
        residual_dof = part.counts - solved.effective_dof(ridge, part.counts, model.center)
        columns.trusted[chosen] |= (residual_dof >= 1) & columns.support[chosen]
    return columns


def _within_pieces(cells: Cells, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray | None, Cells]:
    """Each row's piece, and its cells in that piece; with their positions, if any were dropped."""
    if not pieces.any():
        return np.zeros(cells.n_rows, np.int32), None, cells
    own, inside = in_own_piece(cells, pieces)
    return own, np.flatnonzero(inside), cells.keep(inside)


def _responses(
    cells: Cells, weights: np.ndarray, frozen: Frozen, means: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """How each row's regression follows each of the draws of the lines that it crosses."""
    if draws.shape[1] == 0 or cells.size == 0:
        return np.zeros((cells.n_rows, *draws.shape[1:]))
    size, moves = len(frozen.ridge), pad(draws.transpose(1, 0, 2))
    weights = cells.weights_times(weights)
    roots = pad(inverse_roots(frozen.grams(cells, weights) + frozen.ridge).reshape(-1, size))
    rows = Side(pad(regressors(means, frozen.center)), np.ones(len(means)))
    columns = Side(pad(regressors(frozen.means, frozen.center)), frozen.weights)
    moved = response(cells, weights, rows, roots, columns, moves, pull=False).rows
    return np.ascontiguousarray(moved[..., :size].transpose(1, 0, 2))


def _freeze(
    model: ColumnModel, lines: Rows | Columns, touched: np.ndarray | slice, ridge: np.ndarray
) -> Frozen:
    weights = lines.weights[touched]
    if isinstance(lines, Rows) and not model.weighted:
        weights = np.ones_like(weights)
    if model.partial:
        weights = weights * (lines.trusted if isinstance(lines, Rows) else lines.support)[touched]
    covariances = None if model.point_estimates else lines.covariances[touched]
    return Frozen(lines.means[touched], covariances, weights, ridge, model.noise, model.center)


def _rescaled(cells: Cells, units: Units) -> Cells:
    cells = units.rescale(cells)
    if cells.size and not max(cells.values.max(), -cells.values.min()) < MAX_VALUE:
        raise ValueError(
            f"A value is over {MAX_VALUE:.0e} times those seen in fit, which is too large to "
            "compute with. If it stands for a missing value, replace it with NaN."
        )
    return cells


def _compact(cells: Cells) -> tuple[np.ndarray | slice, Cells]:
    """With few cells, renumber the columns so that only those touched need laying out."""
    return cells.compact() if cells.size < cells.n_columns else (slice(None), cells)
