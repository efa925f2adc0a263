"""Put the cells in the solver's units, and keep a few of them from the sweeps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import Blocks, RawBlock
from ..._kernels.cells import Cells
from ..._lowrank.units import Units
from .blocks import Block, tiles_of

# A fit hides this share of the cells, but no more than are needed to measure an error to 0.5%.
HIDDEN_SHARE, MAX_HIDDEN = 0.1, 30_000
# With fewer cells than this, or fewer sweeps allowed, a check would say nothing. None are hidden.
MIN_HIDDEN = MIN_MAX_ITER = 10


class Hidden(NamedTuple):
    """The hidden cells in row order, in the solver's units."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    weights: np.ndarray


def n_to_hide(n_cells: int, max_iter: int) -> int:
    n_hidden = min(int(HIDDEN_SHARE * n_cells), MAX_HIDDEN)
    return n_hidden if n_hidden >= MIN_HIDDEN and max_iter >= MIN_MAX_ITER else 0


def prepare(
    raw: Blocks[RawBlock], units: Units, n_hidden: int, rng: np.random.Generator
) -> tuple[Blocks[Block], Hidden]:
    """Which cells are hidden does not depend on how the rows are cut into blocks."""
    chosen = np.sort(rng.choice(raw.size, n_hidden, replace=False))
    positions, start = {}, 0
    for extent in raw.collect(_extent):
        stop = start + extent[1]
        positions[extent], start = chosen[(start <= chosen) & (chosen < stop)] - start, stop
    hidden = zip(*raw.collect(_hidden, units, positions), strict=True)
    return raw.map(_shown, units, positions), Hidden(*map(np.concatenate, hidden))


def _extent(block: RawBlock) -> tuple[int, int]:
    return block.first_row, block.cells.size


def _shown(block: RawBlock, units: Units, positions: dict[tuple[int, int], np.ndarray]) -> Block:
    is_shown = np.ones(block.cells.size, bool)
    is_shown[positions[_extent(block)]] = False
    cells = block.cells if is_shown.all() else block.cells.keep(is_shown)
    cells = _rescaled(cells, units, len(positions) > 1)
    ones = np.ones((cells.n_rows, 1))
    return Block(block.first_row, cells, tiles_of(cells), ones, block.cells, 0 * ones)


def with_all_cells(block: Block, units: Units) -> Block:
    cells = _rescaled(block.observed, units, block.cells.values.dtype == np.float32)
    return replace(block, cells=cells, tiles=tiles_of(cells))


def _rescaled(cells: Cells, units: Units, is_large: bool) -> Cells:
    """A large matrix stays in float32 if it came so."""
    rescaled = units.rescale(cells)
    if is_large and cells.values.dtype == np.float32:
        return rescaled.with_values(rescaled.values.astype(np.float32))
    return rescaled


def _hidden(block: RawBlock, units: Units, positions: dict[tuple[int, int], np.ndarray]) -> Hidden:
    cells = units.rescale(block.cells.pick(positions[_extent(block)]))
    weights = cells.weights_times(np.ones(cells.size))
    return Hidden(block.first_row + cells.cell_rows(), cells.indices, cells.values, weights)


def hidden_errors(block: Block, hidden: Hidden, column_means: np.ndarray) -> np.ndarray:
    at = slice(*np.searchsorted(hidden.rows, [block.span.start, block.span.stop]))
    rows = block.means.take(hidden.rows[at] - block.first_row, axis=0)
    columns = column_means.astype(rows.dtype, copy=False).take(hidden.columns[at], axis=0)
    products = np.einsum("ij,ij->i", rows[:, 1:], columns[:, 1:])
    return hidden.values[at] - products - rows[:, 0] - columns[:, 0]
