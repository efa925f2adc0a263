"""Blocks of rows: the solver's only access to the observations.

A block never changes. What is to be kept, such as its rows' factors, goes into a new one that `map`
leaves beside it, so a lost block can be made again from its cells and the calls that followed.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, Generic, TypeVar, TypeVarTuple, cast

from .cells import Cells
from .threads import in_order

# A block bounds the arrays that a step makes for its cells...
BLOCK_CELLS = 2_000_000
# ...yet holds enough of them to pay for returning sums for every column.
BLOCK_CELLS_PER_COLUMN = 64

Kind = TypeVar("Kind", covariant=True)
Result = TypeVar("Result")
Sums = TypeVar("Sums")
Args = TypeVarTuple("Args")


def block_cells(n_columns: int) -> int:
    return max(BLOCK_CELLS, BLOCK_CELLS_PER_COLUMN * n_columns)


@dataclass(frozen=True)
class RawBlock:
    """Consecutive rows as the caller gave them."""

    first_row: int
    cells: Cells

    @property
    def span(self) -> slice:
        return slice(self.first_row, self.first_row + self.cells.n_rows)


class Blocks(ABC, Generic[Kind]):
    """All rows, held here or elsewhere. Functions are called as ``function(block, *args)``."""

    shape: tuple[int, int]
    size: int  # the number of observed cells

    @abstractmethod
    def map(self, function: Callable[[Kind, *Args], Result], *args: *Args) -> "Blocks[Result]":
        """Replace every block by the result, which stays where the block is."""

    @abstractmethod
    def sum(self, function: Callable[[Kind, *Args], Result], *args: *Args) -> Result:
        """Add up the results by `add_sums`, in row order."""

    @abstractmethod
    def update(
        self, function: Callable[[Kind, *Args], tuple[Result, Sums]], *args: *Args
    ) -> tuple["Blocks[Result]", Sums]:
        """`map` for the first of two results, and `sum` for the second."""

    def collect(self, function: Callable[[Kind, *Args], Result], *args: *Args) -> list[Result]:
        """Return every result, in row order."""
        return self.sum(_listed, function, args)


def _listed(block: Any, function: Callable[..., Result], args: tuple) -> list[Result]:
    return [function(block, *args)]


def add_sums(a: Result, b: Result) -> Result:
    """``a + b``, so lists are joined. Records are added field by field, and keep their type."""
    if isinstance(a, tuple):
        return getattr(type(a), "_make", tuple)(map(add_sums, a, cast(tuple, b)))  # type: ignore[return-value]
    return cast(Any, a) + b


@dataclass(frozen=True)
class LocalBlocks(Blocks[Kind]):
    """Blocks in this process, which threads take one each, or else share."""

    blocks: list[Kind]
    shape: tuple[int, int]
    size: int

    @staticmethod
    def from_cells(cells: Cells, first_row: int = 0) -> "LocalBlocks[RawBlock]":
        n_blocks = cells.size // block_cells(cells.n_columns)
        spans = cells.split(n_blocks)
        blocks = [RawBlock(first_row + span.start, cells.span(span)) for span in spans]
        return LocalBlocks(blocks, (cells.n_rows, cells.n_columns), cells.size)

    def map(self, function: Callable[[Kind, *Args], Result], *args: *Args) -> "LocalBlocks[Result]":
        return LocalBlocks(self.collect(function, *args), self.shape, self.size)

    def sum(self, function: Callable[[Kind, *Args], Result], *args: *Args) -> Result:
        return reduce(add_sums, in_order(lambda block: function(block, *args), self.blocks))

    def update(
        self, function: Callable[[Kind, *Args], tuple[Result, Sums]], *args: *Args
    ) -> tuple["LocalBlocks[Result]", Sums]:
        def listed(block: Any) -> tuple[list[Result], Sums]:
            kept, sums = function(block, *args)
            return [kept], sums

        blocks, sums = self.sum(listed)
        return LocalBlocks(blocks, self.shape, self.size), sums
