"""What all pieces grow on: the cells of every line, and the piece that each line is in so far."""

from collections.abc import Iterator

import numpy as np

from ..._kernels.blocks import BLOCK_CELLS
from ..._kernels.cells import Cells
from ..data.lines import fetch
from ..fit import Fit
from ..settings import Settings

NO_PIECE = -1


class Ground:
    """Lists hold the rows' array, then the columns'."""

    def __init__(self, blank: Fit, settings: Settings) -> None:
        self.blocks, self.settings = blank.blocks, settings
        self.counts = [side.counts for side in blank.sides]
        self.labels = [np.full(n_lines, NO_PIECE, np.int32) for n_lines in self.blocks.shape]
        self.weights = [np.zeros(n_lines) for n_lines in self.blocks.shape]
        self.means = [np.zeros((n_lines, 1)) for n_lines in self.blocks.shape]

    def free(self) -> list[np.ndarray]:
        return [labels == NO_PIECE for labels in self.labels]

    def widen(self, size: int) -> None:
        self.means = [np.pad(m, ((0, 0), (0, max(size - m.shape[1], 0)))) for m in self.means]

    def batches(self, side: int, lines: np.ndarray) -> Iterator[tuple[np.ndarray, Cells]]:
        """Runs of the lines with their cells, about as many as a block's at most."""
        numbers = np.cumsum(self.counts[side][lines]) // BLOCK_CELLS
        for batch in np.split(lines, np.flatnonzero(np.diff(numbers)) + 1) if len(lines) else ():
            yield batch, fetch(self.blocks, side, batch)

    def links(self, side: int, lines: np.ndarray) -> np.ndarray:
        """For each line of the other side, its cells in these lines."""
        none = np.zeros(self.blocks.shape[1 - side], np.int64)
        return sum((cells.column_counts() for _, cells in self.batches(side, lines)), none)
