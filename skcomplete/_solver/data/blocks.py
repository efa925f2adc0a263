"""A block of rows as the solver holds it: in its units, and by column too."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import RawBlock
from ..._kernels.cells import Cells
from ..._kernels.compiling import Arrays
from ..._kernels.simd import aligned
from ..._kernels.threads import run
from ..._lowrank.frozen import Frozen
from ..._lowrank.packing import packed_size
from ..._lowrank.regression import Design

# The moments of a tile's rows should stay in the last-level cache while the columns add them up,
# yet a tile holds enough cells to pay for a visit to every column's sums.
TILE_ROWS, TILE_CELLS_PER_COLUMN = 8000, 12


class Tile:
    """Consecutive rows of a block, numbered from 0."""

    def __init__(self, rows: slice, cells: Cells) -> None:
        self.rows, self.cells = rows, cells
        self._by_column: Cells | None = None

    def by_column(self, dtype: type = np.float64) -> Cells:
        """With at least this precision. Noisy data never asks for float64, which saves memory."""
        known = self._by_column
        if known is None or not np.can_cast(dtype, known.values.dtype):
            values: np.ndarray = self.cells.values.astype(dtype, copy=False)
            known = self._by_column = self.cells.with_values(values).transpose()
        return known


def tiles_of(cells: Cells) -> list[Tile]:
    n_tiles = cells.size // (TILE_CELLS_PER_COLUMN * cells.n_columns)
    return [Tile(at, cells.span(at)) for at in cells.split(min(cells.n_rows // TILE_ROWS, n_tiles))]


@dataclass(frozen=True)
class Block(RawBlock):
    """Consecutive rows in the solver's units."""

    tiles: list[Tile]
    features: np.ndarray  # what each row's prior mean is regressed on
    observed: Cells  # all that the caller gave, hidden or not, in the caller's units
    means: np.ndarray  # each row's (offset, factors)


class Residual(NamedTuple):
    block: Block
    values: np.ndarray  # float32, times the root of each cell's share

    @classmethod
    def of(cls, block: Block, columns: Frozen) -> "Residual":
        return cls(block, columns.design.residuals(block.cells, block.means))

    def runs(self) -> list[tuple[slice, Arrays]]:
        return self.block.cells.runs(self.values, self.block.cells.weights)


def add_equations(tile: Tile, rows: Design, outliers: Cells, equations: np.ndarray) -> None:
    """Add a tile's part of each column's normal equations, given its block's outliers."""
    by_column, few = tile.by_column(rows.matrix.dtype.type), outliers.span(tile.rows).transpose()

    def add(at: slice) -> None:
        part = by_column.span(at)
        rows.equations(part, part.weights_from(few.span(at)), equations[at])

    run(add, by_column.chunks)


def column_equations(block: Block, rows: Design, outliers: Cells) -> np.ndarray:
    """The same for a whole block, given all outliers."""
    equations = aligned(block.cells.n_columns, packed_size(rows.size + 1), rows.matrix.dtype)
    for tile in block.tiles:
        add_equations(tile, rows.span(tile.rows), outliers.span(block.span), equations)
    return equations
