"""Whom each list is for, at what moment, and with which events beside the stored ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._inputs import long
from ..._inputs.clock import read_times
from ..._inputs.events import Events
from ..._inputs.ids import IdIndex
from ..._inputs.labelled import Entries
from ..._inputs.layout import Layout
from ..._inputs.warn import warn
from ..._kernels.cells import Cells
from ..._models.ranking.events import Queries, joined
from .catalogue import Catalogue
from .event_logs import read_log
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

    def events(self, catalogue: Catalogue) -> Cells:
        stored = catalogue.events_of(self.users)
        if self.history is None:
            return stored
        if self.at is None:  # The values may be ratings, which must not order anything.
            stored = stored.with_values(np.zeros(stored.size))
        return joined(stored, self.history)

    def queries(self, events: Cells) -> Queries:
        """What a user does after the moment of their list says nothing yet."""
        if (
            self.at is not None
            and (is_later := events.values > self.at.repeat(events.counts)).any()
        ):
            events = events.keep(~is_later)
        return Queries(events, self.at)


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
    table = long.as_table(history, "history")
    columns = layout.locate_events(table, "Recommender", may_lack_times=True)
    ids = IdIndex(asked.labels, "user"), catalogue.items
    events, _ = read_log(table, long.NoTarget.UNRATED, columns, *ids, catalogue.time_kind)
    if events.size == 0 and len(table):
        warn("No row of history has both one of these users and a known item, so it has no effect.")
    events = events.take(asked.codes)
    if times is not None and len(columns) == 2:
        events = events.with_values(times.repeat(events.counts))
    elif times is not None and at is None:
        np.maximum.at(times, events.cell_rows(), events.values)
    return Visits(asked.positions, times, events)


def visits_of(events: Events, end: float | None, catalogue: Catalogue) -> tuple[Visits, np.ndarray]:
    """The distinct users and times of some events, and which of them each event has."""
    users = catalogue.users.find(events.users.labels)
    if events.times is None:
        return Visits(users, None if end is None else np.full(len(users), end)), events.users.codes
    times = events.times.like(catalogue.time_kind, "The time column")
    times, moments = np.unique(times, return_inverse=True)
    keys, rows = np.unique(moments * len(users) + events.users.codes, return_inverse=True)
    return Visits(users[keys % len(users)], times[keys // len(users)]), rows


def _for_each(at: Any, asked: Asked, layout: Layout) -> pd.Series:
    """One time, or one for each list."""
    if not pd.api.types.is_list_like(at):
        return pd.Series([at])
    entries, users = Entries.of(at, "at", layout.name_of("user")), asked.labels.take(asked.codes)
    rows = entries.values.index if entries.has_labels and not entries.is_keyed else ()
    if asked.rows is not None and set(asked.rows) == set(rows):  # two columns of one table
        return entries.each_of(asked.rows)
    if entries.are_labelled_by(users):
        return entries.each_of(users)
    if len(entries.values) != len(users):
        raise ValueError(
            f"at must be one time, or a list with one for each of the {len(users):,} users in "
            f"their order; got {len(entries.values):,}."
        )
    return entries.values
