"""Passes that follow how lines are linked through their cells."""

import numpy as np

from .compiling import Arrays, kernel
from .simd import add, fma, lanes, load, multiply, read, splat, store, total, write


@kernel
def respond(cells: Arrays, columns: Arrays, rows: Arrays, out: Arrays) -> None:
    """Let each row undo what it can of a move of the columns, and of shocks to its cells.

    With w, b and D the columns' ``design``, ``weights`` and ``moves``, and p, a and R the row's
    ``own`` regressors, ``own_weights`` and ``roots``, and c the cell's weight:

        response = -R'R  sum over its cells of  c b w (p . D + shock)
        pulls[column] += c a p (w . response + shock)

    ``cell_weights``, ``shocks`` and ``pulls`` may be empty. Tables are padded alike, and ``roots``
    holds one line for each parameter of each row. ``scratch`` is one line.
    """
    (indptr, indices, shocks, cell_weights), (design, weights, moves) = cells, columns
    (own, own_weights, roots), (scratch, responses, pulls) = rows, out
    width, step, zero = design.shape[1], lanes(design), splat(design, 0)
    size, shocked = len(roots) // max(len(own), 1), len(shocks) > 0
    for row in range(len(own)):
        start, stop, here = read(indptr, row), read(indptr, row + 1), row * width
        for at in range(0, width, step):
            store(scratch, at, zero)
            store(responses, here + at, zero)
        for cell in range(start, stop):
            column = read(indices, cell)
            there, terms = column * width, zero
            for at in range(0, width, step):
                terms = fma(load(own, here + at), load(moves, there + at), terms)
            change = total(terms) + (read(shocks, cell) if shocked else 0.0)
            change *= read(cell_weights, cell) if len(cell_weights) else 1.0
            factor = splat(design, change * read(weights, column))
            for at in range(0, width, step):
                store(scratch, at, fma(factor, load(design, there + at), load(scratch, at)))
        for line in range(row * size, (row + 1) * size):
            there, terms = line * width, zero
            for at in range(0, width, step):
                terms = fma(load(roots, there + at), load(scratch, at), terms)
            factor = splat(design, -total(terms))
            for at in range(0, width, step):
                term = multiply(factor, load(roots, there + at))
                store(responses, here + at, add(term, load(responses, here + at)))
        for cell in range(start, stop if len(pulls) else start):
            there, terms = read(indices, cell) * width, zero
            for at in range(0, width, step):
                terms = fma(load(responses, here + at), load(design, there + at), terms)
            change = total(terms) + (read(shocks, cell) if shocked else 0.0)
            change *= read(cell_weights, cell) if len(cell_weights) else 1.0
            factor = splat(design, change * read(own_weights, row))
            for at in range(0, width, step):
                store(pulls, there + at, fma(factor, load(own, here + at), load(pulls, there + at)))


@kernel
def fit_levels(cells: Arrays, columns: np.ndarray, ridge: float, out: Arrays) -> None:
    """Give each row the mean of its values less their columns' levels, with ``ridge`` cells of 0.

    Each column's sum gains its values less their rows' levels. Empty ``values`` stand for zeros,
    and empty ``weights`` for ones.
    """
    (indptr, indices, values, weights), (rows, sums) = cells, out
    for row in range(len(rows)):
        start, stop, level, count = read(indptr, row), read(indptr, row + 1), 0.0, ridge
        for cell in range(start, stop):
            value = read(values, cell) if len(values) else 0.0
            weight = read(weights, cell) if len(weights) else 1.0
            level += weight * (value - read(columns, read(indices, cell)))
            count += weight
        level /= count
        write(rows, row, level)
        for cell in range(start, stop):
            column, value = read(indices, cell), read(values, cell) if len(values) else 0.0
            weight = read(weights, cell) if len(weights) else 1.0
            write(sums, column, read(sums, column) + weight * (value - level))


@kernel
def link_columns(indptr: np.ndarray, indices: np.ndarray, parents: np.ndarray) -> None:
    """Union-find: make each column's parent the first of those that the rows link it to."""
    for row in range(len(indptr) - 1):
        first = -1
        for cell in range(read(indptr, row), read(indptr, row + 1)):
            root = read(parents, read(indices, cell))
            while root != first and read(parents, root) != root:
                write(parents, root, read(parents, read(parents, root)))
                root = read(parents, root)
            if first < 0:
                first = root
            elif root != first:
                write(parents, max(root, first), min(root, first))
                first = min(root, first)
    for column in range(len(parents)):
        write(parents, column, read(parents, read(parents, column)))
