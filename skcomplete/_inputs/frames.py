"""Cells of a DataFrame, and the matching of its columns by label."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._kernels.cells import Cells
from .containers import column_at
from .dense import cells_of_numbers
from .memory import require_memory
from .numbers import IN_A_TABLE, float_dtype, read_numbers
from .pairs import cells_from_pairs
from .warn import separator_advice, show

# Enough labels in a message to recognise the mistake.
LABELS_SHOWN = 5

# A position and a value, held by column, joined, and by row.
BYTES_PER_CELL = 48


def read_frame(frame: Any) -> Cells:
    """Read one of pandas or polars; sparse columns filled with NaN are never made dense."""
    if not (dtypes := list(frame.dtypes)):
        return cells_of_numbers(np.empty((len(frame), 0)))
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return cells_of_numbers(frame.to_numpy(np.result_type(*map(float_dtype, set(dtypes)))))
    filled = sum(map(_fills_with_a_number, dtypes))
    require_memory(
        BYTES_PER_CELL * len(frame) * filled,
        f"Reading {filled:,} sparse columns whose fill value counts as a rating",
        "If the fill value means unrated, pass X.sparse.to_coo() instead.",
    )
    labels = enumerate(map(show, frame.columns))
    columns = (_read_series(column_at(frame, at), f"X, column {label}") for at, label in labels)
    rows, values = zip(*columns, strict=True)
    by_column = np.concatenate(values), np.concatenate(rows), np.cumsum([0, *map(len, rows)])
    table = sparse.csc_array(by_column, shape=frame.shape).tocsr()
    return Cells(table.indptr, table.indices, table.data, len(dtypes))


def _fills_with_a_number(dtype: Any) -> bool:
    return isinstance(dtype, pd.SparseDtype) and not pd.isna(dtype.fill_value)


def _read_series(series: pd.Series, where: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the rows that have a value, and those values."""
    stored = None
    if not isinstance(series.dtype, pd.SparseDtype):
        numbers = read_numbers(series, where, advice=IN_A_TABLE)
    elif _fills_with_a_number(series.dtype):
        numbers = read_numbers(series.sparse.to_dense(), where)
    else:
        stored = series.array.sp_index.to_int_index().indices
        numbers = read_numbers(series.array.sp_values, where, series.index[stored])
    kept = np.flatnonzero(~np.isnan(numbers))
    return kept if stored is None else stored[kept], numbers[kept]


def require_unique(labels: pd.Index) -> None:
    """Refuse column labels that cannot be told apart."""
    if not labels.is_unique:
        raise ValueError(
            f"X has more than one column labelled {_list(labels[labels.duplicated()].unique())}. "
            "Columns are matched by label, so rename or merge them."
        )


def match_columns(cells: Cells, labels: pd.Index, fitted: pd.Index) -> Cells:
    """Move each column to the place its label had in `fit`; absent ones stay empty."""
    if labels.equals(fitted):
        return cells
    # As objects, labels match by equality: pandas would also parse text and look into intervals.
    places = _as_objects(fitted).get_indexer(_as_objects(labels))
    if (places < 0).any():
        unknown = labels[places < 0]
        raise ValueError(
            f"X has {len(unknown)} column(s) that fit did not see: {_list(unknown)}. "
            f"The fitted columns are {_list(fitted)}. Drop the unknown ones, give them the "
            "labels and label type used in fit, or fit again." + separator_advice(unknown[:1])
        )
    shape = cells.n_rows, len(fitted)
    return cells_from_pairs(cells.cell_rows(), places[cells.indices], cells.values, shape)


def _as_objects(labels: pd.Index) -> pd.Index:
    return labels.to_flat_index().astype(object)


def _list(labels: pd.Index) -> str:
    shown = ", ".join(map(show, labels[:LABELS_SHOWN]))
    return shown if len(labels) <= LABELS_SHOWN else f"{shown}, ..."
