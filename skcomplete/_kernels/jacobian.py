"""The product with the Gauss-Newton matrix of both sides, in one pass over the cells."""

import numpy as np

from .compiling import Arrays, kernel
from .simd import AHEAD, fma, lanes, load_row, multiply, prefetch, read, splat, store, total, write


@kernel
def pull_back(
    cells: Arrays, sides: tuple[Arrays, Arrays], wide: tuple[int, ...], panel: int, out: Arrays
) -> None:
    """Add ``E columns`` to ``by_row``, and ``E' rows`` to ``by_column``.

    On the cells, E is ``row_moves columns' + rows column_moves'``, or unless they are empty, the
    ``residuals`` times their lines' roots. Either is times the cells' ``weights``, if they have
    any. All tables are padded alike, and ``wide`` is their `row_type`.

    Columns are visited ``panel`` at a time, so that their tables stay in the cache. ``cursors``
    start at each row's first cell.
    """
    (indptr, indices, residuals, weights), (cursors, by_row, by_column) = cells, out
    (rows, row_roots, row_moves), (columns, column_roots, column_moves) = sides
    width, end = len(wide) * lanes(columns), len(indices) - 1
    for limit in range(panel, len(columns) + panel, panel):
        for row in range(len(rows)):
            cell, stop, here = read(cursors, row), read(indptr, row + 1), row * width
            own, move = load_row(rows, here, wide), load_row(row_moves, here, wide)
            sums = load_row(by_row, here, wide)
            while cell < stop and read(indices, cell) < limit:
                at = read(indices, cell) * width
                if panel >= len(columns):
                    later = read(indices, min(cell + AHEAD, end)) * width
                    prefetch(columns, later)
                    prefetch(column_moves, later)
                    prefetch(by_column, later)
                column = load_row(columns, at, wide)
                if len(residuals):
                    change = read(row_roots, row) * read(column_roots, read(indices, cell))
                    change *= read(residuals, cell)
                else:
                    moved = multiply(own, load_row(column_moves, at, wide))
                    change = total(fma(move, column, moved))
                if len(weights):
                    change *= read(weights, cell)
                sums = fma(splat(own, change), column, sums)
                store(by_column, at, fma(splat(own, change), own, load_row(by_column, at, wide)))
                cell += 1
            store(by_row, here, sums)
            write(cursors, row, cell)


@kernel
def advance(old: np.ndarray, length: np.float32, turn: np.float32, lines: Arrays) -> None:
    """Update conjugate gradients' solution, gradient and direction; ``out`` is the last, scaled.

    Those are the first rows of ``old`` and ``new``. The fourth is the direction's product.
    """
    scales, new, out = lines
    for at in range(len(out)):
        new[0, at] = old[0, at] + length * old[2, at]
    for at in range(len(out)):
        new[1, at] = old[1, at] - length * old[3, at]
    for at in range(len(out)):
        new[2, at] = direction = new[1, at] + turn * old[2, at]
        out[at] = direction * scales[at]
