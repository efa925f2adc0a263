"""Put fills into a column, in the type of its other cells and with none of them changed."""

from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from .codecs import TEXT, factorize
from .retyping import find_levels, retyped


class Fill(NamedTuple):
    rows: np.ndarray
    values: np.ndarray  # floats for a number, integers for an integer, objects for levels
    held_as: str | None  # as `Numbers` has it


def suited(column: pd.Series, fill: Fill) -> np.ndarray:
    """Return the values as the observed cells are typed. Without any, `fit` decides."""
    values, dtype = fill.values, getattr(column.dtype, "numpy_dtype", column.dtype)
    is_observed = column.notna().to_numpy(copy=True)
    is_observed[fill.rows] = False
    if values.dtype.kind == "i" and dtype.kind in "iu" and fill.held_as in (None, dtype.name):
        limits = np.iinfo(dtype)  # They were the column's in `fit` too.
        return values.clip(limits.min, min(limits.max, np.iinfo(values.dtype).max))
    is_category = isinstance(dtype, pd.CategoricalDtype)
    example: Any = "" if fill.held_as == TEXT else None
    if is_observed.any():
        (example,) = column.iloc[[is_observed.argmax()]].tolist()
    if values.dtype != object and not (is_category or isinstance(example, str | Decimal)):
        return values
    places, distinct = factorize(pd.Series(values, dtype=values.dtype))
    own = dtype.categories.astype(object) if is_category else factorize(column[is_observed])[1]
    found = find_levels(own, distinct) if len(own) else np.full(len(distinct), -1)
    # A level that the column holds is written as it is there, be that in another precision.
    pairs = zip(distinct, found, strict=True)
    written = (own[at] if at >= 0 else retyped(value, example) for value, at in pairs)
    return np.fromiter(written, object)[places]


def fill_pandas(column: pd.Series, fill: Fill) -> pd.Series:
    """Keep the dtype if it is for such values and can hold them."""
    arrow_type = getattr(column.dtype, "pyarrow_dtype", None)
    values = suited(column, fill)
    if (places := getattr(arrow_type, "scale", None)) is not None:
        with suppress(TypeError, ValueError):
            values = np.array([Decimal(f"{value:.{max(places, 0)}f}") for value in values])
    new = pd.Series(values, dtype=values.dtype).infer_objects()
    is_empty = len(values) == len(column)
    dtype = _dtype_for(column.dtype, new, is_empty)
    if is_empty:
        return new.astype(dtype).set_axis(column.index)
    array = column.astype(dtype).array.copy()
    array[fill.rows] = new.astype(dtype).array
    return pd.Series(array, column.index, dtype=dtype)


def _dtype_for(dtype: Any, new: pd.Series, is_empty: bool) -> Any:
    if isinstance(dtype, pd.CategoricalDtype):
        known = set(dtype.categories)
        added = [value for value in new.unique().tolist() if value not in known]
        return pd.Categorical([], dtype=dtype).add_categories(added).dtype if added else dtype
    if types.is_object_dtype(dtype):
        return new.dtype if is_empty and new.dtype.kind in "biuf" else dtype
    if _holds(dtype, new):
        return dtype
    if is_empty:
        return new.dtype
    if dtype.kind in "iuf" and new.dtype.kind in "iuf":
        name = "int64" if dtype.kind in "iu" and new.dtype.kind in "iu" else "float64"
        if isinstance(dtype, pd.ArrowDtype):
            return f"{name}[pyarrow]"
        return name if isinstance(dtype, np.dtype) else name.capitalize()
    return object


def _holds(dtype: Any, new: pd.Series) -> bool:
    held, is_flag = types.infer_dtype(new), types.is_bool_dtype(dtype)
    is_numeric = types.is_numeric_dtype(dtype) and not is_flag
    is_for_them = (
        is_flag == (held == "boolean")
        and is_numeric == (held in ("integer", "floating", "decimal"))
        and (held in ("string", "bytes") or not types.is_string_dtype(dtype))
        and (held == "integer" or dtype.kind not in "iu")
    )
    if not is_for_them:
        return False
    try:
        with np.errstate(over="ignore"):
            back = new.astype(dtype).tolist()
    except (TypeError, ValueError, NotImplementedError):
        return False
    return bool(np.isfinite(back).all()) if held == "floating" else back == new.tolist()
