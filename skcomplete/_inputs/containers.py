"""What polars and Arrow hold becomes pandas, value for value."""

import json
from decimal import Decimal
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from narwhals.dependencies import get_polars, get_pyarrow, is_into_series
from narwhals.dependencies import is_polars_dataframe as is_polars

from .times import in_pandas_unit


def as_frame(X: Any, *, restores_index: bool = True) -> Any:
    """Convert an Arrow table or a labelled array of xarray; leave anything else.

    A table saved by pandas holds the index among its columns. Unless that is restored, a named one
    stays in its place, and an unnamed one is dropped.
    """
    if is_polars(X) or not hasattr(X, "to_pandas"):
        return X
    if not hasattr(X, "column_names"):
        return X.to_pandas() if len(getattr(X, "shape", ())) == 2 else X
    saved = X.schema.pandas_metadata if restores_index else None
    index, types = saved["index_columns"] if saved else (), {f.name: str(f.type) for f in X.schema}
    for entry in saved["columns"] if saved else ():  # These outlive a cast, and would undo it.
        name = entry.get("field_name")
        if name not in index and types.get(name) != entry["pandas_type"]:
            entry["numpy_type"] = "object"
    if not restores_index:
        X = X.select([at for at, name in enumerate(X.column_names) if name[:8] != "__index_"])
    frame = X.replace_schema_metadata(saved and {"pandas": json.dumps(saved)}).to_pandas()
    columns = (X.column(at) for at, name in enumerate(X.column_names) if name not in index)
    for at, column in enumerate(columns):
        if column.null_count and get_pyarrow().types.is_integer(column.type):
            frame.isetitem(at, as_series(column).array)
    return frame


def as_series(column: Any) -> Any:
    """Convert a one-dimensional array, a polars Series or an Arrow array; leave anything else."""
    if isinstance(column, np.ndarray) and column.ndim == 1:
        return _from_numpy(column)
    if (arrow := get_pyarrow()) and isinstance(column, arrow.Array):
        column = arrow.chunked_array([column])
    if isinstance(column, pd.Series) or not is_into_series(column):
        return column
    series = nw.from_native(column, series_only=True)
    is_arrow = series.implementation.is_pyarrow()
    dtype = series.dtype
    # polars goes through NumPy, since its `to_pandas` needs pyarrow.
    if not is_arrow and (dtype.is_nested() or dtype in (nw.Int128, nw.UInt128)):
        return pd.Series(series.to_list(), dtype=object)
    if dtype.is_integer() and series.null_count():  # Both libraries would make these floats.
        values, nulls = series.fill_null(0).to_numpy(), series.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(values.copy(), nulls.copy()))
    if is_arrow:
        return column.to_pandas()
    values = column.to_numpy()
    found = _from_numpy(values.astype(object) if dtype == nw.Date else values)
    zone = getattr(dtype, "time_zone", None)
    return found.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else found


def column_at(table: Any, position: int, *, keeps_categories: bool = False) -> pd.Series:
    """Return a column of any table in memory. Those of polars are text unless they are kept."""
    if isinstance(table, pd.DataFrame):
        return table.iloc[:, position]
    if not hasattr(table, "columns"):
        return as_series((table if np.ma.is_masked(table) else np.asarray(table))[:, position])
    if not is_polars(table):
        return as_series(np.asarray(table[table.columns[position]]))
    column: Any = table.to_series(position)
    if keeps_categories and column.dtype in (get_polars().Categorical, get_polars().Enum):
        levels = column.dtype.categories.to_list() if column.dtype == get_polars().Enum else None
        return as_series(column).astype(pd.CategoricalDtype(levels))
    return as_series(column)


def as_pandas(X: Any) -> Any:
    """Convert a polars frame; leave anything else."""
    if not is_polars(X):
        return X
    columns = {name: column_at(X, at, keeps_categories=True) for at, name in enumerate(X.columns)}
    ranked = [name for name, dtype in X.schema.items() if dtype == get_polars().Enum]
    return pd.DataFrame(columns | {name: columns[name].cat.as_ordered() for name in ranked})


def fill_polars(column: Any, rows: np.ndarray, values: np.ndarray) -> Any:
    """Keep the dtype if it is for such values and can hold them, and else take theirs."""
    polars = get_polars()
    if column.dtype == polars.Object:  # which it can neither cast nor join
        cells = np.fromiter(column, object)
        cells[rows] = values
        return polars.Series(column.name, cells.tolist(), polars.Object)

    def sort(dtype: Any) -> tuple[bool, ...]:
        is_text = dtype in (polars.String, polars.Categorical, polars.Enum)
        return dtype.is_numeric(), is_text, dtype == polars.Boolean, dtype == polars.Null

    new = polars.Series(column.name, _for_polars(values, column.dtype), strict=False)
    would_round = column.dtype.is_integer() and not new.dtype.is_integer()
    if sort(column.dtype) == sort(new.dtype) and not would_round:
        cast = new.cast(column.dtype, strict=False)
        new = new if cast.null_count() else cast
    if len(rows) == len(column):
        return new
    places = np.arange(len(column))
    places[rows] = len(column) + np.arange(len(rows))
    return polars.concat([column.cast(new.dtype), new]).gather(places)


def _for_polars(values: np.ndarray, dtype: Any) -> Any:
    """Older releases cut a decimal's last places off, and cannot read pandas' own times."""
    if values.dtype != object:
        return values
    listed = values.tolist()
    if hasattr(dtype, "time_unit") and (times := pd.Index(listed)).dtype.kind in "mM":
        return times.to_numpy(f"{times.dtype.kind}8[{dtype.time_unit}]")  # in UTC
    if hasattr(dtype, "scale"):
        return [Decimal(f"{v:.{dtype.scale}f}") if isinstance(v, Decimal) else v for v in listed]
    return listed


def _from_numpy(column: np.ndarray) -> pd.Series:
    values = np.asarray(column)
    if not values.dtype.isnative:  # pandas can hash neither these nor float16.
        values = values.astype(values.dtype.newbyteorder("="))
    if values.dtype == np.float16:
        values = values.astype(np.float32)
    if values.dtype.kind in "mM":
        values = in_pandas_unit(values)
    if np.ma.is_masked(column):
        values = np.where(np.ma.getmaskarray(column), np.array(None), values)
    return pd.Series(values, dtype=object if values.dtype.kind in "OSUTV" else None, copy=False)
