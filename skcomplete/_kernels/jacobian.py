"""The product with the Gauss-Newton matrix of both sides, in one pass over the cells."""

import numpy as np

from .compiling import kernel
from .simd import AHEAD, add, fma, lanes, load, prefetch, read, splat, store, total, write


@kernel
def pull_back(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    residuals: np.ndarray,
    factors: np.ndarray,
    rows: np.ndarray,
    row_moves: np.ndarray,
    columns: np.ndarray,
    column_moves: np.ndarray,
    panel: int,
    cursors: np.ndarray,
    by_row: np.ndarray,
    by_column: np.ndarray,
) -> None:
    """Add ``E columns`` to ``by_row``, and ``E' rows`` to ``by_column``.

    On the cells, E is ``row_moves columns' + rows column_moves'``; or, unless they are empty, the
    ``residuals`` times their row's factor. Either is times the cells' ``weights``, if they have
    any. All tables are padded alike.

    Columns are visited ``panel`` at a time, so that their tables stay in the cache. ``cursors``
    start at each row's first cell. Two cells are taken at once; a last odd one comes again as 0.
    """
    width, step, end = columns.shape[1], lanes(columns), len(indices) - 1
    given, zero = len(residuals) > 0, splat(columns, 0)
    for limit in range(panel, len(columns) + panel, panel):
        for row in range(len(rows)):
            cell, stop, here = read(cursors, row), read(indptr, row + 1), row * width
            while cell < stop and read(indices, cell) < limit:
                other = cell + 1 if cell + 1 < stop else cell
                a, b = read(indices, cell) * width, read(indices, other) * width
                if given:
                    of_a = read(factors, row) * read(residuals, cell)
                    of_b = read(factors, row) * read(residuals, other)
                else:
                    a0 = a1 = b0 = b1 = zero
                    at = 0
                    while at < width:
                        move, own = load(row_moves, here + at), load(rows, here + at)
                        a0 = fma(move, load(columns, a + at), a0)
                        b0 = fma(move, load(columns, b + at), b0)
                        a1 = fma(own, load(column_moves, a + at), a1)
                        b1 = fma(own, load(column_moves, b + at), b1)
                        at += step
                    of_a, of_b = total(add(a0, a1)), total(add(b0, b1))
                if len(weights):
                    of_a, of_b = of_a * read(weights, cell), of_b * read(weights, other)
                first, second = splat(columns, of_a), splat(columns, of_b if other > cell else 0)
                if panel >= len(columns) and cell + AHEAD // 2 < end:
                    c = read(indices, cell + AHEAD // 2) * width
                    d = read(indices, cell + AHEAD // 2 + 1) * width
                    prefetch(columns, c)
                    prefetch(columns, d)
                    prefetch(column_moves, c)
                    prefetch(column_moves, d)
                    prefetch(by_column, c)
                    prefetch(by_column, d)
                at = 0
                while at < width:
                    own, sums = load(rows, here + at), load(by_row, here + at)
                    sums = fma(first, load(columns, a + at), sums)
                    store(by_row, here + at, fma(second, load(columns, b + at), sums))
                    store(by_column, a + at, fma(first, own, load(by_column, a + at)))
                    store(by_column, b + at, fma(second, own, load(by_column, b + at)))
                    at += step
                cell = other + 1
            write(cursors, row, cell)
