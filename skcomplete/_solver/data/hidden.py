"""Hide a few cells from the sweeps, and give them back."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import Blocks, RawBlock
from ..._lowrank.units import Units
from .blocks import Block, tiles_of
from .scaling import prepare

# A fit hides this share of the cells, but no more than are needed to measure an error to 0.5%.
HIDDEN_SHARE, MAX_HIDDEN = 0.1, 30_000
# With fewer cells than this, or fewer sweeps allowed, a check would say nothing. None are hidden.
MIN_HIDDEN = MIN_MAX_ITER = 10


class Hidden(NamedTuple):
    """The hidden cells in row order, in the solver's units."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def choose_hidden(
    blocks: Blocks[RawBlock], max_iter: int, rng: np.random.Generator
) -> dict[int, np.ndarray]:
    """Their positions, by the first row of each block. How the rows are cut does not matter."""
    n_hidden = min(int(HIDDEN_SHARE * blocks.size), MAX_HIDDEN)
    can_spare = n_hidden >= MIN_HIDDEN and max_iter >= MIN_MAX_ITER
    chosen = np.sort(rng.choice(blocks.size, n_hidden * can_spare, replace=False))
    positions, start = {}, 0
    for first_row, size in blocks.collect(_extent):
        if size:
            positions[first_row] = chosen[(start <= chosen) & (chosen < start + size)] - start
        start += size
    return positions


def hide(raw: RawBlock, units: Units, positions: dict[int, np.ndarray]) -> Block:
    """Like `prepare`, with the cells at these positions kept apart."""
    is_hidden = np.zeros(raw.cells.size, bool)
    is_hidden[positions[raw.first_row] if raw.cells.size else []] = True
    block = prepare(replace(raw, cells=raw.cells.keep(~is_hidden)), units)
    hidden = units.rescale(raw.cells.pick(np.flatnonzero(is_hidden)))
    return replace(block, observed=raw.cells, hidden=hidden)


def restore(block: Block, units: Units) -> Block:
    cells = units.rescale(block.observed)
    return replace(block, cells=cells, tiles=tiles_of(cells), counts=cells.counts, hidden=None)


def hidden_cells(blocks: Blocks[Block]) -> Hidden:
    return Hidden(*map(np.concatenate, zip(*blocks.collect(_hidden), strict=True)))


def _extent(block: RawBlock) -> tuple[int, int]:
    return block.first_row, block.cells.size


def _hidden(block: Block) -> Hidden:
    assert block.hidden is not None
    cells = block.hidden
    return Hidden(block.first_row + cells.cell_rows(), cells.indices, cells.values)
