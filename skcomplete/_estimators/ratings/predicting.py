"""Predict the ratings of (user, item) pairs, here or on a Dask worker."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from ..._inputs.containers import column_at
from ..._inputs.ids import UNKNOWN, IdIndex, Ids, read_ids
from ..._inputs.mixed.features import read_newcomers
from ..._inputs.mixed.table import MixedTable
from ..._inputs.positions import Positions
from ..._inputs.warn import show, warn
from ..._kernels.threads import use_threads
from ..._lowrank import Columns, Rows, pack
from ..common.limits import VALUES_PER_SLICE
from ..completers import Predictor
from .catalogue import StoredFeatures
from .newcomers import expected

# A few rows about newcomers are an ordinary request, not a sign of a bad split.
MIN_ROWS_TO_WARN = 10

# Each pair gathers its user's and its item's factors, a few dozen values.
PAIRS_PER_SLICE = VALUES_PER_SLICE // 32
# A newcomer's pair holds both covariances too.
NEWCOMERS_PER_SLICE = VALUES_PER_SLICE // 1024

Lines = TypeVar("Lines", Rows, Columns)


@dataclass(frozen=True)
class PairPredictor:
    """All that predictions need, which does not include the ratings."""

    predictor: Predictor
    users: IdIndex
    items: IdIndex
    rows: Rows
    features: list[StoredFeatures | None]  # of the users and of the items
    unknown: str  # The estimator's parameter.

    def predict(self, table: Any, columns: tuple[int, ...], std: bool) -> np.ndarray:
        """Return a line of ratings and, if asked, a line of standard deviations.

        `columns` are those of `Layout.locate_sides`, one side after the other.
        """
        (of_users, of_items), model = self.features, self.predictor.model
        n_first = 1 + len(of_users.codecs if of_users else ())
        users, left = self._read(table, columns[:n_first], self.users, of_users)
        items, right = self._read(table, columns[n_first:], self.items, of_items)
        described = (users == UNKNOWN) & bool(of_users) | (items == UNKNOWN) & bool(of_items)
        results = np.empty((2 if std else 1, len(users)))
        with use_threads(self.predictor.n_threads):
            for at in _slices(~described, PAIRS_PER_SLICE):
                results[:, at] = _estimates(self.predictor, self.rows, users[at], items[at], std)
            for at in _slices(described, NEWCOMERS_PER_SLICE):  # Each gets two lines of its own.
                rows = _lines(self.rows, model.average_row, users[at], of_users, left[at])
                own = _lines(model.columns, model.average_column, items[at], of_items, right[at])
                predictor = replace(self.predictor, model=replace(model, columns=own))
                results[:, at] = _estimates(predictor, rows, each := np.arange(len(at)), each, std)
        if self.unknown == "nan":
            results[:, (users == UNKNOWN) | (items == UNKNOWN)] = np.nan
        return results

    def _read(
        self, table: Any, columns: tuple[int, ...], known: IdIndex, stored: StoredFeatures | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's position on one side, and its features if there are newcomers."""
        ids = read_ids(column_at(table, columns[0]), known.role)
        found = find_ids(known, ids, self.unknown)
        if stored is None:
            warn_if_mostly_unknown(known.role, found, ids)
        if stored is None or UNKNOWN not in found:
            return found, np.empty((len(found), 0))
        given = map(MixedTable.of(table).column, columns[1:])
        owners = np.where(found == UNKNOWN, ids.codes, -1)
        return found, read_newcomers(stored.codecs, stored.ends, list(given), owners)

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


def _lines(
    lines: Lines, average: Lines, at: np.ndarray, stored: StoredFeatures | None, numbers: np.ndarray
) -> Lines:
    """Return a line for each position. An unknown one is as its features say, or else average."""
    new, taken = at < 0, lines.take(np.maximum(at, 0))
    # Being unknown is no reason for doubt.
    for name, array in vars(replace(average, trusted=np.ones(1, bool))).items():
        getattr(taken, name)[new] = array
    if stored is not None and new.any():
        effects = stored.effects
        taken.means[new], covariance = expected(effects, numbers[new])
        roots = effects.terms.gap_roots(effects.coefficients[1:])
        of_terms = np.reshape([pack(np.outer(row, row)) for row in roots], (-1, len(covariance)))
        taken.covariances[new] = covariance + effects.terms.gaps(numbers[new]) @ of_terms
    return taken


def _slices(mask: np.ndarray, size: int) -> Iterator[np.ndarray]:
    positions = np.flatnonzero(mask)
    return (positions[start : start + size] for start in range(0, len(positions), size))


def _estimates(
    predictor: Predictor, rows: Rows, users: np.ndarray, items: np.ndarray, std: bool
) -> list[np.ndarray]:
    at = Positions(users.astype(np.int64), items.astype(np.int64))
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
