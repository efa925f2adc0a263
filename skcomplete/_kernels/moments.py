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

from .compiling import kernel
from .simd import AHEAD, add, fma, lanes, load, multiply, prefetch, read, splat, store, write


@kernel
def pack_moments(
    design: np.ndarray,
    covariances: np.ndarray,
    scales: np.ndarray,
    center: float,
    size: int,
    out: np.ndarray,
) -> None:
    """Each line's share of a crossing line's equations, apart from the cell's value.

    That is the second moment of ``(regressors, -offset)``. The factors have the same places in it
    as in the line's own covariance, whose first column moves to the last row.
    """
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
def table_equations(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    design: np.ndarray,
    table: np.ndarray,
    size: int,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to each line's equations the rows of ``table`` that it crosses, and the values' terms.

    Four cells are taken at once, to spread the cost of the stores. Past a line's end its last cell
    comes again with weight 0. ``scratch`` is one row of the design.
    """
    width, narrow, step, end = table.shape[1], design.shape[1], lanes(table), len(indices) - 1
    for line in range(len(out)):
        target, energy, at = line * width, 0.0, 0
        cell, last = read(indptr, line), read(indptr, line + 1) - 1
        while at < narrow:
            store(scratch, at, splat(scratch, 0))
            at += step
        while cell <= last:
            second = cell + 1 if cell + 1 < last else last
            third = cell + 2 if cell + 2 < last else last
            fourth = cell + 3 if cell + 3 < last else last
            a, b = read(indices, cell), read(indices, second)
            c, d = read(indices, third), read(indices, fourth)
            of_a, of_b = np.float32(1), np.float32(second - cell)
            of_c, of_d = np.float32(third - second), np.float32(fourth - third)
            if len(weights):
                of_a, of_b = read(weights, cell), of_b * read(weights, second)
                of_c, of_d = of_c * read(weights, third), of_d * read(weights, fourth)
            later = fourth + (AHEAD // 6 if width > 2 * step else AHEAD // 2)
            e = f = g = h = a
            if later + 3 <= end:
                e, f = read(indices, later), read(indices, later + 1)
                g, h = read(indices, later + 2), read(indices, later + 3)
            at = 0
            while at < width:
                prefetch(table, e * width + at)
                prefetch(table, f * width + at)
                prefetch(table, g * width + at)
                prefetch(table, h * width + at)
                sums = fma(splat(out, of_a), load(table, a * width + at), load(out, target + at))
                sums = fma(splat(out, of_b), load(table, b * width + at), sums)
                sums = fma(splat(out, of_c), load(table, c * width + at), sums)
                sums = fma(splat(out, of_d), load(table, d * width + at), sums)
                store(out, target + at, sums)
                at += step
            a, b, c, d, at = a * narrow, b * narrow, c * narrow, d * narrow, 0
            w = read(values, cell) * read(design, a + size + 1)
            x = read(values, second) * read(design, b + size + 1)
            y = read(values, third) * read(design, c + size + 1)
            z = read(values, fourth) * read(design, d + size + 1)
            energy += of_a * w * w + of_b * x * x + of_c * y * y + of_d * z * z
            w, x, y, z = of_a * w, of_b * x, of_c * y, of_d * z
            while at < narrow:
                prefetch(design, e * narrow + at)
                prefetch(design, f * narrow + at)
                prefetch(design, g * narrow + at)
                prefetch(design, h * narrow + at)
                sums = multiply(splat(out, w), load(design, a + at))
                sums = fma(splat(out, x), load(design, b + at), sums)
                sums = fma(splat(out, y), load(design, c + at), sums)
                sums = fma(splat(out, z), load(design, d + at), sums)
                store(scratch, at, add(load(scratch, at), sums))
                at += step
            cell += 4
        target += size * (size + 1) // 2
        for at in range(size):
            write(out, target + at, read(out, target + at) + read(scratch, at))
        write(out, target + size, read(out, target + size) + energy - 2 * read(scratch, size))


@kernel
def direct_equations(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    design: np.ndarray,
    size: int,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the equations from the means alone, with no table of moments to keep in cache.

    ``scratch`` has the design's width: as many rows again for the Gram matrix, and
    the rest for a batch of the line's cells.
    """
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


@kernel
def weighted_sums(
    indptr: np.ndarray, indices: np.ndarray, weights: np.ndarray, table: np.ndarray, out: np.ndarray
) -> None:
    """Add ``weights[cell] * table[indices[cell]]`` to the line of each cell; any width will do."""
    width = table.shape[1]
    for line in range(len(out)):
        for cell in range(read(indptr, line), read(indptr, line + 1)):
            weight, source = read(weights, cell), read(indices, cell) * width
            for at in range(width):
                target = line * width + at
                write(out, target, read(out, target) + weight * read(table, source + at))
