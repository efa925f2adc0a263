"""Warn of whole numbers, such as long ids, that became other numbers when read as floats."""

import re
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._kernels.cells import Cells
from .containers import column_at
from .numbers import show
from .warn import warn

# Up to here, float64 holds every whole number.
MAX_EXACT = 2.0**53
WHOLE = re.compile(r"\s*[+-]?\d+\s*")


def warn_if_rounded(X: Any, cells: Cells, labels: pd.Index | None) -> None:
    """Compare the large values among the `cells` with those of X, which they were read from."""
    values = cells.values
    if values.dtype != np.float64 or max(values.max(initial=0), -values.min(initial=0)) < MAX_EXACT:
        return
    large = np.flatnonzero(np.abs(values) >= MAX_EXACT)
    rows, columns = cells.rows_of(large), cells.indices[large]
    if sparse.issparse(X):
        X = sparse.csc_array(X)
    elif isinstance(X, list | tuple):
        X = np.array(X, dtype=object)
    for column in np.unique(columns).tolist():
        own = columns == column
        for given, read in zip(_given(X, rows[own], column), values[large[own]], strict=False):
            if is_whole(given) and int(given) != int(read):
                warn(
                    f"X, column {show(column if labels is None else labels[column])}, holds "
                    f"{show(given)}, which float64 rounds to {int(read)}, and so do the results. "
                    "If the column holds ids, move it to the index, or use TableImputer."
                )
                return


def _given(X: Any, rows: np.ndarray, column: int) -> list:
    """Return nothing if the column holds floats."""
    if sparse.issparse(X):
        values = X[:, [column]].toarray()[rows, 0]
    else:
        values = column_at(X if hasattr(X, "columns") else np.asarray(X), column).iloc[rows]
    return [] if values.dtype.kind == "f" else values.tolist()


def is_whole(value: Any) -> bool:
    return bool(WHOLE.fullmatch(value)) if isinstance(value, str) else isinstance(value, Integral)
