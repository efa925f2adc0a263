"""Containers whose updates cost only what they touch, and can be undone.

Each update registers its own reversal on an ExitStack before it changes anything.
"""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from ..._kernels.cells import NO_WEIGHTS, Cells

# Room to grow, as a share of the length. Untouched pages cost no memory, and copies become rare.
HEADROOM = 0.5


class GrowingArrays:
    """Named arrays of one length that can be appended to.

    It takes over those that own their data, which may be gigabytes, and copies views.
    """

    def __init__(self, arrays: dict[str, np.ndarray]) -> None:
        self._size = len(next(iter(arrays.values())))
        self._buffers = {
            name: np.require(array, requirements=["O", "W"]) for name, array in arrays.items()
        }

    def view(self) -> dict[str, np.ndarray]:
        """Return the arrays, which are not copies."""
        return {name: buffer[: self._size] for name, buffer in self._buffers.items()}

    def write(self, positions: np.ndarray, arrays: dict[str, np.ndarray], undo: ExitStack) -> None:
        """Overwrite or append entries. Appended positions must leave no gap."""
        old = positions[positions < self._size]
        before = {name: buffer[old] for name, buffer in self._buffers.items()}
        undo.callback(self._assign, old, before, self._size)
        self._assign(positions, arrays, int(positions.max(initial=self._size - 1)) + 1)

    def _assign(self, positions: np.ndarray, arrays: dict[str, np.ndarray], size: int) -> None:
        for name, buffer in self._buffers.items():
            if size > len(buffer):
                grown = np.empty((int(size * (1 + HEADROOM)), *buffer.shape[1:]), buffer.dtype)
                grown[: self._size] = buffer[: self._size]
                buffer = self._buffers[name] = grown
            buffer[positions] = arrays[name]
        self._size = size


class GrowingCells:
    """Observed cells by row: a fixed bulk, and the rows that were rewritten since."""

    def __init__(self, bulk: Cells) -> None:
        self._bulk = bulk
        self._rewritten: dict[int, tuple[np.ndarray, ...]] = {}

    def take(self, positions: np.ndarray, n_columns: int) -> Cells:
        """Return some rows, at least one. A position that holds nothing gives an empty row."""
        indices, values, weights = zip(*map(self._row, positions.tolist()), strict=True)
        indptr, joined = np.cumsum([0, *map(len, indices)]), join_weights(weights, values)
        return Cells(indptr, np.concatenate(indices), np.concatenate(values), n_columns, joined)

    def whole(self, n_rows: int, n_columns: int) -> Cells:
        """Return every row."""
        return self.take(np.arange(n_rows), n_columns) if self._rewritten else self._bulk

    def write(self, positions: np.ndarray, cells: Cells, undo: ExitStack) -> None:
        """Replace the rows at `positions` with those of `cells`."""
        rows = positions.tolist()
        undo.callback(self._rewritten.update, {row: self._row(row) for row in rows})
        for at, row in enumerate(rows):
            # A view would keep the whole batch alive after its other rows are replaced.
            self._rewritten[row] = tuple(array.copy() for array in _row_of(cells, at))

    def _row(self, row: int) -> tuple[np.ndarray, ...]:
        return self._rewritten.get(row) or _row_of(self._bulk, row)


def join_weights(weights: Sequence[np.ndarray], values: Sequence[np.ndarray]) -> np.ndarray:
    """Of several runs of values. If any run has weights, those without get ones."""
    if not any(map(len, weights)):
        return NO_WEIGHTS
    runs = zip(weights, values, strict=True)
    return np.concatenate([own if len(own) else np.ones(len(run)) for own, run in runs])


def _row_of(cells: Cells, row: int) -> tuple[np.ndarray, ...]:
    start, stop = cells.indptr[row : row + 2] if 0 <= row < cells.n_rows else (0, 0)
    return cells.indices[start:stop], cells.values[start:stop], cells.weights[start:stop]
