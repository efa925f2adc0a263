"""Regress rows, or columns, on a fitted model that stays as it is."""

from typing import NamedTuple

import numpy as np

from .._kernels.cells import Cells
from .complete import MOST_RIDGE_STRENGTH
from .filter import MISFIT, excess
from .frozen import Frozen
from .mending import LEAST_SCALE, regress_and_mend
from .model import Columns, Model, Rows
from .noise import line_weights
from .packing import pack_for_trace, unpack
from .pattern import count_feature, row_scales
from .prior import NOISE_FLOOR, ROUNDING_FLOOR
from .scaling import LARGEST_VALUE, rescale


class Folded(NamedTuple):
    rows: Rows
    ignored: np.ndarray  # positions of cells
    misfits: np.ndarray  # residual variance over the common one, where that stands out; else 0
    determined: np.ndarray


def fold_in(model: Model, cells: Cells, *, uncertainty: bool = False) -> tuple[Rows, np.ndarray]:
    """Return the rows, each found on its own, and a mask of the cells that were ignored."""
    folded, ignored = fold_rows(model, cells, uncertainty), np.zeros(cells.size, bool)
    ignored[folded.ignored] = True
    return folded.rows, ignored


def fold_rows(model: Model, cells: Cells, uncertainty: bool) -> Folded:
    """Rows are judged only by a partial model, or with ``uncertainty``."""
    columns = model.columns
    cells = _rescaled(cells, columns.centres, columns.scales)
    touched, cells = _compact(cells)
    frozen = _freeze(model, columns, touched, columns.support, model.row_ridge)
    constant, per_count = model.row_coefficients
    prior_means = constant + count_feature(cells.counts, model.count_terms)[:, None] * per_count
    if per_count.any():
        prior_means += cells.sum_by_row(columns.pulls[touched]) * row_scales(cells)[:, None]
    invert = uncertainty or model.partial
    solved, ignored, crowded = regress_and_mend(cells, frozen, prior_means, invert)

    counts = frozen.counts(cells)
    if len(ignored):
        counts = counts - np.diff(np.searchsorted(ignored, cells.indptr))
    weights = line_weights(
        counts, (solved.energies + solved.penalties) / model.noise, model.row_tail, model.sharp
    )
    misfits, determined = np.zeros(cells.n_rows), counts > 0
    covariances: np.ndarray = np.empty((cells.n_rows, 0), np.float32)
    if solved.inverses is not None:
        spare = counts - solved.fitted(model.row_ridge, counts, model.center)
        ratios = solved.energies / np.maximum(spare, 1) / max(model.noise, LEAST_SCALE**2)
        # Evenly spread cells would leave a variance of `unknowns / counts` times the noise.
        variances = solved.inverses @ pack_for_trace(model.column_moments)
        conditioned = model.rank + model.center >= model.beta**2 * counts * variances
        determined, misfits = conditioned & (spare >= 1), excess(ratios, spare, MISFIT)
        misfits[crowded] = np.maximum(ratios[crowded], MISFIT)
        if uncertainty:
            largest = np.maximum(solved.inverses.max(axis=1), 1e-200)
            scales = np.minimum(model.noise / weights, 1e37 / largest)[:, None]  # fits float32
            covariances = np.empty(solved.inverses.shape, np.float32)
            np.multiply(solved.inverses, scales, out=covariances, casting="same_kind")
    rows = Rows(solved.means, covariances, weights, determined & (misfits <= model.misfit_limit))
    if not counts.all():
        rows.means[counts == 0] = model.average_row.means
        if uncertainty:
            rows.covariances[counts == 0] = model.average_row.covariances
    return Folded(rows, ignored, misfits, determined)


def refit_columns(model: Model, positions: np.ndarray, by_column: Cells, rows: Rows) -> Columns:
    """Regress some columns on the rows again. Position -1 is a new column."""
    new = positions < 0
    columns = model.columns.take(np.maximum(positions, 0))
    for name, array in vars(columns).items():
        array[new] = getattr(model.average_column, name)
    owner, size = by_column.cell_rows(), model.rank + 1
    values = (by_column.values - columns.centres[owner]) / columns.scales[owner]
    touched, cells = _compact(by_column.with_values(values))

    # A column whose pattern the prior has not seen may be any column.
    spread = unpack(model.average_column.covariances[0], size)
    spread += np.diag(ROUNDING_FLOOR * np.diag(spread) + NOISE_FLOOR * model.noise)
    general = model.noise * np.linalg.inv(spread)
    for ridge, chosen in ((model.column_ridge, columns.patterned), (general, ~columns.patterned)):
        if not chosen.any():
            continue
        part = cells.take(np.flatnonzero(chosen))
        frozen = _freeze(model, rows, touched, rows.trusted, ridge)
        solved, _, _ = regress_and_mend(part, frozen, columns.prior_means[chosen], True)
        variances = model.noise * np.minimum(1 / columns.weights[chosen], MOST_RIDGE_STRENGTH)
        columns.means[chosen] = solved.means
        columns.covariances[chosen] = solved.inverses * variances[:, None]
        spare = part.counts - solved.fitted(ridge, part.counts, model.center)
        columns.trusted[chosen] |= (spare >= 1) & columns.support[chosen]
    return columns


def _freeze(
    model: Model,
    lines: Rows | Columns,
    touched: np.ndarray | slice,
    kept: np.ndarray,
    ridge: np.ndarray,
) -> Frozen:
    weights = lines.weights[touched] * kept[touched] if model.partial else lines.weights[touched]
    covariances = None if model.sharp else lines.covariances
    lookup = None if isinstance(touched, slice) else touched
    means = lines.means[touched]
    return Frozen(means, covariances, weights, ridge, model.noise, model.center, lookup=lookup)


def _rescaled(cells: Cells, centres: np.ndarray, scales: np.ndarray) -> Cells:
    cells = rescale(cells, centres, scales)
    if cells.size and not max(cells.values.max(), -cells.values.min()) < LARGEST_VALUE:
        raise ValueError(
            f"A value is over {LARGEST_VALUE:.0e} times those seen in fit, which is too large to "
            "compute with. If it stands for a missing value, replace it with NaN."
        )
    return cells


def _compact(cells: Cells) -> tuple[np.ndarray | slice, Cells]:
    """With few cells, renumber the columns so that only those touched need laying out."""
    if cells.size >= cells.n_columns:
        return slice(None), cells
    return cells.indices, Cells(cells.indptr, np.arange(cells.size), cells.values, cells.size)
