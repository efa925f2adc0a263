"""Predict the ratings of (user, item) pairs, here or on a Dask worker."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._inputs.ids import UNKNOWN, IdIndex, Ids
from ..._inputs.long import read_ratings
from ..._inputs.mixed.features import feature_columns, warn_of_strange_features, with_shared_values
from ..._inputs.numbers import show
from ..._inputs.positions import Positions
from ..._inputs.warn import warn
from ..._kernels.threads import use_threads
from ..._lowrank import Rows
from ..common.limits import VALUES_PER_SLICE
from ..completers import Predictor
from .newcomers import Side, with_newcomers

# A few rows about newcomers are an ordinary request, not a sign of a bad split.
MIN_ROWS_TO_WARN = 10

# Each pair gathers its user's and its item's factors, a few dozen values.
PAIRS_PER_SLICE = VALUES_PER_SLICE // 32
# A newcomer's pair holds both covariances too.
NEWCOMERS_PER_SLICE = VALUES_PER_SLICE // 1024


@dataclass(frozen=True)
class PairPredictor:
    """All that predictions need, which does not include the ratings."""

    predictor: Predictor
    users: IdIndex
    items: IdIndex
    rows: Rows
    unknown: str  # The estimator's parameter.
    sides: tuple[Side, Side]  # of the users and of the items

    def predict(self, table: Any, columns: tuple[int, ...], std: bool) -> np.ndarray:
        """Return a line of ratings and, if asked, a line of standard deviations.

        `columns` are as `Layout.locate_all` finds them.
        """
        pairs = read_ratings(table, columns[:2])
        users = find_ids(self.users, pairs.users, self.unknown)
        items = find_ids(self.items, pairs.items, self.unknown)
        described = np.zeros(len(users), bool)
        sides = ("user", users, pairs.users), ("item", items, pairs.items)
        for (role, found, ids), side in zip(sides, self.sides, strict=True):
            if side.effects is None:
                warn_if_mostly_unknown(role, found, ids)
            else:
                described |= found == UNKNOWN
        results = np.empty((2 if std else 1, len(users)))
        with use_threads(self.predictor.n_threads):
            for span in _slices(np.flatnonzero(~described), PAIRS_PER_SLICE):
                at = Positions(users[span].astype(np.int64), items[span].astype(np.int64))
                results[:, span] = _estimates(self.predictor, self.rows, at, std)
            features = []
            if described.any():
                owners = (np.where(found == UNKNOWN, ids.codes, -1) for _, found, ids in sides)
                features = self._features(feature_columns(table, columns[2:]), *owners)
            for span in _slices(np.flatnonzero(described), NEWCOMERS_PER_SLICE):
                own = [column.iloc[span] for column in features]
                results[:, span] = self._of_newcomers(users[span], items[span], own, std)
        if self.unknown == "nan":
            results[:, (users == UNKNOWN) | (items == UNKNOWN)] = np.nan
        return results

    def _features(self, columns: list[pd.Series], *newcomers: np.ndarray) -> list[pd.Series]:
        """For each side, `newcomers` numbers the rows' new ids, and is -1 for the known ones."""
        remaining, features = iter(columns), list[pd.Series]()
        for side, owners in zip(self.sides, newcomers, strict=True):
            own = [next(remaining) for _ in side.codecs]
            warn_of_strange_features(side.codecs, side.ends, [one[owners >= 0] for one in own])
            features += map(partial(with_shared_values, owners=owners), side.codecs, own)
        return features

    def _of_newcomers(
        self, users: np.ndarray, items: np.ndarray, features: list[pd.Series], std: bool
    ) -> list[np.ndarray]:
        """Give each pair a row and a column of its own."""
        (of_users, of_items), model = self.sides, self.predictor.model
        n_first = len(of_users.codecs)
        rows = with_newcomers(self.rows, model.average_row, users, of_users, features[:n_first])
        columns = with_newcomers(
            model.columns, model.average_column, items, of_items, features[n_first:]
        )
        predictor = replace(self.predictor, model=replace(model, columns=columns))
        return _estimates(predictor, rows, Positions(*np.tile(np.arange(len(users)), (2, 1))), std)

    def without_nan(self) -> Self:
        """Return a predictor that gives the baseline where this one gives NaN."""
        unknown = "baseline" if self.unknown == "nan" else self.unknown
        return replace(self, predictor=self.predictor.without_nan(), unknown=unknown)

    def for_workers(self) -> Self:
        """Return a one-thread copy, which later updates cannot change."""
        return copy.deepcopy(replace(self, predictor=replace(self.predictor, n_threads=1)))


def find_ids(index: IdIndex, ids: Ids, unknown: str) -> np.ndarray:
    """Return the position of each row's id, or UNKNOWN unless `unknown` is "error"."""
    found = index.find(ids.labels)
    if unknown == "error" and UNKNOWN in found:
        missing = ids.labels[found == UNKNOWN]
        raise ValueError(
            f"{len(missing):,} unknown {index.role} id(s), such as {show(missing[0])}: the "
            "model has no ratings for them. Pass unknown='baseline' or 'nan' to allow this."
        )
    return found[ids.codes]


def _slices(positions: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (positions[start : start + size] for start in range(0, len(positions), size))


def _estimates(predictor: Predictor, rows: Rows, at: Positions, std: bool) -> list[np.ndarray]:
    return [predictor.values(rows, at), *([predictor.std(rows, at)] if std else [])]


def warn_if_mostly_unknown(role: str, positions: np.ndarray, ids: Ids) -> None:
    unknown = ids.codes[positions == UNKNOWN]
    mostly = len(positions) >= MIN_ROWS_TO_WARN and 2 * len(unknown) > len(positions)
    if mostly and unknown.min() < unknown.max():  # Scoring items for one newcomer is ordinary too.
        warn(
            f"{len(unknown) / len(positions):.0%} of the rows have an unknown {role} id, so the "
            f"model knows little about them. Unshuffled folds of a table sorted by {role} cause "
            "this: shuffle the rows, as in cv=KFold(shuffle=True)."
        )
