"""Whom each list is for, at what moment, and with which events beside the stored ones."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..._inputs import long
from ..._inputs.clock import read_times
from ..._inputs.ids import IdIndex
from ..._inputs.labelled import Entries
from ..._inputs.layout import Layout
from ..._inputs.lazy import is_dask
from ..._inputs.warn import warn
from ..._kernels.cells import Cells
from ..._models.ranking.events import Queries, distinct, joined
from .catalogue import Catalogue
from .event_logs import events_of
from .lists_by_id import Asked


@dataclass(frozen=True)
class Visits:
    """One entry for each list."""

    users: np.ndarray  # positions
    at: np.ndarray | None = None  # if the model has times
    history: Cells | None = None

    def __len__(self) -> int:
        return len(self.users)

    def __getitem__(self, span: slice) -> "Visits":
        at = None if self.at is None else self.at[span]
        return Visits(self.users[span], at, self.history and self.history.span(span))

    def queries(self, catalogue: Catalogue) -> Queries:
        """What a user does after the moment of their list is hidden."""
        events = catalogue.events_of(self.users)
        if self.history is not None:
            events = joined(events, self.history)
            events = events if catalogue.events else distinct(events)  # as in `fit`
        if self.at is None:
            return Queries(events)
        is_later = events.values > self.at.repeat(events.counts)
        return Queries(events.keep(~is_later) if is_later.any() else events, self.at)

    def chained(self, catalogue: Catalogue) -> Queries:
        """The same for visits in order of user and time, of which each goes on from the last."""
        if self.at is None:
            return self.queries(catalogue)
        opens = np.append(True, (np.diff(self.users) != 0) | (self.at[1:] < self.at[:-1]))
        events, owners = catalogue.events_of(self.users[opens]), np.cumsum(opens) - 1
        spans = zip(pairwise(events.indptr), np.split(self.at, opens.nonzero()[0][1:]), strict=True)
        stops = np.hstack(
            [a + events.values[a:b].searchsorted(at, "right") for (a, b), at in spans]
        )
        added = events.between(np.where(opens, events.indptr[owners], np.roll(stops, 1)), stops)
        return Queries(added, self.at, added.indptr[:-1][opens][owners])


def read_visits(
    asked: Asked, history: Any, at: Any, end: float | None, catalogue: Catalogue, layout: Layout
) -> Visits:
    """Read the arguments of `recommend`. `end` is the last time of the log, if it has times."""
    n_lists, times = len(asked.codes), None
    if end is not None:
        times = np.full(n_lists, end)
        if at is not None:
            times = read_times(_for_each(at, asked, layout), "at").like(catalogue.time_kind, "at")
            times = np.resize(times, n_lists)
    elif at is not None:
        raise ValueError("at needs a model with times. Fit with time_column=..., or leave it out.")
    is_empty = isinstance(history, list | tuple | pd.DataFrame) and len(history) == 0
    if history is None or is_empty or n_lists == 0:
        return Visits(asked.positions, times)
    table = long.as_table(history.compute() if is_dask(history) else history, "history")
    columns = layout.locate_events(table, "Recommender", may_lack_times=True)
    rows, users = long.read_ratings(table, columns), asked.labels
    events = events_of([rows], IdIndex(users, "user"), catalogue.items, catalogue.time_kind)
    if events.size == 0 and len(table):
        warn("No row of history has both one of these users and a known item, so it has no effect.")
    events = events.take(asked.codes)
    if times is not None and len(columns) == 2:
        events = events.with_values(times.repeat(events.counts))
    elif times is not None and at is None:
        times = times.astype(np.result_type(times, events.values))
        np.maximum.at(times, events.cell_rows(), events.values)
    return Visits(asked.positions, times, events)


def visits_of(
    rows: long.Ratings, end: float | None, catalogue: Catalogue
) -> tuple[Visits, np.ndarray]:
    """The distinct users and times of some rows, in order, and which of them each row has."""
    users, codes = catalogue.users.find(rows.users.labels), rows.users.codes.astype(np.int64)
    if rows.times is None:
        return Visits(users, None if end is None else np.full(len(users), end)), codes
    times = rows.times.like(catalogue.time_kind, "The time column")
    times, moments = np.unique(times, return_inverse=True)
    keys, places = np.unique(codes * len(times) + moments, return_inverse=True)
    return Visits(users[keys // len(times)], times[keys % len(times)]), places


def _for_each(at: Any, asked: Asked, layout: Layout) -> pd.Series:
    """One time, or one for each list."""
    if not pd.api.types.is_list_like(at):
        return pd.Series([at])
    entries, users = Entries.of(at, "at", layout.name_of("user")), asked.labels.take(asked.codes)
    rows = entries.values.index if entries.has_labels and not entries.is_keyed else ()
    if asked.rows is not None and set(asked.rows) == set(rows):  # two columns of one table
        return entries.each_of(asked.rows)
    if entries.values.index.equals(users) or entries.are_labelled_by(users):
        return entries.each_of(users)
    if len(entries.values) != len(users):
        raise ValueError(
            f"at must be one time, or a list with one for each of the {len(users):,} users in "
            f"their order; got {len(entries.values):,}."
        )
    return entries.values
