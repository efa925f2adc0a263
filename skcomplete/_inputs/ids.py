"""User and item ids of any type, and the positions that stand for them."""

import numbers
from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np
import pandas as pd

from .numbers import float_dtype
from .spellings import Spellings
from .times import DATES, DURATIONS, as_pandas_time, is_time, is_zoned, nanoseconds, ticks
from .warn import show, warn

# The solver's position for a row or column that it has never seen.
UNKNOWN = -1

# What a type of id is called in messages; the first match counts.
TYPE_NAMES: list[tuple[type | tuple[type, ...], str]] = [
    (str, "strings"),
    (bytes, "bytes"),
    (DATES, "dates"),
    (DURATIONS, "durations"),
    ((numbers.Integral, np.bool_), "integers"),
    ((float, np.floating), "floats"),
    (numbers.Number, "numbers"),
]

ZONED = "dates with a time zone"

# These compare by value, so that 7.0 finds 7.
NUMERIC = frozenset({"integers", "floats", "numbers"})


class Ids(NamedTuple):
    """A column of ids: the distinct ones, sorted, and each row's position among them."""

    codes: np.ndarray
    labels: pd.Index

    def keep(self, mask: np.ndarray) -> "Ids":
        """Keep some rows, and only the ids that occur in them."""
        codes = self.codes[mask]
        used = np.zeros(len(self.labels), dtype=bool)
        used[codes] = True
        return Ids((np.cumsum(used, dtype=np.int32) - 1)[codes], self.labels[used])


def read_ids(column: pd.Series, role: str) -> Ids:
    """Factorize a column of ids, which keep their dtype. `role` is "user" or "item"."""
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: the {role} ids have dtype {column.dtype}.")
    try:
        codes, labels = _factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise TypeError(
            f"The {role} ids must be hashable values such as strings or integers, not lists or "
            f"structs: {error}."
        ) from None
    if len(codes) and codes.min() < 0:
        raise _missing_error(role, column.index[codes.argmin()], "None or NaN")
    if labels.dtype == object:
        labels = _plain(labels.tolist())
    plain = labels.astype(labels.categories.dtype) if labels.dtype == "category" else labels
    if len(labels):
        _refuse_mixed_types(plain, role)
        _refuse_rounded_floats(plain, codes, column.index, role)
    if len(labels) and isinstance(plain[0], str):
        # Empty fields of a file would otherwise all count as one user or item.
        blank = np.array([not label.strip() for label in plain.tolist()])
        if blank.any():
            raise _missing_error(role, column.index[blank[codes].argmax()], "blank text")
    order, place = _sort(plain)
    return Ids(place.astype(np.int32)[codes], labels[order].rename(None))


