"""Read a long table: one row per rating, with a user column and an item column."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import column_or_1d

from .._kernels.cells import NO_WEIGHTS, Cells
from . import leftovers
from .clock import Times, read_times
from .containers import as_frame, as_series, column_at
from .ids import Ids, read_ids
from .layout import Columns
from .lazy import is_dask, refuse_lazy_frame
from .mixed.missing import number_codes
from .numbers import read_numbers
from .pairs import RepeatedPairError, cells_from_pairs
from .spellings import warn_of_respellings
from .warn import show, warn

NOT_A_RATING = (
    "If it marks a missing value, make it NaN (pandas.read_csv(..., na_values=[...])). "
    "If y holds labels, map them to numbers, as in y.map({'down': 0, 'up': 1})."
)


class Target(NamedTuple):
    """What is passed beside a table. Without y, every row counts, with NaN as its rating."""

    y: Any = None
    sample_weight: Any = None


UNRATED = Target()


class Ratings(NamedTuple):
    """The rows of a long table that hold a rating."""

    users: Ids
    items: Ids
    values: np.ndarray
    weights: np.ndarray = NO_WEIGHTS
    times: Times | None = None

    def to_cells(self, duplicates: str) -> Cells:
        """Arrange the ratings with a row per user and a column per item."""
        users, items = self.users, self.items
        shape = len(users.labels), len(items.labels)
        triples = users.codes, items.codes, self.values
        try:
            return cells_from_pairs(*triples, shape, duplicates, self.weights)
        except RepeatedPairError as error:
            row, column = error.args
            raise ValueError(
                f"User {show(users.labels[row])} rated item {show(items.labels[column])} more than "
                "once. Drop the duplicates, or pass duplicates='mean' or duplicates='last'."
            ) from None


def no_ratings_error(n_rows: int) -> ValueError:
    """Return the error for a table without a single rating."""
    if n_rows == 0:
        return ValueError("There are no observed ratings to fit: X has no rows.")
    return ValueError(
        "There are no observed ratings to fit: every value of y is NaN, or has a sample_weight of "
        "zero. A comma at the end of each line of a file adds an empty last column. "
        f"{leftovers.SHIFTED}"
    )


def as_table(X: Any, name: str = "X") -> Any:
    """Return X as a pandas, polars or Dask frame or a two-dimensional array; no id changes type."""
    if sparse.issparse(X):
        raise TypeError(
            f"{name} is sparse, but a long table has one row per pair, with a user and an item "
            "column. Of a users-by-items matrix, these are np.column_stack(X.nonzero()); "
            "RegularMatrixCompleter takes it as it is. Ids and side features need no encoder."
        )
    refuse_lazy_frame(X, name)
    if isinstance(X, list | tuple | Iterator | pd.MultiIndex):
        # NumPy's common type would round integers or make them text.
        X = np.array(list(X), dtype=object)
    elif isinstance(X, Mapping):
        X = _frame(X)
    elif hasattr(X, "column_names"):  # An Arrow table.
        X = as_frame(X, restores_index=False)
    elif not (is_dask(X) or hasattr(X, "columns") or isinstance(X, np.ndarray)):
        X = np.asarray(X)
    if isinstance(X, np.ndarray) and X.dtype.names:
        X = _frame({name: X[name] for name in X.dtype.names})
    if not hasattr(X, "columns") and X.ndim != 2:
        raise ValueError(
            f"{name} must be a table with a user and an item column, but has {X.ndim} "
            "dimension(s). Reshape your data: a single pair is [[user, item]]."
        )
    if isinstance(X, np.ndarray) and X.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} has dtype {X.dtype}.")
    return X


def read_target(y: Any, n_rows: int) -> np.ndarray:
    """Read the ratings, with NaN where there is none."""
    y = _as_array(as_frame(y, restores_index=False), "y")
    if not y.shape:
        raise ValueError(f"y must hold a value for each row, such as X['rating'], but is {y}.")
    if len(y.shape) != 1:
        # scikit-learn warns about a single column and refuses any other shape.
        column_or_1d(np.broadcast_to(0.0, y.shape), warn=True)
        y = column_at(y, 0)
    if len(y) != n_rows:
        raise ValueError(f"X has {n_rows} rows but y has {len(y)}; each row needs one rating.")
    return read_numbers(y, "y", advice=NOT_A_RATING)


def read_weights(weights: Any, n_rows: int) -> np.ndarray:
    """Read a `sample_weight`: one number for each row, or one for all."""
    if not (weights := _as_array(weights, "sample_weight")).shape:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"X has {n_rows} rows but sample_weight has shape {weights.shape}; each row needs "
            "one weight."
        )
    numbers = read_numbers(weights, "sample_weight", advice="").astype(np.float64, copy=False)
    if not (valid := numbers >= 0).all():
        at = int(valid.argmin())
        row = weights.index[at] if isinstance(weights, pd.Series) else at
        found = "missing" if np.isnan(numbers[at]) else f"negative ({numbers[at]:g})"
        raise ValueError(
            f"sample_weight, row {show(row)}, is {found}. To leave a row out, give it 0."
        )
    return numbers


def read_checked_ratings(table: Any, positions: Columns, target: Target) -> Ratings:
    """Read the rated rows of a whole table, and warn of those that seem to be something else."""
    ratings = read_ratings(table, positions, target)
    if len(ratings.values):
        for ids, role in (ratings.users, "user"), (ratings.items, "item"):
            warn_of_respellings(ids.labels, f"{role} ids")
            leftovers.warn_of_total_ids(ids, ratings.values, role)
            leftovers.warn_if_ids_are_the_ratings(ids, ratings.values, role)
    return ratings


def warn_of_coded_ratings(values: np.ndarray, earlier: tuple[float, ...] = ()) -> None:
    """A sample with the lowest and the highest will do. `earlier` are those of earlier calls."""
    values = np.append(values, earlier)
    values = values[~np.isnan(values)]
    for code in number_codes(values) if len(values) else ():
        if float(code) not in earlier:
            warn(
                f"y holds {code}, which looks like a code for a missing value but counts as a "
                "rating. If it is one, make it NaN."
            )


def read_ratings(table: Any, positions: Columns, target: Target = UNRATED) -> Ratings:
    """Read a table and its ratings, and drop the rows whose rating is missing or weighs nothing.

    A third of the `positions` is that of the times.
    """
    y, given = target
    values = np.full(len(table), np.nan, np.float32) if y is None else read_target(y, len(table))
    users = read_ids(column_at(table, positions[0]), "user")
    items = read_ids(column_at(table, positions[1]), "item")
    times = read_times(column_at(table, positions[2]), "The time column") if positions[2:] else None
    rated, weights = ~np.isnan(values) | (y is None), NO_WEIGHTS
    if given is not None:
        rated &= (weights := read_weights(given, len(table))) > 0
        weights = weights[rated]
    if rated.all():
        return Ratings(users, items, values, weights, times)
    times = times and times._replace(values=times.values[rated])
    return Ratings(users.keep(rated), items.keep(rated), values[rated], weights, times)


def _as_array(values: Any, name: str) -> Any:
    if is_dask(values):
        raise TypeError(
            f"{name} is a Dask collection but X is not. Pass both from Dask, or neither."
        )
    values = values if isinstance(values, np.ndarray) else as_series(values)
    as_given = object if isinstance(values, list | tuple) else None
    return values if hasattr(values, "shape") else np.asarray(values, as_given)


def _frame(columns: Mapping) -> pd.DataFrame:
    """Only a pandas Series brings an index to align on."""
    found = {name: as_series(column) for name, column in columns.items()}
    return pd.DataFrame({k: v if v is columns[k] else v.array for k, v in found.items()})
