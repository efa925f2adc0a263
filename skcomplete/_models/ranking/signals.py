"""What speaks for an item in a list. Each signal is a number of at least 0, in a unit of its own.

- Taste: the low-rank score of ``choices.py``, from the user's events.
- Links: the item's strength as a neighbour of those events (``neighbours.py``).
- Own: how much the user chose this very item, if repeats are listed.
- Shared by all users: the item's count, and its trends (``trends.py``).

The first three come in several versions, which forget earlier events at different rates.
"""

from dataclasses import dataclass

import numpy as np

from ..._kernels.cells import Cells
from ..._kernels.signals import Histories, Sources, multiply_few, place_users, weigh_events
from .choices import Choices
from .events import Queries
from .neighbours import AFTER, BEFORE, TOGETHER, neighbour_tables
from .trends import Moments, Trends

# An event keeps this share of its weight with each later event of its user.
DECAYS = (1.0, 0.9, 0.5)
ALL, RECENT, LATEST = range(len(DECAYS))
N_TASTES = 2
DIRECTIONS = TOGETHER, AFTER, BEFORE
LINKS = (TOGETHER, ALL), (TOGETHER, RECENT), (AFTER, LATEST), (BEFORE, LATEST), (AFTER, RECENT)


@dataclass(frozen=True)
class Signals:
    """Which signals there are, and what they need beside the `Choices`."""

    decays: np.ndarray
    n_tastes: int  # under the first decays
    links: np.ndarray  # a line for each: its table of neighbours and its decay, by position
    repeats: bool  # There is then an own signal under every decay.
    neighbours: Cells
    trends: Trends | None

    @classmethod
    def of(cls, events: Cells, trends: Trends | None, repeats: bool) -> "Signals":
        """Without times, nothing is forgotten and no event follows another."""
        n = None if trends else 1
        directions, links, decays = DIRECTIONS[:n], LINKS[:n], DECAYS[:n]
        lines = np.array([(directions.index(direction), decay) for direction, decay in links])
        tables = neighbour_tables(events, directions)
        return cls(np.array(decays), min(N_TASTES, len(decays)), lines, repeats, tables, trends)

    @property
    def size(self) -> int:
        n_shared = 1 + (len(self.trends.decays) if self.trends else 0)
        return self.n_tastes + len(self.links) + self.repeats * len(self.decays) + n_shared

    @property
    def n_traits(self) -> int:
        return 2 if self.trends else 1

    def read(self, choices: Choices, queries: Queries) -> tuple[Histories, Sources]:
        """Return the arguments by which the kernels find these lists' signals."""
        events, (n_items, width) = queries.events, choices.vectors.shape
        size = np.minimum(queries.counts, n_items).sum()
        histories = Histories(
            np.zeros(events.n_rows + 1, np.int64),
            np.empty(size, np.int32),
            np.zeros((size, len(self.decays)), np.float32),
            np.zeros(events.n_rows, np.int64),
        )
        lists = queries.starts, events.indptr, events.indices
        weigh_events(lists, self.decays, n_items, histories)
        places = np.zeros((events.n_rows, self.n_tastes, width), np.float32)
        place_users(histories, choices.weights, choices.vectors, places)
        tastes = np.empty((events.n_rows, self.n_tastes, n_items), np.float32)
        if events.n_rows == 1:
            multiply_few(places[0], choices.vectors, tastes[0])
        else:
            np.matmul(places.reshape(-1, width), choices.vectors.T, out=tastes.reshape(-1, n_items))
        trends, moments, n_later = Moments(np.empty((1, 0, n_items)), np.zeros(events.n_rows, int))
        if self.trends and queries.at is not None:
            trends, moments, n_later = self.trends.at(queries.at)
        shared = np.empty((len(trends), 1 + trends.shape[1], n_items), np.float32)
        shared[:, 0], shared[:, 1:] = choices.counts - n_later, trends
        own, table = np.arange(self.repeats * len(self.decays)), self.neighbours
        linked = table.indptr, table.indices, table.values, table.n_columns
        return histories, Sources(tastes, self.links, own, shared, moments, *linked)
