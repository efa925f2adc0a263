"""Sparsify within a row: find the isolated gross errors, and regress without them.

One gross error bends a row's fit until all its residuals look large. So the worst cell
is taken out, with any others that stand out of the row, and the row is regressed again,
a few times over. If the rest then fits, the cells taken out are ignored. If not, the row
has too many, and is left as it was.
"""

from typing import Any, NamedTuple

import numpy as np

from .._kernels.cells import Cells
from .._kernels.threads import run
from .frozen import Frozen
from .regression import Design, Solved
from .units import MIN_RESIDUAL

# A gross error is this many times the noise.
GROSS = 10.0
# A line is crowded with them beyond this share of its cells. Fewer are isolated.
CROWDED = 0.25
# A row is given up after this many regressions.
MAX_ROUNDS = 12


class Robust(NamedTuple):
    solved: Solved
    ignored: np.ndarray  # the positions of the deleted cells
    crowded: np.ndarray  # the rows that have too many to delete


def regress_robustly(
    cells: Cells,
    frozen: Frozen,
    prior_means: np.ndarray,
    invert: bool,
    deletes_outliers: bool,
    residuals: np.ndarray | None = None,
    known: np.ndarray | None = None,
) -> Robust:
    """Regress every row. ``residuals`` gets every cell's residual, and 0 for the ignored.

    If the rows' means are ``known``, only those with gross errors are regressed.
    """
    limit = GROSS * max(np.sqrt(frozen.noise), MIN_RESIDUAL) if deletes_outliers else np.inf
    if known is None:
        solved = _regress(cells, frozen, prior_means, invert)
    else:
        solved = Solved.given(known, prior_means, np.zeros(len(known)))
    nothing = np.empty(0, np.intp)
    if residuals is None:
        if solved.energies.max(initial=0) <= limit**2:
            return Robust(solved, nothing, nothing)
        residuals = np.empty(cells.size, np.float32)
        _residuals(cells, frozen.design, solved.means, residuals)  # laid out already
        if max(residuals.max(), -residuals.min()) <= limit:
            return Robust(solved, nothing, nothing)
    _residuals(cells, frozen.unweighted, solved.means, residuals)
    gross = np.flatnonzero(np.abs(residuals) > limit)
    gross = gross[_sizes(residuals[gross], cells.indices[gross], frozen) > limit]
    if len(gross) == 0:
        return Robust(solved, nothing, nothing)

    suspects = rows = np.unique(cells.rows_of(gross))
    part, places = cells.take(rows), cells.positions(rows)
    left = residuals[places]
    residual_dof = frozen.counts(part) - (len(frozen.ridge) - (not frozen.center))
    allowed = np.ceil(CROWDED * (residual_dof - 2))
    removed, cleaned, n_rounds = nothing, [nothing], 0
    while (go_on := allowed > 0).any() and (n_rounds := n_rounds + 1) <= MAX_ROUNDS:
        worst = _worst(part, _sizes(left, part.indices, frozen), limit, allowed)
        keep = np.repeat(go_on, part.counts) & ~worst
        removed = np.append(removed, places[worst])
        allowed -= np.add.reduceat(worst, part.indptr[:-1], dtype=int)
        part, places = part.keep(keep).take(np.flatnonzero(go_on)), places[keep]
        rows, allowed = rows[go_on], allowed[go_on]
        again, left = _regress(part, frozen, prior_means[rows], invert), left[keep]
        _residuals(part, frozen.unweighted, again.means, left)
        fits = np.maximum.reduceat(_sizes(left, part.indices, frozen), part.indptr[:-1]) <= limit
        _write(solved, rows[fits], again, fits)
        in_fit = np.repeat(fits, part.counts)
        residuals[places[in_fit]] = left[in_fit]
        cleaned.append(rows[fits])
        allowed[fits] = 0
    done = np.concatenate(cleaned)
    ignored = np.sort(removed[np.isin(cells.rows_of(removed), done)])
    residuals[ignored] = 0
    return Robust(solved, ignored, np.setdiff1d(suspects, done))


def _worst(cells: Cells, sizes: np.ndarray, limit: float, allowed: np.ndarray) -> np.ndarray:
    """Mark each row's largest, and as far as allowed those that are gross beside its median too."""
    rows, ends = cells.cell_rows(), cells.indptr[1:]
    order = np.lexsort((sizes, rows))
    limits = np.maximum(limit, GROSS * sizes[order[ends - 1 - (cells.counts - 1) // 2]])
    ranks = np.empty(cells.size, np.intp)
    ranks[order] = ends[rows] - 1 - np.arange(cells.size)
    return (ranks < allowed[rows]) & ((ranks == 0) | (sizes > limits[rows]))


def _sizes(residuals: np.ndarray, columns: np.ndarray, frozen: Frozen) -> np.ndarray:
    """Scaled down in the columns that are noisier than the common level."""
    weights = frozen.weights if frozen.own_weights is None else frozen.own_weights
    return np.minimum(np.abs(residuals), np.finfo(np.float32).max) * np.sqrt(
        np.minimum(weights[columns], 1)
    )


def _regress(cells: Cells, frozen: Frozen, prior_means: np.ndarray, invert: bool) -> Solved:
    if len(cells.chunks) == 1:
        return frozen.regress(cells, cells.chunks[0], prior_means, invert)
    # No rows give the arrays' shapes, and lay the columns out before the threads need them.
    none = frozen.regress(cells, slice(0, 0), prior_means[:0], invert)
    solved = Solved._make(
        None if part is None else np.empty((cells.n_rows, *part.shape[1:]), part.dtype)
        for part in none
    )
    run(
        lambda at: _write(solved, at, frozen.regress(cells, at, prior_means[at], invert)),
        cells.chunks,
    )
    return solved


def _write(solved: Solved, at: slice | np.ndarray, new: Solved, chosen: Any = slice(None)) -> None:
    for whole, part in zip(solved, new, strict=True):
        if whole is not None and part is not None:
            whole[at] = part[chosen]


def _residuals(cells: Cells, design: Design, means: np.ndarray, out: np.ndarray) -> None:
    run(lambda at: design.energies(cells, at, means[at], out), cells.chunks)
