"""A block of rows as the solver holds it: in its units, and by column too."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import RawBlock
from ..._kernels.cells import Cells, NarrowCells

# The moments of a tile's rows should stay in the last-level cache while the columns add them up,
# yet a tile holds enough cells to pay for a visit to every column's sums.
TILE_ROWS, TILE_CELLS_PER_COLUMN = 8000, 12


class Kept(NamedTuple):
    """Which lines of the whole matrix take part."""

    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def everything(cls, shape: tuple[int, int]) -> "Kept":
        return cls(np.ones(shape[0], bool), np.ones(shape[1], bool))

    def is_everything(self) -> bool:
        return bool(self.rows.all() and self.columns.all())


class Tile:
    """Consecutive rows of a block, numbered from 0."""

    def __init__(self, rows: slice, cells: Cells) -> None:
        self.rows, self.cells = rows, cells
        self._by_column: NarrowCells | None = None

    def by_column(self, dtype: type = np.float64) -> NarrowCells:
        """With at least this precision. Noisy data never asks for float64, which saves memory."""
        known = self._by_column
        if known is None or not np.can_cast(dtype, known.values.dtype):
            values: np.ndarray = self.cells.values.astype(dtype, copy=False)
            known = self._by_column = NarrowCells.of(self.cells.with_values(values).transpose())
        return known


def tile_spans(cells: Cells) -> list[slice]:
    n_tiles = cells.size // (TILE_CELLS_PER_COLUMN * cells.n_columns)
    return cells.split(min(cells.n_rows // TILE_ROWS, n_tiles))


def tiles_of(cells: Cells) -> list[Tile]:
    return [Tile(at, cells.span(at)) for at in tile_spans(cells)]


@dataclass(frozen=True)
class Block(RawBlock):
    """Consecutive rows in the solver's units."""

    tiles: list[Tile]
    features: np.ndarray  # what each row's prior mean is regressed on
    counts: np.ndarray  # each row's cells in columns that anchor; a row with none anchors nothing
    observed: Cells  # all that the caller gave, in the caller's units
    hidden: Cells | None = None  # those that the sweeps predict, and do not fit
