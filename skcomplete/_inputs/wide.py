"""Read a table of rows by columns from any container."""

from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from .._kernels.cells import Cells
from . import leftovers
from .containers import as_frame, column_at, is_polars
from .dense import read_array
from .frames import read_frame, require_unique
from .numbers import MAX_EXACT, infinity_error, is_whole
from .scipy_sparse import read_sparse
from .spellings import warn_of_respellings
from .warn import ANY_SEPARATOR, separator_advice, show, warn


@dataclass
class Table:
    """Observed cells with their labels. A polars frame has columns but no index."""

    cells: Cells
    index: pd.Index | None = None
    columns: pd.Index | None = None

    def name_column(self, position: int) -> str:
        return f"X, column {show(position if self.columns is None else self.columns[position])}"

    def like(self, values: np.ndarray, columns: Any = None) -> Any:
        """Return `values` as an array, or as the kind of DataFrame that this was read from."""
        if self.columns is None:
            return values
        columns = self.columns if columns is None else columns
        if self.index is None:
            return nw.from_numpy(values, list(columns), backend="polars").to_native()
        # Views, so that renaming an axis of the result reaches neither X nor the model.
        return pd.DataFrame(values, index=self.index.view(), columns=columns.view(), copy=False)


def read_table(X: Any, first_row: int = 0) -> Table:
    """Return the observed cells of X, which may share its memory.

    `first_row` is added to the row positions in error messages, for X that is one block of a
    larger table.
    """
    if sparse.issparse(X := as_frame(X)):
        table = Table(read_sparse(X))
    elif is_polars(X):
        table = Table(read_frame(X), columns=pd.Index(X.columns))
    elif isinstance(X, pd.DataFrame):
        require_unique(X.columns)
        table = Table(read_frame(X), X.index, X.columns)
        if X.shape[1] == 0 and (advice := separator_advice(X.index.names)):
            warn(f"X has no columns.{advice}")
    else:
        table = Table(read_array(X, first_row))
    # One pass, which allocates nothing, rules out NaN, infinity and any value that was rounded.
    if not np.einsum("i,i", values := table.cells.values, values) < MAX_EXACT**2:
        if (missing := np.isnan(values)).any():
            table.cells = table.cells.keep(~missing)
        _require_finite(table, first_row)
        _warn_if_rounded(X, table)
    return table


def check_saved_table(table: Table) -> None:
    """Before a fit, look in a DataFrame for what reading a file with the defaults gets wrong."""
    cells, index, columns = table.cells, table.index, table.columns
    if columns is None:
        return
    if len(columns) == 0:
        texts = () if index is None else (*index.names, *index[:1])
        raise ValueError(
            f"X has 0 feature(s) (shape={(cells.n_rows, 0)}) while a minimum of 1 is required."
            + (separator_advice(texts) or ANY_SEPARATOR)
        )
    if len(columns) == 1 and (advice := separator_advice(columns)):
        warn(f"X has one column.{advice}")
    if cells.size:
        warn_of_respellings(columns, "column labels")
        leftovers.warn_of_unnamed_columns(cells, index, columns)
        leftovers.warn_of_blank_rows(cells, index)
        leftovers.warn_of_totals_row(cells, index)


def count_zeros(holder: Any) -> int:
    """Count the zeros among the `cells` of a table or a block."""
    return int(np.count_nonzero(holder.cells.values == 0))


def warn_if_zeros_mean_missing(shape: tuple[int, int], n_cells: int, n_zeros: int) -> None:
    """Warn of a dense table whose gaps seem to have been filled with zeros."""
    if n_cells == shape[0] * shape[1] and 2 * n_zeros > n_cells:
        warn(
            f"X has no NaN and {n_zeros / n_cells:.0%} of it is zeros. Zeros count as ratings. "
            "If they mean unrated, replace them with NaN or pass scipy.sparse.csr_array(X)."
        )


def _require_finite(table: Table, first_row: int) -> None:
    if (infinite := np.isinf(table.cells.values)).any():
        cell = np.flatnonzero(infinite)[0]
        row, where = table.cells.rows_of(cell), table.name_column(table.cells.indices[cell])
        raise infinity_error(where, first_row + row if table.index is None else table.index[row])


def _warn_if_rounded(X: Any, table: Table) -> None:
    """Whole numbers, such as long ids, may have become other numbers when read as floats."""
    large = table.cells.pick(np.flatnonzero(np.abs(table.cells.values) >= MAX_EXACT))
    if large.size == 0 or large.values.dtype != np.float64:
        return
    if sparse.issparse(X):
        X = sparse.csc_array(X)
    elif not hasattr(X, "columns"):
        X = np.asarray(X, object if isinstance(X, list | tuple) else None)
    rows = large.cell_rows()
    for at in np.unique(large.indices).tolist():
        column = X[:, [at]].toarray()[:, 0] if sparse.issparse(X) else column_at(X, at)
        if column.dtype.kind == "f":
            continue
        own = large.indices == at
        for given, read in zip(column.take(rows[own]).tolist(), large.values[own], strict=True):
            if is_whole(given) and int(given) != int(read):
                warn(
                    f"{table.name_column(at)}, holds {show(given)}, which float64 rounds to "
                    f"{int(read)}, and so do the results. If the column holds ids, move it to the "
                    "index, or use TableImputer."
                )
                return
