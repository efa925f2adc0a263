"""Find a densely observed submatrix, which the ordinary loop can solve."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import BLOCK_CELLS
from ..._kernels.cells import Cells, stack
from ..._lowrank.units import MIN_RESIDUAL
from ..data.lines import COLUMNS, ROWS
from ..fit import Fit
from .ground import Ground
from .mask import MIN_CELLS_PER_LINE, NOISE_SHARES

# A core has at most this many lines on each side at first, and twice as many at each new try.
FIRST_SIZE = 64
# The best linked lines are those with this share of the most cells that any has in a set.
BEST_SHARE = 0.7
# The best are measured against this quantile of the links at first, and then against the second.
DENSE_QUANTILE, SPARSE_QUANTILE = 0.9, 0.75
# A core's fit must leave this share of the cells over, to be checked by. At the second share a
# larger core is tried only while each leaves under the third of the last one's noise.
MIN_SHARE, AMPLE_SHARE, CLEARER = 0.05, 0.3, 0.5


# Fits some cells, and tells whether they leave no move of their lines free.
FitCore = Callable[[Cells], tuple[Fit, bool]]


class Core(NamedTuple):
    columns: np.ndarray
    fit: Fit
    is_rigid: bool


def best_linked(counts: np.ndarray) -> np.ndarray:
    return np.flatnonzero(counts >= max(BEST_SHARE * counts.max(), 1))


def find_core(ground: Ground, seed: int, fit_core: FitCore) -> tuple[Core | None, np.ndarray]:
    """A core of free lines around the ``seed`` column, if any; and the columns tried."""
    tried, n_cells, best, best_share, noise = np.array([seed]), 0, None, 0.0, np.inf
    for rows, columns in _candidates(ground, seed):
        cells, tried = _submatrix(ground, rows, columns), np.union1d(tried, columns)
        if cells.size <= max(n_cells, MIN_CELLS_PER_LINE * (len(rows) + len(columns))):
            continue
        is_larger, n_cells, (fit, is_rigid) = cells.size > 2 * n_cells, cells.size, fit_core(cells)
        share = fit.residual_dof_share + fit.rank**2 / n_cells  # a change of basis takes no cells
        # With too few cells, directions pass for noise. Only a larger core can show that.
        is_clearer = fit.noise < CLEARER * noise and noise > MIN_RESIDUAL**2
        is_clearer &= share >= min(best_share, AMPLE_SHARE)  # or spare directions fitted the noise
        is_safer = best_share < min(share, AMPLE_SHARE)
        is_safer &= CLEARER * fit.noise < max(noise, MIN_RESIDUAL**2)
        if (is_clearer or is_safer) and share > MIN_SHARE and fit.noise < NOISE_SHARES[0]:
            best, best_share, noise = Core(columns, fit, is_rigid), share, fit.noise
        may_clear = (is_clearer or not is_larger) and noise > MIN_RESIDUAL**2
        if (best_share >= AMPLE_SHARE and not may_clear) or n_cells >= BLOCK_CELLS:
            break
    return best, tried


def _candidates(ground: Ground, seed: int) -> Iterator[list[np.ndarray]]:
    """Rows and columns of ever larger and sparser submatrices."""

    def crossed(side: int, lines: np.ndarray) -> np.ndarray:
        return ground.links(side, lines) * ground.free()[1 - side]

    def densest(columns: np.ndarray, size: int, quantile: float) -> list[np.ndarray]:
        """The free rows that these columns cross most, and the columns that those rows do."""
        lines = [columns, columns]
        for side in (ROWS, COLUMNS):
            links = crossed(1 - side, lines[1 - side])
            top = _top(links, size)
            lines[side] = top[links[top] >= BEST_SHARE * np.quantile(links[top], quantile)]
        return lines

    rows = np.flatnonzero(crossed(COLUMNS, np.array([seed])))
    if len(rows) == 0:
        return
    # The columns of one ordinary row lie on one side of any weak link.
    ordinary = rows[np.argsort(ground.counts[ROWS][rows], kind="stable")[[len(rows) // 2]]]
    yield densest(np.flatnonzero(crossed(ROWS, ordinary)), FIRST_SIZE, DENSE_QUANTILE)
    size, together = FIRST_SIZE, crossed(ROWS, rows)
    while size < 2 * max(FIRST_SIZE, *ground.blocks.shape):
        yield densest(_top(together, size), size, SPARSE_QUANTILE)
        size *= 2


def _top(links: np.ndarray, size: int) -> np.ndarray:
    return np.sort(np.argsort(-links, kind="stable")[: min(size, np.count_nonzero(links))])


def _submatrix(ground: Ground, rows: np.ndarray, columns: np.ndarray) -> Cells:
    places = np.full(ground.blocks.shape[COLUMNS], -1)
    places[columns] = np.arange(len(columns))
    cells = stack([part.keep(places[part.indices] >= 0) for _, part in ground.batches(ROWS, rows)])
    return replace(cells, indices=places[cells.indices], n_columns=len(columns))
