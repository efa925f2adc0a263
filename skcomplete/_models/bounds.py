"""Read off the observed values how low and how high each column can go."""

import numpy as np

from .._kernels.blocks import Blocks, RawBlock

# The end of a range is a limit, such as a scale's or an instrument's, if so many cells share it.
MIN_AT_LIMIT = 3
# Within a rating scale that all columns share, a narrower limit needs so many.
MIN_AT_OWN_LIMIT = 20


def own_bounds(raw: Blocks[RawBlock], scale: tuple[float, float] | None) -> np.ndarray:
    """Lower and upper bounds of a table's columns, given any rating scale that they share."""
    block_ends, block_held, counts = raw.sum(_describe)
    ends = np.array([np.min(block_ends, axis=0)[0], np.max(block_ends, axis=0)[1]])
    held = np.sum(np.equal(block_ends, ends) * block_held, axis=0)
    (low, high), bounds = ends, shared_bounds(ends[0].min(), scale, len(counts))
    bounds[0, (low >= 0) & (counts > 0) & (bounds[0] < 0)] = 0
    limits = held >= MIN_AT_OWN_LIMIT
    if scale is None:
        for side in (0, 1):  # a question that few answered with 5 shares that limit with the others
            _, alike = np.unique(ends[side], return_inverse=True)
            limits[side] = np.bincount(alike, held[side])[alike] >= MIN_AT_LIMIT
    flags = (low == 0) & (high == 1) & (held.sum(axis=0) == counts)
    return np.where(limits | flags, ends, bounds)


def shared_bounds(lowest: float, scale: tuple[float, float] | None, n_columns: int) -> np.ndarray:
    """The same bounds for all columns, where each has too few cells to show its own."""
    low, high = scale or (0.0 if lowest >= 0 else -np.inf, np.inf)
    return np.repeat([[low], [high]], n_columns, axis=1)


def _describe(block: RawBlock) -> tuple[list[np.ndarray], list[np.ndarray], np.ndarray]:
    """Each column's lowest and highest value, how many cells hold those, and all its cells."""
    cells = block.cells
    values = cells.values.astype(np.float64)  # `at` is slow on an unpickled dtype
    ends = np.repeat([[np.inf], [-np.inf]], cells.n_columns, axis=1)
    np.minimum.at(ends[0], cells.indices, values)
    np.maximum.at(ends[1], cells.indices, values)
    held = (cells.indices[values == end[cells.indices]] for end in ends)
    counts = np.array([np.bincount(columns, minlength=cells.n_columns) for columns in held])
    return [ends], [counts], cells.column_counts()
