"""The highest scores of each row, and how good such lists are."""

from typing import NamedTuple

import numpy as np

from ..._kernels.cells import Cells

# Enough groups that a list's items seldom share one, and that NumPy reduces them in long runs.
GROUPS_PER_PLACE, MIN_GROUPS = 4, 64


class Lists(NamedTuple):
    """One line for each place of each row's list, best first from rank 1."""

    rows: np.ndarray
    items: np.ndarray
    scores: np.ndarray
    ranks: np.ndarray


def top(scores: np.ndarray, n: int) -> Lists:
    """The n highest of each row that are not NaN."""
    rows, items = reaching(scores, floor(scores, n))
    return best_of(rows, items, scores[rows, items], n)


def floor(scores: np.ndarray, n: int) -> np.ndarray:
    """For each row, a score that its n best reach, and few others.

    It is the n-th best of the winners of groups of items, which is far cheaper than of all.
    """
    n_rows, n_items = scores.shape
    n, n_groups = min(n, n_items), min(n_items, GROUPS_PER_PLACE * n + MIN_GROUPS)
    size = n_items // n_groups
    groups = scores[:, : size * n_groups].reshape(n_rows, size, n_groups)
    winners = np.fmax.reduce(groups, axis=1, initial=-np.inf)
    return np.partition(winners, -n, axis=1)[:, -n]


def reaching(scores: np.ndarray, floors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and items of the scores at or above their row's floor, in order."""
    return np.divmod(np.flatnonzero(scores >= floors[:, None]), scores.shape[1])


def best_of(rows: np.ndarray, items: np.ndarray, scores: np.ndarray, n: int) -> Lists:
    """Rank candidates that are in order of row and item. Of equals, the earlier item wins."""
    order = np.lexsort((-scores, rows))
    ranks = np.arange(1, len(rows) + 1) - np.searchsorted(rows, rows)
    order = order[ranks <= n]
    return Lists(rows[order], items[order], scores[order], ranks[ranks <= n])


def among(rows: np.ndarray, items: np.ndarray, cells: Cells) -> np.ndarray:
    """Which of the pairs are cells."""
    keys = np.append(cells.cell_rows() * cells.n_columns + cells.indices, np.iinfo(np.int64).max)
    wanted = rows.astype(np.int64) * cells.n_columns + items
    return keys[np.searchsorted(keys, wanted)] == wanted


def ndcg(lists: Lists, hits: Cells, n_hits: np.ndarray, n: int) -> np.ndarray:
    """Each row's normalised discounted cumulative gain at n, for `n_hits` to be found."""
    discounts = 1 / np.log2(np.arange(2, n + 2))
    gains = among(lists.rows, lists.items, hits) * discounts[lists.ranks - 1]
    ideal = np.cumsum(discounts)[np.clip(n_hits, 1, n) - 1]
    return np.bincount(lists.rows, gains, len(n_hits)) / ideal
