"""Blocks of rows: the solver's only access to the observations.

Rows keep no state between sweeps. Each is regressed afresh on the columns, so a
block answers any call from its cells and the call's arguments alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, Protocol, TypeVar, cast

import numpy as np

from .._kernels.cells import Cells

# A block's table of row moments should stay in the last-level cache...
BLOCK_CELLS = 2_000_000
# ...yet hold enough cells to pay for returning sums for every column.
BLOCK_CELLS_PER_COLUMN = 64

Sums = TypeVar("Sums", bound=tuple)


@dataclass(frozen=True)
class Block:
    """Consecutive rows in the solver's units."""

    first_row: int
    cells: Cells
    by_column: Cells
    features: np.ndarray  # what each row's prior mean is regressed on
    anchors: np.ndarray  # the rows that columns are regressed on
    counts: np.ndarray  # each row's cells in columns that anchor

    @property
    def span(self) -> slice:
        return slice(self.first_row, self.first_row + self.cells.n_rows)


@dataclass(frozen=True)
class RawBlock:
    """Consecutive rows as the caller gave them."""

    first_row: int
    cells: Cells


class Blocks(Protocol):
    """All rows, held here or elsewhere. Functions are called as ``function(block, *args)``."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def size(self) -> int:
        """The number of observed cells."""

    def map(self, function: Callable, *args: Any) -> "Blocks":
        """Replace every block by the result, which stays where the block is."""

    def sum(self, function: Callable, *args: Any) -> Any:
        """Add up the tuples that the function returns, in row order."""

    def collect(self, function: Callable, *args: Any) -> list:
        """Return every result, in row order."""


def add_sums(a: Sums, b: Sums) -> Sums:
    """Add entry by entry; lists are thereby joined. Named tuples keep their type."""
    entries = (add_sums(x, y) if isinstance(x, tuple) else x + y for x, y in zip(a, b, strict=True))
    return cast(Sums, getattr(type(a), "_make", tuple)(entries))


@dataclass(frozen=True)
class LocalBlocks:
    """Blocks in this process, visited in turn; threads share the work within each."""

    blocks: list[Any]
    shape: tuple[int, int]
    size: int

    @classmethod
    def from_cells(cls, cells: Cells, first_row: int = 0) -> "LocalBlocks":
        n_blocks = cells.size // max(BLOCK_CELLS, BLOCK_CELLS_PER_COLUMN * cells.n_columns)
        spans = cells.split(n_blocks)
        blocks = [RawBlock(first_row + span.start, cells.span(span)) for span in spans]
        return cls(blocks, (cells.n_rows, cells.n_columns), cells.size)

    def map(self, function: Callable, *args: Any) -> "LocalBlocks":
        return LocalBlocks(self.collect(function, *args), self.shape, self.size)

    def sum(self, function: Callable, *args: Any) -> Any:
        return reduce(add_sums, (function(block, *args) for block in self.blocks))

    def collect(self, function: Callable, *args: Any) -> list:
        return [function(block, *args) for block in self.blocks]
