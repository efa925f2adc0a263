"""Choose the cells that `score` hides."""

import numpy as np

from ..._kernels.cells import Cells

# Enough cells to measure an error with, while the rest still describe the row.
HIDE_ONE_IN = 5

# Fixed, so that every candidate of a search is scored on the same cells.
SEED = 0


def hidden_cells(cells: Cells) -> np.ndarray:
    """Mark a random fifth, rounded up, of each row's cells. Only the pattern of X matters."""
    rows = cells.cell_rows()
    shuffled = np.argsort(rows + np.random.default_rng(SEED).uniform(0, 0.5, cells.size))
    hidden = np.empty(cells.size, dtype=bool)
    hidden[shuffled] = (np.arange(cells.size) - cells.indptr[rows]) % HIDE_ONE_IN == 0
    return hidden
