"""One value in another type, as when a reader makes 1 of "1", or Dask makes "True" of True."""

import re
from collections.abc import Hashable
from contextlib import suppress
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ..times import DATES, nanoseconds

FLAGS = {"true": 1, "false": 0}
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?")


def is_boolean(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def as_number(value: Any) -> int | float | None:
    """The number that a value is or spells, as an integer if it is whole. A boolean is none."""
    if isinstance(value, str) and "_" not in value:
        for parse in int, float:
            with suppress(ValueError):
                return as_number(parse(value))
    if is_boolean(value) or not isinstance(value, Real | Decimal):
        return None
    if isinstance(value, Integral) or float(value).is_integer():
        return int(value)  # type: ignore[arg-type]
    number = float(value)
    return float(str(np.float32(number))) if _is_single(number) else number  # 0.1 in any precision


def meaning(value: Any) -> Hashable | None:
    """A key that is equal for one number, truth value or date in any type; None for the rest."""
    if is_boolean(value):
        return int(value)
    if isinstance(value, str):
        if (flag := FLAGS.get(value.strip().lower())) is not None:
            return flag
        if ISO_DATE.fullmatch(value):
            with suppress(ValueError):
                value = pd.Timestamp(value)
    if isinstance(value, DATES) and not pd.isna(value):
        return "date", *nanoseconds(pd.Index([value], dtype=object))
    return as_number(value)


def find_levels(levels: pd.Index, values: pd.Index) -> np.ndarray:
    """Return each value's place among the levels, or -1. Two texts must be equal to match."""
    places = levels.get_indexer(values)
    if (places >= 0).all() or levels.inferred_type == values.inferred_type in ("string", "integer"):
        return places
    meant: dict[Hashable, int] = {}
    for place, key in enumerate(map(meaning, levels)):
        meant[key] = -1 if key is None or key in meant else place
    for at in np.flatnonzero(places < 0):
        place = meant.get(meaning(values[at]), -1)
        if not (isinstance(values[at], str) and isinstance(levels[place], str)):
            places[at] = place
    return places


def retyped(value: Any, example: Any) -> Any:
    """Return the value in the type of the example, or as it is if that type cannot hold it."""
    key = meaning(value)
    number = key if isinstance(key, int | float) else None
    if isinstance(example, str):
        keeps_its_spelling = number is None or isinstance(value, str) or is_boolean(value)
        return str(value if keeps_its_spelling else number)
    if number is None:
        return value
    if is_boolean(example):
        return bool(number) if number in (0, 1) else value
    if isinstance(example, Decimal):
        return value if isinstance(value, Decimal) else Decimal(str(number))
    if isinstance(example, Integral):
        return number
    if isinstance(value, float) and isinstance(example, float) and _is_single(example):
        return value  # `number` is the shortest spelling of a float32, which is another number.
    return float(number) if isinstance(example, Real) else value


def _is_single(number: float) -> bool:
    return abs(number) < 2.0**24 and float(np.float32(number)) == number
