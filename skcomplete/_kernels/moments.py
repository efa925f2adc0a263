"""The normal equations of many small regressions, one per line (row or column).

A line with parameters ``(offset, factors)`` is regressed on the lines it crosses.
Each of those is a row of ``design``: ``s * (1, factors, offset, 1)``, where ``s`` is
the square root of its weight. ``size`` counts the unknowns, so a cell's regressors
are the first ``size`` entries, and its target is ``s * value - design[size]``.

Symmetric matrices are packed: the lower triangle, row by row. A line's equations
are the packed moments of ``(regressors, target)``: the Gram matrix, then the
right-hand side, then the target's energy.

Each cell may have a weight of its own too. Empty ``weights`` stand for ones.
"""

import numpy as np

from .compiling import Arrays, kernel
from .simd import AHEAD, fma, lanes, load, load_row, multiply, prefetch, read, splat, store, write

STRIP = 0, 0, 0, 0  # a `row_type`


@kernel
def pack_moments(lines: Arrays, center: float, size: int, out: np.ndarray) -> None:
    """Each line's share of a crossing line's equations, apart from the cell's value.

    That is the second moment of ``(regressors, -offset)``. The factors have the same places in it
    as in the line's own covariance, whose first column moves to the last row.
    """
    design, covariances, scales = lines
    step, packed = lanes(design), covariances.shape[1]
    for line in range(len(out)):
        source, own, target = line * design.shape[1], line * packed, line * out.shape[1]
        scale, offset, first = read(scales, line), read(design, source + size), 0
        store(out, target + out.shape[1] - step, splat(out, 0))  # the padding
        for a in range(size):
            left, b = read(design, source + a), 0
            while b <= a and first + b + step <= packed:  # later rows overwrite the excess
                spread = multiply(splat(out, scale), load(covariances, own + first + b))
                moment = fma(splat(out, left), load(design, source + b), spread)
                store(out, target + first + b, moment)
                b += step
            while b <= a:
                entry = scale * read(covariances, own + first + b)
                write(out, target + first + b, entry + left * read(design, source + b))
                b += 1
            write(out, target + first, left * read(design, source))
            entry = center * scale * read(covariances, own + first) if a else 0.0
            write(out, target + packed + a, -entry - left * offset)
            first += a + 1
        write(
            out, target + packed + size, center * scale * read(covariances, own) + offset * offset
        )


@kernel
def table_equations(cells: Arrays, crossed: Arrays, size: int, results: Arrays) -> None:
    """Add to each line's equations the rows of ``table`` that it crosses, and the values' terms.

    The table is taken four vectors at a time. So narrow a strip of it stays in the cache from line
    to line, and the sums stay in registers. ``scratch`` is one row of the design.
    """
    (indptr, indices, values, weights), (design, table), (scratch, out) = cells, crossed, results
    width, narrow, step, end = table.shape[1], design.shape[1], lanes(table), len(indices) - 1
    whole = width - width % (4 * step)
    for at in range(0, whole, 4 * step):
        for line in range(len(out)):
            strip = load_row(out, line * width + at, STRIP)
            for cell in range(read(indptr, line), read(indptr, line + 1)):
                later = read(indices, min(cell + AHEAD // 2, end)) * width + at
                for part in range(4):
                    prefetch(table, later + part * step)
                weight = splat(strip, read(weights, cell) if len(weights) else np.float32(1))
                strip = fma(weight, load_row(table, read(indices, cell) * width + at, STRIP), strip)
            store(out, line * width + at, strip)
    for line in range(len(out)):
        start, stop, energy = read(indptr, line), read(indptr, line + 1), 0.0
        for at in range(whole, width, step):
            sums = load(out, line * width + at)
            for cell in range(start, stop):
                prefetch(table, read(indices, min(cell + AHEAD, end)) * width + at)
                own = splat(out, read(weights, cell) if len(weights) else np.float32(1))
                sums = fma(own, load(table, read(indices, cell) * width + at), sums)
            store(out, line * width + at, sums)
        for at in range(0, narrow, step):
            sums, energy = splat(out, 0), 0.0
            for cell in range(start, stop):
                prefetch(design, read(indices, min(cell + AHEAD, end)) * narrow + at)
                source = read(indices, cell) * narrow
                value = read(values, cell) * read(design, source + size + 1)
                pull = value * read(weights, cell) if len(weights) else value
                energy += pull * value
                sums = fma(splat(out, pull), load(design, source + at), sums)
            store(scratch, at, sums)
        target = line * width + size * (size + 1) // 2
        for at in range(size):
            write(out, target + at, read(out, target + at) + read(scratch, at))
        write(out, target + size, read(out, target + size) + energy - 2 * read(scratch, size))


@kernel
def direct_equations(cells: Arrays, design: np.ndarray, size: int, results: Arrays) -> None:
    """Add the equations from the means alone, with no table of moments to keep in cache.

    ``scratch`` has the design's width: as many rows again for the Gram matrix, and
    the rest for a batch of the line's cells.
    """
    (indptr, indices, values, weights), (scratch, out) = cells, results
    width, step, end = design.shape[1], lanes(design), len(indices) - 1
    batch, first = len(scratch) - width, width * width
    for line in range(len(out)):
        for at in range(0, first, step):
            store(scratch, at, splat(scratch, 0))
        stop = read(indptr, line + 1)
        for start in range(read(indptr, line), stop, batch):
            last = first
            for cell in range(start, min(start + batch, stop)):
                source = read(indices, cell) * width
                at, later = 0, read(indices, min(cell + batch + AHEAD // 2, end)) * width
                root = np.sqrt(read(weights, cell)) if len(weights) else np.float32(1)
                while at < width:
                    prefetch(design, later + at)
                    scaled = multiply(splat(design, root), load(design, source + at))
                    store(scratch, last + at, scaled)
                    at += step
                value = read(values, cell) * read(design, source + size + 1)
                write(scratch, last + size, root * (value - read(design, source + size)))
                last += width
            for a in range(0, size + 1, 4):  # four rows of the Gram matrix stay in registers
                for b in range(0, min(a + 4, size + 1), step):
                    at = a * width + b
                    g0, g1 = load(scratch, at), load(scratch, at + width)
                    g2, g3 = load(scratch, at + 2 * width), load(scratch, at + 3 * width)
                    row = first
                    while row < last:
                        right = load(scratch, row + b)
                        g0 = fma(splat(scratch, read(scratch, row + a)), right, g0)
                        g1 = fma(splat(scratch, read(scratch, row + a + 1)), right, g1)
                        g2 = fma(splat(scratch, read(scratch, row + a + 2)), right, g2)
                        g3 = fma(splat(scratch, read(scratch, row + a + 3)), right, g3)
                        row += width
                    store(scratch, at, g0)
                    store(scratch, at + width, g1)
                    store(scratch, at + 2 * width, g2)
                    store(scratch, at + 3 * width, g3)
        target = line * out.shape[1]
        for a in range(size + 1):
            for b in range(a + 1):
                write(out, target + b, read(out, target + b) + read(scratch, a * width + b))
            target += a + 1
