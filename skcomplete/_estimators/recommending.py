"""The best unrated items of each user, found for a block of users at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._inputs.ids import UNKNOWN
from .._inputs.memory import require_memory
from .._solver import Cells
from .base import BaseCompleter
from .catalogue import Catalogue
from .slices import VALUES_PER_SLICE

# Four 8-byte columns, held by block, then joined, then as the caller's ids.
BYTES_PER_LINE = 96


class Lists(NamedTuple):
    """One line per recommendation. `asked` counts the users in the order they were given."""

    asked: np.ndarray
    items: np.ndarray
    scores: np.ndarray
    ranks: np.ndarray


def best_items(
    completer: BaseCompleter,
    catalogue: Catalogue,
    users: np.ndarray,
    n: int,
    left_out: Callable[[slice], Iterator[Cells]],
) -> Lists:
    """Rank items for the users at these positions, without those `left_out` of each span."""
    n_items, rows = len(catalogue.items), catalogue.rows
    n = min(n, n_items)
    require_memory(
        BYTES_PER_LINE * len(users) * n,
        f"Recommending {n:,} items to each of {len(users):,} users",
        "Give a smaller n, or ask for fewer users at a time.",
    )
    unknown = users == UNKNOWN
    if unknown.any():
        everything = np.full(n_items, UNKNOWN), np.arange(n_items)
        general = completer._cell_values(rows, everything, clip=False)

    blocks = [_top(np.empty((0, n_items)), n, 0)]
    step = max(1, VALUES_PER_SLICE // (n_items + (completer.rank_ + 1) ** 2))
    for start in range(0, len(users), step):
        span = slice(start, start + step)
        scores = completer._cell_values(rows.take(np.maximum(users[span], 0)), clip=False)
        if unknown[span].any():
            scores[unknown[span]] = general
        for cells in left_out(span):
            scores[cells.cell_rows(), cells.indices] = np.nan
        blocks.append(_top(scores, n, start))
    return Lists(*map(np.concatenate, zip(*blocks, strict=True)))


def _top(scores: np.ndarray, n: int, first: int) -> Lists:
    """Return the n highest of each row that are not NaN; of equals, the earlier item."""
    costs = np.fmin(np.negative(scores, out=scores), np.inf, out=scores)
    worst = np.minimum(np.partition(costs, n - 1, axis=1)[:, n - 1], np.finfo(float).max)
    rows, items = np.divmod(np.flatnonzero(costs <= worst[:, None]), costs.shape[1])
    order = np.lexsort((costs[rows, items], rows))
    ranks = np.arange(1, len(rows) + 1) - np.searchsorted(rows, rows)
    order, ranks = order[ranks <= n], ranks[ranks <= n]
    rows, items = rows[order], items[order]
    return Lists(rows + first, items, -costs[rows, items], ranks)
