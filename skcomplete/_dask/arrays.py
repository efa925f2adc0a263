"""Wide tables on Dask: arrays chunked by rows, with dense or SciPy sparse blocks."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
from scipy import sparse

from .._inputs.dense import require_two_dimensions
from .._inputs.numbers import float_dtype
from .._inputs.positions import Positions, read_positions
from .._inputs.wide import count_zeros, read_table, warn_if_zeros_mean_missing
from .._kernels.blocks import LocalBlocks
from .._kernels.cells import Cells, stack
from .blocks import DaskBlocks, partition_bounds
from .row_order import warn_if_shuffled
from .tasks import Held, Runner, cut_rows, share, task

# The observed cells of one block of the input, and its zeros that may have been meant as gaps.
Chunk = Held[tuple[Cells, int]]


def by_rows(X: Any) -> da.Array:
    """Return X with whole rows in each chunk."""
    if not isinstance(X, da.Array):
        raise TypeError(
            "The completers take a Dask array, not a Dask DataFrame. Pass a wide table as "
            "X.to_dask_array(), or give a long one to RatingRegressor."
        )
    require_two_dimensions(X.shape)
    warn_if_shuffled(X)
    return X if X.numblocks[1] == 1 else X.rechunk({1: -1})


def hold_array(X: Any, n_threads: int | None) -> DaskBlocks:
    """Read the observed cells on the workers and regroup them into partitions of like size."""
    X = _with_known_chunks(by_rows(X))
    runner = Runner(n_threads)
    starts = np.cumsum([0, *X.chunks[0]]).tolist()
    blocks = zip(X.to_delayed().ravel(), starts, strict=False)
    chunks = runner.persist([task(_read_chunk, block, start) for block, start in blocks])
    row_counts, zeros = zip(*runner.compute([task(_count, chunk) for chunk in chunks]), strict=True)
    counts = np.concatenate(row_counts)
    shape, size = (int(X.shape[0]), int(X.shape[1])), int(counts.sum())
    if size == 0:
        return DaskBlocks(runner, [], shape, size)
    warn_if_zeros_mean_missing(shape, size, sum(zeros))

    partitions = []
    for number, (start, stop) in enumerate(pairwise(partition_bounds(counts, runner.n_slots))):
        pieces = cut_rows(_cut, chunks, starts, start, stop)
        partitions.append(runner.deal(number, _stack, int(start), *pieces))
    return DaskBlocks(runner, runner.persist(partitions), shape, size)


def map_rows(method: Callable, X: da.Array, width: int, dtype: Any = None) -> da.Array:
    """Return lazily the matrix with `width` columns that `method` gives for each chunk's cells."""
    dtype = dtype or float_dtype(X.dtype)
    starts = np.nan_to_num(np.cumsum([0, *X.chunks[0]])).astype(int).tolist()
    shared = share(method)
    parts = [
        da.from_delayed(task(_apply, shared, block, start, dtype), (n_rows, width), dtype)
        for block, start, n_rows in zip(X.to_delayed().ravel(), starts, X.chunks[0], strict=False)
    ]
    return da.concatenate(parts)


def map_cells(method: Callable, X: da.Array, cells: Any, n_lines: int) -> da.Array:
    """Return lazily the `n_lines` lines that `method(cells, positions)` gives for each chunk."""
    X = _with_known_chunks(X)
    rows, columns = read_positions(cells, X.shape)
    dtype = float_dtype(X.dtype)
    starts = np.cumsum([0, *X.chunks[0]])
    order = np.argsort(rows, kind="stable")
    groups = np.split(order, np.searchsorted(rows[order], starts[1:-1]))
    shared = share(method)
    parts = [
        task(_apply, shared, block, int(start), dtype, rows[group] - start, columns[group])
        for block, start, group in zip(X.to_delayed().ravel(), starts, groups, strict=False)
        if len(group)
    ]
    lines = task(_restore_order, order, np.empty((n_lines, 0), dtype), *parts)
    return da.from_delayed(lines, (n_lines, len(rows)), dtype)


def _with_known_chunks(X: da.Array) -> da.Array:
    return X.copy().compute_chunk_sizes() if np.isnan(X.shape).any() else X


def _read_chunk(block: Any, first_row: int) -> Chunk:
    table = read_table(block, first_row)
    return Held((table.cells, 0 if sparse.issparse(block) else count_zeros(table)))


def _count(chunk: Chunk) -> tuple[np.ndarray, int]:
    cells, n_zeros = chunk.value
    return cells.counts, n_zeros


def _cut(chunk: Chunk, start: int, stop: int) -> Held[Cells]:
    return Held(chunk.value[0].span(slice(start, stop)))


def _stack(first_row: int, *pieces: Held[Cells]) -> Held[LocalBlocks]:
    return Held(LocalBlocks.from_cells(stack([piece.value for piece in pieces]), first_row))


def _apply(
    method: Held[Callable], block: Any, first_row: int, dtype: Any, *at: np.ndarray
) -> np.ndarray:
    cells = read_table(block, first_row).cells  # An error counts rows from the top of the array.
    result = method.value(cells, Positions(*at)) if at else method.value(cells)
    return result.astype(dtype, copy=False)


def _restore_order(order: np.ndarray, *parts: np.ndarray) -> np.ndarray:
    return np.hstack(parts)[:, np.argsort(order)]
