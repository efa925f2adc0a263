"""How often each item was chosen lately, at any moment of the log.

The clock counts events: the log is cut into periods that hold equal shares of them. So nothing
depends on the unit of the times, and a quiet night makes no item stale. Events that come after the
fit are kept in order of time, and each moves the clock on by its share of a period. So it does not
matter in what order or in which batches they came.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._kernels.cells import Cells
from ..._kernels.signals import fade_counts
from .events import distinct, in_order

N_PERIODS = 400
# In periods: a two-hundredth, a fortieth and an eighth of the log.
HALF_LIVES = (2, 10, 50)


class Moments(NamedTuple):
    """What is known at some distinct moments."""

    trends: np.ndarray  # moments by decays by items
    places: np.ndarray  # of each time that was asked for
    n_later: np.ndarray | int = 0  # moments by items: the pairs that came later, since the fit


@dataclass(frozen=True)
class Trends:
    """Counts that fade, at several rates."""

    edges: np.ndarray  # the last time in each period
    counts: Cells  # periods by items
    per_period: float  # events
    decays: np.ndarray  # over one period
    known_latest: np.ndarray | None = None
    # The events since the fit, and for each its user, its item, and whether that pair was new.
    times: np.ndarray = field(default_factory=partial(np.empty, 0, np.int64))
    pairs: np.ndarray = field(default_factory=partial(np.empty, (3, 0), np.int32))

    @classmethod
    def of(cls, events: Cells) -> "Trends":
        shares = np.arange(1, N_PERIODS + 1) / N_PERIODS
        edges = np.quantile(events.values, shares, method="inverted_cdf")
        periods = np.searchsorted(edges, events.values)
        shape = N_PERIODS, events.n_columns
        counts = distinct(in_order(periods, events.indices, np.zeros(events.size, bool), shape))
        decays = (0.5 ** (1 / np.array(HALF_LIVES))).astype(np.float32)
        return cls(edges, counts, events.size / N_PERIODS, decays)

    @property
    def end(self) -> float:
        """The time of the last event."""
        return max([self.edges[-1], *self.times[-1:]])

    @cached_property
    def latest(self) -> np.ndarray:
        """Decays by items, after every event."""
        if self.known_latest is not None:  # Format 3 did not keep the events that came late.
            return self.known_latest
        return self._faded(np.array([len(self.edges)]), np.array([len(self.times)]))[0]

    def at(self, times: np.ndarray) -> Moments:
        """A fitted period counts once it is over."""
        if (times >= self.end).all():
            return Moments(self.latest[None], np.zeros(len(times), np.int64))
        periods = np.where(times < self.edges[-1], self.edges.searchsorted(times), len(self.edges))
        stops = self.times.searchsorted(times, "right")
        _, firsts, places = np.unique(periods + stops, return_index=True, return_inverse=True)
        stops, trends = stops[firsts], self._faded(periods[firsts], stops[firsts])
        trends[times[firsts] >= self.end] = self.latest
        if not len(self.times):
            return Moments(trends, places)
        stops = np.append(stops, len(self.times))
        n_new = _fade(self._new_pairs, self._clocks[1], np.ones(1, np.float32), stops, 1.0 * stops)
        return Moments(trends, places, n_new[-1, 0] - n_new[:-1, 0])

    def with_events(self, users: np.ndarray, events: Cells, is_new: np.ndarray) -> "Trends":
        """`events` has a row for each of the `users`."""
        times = np.append(self.times, events.values)
        added = np.array([users[events.cell_rows()], events.indices, is_new], np.int32)
        order = np.argsort(times, kind="stable")
        counts = replace(self.counts, n_columns=events.n_columns)
        pairs = np.hstack([self.pairs, added]).take(order, axis=1)
        return Trends(self.edges, counts, self.per_period, self.decays, None, times[order], pairs)

    @cached_property
    def _clocks(self) -> tuple[np.ndarray, np.ndarray]:
        """When each period and each later event counts in full. Ties count as their first does."""
        edges, times = self.edges, self.times
        of_periods = np.append(0, times.searchsorted(edges[:-1], "right")) / self.per_period
        of_events = edges.searchsorted(times) + times.searchsorted(times) / self.per_period
        return of_periods + np.arange(len(edges)) + 1, of_events + 1 / 2

    @cached_property
    def _since(self) -> Cells:
        """A row for each event since the fit."""
        size, n_items = len(self.times), self.counts.n_columns
        return Cells(np.arange(size + 1), self.pairs[1], np.ones(size, np.float32), n_items)

    @cached_property
    def _new_pairs(self) -> Cells:
        """The same, with a 1 for the earliest event of each pair that the fit did not see."""
        users, items, is_new = self.pairs
        keys = users.astype(np.int64) * self.counts.n_columns + items
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        marks = np.zeros(len(keys), np.float32)
        marks[firsts[places[is_new > 0]]] = 1
        return self._since.with_values(marks)

    def _faded(self, periods: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """After so many periods and later events, both rising."""
        nows, (of_periods, of_events) = periods + stops / self.per_period, self._clocks
        fitted = _fade(self.counts, of_periods, self.decays, periods, nows)
        return fitted + _fade(self._since, of_events, self.decays, stops, nows)


def _fade(
    counts: Cells, clock: np.ndarray, decays: np.ndarray, stops: np.ndarray, nows: np.ndarray
) -> np.ndarray:
    found = np.zeros((len(stops), len(decays), counts.n_columns), np.float32)
    if stops[-1]:
        rows = counts.indptr, counts.indices, counts.values, clock
        fade_counts(rows, np.log(decays, dtype=float), (stops, nows), found)
    return found
