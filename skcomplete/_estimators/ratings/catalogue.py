"""What a rating estimator keeps beside its completer: ids, ratings, factors and features."""

from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._inputs.ids import UNKNOWN, IdIndex
from ..._inputs.layout import Columns
from ..._inputs.long import Ratings
from ..._inputs.mixed.features import FeatureTable
from ..._kernels.cells import Cells
from ..._lowrank import Rows
from ..._models.ranking.events import joined
from ..._models.ranking.top import among
from ..common.records import CatalogueSnapshot, Described
from .fitting import events_of, extremes, updated_features
from .undoable import GrowingArrays, GrowingCells, join_weights


class Touched(NamedTuple):
    """The positions of the users and items in a batch, and all the ratings of each."""

    users: np.ndarray
    items: np.ndarray
    by_user: Cells
    by_item: Cells
    events: tuple[Cells, np.ndarray] | None = None  # the batch's, and which are of new pairs


class StoredFeatures:
    """The features of the users, or of the items."""

    def __init__(self, described: Described, ids: IdIndex) -> None:
        self.codecs, self.effects, self._ids = described.table.codecs, described.effects, ids
        self._arrays = GrowingArrays({"numbers": described.table.numbers})
        self.ends = np.array([extremes(column) for column in described.table.numbers.T])

    @property
    def numbers(self) -> np.ndarray:
        return self._arrays.view()["numbers"]

    def store(self, table: Any, columns: Columns, labels: pd.Index, undo: ExitStack) -> None:
        """Read the features of these ids, which have their positions already."""
        positions = self._ids.find(labels)
        numbers, old = np.full((len(labels), len(self.codecs)), np.nan), self.numbers
        numbers[positions < len(old)] = old[positions[positions < len(old)]]
        before = FeatureTable(self.codecs, numbers)
        read = updated_features(before, table, columns, labels, self._ids.role)
        undo.callback(setattr, self, "codecs", self.codecs)
        self.codecs = read.codecs
        self._arrays.write(positions, {"numbers": read.numbers}, undo)

    def snapshot(self) -> Described:
        return Described(FeatureTable(self.codecs, self.numbers), self.effects)


class Catalogue:
    """Users are the rows of the completer's matrix and items its columns. All of it can grow."""

    def __init__(self, snapshot: CatalogueSnapshot) -> None:
        self.users = IdIndex(snapshot.users, "user", snapshot.zone_may_be_lost)
        self.items = IdIndex(snapshot.items, "item", snapshot.zone_may_be_lost)
        self.row_arrays = GrowingArrays(vars(snapshot.rows)) if snapshot.rows else None
        self.until_refit, self.extremes = snapshot.until_refit, snapshot.extremes
        # Every rating twice, so that those of one user or of one item are quick to find.
        self.ratings = GrowingCells(snapshot.ratings) if snapshot.ratings else None
        self._by_item = GrowingCells(snapshot.ratings.transpose()) if snapshot.ratings else None
        self.events = GrowingCells(snapshot.events) if snapshot.events else None
        self.time_kind, self.weight_unit = snapshot.time_kind, snapshot.weight_unit
        sides = (snapshot.user_features, self.users), (snapshot.item_features, self.items)
        self.features = [StoredFeatures(own, ids) if own else None for own, ids in sides]

    @property
    def rows(self) -> Rows:
        """The solver's view of the users, if there is a completer."""
        assert self.row_arrays is not None
        return Rows(**self.row_arrays.view())

    def by_user(self, users: np.ndarray) -> Cells:
        """The ratings of some users, if they were kept."""
        assert self.ratings is not None
        return self.ratings.take(users, len(self.items))

    def events_of(self, users: np.ndarray) -> Cells:
        """Where neither times nor repeats count, these are the users' pairs."""
        return self.events.take(users, len(self.items)) if self.events else self.by_user(users)

    def store(self, ratings: Ratings, duplicates: str, undo: ExitStack) -> Touched:
        """Add the ratings and their new ids. `undo` collects what takes each change back."""
        assert self.ratings is not None and self._by_item is not None
        new = ratings.to_cells(duplicates)
        users = _enrol(self.users, ratings.users.labels, undo)
        items = _enrol(self.items, ratings.items.labels, undo)
        by_user = _overlay(earlier := self.by_user(users), new, items)
        by_item = _overlay(self._by_item.take(items, len(self.users)), new.transpose(), users)
        self.ratings.write(users, by_user, undo)
        self._by_item.write(items, by_item, undo)
        undo.callback(setattr, self, "until_refit", self.until_refit)
        undo.callback(setattr, self, "extremes", self.extremes)
        self.until_refit -= new.size
        self.extremes = extremes(np.append(new.values, self.extremes))
        if self.events is None:
            return Touched(users, items, by_user, by_item)
        batch = IdIndex(ratings.users.labels, "user"), self.items
        events = events_of([ratings], *batch, self.time_kind)
        self.events.write(users, joined(self.events_of(users), events), undo)
        is_new = ~among(events.cell_rows(), events.indices, earlier)
        return Touched(users, items, by_user, by_item, (events, is_new))

    def snapshot(self) -> CatalogueSnapshot:
        """Return the contents. A catalogue that is made from them is independent of this one."""
        shape = len(self.users), len(self.items)
        of_users, of_items = (stored.snapshot() if stored else None for stored in self.features)
        return CatalogueSnapshot(
            users=self.users.labels(),
            items=self.items.labels(),
            rows=self.rows if self.row_arrays else None,
            ratings=self.ratings.whole(*shape) if self.ratings else None,
            until_refit=self.until_refit,
            extremes=self.extremes,
            zone_may_be_lost=self.users.zone_may_be_lost,
            user_features=of_users,
            item_features=of_items,
            events=self.events.whole(*shape) if self.events else None,
            time_kind=self.time_kind,
            weight_unit=self.weight_unit,
        )


def rated(cells: Cells) -> Cells:
    """Leave out the pairs that came without a rating."""
    unrated = np.isnan(cells.values)
    return cells.keep(~unrated) if unrated.any() else cells


def _enrol(index: IdIndex, labels: pd.Index, undo: ExitStack) -> np.ndarray:
    """Return the position of each id, giving the next free ones to those that are new."""
    positions = index.find(labels)
    new = positions == UNKNOWN
    positions[new] = len(index) + np.arange(new.sum())
    undo.callback(index.truncate, len(index))
    index.add(labels[new])
    return positions


def _overlay(old: Cells, new: Cells, columns: np.ndarray) -> Cells:
    """Merge two versions of the same rows; `columns` says where the columns of `new` belong."""
    rows = np.concatenate([new.cell_rows(), old.cell_rows()], dtype=np.int64)
    indices = np.concatenate([columns[new.indices], old.indices])
    values = np.concatenate([new.values, old.values])
    # Of two equal keys unique keeps the first, which is the new value unless that is no rating.
    order = np.argsort(np.isnan(values), kind="stable")
    kept = order[np.unique((rows * old.n_columns + indices)[order], return_index=True)[1]]
    indptr = np.searchsorted(rows[kept], np.arange(old.n_rows + 1))
    weights = join_weights([new.weights, old.weights], [new.values, old.values])
    return Cells(indptr, indices, values, old.n_columns, weights).at(indptr, kept)
