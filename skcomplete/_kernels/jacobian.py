"""The product with the Gauss-Newton matrix of both sides, in one pass over the cells."""

import numpy as np

from .compiling import kernel
from .simd import AHEAD, fma, lanes, load_row, multiply, prefetch, read, splat, store, total, write


@kernel
def pull_back(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    residuals: np.ndarray,
    rows: np.ndarray,
    row_moves: np.ndarray,
    columns: np.ndarray,
    column_moves: np.ndarray,
    wide: tuple[int, ...],
    panel: int,
    cursors: np.ndarray,
    by_row: np.ndarray,
    by_column: np.ndarray,
) -> None:
    """Add ``E columns`` to ``by_row``, and ``E' rows`` to ``by_column``.

    On the cells, E is ``row_moves columns' + rows column_moves'``, or unless they are empty, the
    ``residuals``. Either is times the cells' ``weights``, if they have any. All tables are padded
    alike, and ``wide`` is their `row_type`.

    Columns are visited ``panel`` at a time, so that their tables stay in the cache. ``cursors``
    start at each row's first cell.
    """
    width, end = len(wide) * lanes(columns), len(indices) - 1
    for limit in range(panel, len(columns) + panel, panel):
        for row in range(len(rows)):
            cell, stop, here = read(cursors, row), read(indptr, row + 1), row * width
            own, move = load_row(rows, here, wide), load_row(row_moves, here, wide)
            sums = load_row(by_row, here, wide)
            while cell < stop and read(indices, cell) < limit:
                at, later = (
                    read(indices, cell) * width,
                    read(indices, min(cell + AHEAD, end)) * width,
                )
                if panel >= len(columns):
                    prefetch(columns, later)
                    prefetch(column_moves, later)
                    prefetch(by_column, later)
                column = load_row(columns, at, wide)
                if len(residuals):
                    change = read(residuals, cell)
                else:
                    change = total(
                        fma(move, column, multiply(own, load_row(column_moves, at, wide)))
                    )
                if len(weights):
                    change *= read(weights, cell)
                sums = fma(splat(own, change), column, sums)
                store(by_column, at, fma(splat(own, change), own, load_row(by_column, at, wide)))
                cell += 1
            store(by_row, here, sums)
            write(cursors, row, cell)
