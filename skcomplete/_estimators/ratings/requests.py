"""What a caller asks of some lists: for whom, at what moment, and without which items."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._inputs import long
from ..._inputs.clock import read_times
from ..._inputs.ids import UNKNOWN, IdIndex, Ids, read_ids
from ..._inputs.labelled import Entries
from ..._inputs.layout import Layout
from ..._inputs.lazy import is_dask
from ..._inputs.warn import warn
from ..._kernels.cells import Cells
from ..._models.ranking.events import Queries, distinct, joined
from ..._models.ranking.top import Lists
from .catalogue import Catalogue
from .fitting import events_of
from .predicting import find_ids


class Asked(NamedTuple):
    """The distinct ids; and for each list, the place of its id among them and in the model."""

    labels: pd.Index
    codes: np.ndarray
    positions: np.ndarray
    rows: pd.Index | None  # if the ids came as a Series


class Excluded(NamedTuple):
    """What the caller leaves out of some lists."""

    pairs: Cells | None = None  # with a row for each list
    items: np.ndarray | None = None  # a mask, for all lists

    def span(self, at: slice) -> "Excluded":
        return Excluded(self.pairs and self.pairs.span(at), self.items)

    def blank(self, scores: np.ndarray) -> np.ndarray:
        if self.pairs is not None:
            scores[self.pairs.cell_rows(), self.pairs.indices] = np.nan
        if self.items is not None:
            np.copyto(scores, np.nan, where=self.items)
        return scores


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
        of_users = [a + events.values[a:b].searchsorted(at, "right") for (a, b), at in spans]
        stops = np.hstack(of_users)
        added = events.between(np.where(opens, events.indptr[owners], np.roll(stops, 1)), stops)
        return Queries(added, self.at, added.indptr[:-1][opens][owners])


def read_asked(given: Any, name: str, known: IdIndex, layout: Layout, unknown: str = "") -> Asked:
    """Read one id, a collection of them, or a mask. `unknown` is as the regressor's parameter."""
    only, rows = given[0] if isinstance(given, list) and len(given) == 1 else given, None
    # A service asks for one id at a time, and these need none of the checks, which take longer.
    if type(only) in (int, np.int64, np.int32) or (type(only) is str and only.strip()):
        ids = Ids(np.zeros(1, np.int32), pd.Index([only]))
    else:
        entries = Entries.of(given, name, layout.name_of(known.role))
        are_flags = isinstance(known.labels()[0], bool | np.bool_)
        ids = read_ids(listed := entries.values if are_flags else entries.picked(), known.role)
        rows = listed.index if entries.has_labels and listed is entries.values else None
    positions = find_ids(known, ids, unknown)
    kept = positions != UNKNOWN if unknown == "nan" else slice(None)
    return Asked(ids.labels, ids.codes[kept], positions[kept], rows)


def item_mask(items: Any, name: str, known: IdIndex, layout: Layout) -> np.ndarray:
    """Mark these among the known items."""
    mask = np.zeros(len(known), bool)
    mask[read_asked(items, name, known, layout, "nan").positions] = True
    return mask


def read_excluded(
    exclude: Any, asked: Asked, catalogue: Catalogue, layout: Layout, owner: str
) -> Excluded:
    """Read a table of pairs, or a plain list of items."""
    if exclude is None:
        return Excluded()
    exclude = list(exclude) if isinstance(exclude, Iterator | set | frozenset) else exclude
    if not _holds_pairs(exclude):
        return Excluded(items=item_mask(exclude, "exclude", catalogue.items, layout))
    table = long.as_table(exclude, "exclude")
    positions = layout.locate(table, owner)
    if len(asked.labels) == 0:
        return Excluded()
    users, items = IdIndex(asked.labels, "user"), catalogue.items
    if is_dask(table):
        from ..._dask.ratings import pairs_of_users

        parts = pairs_of_users(table, positions, users)
    else:
        parts = [long.read_ratings(table, positions)]
    return Excluded(events_of(parts, users, items, None).take(asked.codes))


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


def as_frame(lists: Lists, asked: Asked, items: IdIndex, names: tuple[str, str]) -> pd.DataFrame:
    """`names` label the column of the ids that were asked for, and that of the items listed."""
    ids = asked.labels.take(asked.codes[lists.rows]), items.labels().take(lists.items)
    frame = pd.DataFrame(dict(enumerate([*ids, lists.scores, lists.ranks])), copy=False)
    frame.columns = _header(names).view()
    return frame


@cache
def _header(names: tuple[str, str]) -> pd.Index:
    """An Index of text takes pandas longer to make than a list takes us."""
    return pd.Index([*names, "score", "rank"])


def _holds_pairs(exclude: Any) -> bool:
    if isinstance(exclude, list | tuple):
        first = exclude[0] if exclude else None
        return isinstance(first, Iterable) and not isinstance(first, str | bytes)
    if isinstance(exclude, Mapping):
        return any(map(pd.api.types.is_list_like, exclude.values()))
    if isinstance(exclude, pd.MultiIndex) or hasattr(exclude, "columns"):
        return True
    has_fields = isinstance(exclude, np.ndarray) and exclude.dtype.names is not None
    return has_fields or getattr(exclude, "ndim", 1) > 1
