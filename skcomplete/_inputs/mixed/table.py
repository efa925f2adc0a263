"""Take a frame or an array apart into Series, and give it back with some cells replaced."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from narwhals.dependencies import get_pyarrow
from scipy import sparse

from ..containers import as_frame, column_at, fill_polars, is_polars
from ..dense import require_two_dimensions
from ..frames import require_unique
from ..lazy import is_dask, refuse_lazy_frame
from ..numbers import unmask
from .writing import Fill, fill_pandas, suited


@dataclass(frozen=True)
class MixedTable:
    source: Any  # a pandas or polars frame, or an array
    labels: pd.Index | None

    @classmethod
    def of(cls, X: Any) -> "MixedTable":
        if sparse.issparse(X) or is_dask(X):
            raise TypeError(
                "X must be a DataFrame or a dense array in memory. The completers take sparse "
                "matrices and Dask arrays."
            )
        refuse_lazy_frame(X)
        if is_polars(X := as_frame(X)):
            return cls(X, pd.Index(X.columns))
        if isinstance(X, pd.DataFrame):
            require_unique(X.columns)
            return cls(X, X.columns)
        values = unmask(X) if np.ma.isMaskedArray(X) else np.asarray(X)
        if values.dtype.kind in "SUT":  # NumPy turns a list of text and numbers into text.
            values = np.array(X if isinstance(X, list | tuple) else values, dtype=object)
        require_two_dimensions(values.shape)
        return cls(values, None)

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape

    def column(self, position: int) -> pd.Series:
        """Return a column that is named by its label, or else by its position."""
        column = column_at(self.source, position, keeps_categories=True)
        if isinstance(column.dtype, pd.SparseDtype):
            column = column.sparse.to_dense()
        elif _is_dictionary(column.dtype):
            column = column.array.__arrow_array__().to_pandas().set_axis(column.index)
        return column.rename(position if self.labels is None else self.labels[position])

    def select(self, positions: np.ndarray) -> "MixedTable":
        """Return the columns of a frame in another order."""
        assert self.labels is not None
        columns = self.source.iloc if isinstance(self.source, pd.DataFrame) else self.source
        return MixedTable(columns[:, positions.tolist()], self.labels[positions])

    def filled(self, fills: dict[int, Fill]) -> Any:
        """Return a copy with these cells, by the position of their column, replaced."""
        source = self.source
        if is_polars(source):
            return source.with_columns(
                fill_polars(source.to_series(at), fill.rows, suited(self.column(at), fill))
                for at, fill in fills.items()
            )
        columns = {at: fill_pandas(self.column(at), fill) for at, fill in fills.items()}
        if isinstance(source, pd.DataFrame):
            result, dtypes = source.copy(), source.dtypes.tolist()
            for at, column in columns.items():
                result.isetitem(at, _held_as(dtypes[at], column))
            return result
        arrays = {at: column.to_numpy() for at, column in columns.items()}
        # Floats keep their precision.
        wider = {a.dtype for a in arrays.values() if not a.dtype.kind == source.dtype.kind == "f"}
        result = source.astype(np.result_type(source, *wider))
        for at, array in arrays.items():
            result[:, at] = array
        return result


def _is_dictionary(dtype: Any) -> bool:
    return hasattr(getattr(dtype, "pyarrow_dtype", None), "index_type")


def _held_as(dtype: Any, column: pd.Series) -> pd.Series:
    """Undo what `MixedTable.column` did, if the dtype can hold the fills."""
    if _is_dictionary(dtype):
        with suppress(TypeError, ValueError, NotImplementedError):
            levels = get_pyarrow().array(column).cast(dtype.pyarrow_dtype)
            return pd.Series(pd.arrays.ArrowExtensionArray(levels), column.index)
    is_sparse = isinstance(dtype, pd.SparseDtype) and dtype.subtype == column.dtype
    return column.astype(dtype) if is_sparse else column


def with_flags(table: Any, flags: dict[str, np.ndarray]) -> Any:
    """Append columns of booleans to a frame or an array."""
    if isinstance(table, np.ndarray):
        return np.column_stack([table, *flags.values()])
    if taken := [name for name in flags if name in table.columns]:
        raise ValueError(f"add_indicator would add the column {taken[0]!r}, which X has already.")
    if isinstance(table, pd.DataFrame):
        return pd.concat([table, pd.DataFrame(flags, table.index)], axis=1) if flags else table
    return table.with_columns(**flags)
