"""The passes of a light sweep, whose cost for a cell is linear in the rank.

All tables are padded alike. A row of ``design`` is a column's ``(regressors, offset, weight)``, and
one of ``rows`` is a row's ``(parameters, 1, 0)``, so their product is the estimate of a cell.
``wide`` is their `row_type`.
"""

import numpy as np

from .compiling import Arrays, kernel
from .simd import (
    AHEAD,
    fma,
    lanes,
    load_row,
    multiply,
    prefetch,
    read,
    splat,
    store,
    subtract,
    total,
    write,
)


@kernel
def step_rows(
    cells: Arrays, design: np.ndarray, size: int, wide: tuple[int, ...], lines: Arrays, out: Arrays
) -> float:
    """Move each row by two steps of conjugate gradients, while its cells are in the cache.

    A row z lowers ``sum of w e^2 + z' D z - 2 z' centre``. Its kind's two rows of ``tables`` hold
    the diagonals of D and of the preconditioner. Then ``pulls`` gains, in each column, the row
    times its weight, the cell's and the residual. Returns the weighted energy of the residuals.
    ``errors`` gets each of them. ``products`` is scratch, as long as the longest row.
    """
    (indptr, indices, values, weights), (kinds, tables, centres, row_weights) = cells, lines
    products, errors, rows, pulls = out
    width, end, energy, real = len(wide) * lanes(design), len(indices) - 1, 0.0, design.dtype.type
    for row in range(len(rows)):
        first, stop, kind = read(indptr, row), read(indptr, row + 1), 2 * read(kinds, row) * width
        own, ridge = load_row(rows, row * width, wide), load_row(tables, kind, wide)
        scales = load_row(tables, kind + width, wide)
        slope = subtract(load_row(centres, row * width, wide), multiply(ridge, own))
        for cell in range(first, stop):
            at, later = read(indices, cell) * width, read(indices, min(cell + AHEAD, end)) * width
            for line in range(0, width, lanes(design)):
                prefetch(design, later + line)
            column = load_row(design, at, wide)
            error = real(read(values, cell)) - total(multiply(own, column))
            write(errors, cell, error)
            error *= read(design, at + size + 1) * read(weights, cell)
            slope = fma(splat(own, error), column, slope)

        move = multiply(scales, slope)
        bent, squared = multiply(ridge, move), total(multiply(move, slope))
        for cell in range(first, stop):
            at = read(indices, cell) * width
            column = load_row(design, at, wide)
            product = total(multiply(move, column))
            write(products, cell - first, product)
            product *= read(design, at + size + 1) * read(weights, cell)
            bent = fma(splat(own, product), column, bent)
        bend = total(multiply(move, bent))
        length = squared / bend if bend > 0 else real(0)
        own, slope = fma(splat(own, length), move, own), fma(splat(own, -length), bent, slope)

        left = total(multiply(multiply(scales, slope), slope))
        turn = splat(own, left / squared if squared > 0 else left)
        move = fma(turn, move, multiply(scales, slope))
        bend = total(multiply(multiply(ridge, move), move))
        for cell in range(first, stop):
            at, later = read(indices, cell) * width, read(indices, min(cell + AHEAD, end)) * width
            for line in range(0, width, lanes(design)):
                prefetch(pulls, later + line)
            product = total(multiply(move, load_row(design, at, wide)))
            error = read(errors, cell) - length * read(products, cell - first)
            write(errors, cell, error)
            write(products, cell - first, product)
            bend += product * product * read(design, at + size + 1) * read(weights, cell)
        length = left / bend if bend > 0 else real(0)
        own = fma(splat(own, length), move, own)
        store(rows, row * width, own)

        own, squares = multiply(splat(own, read(row_weights, row)), own), real(0)
        for cell in range(first, stop):
            at = read(indices, cell) * width
            error = read(errors, cell) - length * read(products, cell - first)
            write(errors, cell, error)
            pull = error * read(weights, cell)
            squares += pull * error * read(design, at + size + 1)
            store(pulls, at, fma(splat(own, pull), own, load_row(pulls, at, wide)))
        energy += read(row_weights, row) * squares
    return energy


@kernel
def column_bends(cells: Arrays, lines: Arrays, wide: tuple[int, ...], bends: np.ndarray) -> None:
    """Add up, for each column, the weighted squares by which its move changes its cells."""
    (indptr, indices, _, weights), (rows, row_weights, moves) = cells, lines
    width, end = len(wide) * lanes(moves), len(indices) - 1
    for row in range(len(rows)):
        own, weight = load_row(rows, row * width, wide), read(row_weights, row)
        for cell in range(read(indptr, row), read(indptr, row + 1)):
            at, later = read(indices, cell), read(indices, min(cell + AHEAD, end)) * width
            for line in range(0, width, lanes(moves)):
                prefetch(moves, later + line)
            change = total(multiply(own, load_row(moves, at * width, wide)))
            change *= change * (read(weights, cell) if len(weights) else np.float32(1))
            write(bends, at, read(bends, at) + change * weight)
