"""Passes that compute residuals, weigh cells by them and multiply by them."""

import numpy as np

from .compiling import Arrays, kernel, reordering_kernel
from .simd import AHEAD, add, fma, lanes, load, multiply, prefetch, read, splat, store, total, write

# A residual is cut down to this, to fit float32.
LARGEST = 1e30
# The bits of a positive float64, read as an integer, are its logarithm on this scale, to 0.04.
BITS_OF_ONE, LOG_PER_BIT = (1023 - 0.057) * 2.0**52, np.log(2) / 2.0**52


@kernel
def cell_residuals(cells: Arrays, tables: Arrays, size: int, results: Arrays) -> None:
    """Weighted residuals: their energy per line and, unless ``out`` is empty, each one.

    ``design`` is as in ``moments``; ``own`` holds ``(offset, factors, 1)``, padded. The cells' own
    ``weights`` count in the energy alone.
    """
    (indptr, indices, values, weights), (design, own), (out, energies) = cells, tables, results
    width, step, keep = design.shape[1], lanes(design), len(out) > 0
    for line in range(len(own)):
        energy = 0.0
        head = load(own, line * width)
        for cell in range(read(indptr, line), read(indptr, line + 1)):
            source = read(indices, cell) * width
            later = read(indices, min(cell + AHEAD, len(indices) - 1)) * width
            prefetch(design, later)
            terms, at = multiply(head, load(design, source)), step
            while at < width:
                prefetch(design, later + at)
                terms = fma(load(own, line * width + at), load(design, source + at), terms)
                at += step
            residual = read(values, cell) * read(design, source + size + 1) - total(terms)
            energy += (read(weights, cell) if len(weights) else 1.0) * residual * residual
            if keep:
                write(out, cell, min(max(residual, -LARGEST), LARGEST))
        write(energies, line, energy)


@reordering_kernel
def log_sums(cells: Arrays, lines: Arrays, cap: float, of_rows: bool, sums: np.ndarray) -> None:
    """Add up each row's or each column's ``min(log(residual^2 + u + v), cap + s + t)``.

    ``rows`` holds ``(u, s, a)`` for each, and ``columns`` holds ``(v, t, b)``. A row sums b, and b
    times the logarithm less t. A column does the same with a and s. A cell's share, which is
    its weight up to 1, multiplies its a and b.
    """
    (indptr, indices, residuals, weights), (rows, columns) = cells, lines
    for row in range(len(rows)):
        u, s, a = read(rows, 3 * row), read(rows, 3 * row + 1), read(rows, 3 * row + 2)
        count = logs = 0.0
        for cell in range(read(indptr, row), read(indptr, row + 1)):
            at, residual = read(indices, cell), np.float64(read(residuals, cell))
            v, t = read(columns, 3 * at), read(columns, 3 * at + 1)
            bits = np.float64(residual * residual + u + v).view(np.int64)
            log = min((bits - BITS_OF_ONE) * LOG_PER_BIT, cap + s + t)
            share = min(read(weights, cell), 1.0) if len(weights) else 1.0
            if of_rows:
                share *= read(columns, 3 * at + 2)
                count, logs = count + share, logs + share * (log - t)
            else:
                write(sums, 2 * at, read(sums, 2 * at) + share * a)
                write(sums, 2 * at + 1, read(sums, 2 * at + 1) + share * a * (log - s))
        if of_rows:
            write(sums, 2 * row, count)
            write(sums, 2 * row + 1, logs)


@kernel
def weigh_cells(cells: Arrays, lines: Arrays, limit: float, results: Arrays) -> None:
    """Give each cell the weight ``c = min(1, limit / (a b residual^2))^2``.

    Here a and b are the weights of the ``rows`` and the ``columns``. Each line adds up c, and
    ``c residual^2`` times the weight of the line that it crosses. Given ``weights``, the first
    term is times the cell's share, and the second times its weight.
    """
    indptr, indices, residuals, weights = cells
    (rows, columns), (out, by_row, by_column) = lines, results
    for row in range(len(by_row)):
        own, count, energy = read(rows, row), 0.0, 0.0
        for cell in range(read(indptr, row), read(indptr, row + 1)):
            column, residual = read(indices, cell), np.float64(read(residuals, cell))
            other, square, weight = read(columns, column), residual * residual, 1.0
            if own * other * square > limit:
                weight = (limit / (own * other * square)) ** 2
            write(out, cell, weight)
            if len(weights):
                precision = read(weights, cell)
                weight, square = weight * min(precision, 1.0), square * max(precision, 1.0)
            count, energy = count + weight, energy + weight * square * other
            at = 2 * column
            write(by_column, at, read(by_column, at) + weight)
            write(by_column, at + 1, read(by_column, at + 1) + weight * square * own)
        write(by_row, 2 * row, count)
        write(by_row, 2 * row + 1, energy)


@kernel
def there_and_back(matrix: Arrays, salt: int, table: np.ndarray, out: Arrays) -> None:
    """``by_row = D A table`` and, unless it is empty, ``by_column += A' D by_row``.

    ``A`` holds the values, clipped to ``[low, high]``, and ``D`` the row scales.
    With a ``salt`` other than 0, each cell gets a random sign, the same in every call.
    ``scratch`` is as long as the longest row.
    """
    indptr, indices, values, row_scales, limits = matrix
    (low, high), (scratch, by_row, by_column) = (read(limits, 0), read(limits, 1)), out
    width, step, end = table.shape[1], lanes(table), len(indices) - 1
    mixer, back = np.uint64(0x9E3779B97F4A7C15), len(by_column) > 0
    for row in range(len(by_row)):
        start, stop = read(indptr, row), read(indptr, row + 1)
        for cell in range(start, stop):
            write(scratch, cell - start, min(max(read(values, cell), low), high))
        for cell in range(start, stop if salt else start):
            key = np.uint64(cell + salt) * mixer
            key = ((key ^ (key >> np.uint64(32))) * mixer) >> np.uint64(63)
            sign = np.float32(1 - 2 * np.int64(key))
            write(scratch, cell - start, sign * read(scratch, cell - start))
        scale = splat(table, read(row_scales, row))
        for at in range(0, width, step):
            sums = other = splat(table, 0)  # two chains of additions, taken in turn
            for cell in range(start, stop):
                prefetch(table, read(indices, min(cell + AHEAD, end)) * width + at)
                value = splat(table, read(scratch, cell - start))
                sums, other = other, fma(value, load(table, read(indices, cell) * width + at), sums)
            sums = multiply(add(sums, other), scale)
            store(by_row, row * width + at, sums)
            sums = multiply(sums, scale)
            for cell in range(start, stop if back else start):
                prefetch(by_column, read(indices, min(cell + AHEAD, end)) * width + at)
                target, value = read(indices, cell) * width + at, read(scratch, cell - start)
                store(by_column, target, fma(splat(table, value), sums, load(by_column, target)))
