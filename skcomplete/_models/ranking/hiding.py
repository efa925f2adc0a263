"""Hide some events, and ask for the lists that should find them."""

from typing import NamedTuple

import numpy as np

from ..._kernels.cells import Cells
from .events import Queries, distinct

# The blend learns from one list for so many events, within these limits.
EVENTS_PER_LIST, MIN_LISTS, MAX_LISTS = 40, 2000, 10_000
# Without times, this share of some users' events is hidden.
HIDDEN_SHARE = 0.15
# With times, this last share of the log is hidden. Lists are made at several moments of it, since
# a single one would teach the accidents of that day.
STRETCH, N_MOMENTS = 0.1, 4
# Before it, some users' last events are hidden too: this share of them, up to this number.
LAST_SHARE, MAX_LAST = 1 / 8, 8


class Exam(NamedTuple):
    """The events that are left, and lists in order of time with the items that each should find."""

    shown: Cells
    queries: Queries
    sought: Cells


def hide_at_random(events: Cells, rng: np.random.Generator) -> Exam:
    judges = rng.permutation(events.n_rows)[: 2 * _n_lists(events)]
    positions, hidden = events.positions(judges), np.zeros(events.size, bool)
    hidden[positions] = rng.random(len(positions)) < HIDDEN_SHARE
    hidden[:1] = False  # so that something is left
    theirs, hidden_there = events.take(judges), hidden[positions]
    given, sought = theirs.keep(~hidden_there), theirs.keep(hidden_there)
    asked = np.flatnonzero(sought.counts)[: _n_lists(events)]
    return Exam(events.keep(~hidden), Queries(given.take(asked)), distinct(sought.take(asked)))


def hide_the_latest(events: Cells, rng: np.random.Generator) -> Exam:
    """Ask what users choose in all the time to come, and what they choose next."""
    shares = np.linspace(1 - STRETCH, 1, N_MOMENTS, endpoint=False)
    cuts = np.quantile(events.values, shares, method="inverted_cdf")
    starts, ends = events.indptr[:-1], events.indptr[1:]
    # For each moment, where each user's later events start.
    n_before = [np.cumsum(np.append(0, events.values <= cut))[events.indptr] for cut in cuts]
    splits = starts + np.diff(n_before)
    moments, later = rng.permutation(np.argwhere(splits < ends))[: _n_lists(events) // 2].T

    early = splits[0] - starts
    judges = rng.permutation(np.flatnonzero(early > 1))
    depths = np.clip(LAST_SHARE * early[judges], 1, MAX_LAST).astype(int)
    depths = depths[np.cumsum(depths) <= _n_lists(events) - len(later)]
    judges = np.repeat(judges[: len(depths)], depths)
    nexts = splits[0, judges] - (np.repeat(np.cumsum(depths), depths) - np.arange(len(judges)))
    hidden = events.values > cuts[0]
    hidden[nexts] = True

    at = np.append(cuts[moments], events.values[nexts])
    order = np.argsort(at, kind="stable")
    first = starts[np.append(later, judges)][order]
    middle = np.append(splits[moments, later], nexts)[order]
    last = np.append(ends[later], splits[0, judges])[order]
    queries = Queries(events.between(first, middle), at[order])
    return Exam(events.keep(~hidden), queries, distinct(events.between(middle, last)))


def _n_lists(events: Cells) -> int:
    return min(max(events.size // EVENTS_PER_LIST, MIN_LISTS), MAX_LISTS)
