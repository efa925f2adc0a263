"""How often each item was chosen lately, at any moment of the log.

The clock counts events: the log is cut into periods that hold equal shares of them. So nothing
depends on the unit of the times, and a quiet night makes no item stale.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._kernels.cells import Cells
from ..._kernels.signals import VANISHED, fade_counts
from .events import distinct, in_order

N_PERIODS = 400
# In periods: a two-hundredth, a fortieth and an eighth of the log.
HALF_LIVES = (2, 10, 50)


@dataclass(frozen=True)
class Trends:
    """Counts that fade, at several rates."""

    edges: np.ndarray  # the last time in each period
    counts: Cells  # periods by items
    per_period: float  # events
    decays: np.ndarray  # over one period
    latest: np.ndarray  # decays by items, after every event, those that came since the fit too
    end: float  # the time of the last of them

    @classmethod
    def of(cls, events: Cells) -> "Trends":
        shares = np.arange(1, N_PERIODS + 1) / N_PERIODS
        edges = np.quantile(events.values, shares, method="inverted_cdf")
        periods = np.searchsorted(edges, events.values)
        shape = N_PERIODS, events.n_columns
        counts = distinct(in_order(periods, events.indices, np.zeros(events.size, bool), shape))
        decays = (0.5 ** (1 / np.array(HALF_LIVES))).astype(np.float32)
        trends = cls(edges, counts, events.size / N_PERIODS, decays, np.empty(0), float(edges[-1]))
        return replace(trends, latest=trends._before(np.array([N_PERIODS]), shape[1])[0])

    def at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The counts before each distinct moment, and which of those each time has."""
        is_past = times < self.edges[-1]
        if not is_past.any():
            return self.latest[None], np.zeros(len(times), np.int64)
        periods = np.where(is_past, np.searchsorted(self.edges, times), len(self.edges))
        periods, moments = np.unique(periods, return_inverse=True)
        counts = self._before(periods, self.latest.shape[1])
        counts[periods == len(self.edges)] = self.latest
        return counts, moments

    def with_events(self, events: Cells) -> "Trends":
        """Move the clock on by the events that are new, and count each by its age."""
        times, per_period = events.values, self.per_period
        fresh = np.sort(times[times >= self.end])
        ages = (len(fresh) - np.searchsorted(fresh, times, "right")) / per_period
        ages += len(self.edges) - np.searchsorted(self.edges, times, "right")
        latest = np.zeros((len(self.decays), events.n_columns), np.float32)
        for new, old, decay in zip(latest, self.latest, self.decays, strict=True):
            new[: len(old)] = old * decay ** (len(fresh) / per_period)
            new += np.bincount(events.indices, decay**ages, len(new))
        latest[latest < VANISHED] = 0
        return replace(self, latest=latest, end=float(times.max(initial=self.end)))

    def _before(self, periods: np.ndarray, n_items: int) -> np.ndarray:
        """`periods` rise."""
        found = np.zeros((len(periods), len(self.decays), n_items), np.float32)
        counts = self.counts
        fade_counts(counts.indptr, counts.indices, counts.values, self.decays, periods, found)
        return found
