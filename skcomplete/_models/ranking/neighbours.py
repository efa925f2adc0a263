"""Tables of each item's closest others: those chosen by the same users, after it, or before it.

With S the sums of ``_kernels/neighbours.py`` and c the items' counts, a link from i to j has the
strength S_ij / (c_i^(1 - p) c_j^p). Only each item's strongest links are kept.
"""

import numpy as np

from ..._kernels.cells import Cells
from ..._kernels.neighbours import find_neighbours
from ..._kernels.threads import run, spans

TOGETHER, AFTER, BEFORE = 0, 1, -1
N_NEIGHBOURS = 100
# p above: at 0 every item's neighbours are the popular ones, and at 1 the rare ones.
TARGET_POWER = 0.25
# Events this many places apart are still in sequence.
WINDOW = 20
# One event is paired with at most so many of its user's, so that no history costs its square.
MAX_PARTNERS = 500
ITEMS_AT_ONCE = 256


def neighbour_tables(events: Cells, directions: tuple[int, ...]) -> Cells:
    """A table for each direction, one below the other. A row's columns are in no order."""
    n_items = events.n_columns
    by_item = events.with_values(np.arange(events.size)).transpose()
    counts = np.maximum(by_item.counts, 1).astype(np.float32)
    scales = counts**-TARGET_POWER

    def rows(task: tuple[int, slice]) -> tuple[np.ndarray, ...]:
        direction, at = task
        shape = at.stop - at.start, N_NEIGHBOURS
        items, weights = np.zeros(shape, np.int32), np.zeros(shape, np.float32)
        log = by_item.indptr, by_item.values, by_item.indices, events.indptr, events.indices
        reach = WINDOW if direction else MAX_PARTNERS
        find_neighbours(log, direction, reach, scales, at.start, (items, weights))
        weights /= (counts[at] * scales[at])[:, None]
        return np.count_nonzero(weights, axis=1), items[weights > 0], weights[weights > 0]

    tasks = [(direction, at) for direction in directions for at in spans(n_items, ITEMS_AT_ONCE)]
    lengths, items, weights = map(np.concatenate, zip(*run(rows, tasks), strict=True))
    return Cells(np.append(0, np.cumsum(lengths)), items, weights, n_items)
