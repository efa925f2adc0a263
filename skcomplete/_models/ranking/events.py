"""Users' events: `Cells` whose rows are in order of time, may repeat items, and hold the times."""

from typing import NamedTuple

import numpy as np

from ..._kernels.cells import Cells


class Queries(NamedTuple):
    """For each list, the events of its user, and the moment that it is for if there are times."""

    events: Cells
    at: np.ndarray | None = None
    # Where each list's events start. Before its row, they are those of the lists before it too.
    chains: np.ndarray | None = None

    @property
    def starts(self) -> np.ndarray:
        return self.events.indptr[:-1] if self.chains is None else self.chains

    @property
    def counts(self) -> np.ndarray:
        return self.events.indptr[1:] - self.starts

    def span(self, rows: slice) -> "Queries":
        return Queries(self.events.span(rows), None if self.at is None else self.at[rows])


def in_order(
    users: np.ndarray, items: np.ndarray, times: np.ndarray, shape: tuple[int, int]
) -> Cells:
    """Events of one user at one time keep their order."""
    order = np.argsort(times, kind="stable")
    by_user = Cells(np.array([0, len(order)]), users[order], order, shape[0]).transpose()
    return Cells(by_user.indptr, items[by_user.values], times[by_user.values], shape[1])


def joined(earlier: Cells, later: Cells) -> Cells:
    """Both sets of events of the same users."""
    parts = ((events.cell_rows(), events.indices, events.values) for events in (earlier, later))
    users, items, times = map(np.concatenate, zip(*parts, strict=True))
    return in_order(users, items, times, (later.n_rows, later.n_columns))


def distinct(events: Cells) -> Cells:
    """The pairs that occur, as ordinary cells that hold how often."""
    pairs = events.matrix(np.ones(events.size, np.float32)).copy()
    pairs.sum_duplicates()
    return Cells(pairs.indptr, pairs.indices, pairs.data, events.n_columns)