def _factorize(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Return each row's code, or -1, and the ids. One time may occur among them twice."""
    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        # A dictionary may list ids that no row uses.
        return column.astype(pd.ArrowDtype(dtype.pyarrow_dtype.value_type)).factorize()
    if column.dtype != object and getattr(dtype, "storage", None) != "python":
        return column.factorize()
    values = column.to_numpy(dtype=object)
    if len(values) and isinstance(values[0], np.datetime64 | np.timedelta64):
        values = np.where(pd.isna(values), np.array(None), values)
    if len(values) and is_zoned(values[0]):  # Distinct instants can be equal.
        codes, labels = np.where(pd.isna(values), -1, np.arange(len(values))), values
    else:
        # Given nothing but strings, pandas 2 compares them only up to their first NUL.
        codes, labels = pd.factorize(np.append(values, np.array([None])))
        codes = codes[:-1]
    return codes, pd.Index(labels, dtype=dtype, tupleize_cols=False)


def _sort(labels: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Return where the distinct ids are, in sorted order, and the place of each id among them."""
    if len(labels) and is_time(labels[0]):
        return np.unique(ticks(labels)[0], return_index=True, return_inverse=True)[1:]
    try:
        order = labels.argsort()
    except (TypeError, NotImplementedError):  # Such ids, enums for one, have no order.
        order = np.arange(len(labels))
    return order, np.argsort(order)


def join_labels(parts: Sequence[pd.Index]) -> pd.Index:
    """Concatenate ids without the lossy casts by which pandas reconciles dtypes."""
    parts = [part for part in parts if len(part)] or parts[:1]
    if all(part.dtype == parts[0].dtype for part in parts) and parts[0].dtype != object:
        return parts[0].append(list(parts[1:]))
    return _plain([label for part in parts for label in part.tolist()])


class IdIndex:
    """The position of each known id. Finding and adding cost only the ids concerned."""

    def __init__(self, labels: pd.Index, role: str, zone_may_be_lost: bool = False) -> None:
        self.role = role
        # Format 1 stored the zoned dates of a polars column in UTC, without their zone.
        self.zone_may_be_lost = zone_may_be_lost
        self._parts = [labels]
        self._example = labels[0]
        self._size = len(labels)
        self._spellings: Spellings | None = None
        # A dict grows in place and compares integers with floats exactly; an Index does neither.
        self._positions: dict[object, int] = {}
        for position, key in enumerate(_keys(labels)):
            self._positions.setdefault(key, position)
        if len(self._positions) < self._size:
            warn(
                f"This model holds {self._size - len(self._positions):,} {role} id(s) twice, as "
                "two types of date. Only the first of each is found; fit again to merge them."
            )

    def __len__(self) -> int:
        return self._size

    def __reduce__(self) -> tuple[type, tuple[pd.Index, str, bool]]:
        """The labels are quicker to copy, or to send to a worker, than the dict."""
        return IdIndex, (self.labels(), self.role, self.zone_may_be_lost)

    def labels(self) -> pd.Index:
        """Return every id, in order of position."""
        if len(self._parts) > 1:
            self._parts = [join_labels(self._parts)]
        return self._parts[0]

    def find(self, labels: pd.Index) -> np.ndarray:
        """Return the position of each id, or UNKNOWN."""
        if len(labels):
            self._require_comparable(labels[0])
        found = map(self._positions.get, _keys(labels), repeat(UNKNOWN))
        positions = np.fromiter(found, dtype=np.int32, count=len(labels))
        if isinstance(self._example, str) and UNKNOWN in positions:
            if self._spellings is None:  # Many models never meet an unknown id.
                self._spellings = Spellings(self.labels().tolist(), f"{self.role} ids")
            self._spellings.check(labels[positions == UNKNOWN].tolist())
        return positions

    def add(self, labels: pd.Index) -> None:
        """Give the next positions to ids that are not known yet."""
        if len(labels) == 0:
            return
        whole_floats = labels.dtype.kind == "f" and np.all(labels.to_numpy(float) % 1 == 0)
        if whole_floats and type_name(self._example) == "integers":
            labels = labels.astype(np.int64)
        self._parts.append(labels)
        positions = range(len(self), len(self) + len(labels))
        self._size += len(labels)
        self._positions.update(zip(_keys(labels), positions, strict=True))
        if self._spellings is not None:
            self._spellings.learn(labels.tolist())

    def truncate(self, size: int) -> None:
        """Forget all but the first `size` ids."""
        self._parts = [self.labels()[:size]]
        self._size, self._spellings = size, None
        while next(reversed(self._positions.values())) >= size:
            self._positions.popitem()

    def _require_comparable(self, label: object) -> None:
        names = type_name(self._example), type_name(label)
        if _comparable(*names) or (self.zone_may_be_lost and names == ("dates", ZONED)):
            return
        way = "dt.tz_localize" if set(names) == {"dates", ZONED} else "astype"
        raise ValueError(
            f"The known {self.role} ids are {_describe(self._example)}, "
            f"but these are {_describe(label)}, so none of them can match. "
            f"Convert the column with {way}."
        )


def _keys(labels: pd.Index) -> list:
    """Return for each id a value that is equal for equal ids."""
    return nanoseconds(labels) if len(labels) and is_time(labels[0]) else labels.tolist()


def _plain(labels: list) -> pd.Index:
    """Return an Index with a native dtype if the ids are all of one type, else of objects."""
    if labels and is_time(labels[0]):
        labels = list(map(as_pandas_time, labels))
    index = pd.Index(labels, dtype=object, tupleize_cols=False)
    return index.infer_objects() if len(_type_examples(index)) == 1 else index


def type_name(label: object) -> str:
    names = (name for parent, name in TYPE_NAMES if isinstance(label, parent))
    return ZONED if is_zoned(label) else next(names, f"{type(label).__name__} objects")


def _type_examples(labels: pd.Index) -> list:
    """Return one id of each type that occurs."""
    examples = (labels if labels.dtype == object else labels[:1]).tolist()
    if examples and not is_time(examples[0]):  # One class holds dates with and without a zone.
        examples = {type(label): label for label in examples}.values()
    return list({type_name(label): label for label in examples}.values())


def _comparable(one: str, other: str) -> bool:
    return one == other or {one, other} <= NUMERIC


def _describe(label: object) -> str:
    return f"{type_name(label)} (such as {show(label)})"


def _missing_error(role: str, row: object, found: str) -> ValueError:
    return ValueError(
        f"The {role} id in row {show(row)} is missing ({found}). "
        "Drop such rows, or give them an id. In a file, a totals row or a row of bare commas "
        "has none."
    )


def _refuse_mixed_types(labels: pd.Index, role: str) -> None:
    first, *others = _type_examples(labels)
    for other in others:
        if not _comparable(type_name(first), type_name(other)):
            raise ValueError(
                f"The {role} ids mix {_describe(first)} and {_describe(other)}, so one {role} "
                "could count as two. Give the column one type, for example with astype(str)."
            )


def _refuse_rounded_floats(labels: pd.Index, codes: np.ndarray, rows: pd.Index, role: str) -> None:
    if labels.dtype.kind != "f":
        return
    dtype = float_dtype(labels.dtype)
    bits = np.finfo(dtype).nmant + 1
    rounded = np.abs(labels.to_numpy(dtype=float)) >= 2.0**bits
    if rounded.any():
        row = rounded[codes].argmax()
        raise ValueError(
            f"The {role} id in row {show(rows[row])} is {show(labels[codes[row]])}, but {dtype} "
            f"cannot tell ids apart from 2**{bits} on. Keep ids as integers or strings: pass a "
            "DataFrame, since one NumPy array turns integers beside a float column into floats."
        )
