"""Read one column of any type as floats, with NaN for missing."""

import re
from collections.abc import Hashable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .warn import separator_advice, show

NOT_A_NUMBER = (
    "If it marks a missing value, make it NaN (pandas.read_csv(..., na_values=[...])). "
    "If the column holds names or ids, drop it or move it to the index (set_index)."
)
IN_A_TABLE = f"{NOT_A_NUMBER} TableImputer takes a table with text and categories as it is."

# Up to here, float64 holds every whole number.
MAX_EXACT = 2.0**53
WHOLE = re.compile(r"\s*[+-]?\d+\s*")


def is_whole(value: Any) -> bool:
    return bool(WHOLE.fullmatch(value)) if isinstance(value, str) else isinstance(value, Integral)


def float_dtype(dtype: Any) -> np.dtype:
    """Return float32 for a NumPy or pandas dtype of at most single precision, else float64."""
    dtype = getattr(dtype, "subtype", getattr(dtype, "numpy_dtype", dtype))
    single = isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize <= 4
    return np.dtype(np.float32 if single else np.float64)


def infinity_error(where: str, row: Hashable) -> ValueError:
    """Return the error for an infinite value."""
    return ValueError(
        f"{where}, row {show(row)}, holds infinity or a value too large for a float. "
        "Replace it with a finite number, or with NaN if it is missing."
    )


def read_numbers(
    values: Any, where: str, row_labels: Any = None, advice: str = NOT_A_NUMBER
) -> np.ndarray:
    """Return a one-dimensional array-like as float32 or float64, with NaN for missing.

    The result may share memory with `values`. `where` opens every error message, as in "y" or
    "X, column 'age'". Errors name a row by `row_labels`, else by the index of a Series, else by
    its position. `advice` ends the message for text that is no kind of number.
    """
    if isinstance(values, pd.Series):
        row_labels = values.index if row_labels is None else row_labels
    elif np.ma.isMaskedArray(values):
        values = unmask(values)
    elif not isinstance(values, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        # NumPy would turn a list of text and NaN into text throughout.
        values = np.array(values, dtype=object) if isinstance(values, list) else np.asarray(values)
    if row_labels is None:
        row_labels = range(len(values))

    kind = values.dtype.kind
    if kind == "c":
        raise ValueError(f"Complex data not supported: {where} has dtype {values.dtype}.")
    if kind in "mM":
        raise ValueError(
            f"{where} holds dates or durations ({values.dtype}), not numbers. "
            "Drop it, move it to the index, or convert it to numbers."
        )
    if kind not in "biuf":
        numbers = _parse_objects(np.asarray(values, dtype=object), where, row_labels, advice)
    elif isinstance(values.dtype, np.dtype):
        numbers = np.asarray(values, dtype=float_dtype(values.dtype))
    else:
        numbers = values.to_numpy(dtype=float_dtype(values.dtype), na_value=np.nan)

    infinite = np.isinf(numbers)
    if infinite.any():
        raise infinity_error(where, row_labels[infinite.argmax()])
    return numbers


def unmask(values: np.ma.MaskedArray) -> np.ndarray:
    """Return a masked array as a plain one whose masked entries are missing."""
    numeric = values.dtype.kind in "biuf"
    if not numeric and values.dtype.kind not in "OSU":
        return np.asarray(values)  # Complex numbers and dates are refused by their dtype.
    plain = np.array(values.data, dtype=float_dtype(values.dtype) if numeric else object)
    plain[np.ma.getmaskarray(values)] = np.nan
    return plain


def _parse_objects(values: np.ndarray, where: str, row_labels: Any, advice: str) -> np.ndarray:
    # pandas.to_numeric is not used because it misrounds text with 17 digits.
    numbers = np.full(len(values), np.nan)
    for position in np.flatnonzero(~pd.isna(values)):
        value = values[position]
        try:
            numbers[position] = _parse(value)
        except OverflowError:
            raise infinity_error(where, row_labels[position]) from None
        except (TypeError, ValueError) as error:
            found = f"{where}, row {show(row_labels[position])}, holds {show(value)}"
            if isinstance(error, TypeError):
                raise TypeError(f"{found}: {error}. Drop it or convert it.") from None
            raise ValueError(
                f"{found}, which is not a number. {_advice(value) or advice}"
            ) from None
    return numbers


def _parse(value: Any) -> float:
    if isinstance(value, bytes):
        value = value.decode()
    if isinstance(value, str):
        if "_" in value:  # Python alone reads "3_5" as 35.
            raise ValueError(value)
        return float(value.strip() or "nan")
    if isinstance(value, np.complexfloating | np.datetime64 | np.timedelta64):
        raise ValueError(value)  # float() would drop the imaginary part or the unit.
    return float(value)


def _advice(value: Any) -> str:
    if advice := separator_advice([value]):
        return advice.lstrip()
    if isinstance(value, str) and "," in value and any(map(str.isdigit, value)):
        return (
            "Say what the comma means when you read the file: "
            "pandas.read_csv(..., decimal=',') or thousands=','."
        )
    return ""
