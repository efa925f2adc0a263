"""What the completers' methods return, from a predictor and the observed cells of a table."""

import numpy as np
from scipy import linalg

from ..._inputs.positions import Positions
from ..._kernels.cells import Cells
from ..._kernels.threads import spans, use_threads
from ..._lowrank import has_undetermined
from ..common.limits import VALUES_PER_SLICE, allocate
from ..common.records import Axes
from . import refined
from .predictor import Predictor
from .scores import from_scores
from .slices import fold_positions, fold_slices

# Enough cells to measure an error with, while the rest still describe the row.
HIDE_ONE_IN = 5


def completed(predictor: Predictor, cells: Cells) -> np.ndarray:
    """Return the observed cells as they are, and estimates of the others."""
    result = allocate((cells.n_rows, cells.n_columns), cells.values.dtype)
    needs_std = predictor.refinement.tempers
    with use_threads(predictor.n_threads):
        for part in fold_slices(predictor.model, cells, dense=True, std=needs_std):
            result[part.span] = part.with_observed(*refined.estimates(predictor, part))
    return result


def coordinates(predictor: Predictor, cells: Cells, axes: Axes, width: int) -> np.ndarray:
    """Return those of each row, padded with zeros to `width`."""
    way_out = "Give a lower rank, or transform fewer rows at a time."
    result = allocate((cells.n_rows, width), cells.values.dtype, way_out)
    with use_threads(predictor.n_threads):
        for part in fold_slices(predictor.model, cells, dense=False):
            apart = part.rows.means - axes.origin
            result[part.span, : axes.matrix.shape[1]] = apart @ axes.matrix
    return result


def of_scores(predictor: Predictor, scores: Cells, axes: Axes) -> np.ndarray:
    """Return the estimates of rows that have these scores."""
    if scores.size < scores.n_rows * scores.n_columns:
        raise ValueError("X has gaps, but inverse_transform takes the scores that transform gave.")
    model, bounds = predictor.model, predictor.refinement.bounds
    result = allocate((scores.n_rows, model.n_columns), scores.values.dtype)
    table = scores.values.reshape(-1, scores.n_columns)
    for at in spans(len(table), VALUES_PER_SLICE // model.n_columns + 1):
        result[at] = from_scores(model, axes, table[at])
    return predictor.clip(result if bounds is None else result.clip(*bounds, out=result))


def all_estimates(predictor: Predictor, cells: Cells, std: bool) -> np.ndarray:
    """Return a stack of one matrix of estimates and, if asked, one of standard deviations."""
    shape, needs_std = (cells.n_rows, cells.n_columns), std or predictor.refinement.tempers
    result = allocate((2, *shape) if std else shape, cells.values.dtype)
    result = result if std else result[None]
    with use_threads(predictor.n_threads):
        for part in fold_slices(predictor.model, cells, dense=True, std=needs_std):
            result[:, part.span] = refined.estimates(predictor, part, None, std)
    return result


def estimates_at(predictor: Predictor, cells: Cells, at: Positions, std: bool) -> np.ndarray:
    """Return a line of estimates and, if asked, a line of standard deviations."""
    result = np.empty((2 if std else 1, len(at.rows)), cells.values.dtype)
    needs_std = std or predictor.refinement.tempers
    with use_threads(predictor.n_threads):
        for entries, part, within in fold_positions(predictor.model, cells, at, needs_std):
            result[:, entries] = refined.estimates(predictor, part, within, std)
    return result


def hidden_cells(cells: Cells) -> np.ndarray:
    """Mark a random fifth, rounded up, of each row's cells. Only the pattern of X matters."""
    # The seed is fixed, so that every candidate of a search is scored on the same cells.
    rows, rng = cells.cell_rows(), np.random.default_rng(0)
    shuffled = np.argsort(rows + rng.uniform(0, 0.5, cells.size))
    hidden = np.empty(cells.size, dtype=bool)
    hidden[shuffled] = (np.arange(cells.size) - cells.indptr[rows]) % HIDE_ONE_IN == 0
    return hidden


def holdout_error(predictor: Predictor, cells: Cells) -> float:
    """Hide some of each row's cells, and return the root mean squared error on them."""
    hidden = hidden_cells(cells)
    at = Positions(cells.cell_rows()[hidden], cells.indices[hidden])
    (estimates,) = estimates_at(predictor.without_nan(), cells.keep(~hidden), at, std=False)
    errors = cells.values[hidden].astype(np.float64) - estimates
    return float(linalg.norm(errors) / np.sqrt(len(errors)))


def draws(
    predictor: Predictor, cells: Cells, seeds: list[int], rng: np.random.Generator
) -> np.ndarray:
    """Return a stack of completed tables, each with the parameters that its seed draws."""
    model, shape = predictor.model, (len(seeds), cells.n_rows, cells.n_columns)
    tables = allocate(shape, cells.values.dtype, "Ask for fewer draws or rows at a time.")
    has_mixture = predictor.refinement.mixture is not None
    needs_std = model.partial or (has_mixture and has_undetermined(model))
    with use_threads(predictor.n_threads):
        for part in fold_slices(model, cells, dense=True, std=needs_std):
            for number, drawn in enumerate(refined.draws(predictor, part, seeds, rng)):
                tables[number, part.span] = part.with_observed(drawn)
    return tables


def trusted(predictor: Predictor, cells: Cells) -> np.ndarray:
    """Mark the cells that the model trusts."""
    mask = allocate((cells.n_rows, cells.n_columns), np.dtype(bool))
    with use_threads(predictor.n_threads):
        for part in fold_slices(predictor.model, cells, dense=True):
            mask[part.span] = ~predictor.doubted(part.rows, ignored=part.ignored)
    return mask
