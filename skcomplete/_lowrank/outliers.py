"""The rule for bad data: a line counts by its variance, and a cell is judged against its lines.

Here it serves lines that are regressed on their own. The solver's Filter and Sparsify apply it to
rows and columns at once.
"""

from typing import Any

import numpy as np

from .._kernels.cells import NO_WEIGHTS, Cells
from .._kernels.threads import run
from .frozen import Frozen
from .regression import Solved

# A cell starts to lose weight once its squared residual is this many times its variance.
GROSS = 12.0
# The standard deviation of the logarithm of a squared Gaussian.
LOG_SPREAD = 2.2
# A line is regressed again until no weight moves by this share of itself, or for so many rounds.
SETTLED, MAX_ROUNDS = 0.1, 20


def excess_logs(logs: np.ndarray, counts: np.ndarray, typical: float) -> np.ndarray:
    """The logarithm of each line's variance over the ``typical`` one, as far as it is no chance.

    ``logs`` are the lines' mean logarithms of their squared residuals, which spikes hardly move.
    They lie about 1 under that of the variance.
    """
    apart, by_chance = logs + 1 - np.log(typical), LOG_SPREAD / np.sqrt(np.maximum(counts, 1))
    return apart - apart.clip(-by_chance, by_chance)


def cell_weights(squares: np.ndarray, counts: np.ndarray, limit: float) -> np.ndarray:
    """For the squared residuals of lines with these counts; ``limit`` is a typical line's."""
    if limit == np.inf:
        return np.ones(len(squares))
    lines = np.repeat(np.arange(len(counts)), counts)
    logs = np.bincount(lines, np.log(squares + limit / GROSS**2)) / counts
    over = excess_logs(logs, counts, limit / GROSS).clip(0) * (counts > 1)
    limits = limit * np.exp(over)[lines]
    return (limits / np.maximum(squares, limits)) ** 2


def regress_robustly(
    cells: Cells, frozen: Frozen, prior_means: np.ndarray, invert: bool, limit: float
) -> tuple[Solved, np.ndarray]:
    """Regress every row, and return what the cells' weights were multiplied by.

    One gross error bends a row until all its residuals look large. So a row with a squared residual
    over the ``limit`` starts again from its prior mean, and is weighed and regressed in turn.
    """
    solved = _regress(cells, frozen, prior_means, invert, cells.weights)
    if solved.energies.max(initial=0) <= limit:
        return solved, NO_WEIGHTS
    residuals = frozen.design.residuals(cells, solved.means)
    far = np.flatnonzero(np.abs(residuals) > np.sqrt(limit))
    far = far[_squares(residuals[far], cells.indices[far], frozen) > limit]
    if len(far) == 0:
        return solved, NO_WEIGHTS
    rows, weights = np.unique(cells.rows_of(far)), np.ones(cells.size, np.float32)
    means = prior_means[rows]
    for n_rounds in range(MAX_ROUNDS):
        part, places = cells.take(rows), cells.positions(rows)
        squares = _squares(frozen.design.residuals(part, means), part.indices, frozen)
        new = cell_weights(squares, part.counts, limit).astype(np.float32)
        moves = np.abs(new - weights[places]) > SETTLED * new
        weights[places] = new
        again = _regress(part, frozen, prior_means[rows], invert, part.weights_times(new))
        _write(solved, rows, again)
        rows = rows[np.logical_or.reduceat(moves, part.indptr[:-1]) | (n_rounds == 0)]
        if len(rows) == 0:
            break
        means = solved.means[rows]
    return solved, weights


def _squares(residuals: np.ndarray, columns: np.ndarray, frozen: Frozen) -> np.ndarray:
    """Of weighted residuals. A quiet column gets no narrower a limit than the typical one."""
    return residuals.astype(float) ** 2 / np.maximum(frozen.weights[columns], 1)


def _regress(
    cells: Cells, frozen: Frozen, prior_means: np.ndarray, invert: bool, weights: np.ndarray
) -> Solved:
    def of(at: slice) -> Solved:
        own = weights[cells.indptr[at.start] : cells.indptr[at.stop]]
        return frozen.regress(cells.span(at), prior_means[at], invert, own)

    if len(cells.chunks) == 1:
        return of(cells.chunks[0])
    # No rows give the arrays' shapes, and lay the columns out before the threads need them.
    solved = Solved._make(
        None if part is None else np.empty((cells.n_rows, *part.shape[1:]), part.dtype)
        for part in of(slice(0, 0))
    )
    run(lambda at: _write(solved, at, of(at)), cells.chunks)
    return solved


def _write(solved: Solved, at: Any, new: Solved) -> None:
    for whole, part in zip(solved, new, strict=True):
        if whole is not None:
            whole[at] = part
