"""Whom each list is for, at what moment, and with which events beside the stored ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._inputs import long
from ..._inputs.clock import read_times
from ..._inputs.containers import as_series
from ..._inputs.events import Events
from ..._inputs.ids import IdIndex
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
    user_column = layout.names[layout.positions.user] if layout.names else None
    if isinstance(at, pd.Series) and user_column is not None and at.index.name == user_column:
        users = asked.labels.take(asked.codes)  # A groupby gives them in an order of its own.
        at = at if at.index.equals(users) else at.reindex(users)
    if end is not None:
        times = np.full(n_lists, end) if at is None else _read_at(at, n_lists, catalogue.time_kind)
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


def _read_at(at: Any, n_lists: int, kind: str | None) -> np.ndarray:
    at = as_series(at)
    is_one = not pd.api.types.is_list_like(at)
    if not is_one and (np.ndim(at) != 1 or len(at) != n_lists):
        raise ValueError(
            f"at must be one time, or a list with one for each of the {n_lists:,} users in their "
            f"order; got {type(at).__name__} of shape {np.shape(at)}."
        )
    times = read_times(pd.Series([at] if is_one else at), "at").like(kind, "at")
    return times.repeat(n_lists) if is_one else times
