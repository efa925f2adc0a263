"""User and item ids of any type, and the positions that stand for them."""

import datetime
import numbers
from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np
import pandas as pd

from .numbers import float_dtype, show

# The solver's position for a row or column that it has never seen.
UNKNOWN = -1

# What a type of id is called in messages; the first match counts.
TYPE_NAMES: list[tuple[type | tuple[type, ...], str]] = [
    (str, "strings"),
    (bytes, "bytes"),
    ((datetime.date, np.datetime64), "dates"),
    ((datetime.timedelta, np.timedelta64), "durations"),
    ((numbers.Integral, np.bool_), "integers"),
    ((float, np.floating), "floats"),
    (numbers.Number, "numbers"),
]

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
        codes, labels = column.factorize()
    except TypeError as error:
        raise TypeError(
            f"The {role} ids must be hashable values such as strings or integers: {error}."
        ) from None
    if len(codes) and codes.min() < 0:
        raise _missing_error(role, column.index[codes.argmin()], "None or NaN")
    if labels.dtype == object:
        labels = _plain(labels.tolist())
    plain = labels.astype(labels.categories.dtype) if labels.dtype == "category" else labels
    if len(labels):
        _refuse_mixed_types(plain, role)
        _refuse_rounded_floats(plain, codes, column.index, role)
        _refuse_blanks(plain, codes, column.index, role)

    try:
        order = plain.argsort()
    except (TypeError, NotImplementedError):  # Such ids, enums for one, have no order.
        order = np.arange(len(labels))
    place = np.empty(len(order), dtype=np.int32)
    place[order] = np.arange(len(order))
    return Ids(place[codes], labels[order].rename(None))


def join_labels(parts: Sequence[pd.Index]) -> pd.Index:
    """Concatenate ids without the lossy casts by which pandas reconciles dtypes."""
    parts = [part for part in parts if len(part)] or parts[:1]
    if all(part.dtype == parts[0].dtype for part in parts) and parts[0].dtype != object:
        return parts[0].append(list(parts[1:]))
    return _plain([label for part in parts for label in part.tolist()])


class IdIndex:
    """The position of each known id. Finding and adding cost only the ids concerned."""

    def __init__(self, labels: pd.Index, role: str) -> None:
        self.role = role
        self._parts = [labels]
        self._example = labels[0]
        # A dict grows in place and compares integers with floats exactly; an Index does neither.
        self._positions = {label: position for position, label in enumerate(labels.tolist())}

    def __len__(self) -> int:
        return len(self._positions)

    def labels(self) -> pd.Index:
        """Return every id, in order of position."""
        if len(self._parts) > 1:
            self._parts = [join_labels(self._parts)]
        return self._parts[0]

    def find(self, labels: pd.Index) -> np.ndarray:
        """Return the position of each id, or UNKNOWN."""
        if len(labels) and not _comparable(self._example, labels[0]):
            raise ValueError(
                f"The known {self.role} ids are {_describe(self._example)}, "
                f"but these are {_describe(labels[0])}, so none of them can match. "
                "Convert the column with astype."
            )
        found = map(self._positions.get, labels.tolist(), repeat(UNKNOWN))
        return np.fromiter(found, dtype=np.int32, count=len(labels))

    def add(self, labels: pd.Index) -> None:
        """Give the next positions to ids that are not known yet."""
        if len(labels) == 0:
            return
        whole_floats = labels.dtype.kind == "f" and np.all(labels.to_numpy(float) % 1 == 0)
        if whole_floats and _type_name(type(self._example)) == "integers":
            labels = labels.astype(np.int64)
        self._parts.append(labels)
        positions = range(len(self), len(self) + len(labels))
        self._positions.update(zip(labels.tolist(), positions, strict=True))

    def truncate(self, size: int) -> None:
        """Forget all but the first `size` ids."""
        self._parts = [self.labels()[:size]]
        while len(self) > size:
            self._positions.popitem()


def _plain(labels: list) -> pd.Index:
    """Return an Index with a native dtype if the ids are all of one type, else of objects."""
    index = pd.Index(labels, dtype=object, tupleize_cols=False)
    return index.infer_objects() if len(_type_examples(index)) == 1 else index


def _type_name(kind: type) -> str:
    names = (name for parent, name in TYPE_NAMES if issubclass(kind, parent))
    return next(names, f"{kind.__name__} objects")


def _type_examples(labels: pd.Index) -> list:
    """Return one id of each type that occurs."""
    by_type = {type(label): label for label in (labels if labels.dtype == object else labels[:1])}
    return list({_type_name(kind): label for kind, label in by_type.items()}.values())


def _comparable(one: object, other: object) -> bool:
    names = {_type_name(type(one)), _type_name(type(other))}
    return len(names) == 1 or names <= NUMERIC


def _describe(label: object) -> str:
    return f"{_type_name(type(label))} (such as {show(label)})"


def _missing_error(role: str, row: object, found: str) -> ValueError:
    return ValueError(
        f"The {role} id in row {show(row)} is missing ({found}). "
        "Drop such rows, or give them an id."
    )


def _refuse_blanks(labels: pd.Index, codes: np.ndarray, rows: pd.Index, role: str) -> None:
    """Empty fields of a file would otherwise all count as one user or item."""
    if isinstance(labels[0], str):
        blank = np.array([not label.strip() for label in labels.tolist()])
        if blank.any():
            raise _missing_error(role, rows[blank[codes].argmax()], "blank text")


def _refuse_mixed_types(labels: pd.Index, role: str) -> None:
    first, *others = _type_examples(labels)
    for other in others:
        if not _comparable(first, other):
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
