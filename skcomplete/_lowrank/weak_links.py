"""Cells across weak links, which part the lines into pieces that each have a basis of their own."""

import numpy as np
from scipy.sparse import csr_array

from .._kernels.cells import Cells
from .model import Columns, Model, Rows
from .noise import free_variance
from .products import Positions, of_columns, of_rows, products
from .regression import regressors
from .units import MIN_RESIDUAL

# A cell is trusted up to this many times the noise variance. Beyond it, large errors are not rare.
TRUSTED_VARIANCE = 6.0


def has_undetermined(model: Model) -> bool:
    """Whether any cell can be."""
    return len(model.piece_rows) > 1 or model.columns.draws.shape[1] > 0


def joint_variance(model: Model, rows: Rows, at: Positions | None = None) -> np.ndarray | float:
    """In the solver's units."""
    if model.columns.draws.shape[1] == 0:
        return 0.0
    return products(model, rows, at, _row_moves, _column_moves, 2 * model.columns.draws[0].size)


def joint_draw(model: Model, rows: Rows, rng: np.random.Generator) -> np.ndarray | float:
    """A random mixture of the draws, as a change of every cell."""
    if (n_draws := model.columns.draws.shape[1]) == 0:
        return 0.0
    shares = rng.standard_normal(n_draws) / np.sqrt(n_draws)
    ours, theirs = (regressors(lines.means, model.center) for lines in (rows, model.columns))
    return ours @ (shares @ model.columns.draws).T + shares @ rows.draws @ theirs.T


def undetermined(model: Model, rows: Rows, at: Positions | None = None) -> np.ndarray:
    """Cells whose row and column are in different pieces, or that the baseline predicts better."""
    return _beyond(model, rows, at, free_variance(model.noise, model.signal))


def uncertain(model: Model, rows: Rows, at: Positions | None = None) -> np.ndarray:
    """The undetermined cells, and those that a weak link leaves far less sure than the noise."""
    loose = _beyond(model, rows, at, TRUSTED_VARIANCE * max(model.noise, MIN_RESIDUAL**2))
    return loose | undetermined(model, rows, at)


def _beyond(model: Model, rows: Rows, at: Positions | None, variance: float) -> np.ndarray:
    ours = of_rows(rows.pieces, model.average_row.pieces, at)
    theirs = of_columns(model.columns.pieces, model.average_column.pieces, at)
    # A large or noisy line is allowed as much more as it has less weight.
    by_row = of_rows(rows.weights, model.average_row.weights, at)
    by_column = of_columns(model.columns.weights, model.average_column.weights, at)
    weights = np.minimum(by_row, 1) * np.minimum(by_column, 1)
    return (ours != theirs) | (joint_variance(model, rows, at) * weights > variance)


def _row_moves(model: Model, rows: Rows) -> np.ndarray:
    return np.concatenate([_repeated(model, rows), rows.draws], axis=2)


def _column_moves(model: Model, columns: Columns) -> np.ndarray:
    return np.concatenate([columns.draws, _repeated(model, columns)], axis=2)


def _repeated(model: Model, lines: Rows | Columns) -> np.ndarray:
    return np.broadcast_to(regressors(lines.means, model.center)[:, None], lines.draws.shape)


def majority(cells: Cells, labels: np.ndarray) -> np.ndarray:
    """The label that most of each row's columns have; 0 for a row that has none.

    Label -1 has no vote.
    """
    voting = cells.keep(labels[cells.indices] >= 0)
    shape = cells.n_rows, max(int(labels.max(initial=0)), 0) + 1
    votes = csr_array((np.ones(voting.size), labels[voting.indices], voting.indptr), shape)
    votes.sum_duplicates()
    owners = np.repeat(np.arange(cells.n_rows), np.diff(votes.indptr))
    order = np.lexsort((-votes.indices, votes.data, owners))
    winners = np.zeros(cells.n_rows, np.int32)
    winners[voting.counts > 0] = votes.indices[order[votes.indptr[1:][voting.counts > 0] - 1]]
    return winners


def in_own_piece(cells: Cells, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's piece, and a mask of the cells whose column is in that piece too."""
    own = majority(cells, pieces)
    return own, pieces[cells.indices] == np.repeat(own, cells.counts)
