"""Columns of a long table that describe its users or items, read as one row for each id."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..warn import show, warn
from .codecs import ColumnCodec, Levels, Skipped, factorize, warn_of_new_levels
from .kinds import MAX_LEVELS, infer_codec
from .table import MixedTable

UNUSABLE = {
    "date": "holds dates. Turn them into a number, such as the year",
    "text": f"holds text with over {MAX_LEVELS} levels. Split lists such as 'Action|Drama' with "
    f"str.get_dummies('|'), or make it a category, of which the {MAX_LEVELS} commonest are used",
}


@dataclass(frozen=True)
class FeatureTable:
    codecs: tuple[ColumnCodec, ...]  # `Skipped` for a column that has had no value yet
    numbers: np.ndarray  # ids by columns, as the codecs read them

    @classmethod
    def empty(cls, n_ids: int, n_columns: int) -> "FeatureTable":
        return cls((Skipped("empty", ()),) * n_columns, np.full((n_ids, n_columns), np.nan))

    def updated(
        self, table: Any, positions: Sequence[int], owners: np.ndarray, labels: pd.Index, role: str
    ) -> "FeatureTable":
        """Take in some columns. `owners` places each of their rows among the `labels`, or is -1.

        A gap changes nothing. The rows of one id must agree on the rest.
        """
        codecs, numbers = list(self.codecs), self.numbers.copy()
        for at, column in enumerate(map(MixedTable.of(table).column, positions)):
            rows = np.flatnonzero(column.notna().to_numpy() & (owners >= 0))
            one_each = np.full(len(labels), -1)
            one_each[owners[rows]] = rows
            codecs[at] = _learn(codecs[at], column.iloc[one_each[one_each >= 0]], role)
            read = _read(codecs[at], column)
            given = rows[~np.isnan(read[rows])]  # Blank text is a gap too.
            one_each[owners[given]] = given
            if len(odd := given[read[given] != read[one_each[owners[given]]]]):
                first, other = column.iloc[[odd[0], one_each[owners[odd[0]]]]]
                raise ValueError(
                    f"Column {show(column.name)} is among the {role}_features, but {role} "
                    f"{show(labels[owners[odd[0]]])} has both {show(first)} and {show(other)} in "
                    f"it. A feature has one value for each {role}; its other rows may be gaps."
                )
            numbers[owners[given], at] = read[given]
        return FeatureTable(tuple(codecs), numbers)


def read_newcomers(
    codecs: Sequence[ColumnCodec], ends: np.ndarray, columns: list[pd.Series], owners: np.ndarray
) -> np.ndarray:
    """Read the rows of new ids. `owners` numbers those ids, and is -1 in the other rows.

    A gap, or a level that the codec does not know, gets the value of another row of its id.
    `ends` holds the lowest and the highest number that each feature had in the fit.
    """
    numbers, rows = np.full((len(owners), len(codecs)), np.nan), np.flatnonzero(owners >= 0)
    owners = owners[rows]
    for at, (codec, (low, high)) in enumerate(zip(codecs, ends, strict=True)):
        read = _read(codec, column := columns[at].iloc[rows])
        if isinstance(codec, Levels):
            warn_of_new_levels(codec, column, codec.read(column))
        elif high > low and (far := (read < 2 * low - high) | (read > 2 * high - low)).any():
            warn(
                f"The feature {show(column.name)} holds {show(column.iloc[far.argmax()])} for a "
                f"new id. It ran from {low:g} to {high:g} in fit. If that stands for a gap, make "
                "it NaN."
            )
        given, of_ids = ~np.isnan(read), np.full(owners.max() + 1, np.nan)
        of_ids[owners[given]] = read[given]
        numbers[rows, at] = np.where(given, read, of_ids[owners])
    return numbers


def _read(codec: ColumnCodec, column: pd.Series) -> np.ndarray:
    if isinstance(codec, Skipped):
        return np.full(len(column), np.nan)
    return codec.read(column).numbers


def _learn(codec: ColumnCodec, values: pd.Series, role: str) -> ColumnCodec:
    """Return a codec that also reads these values, and the earlier ones as it did."""
    if isinstance(codec, Skipped):
        return _infer(values, role)
    if not isinstance(codec, Levels) or codec.kind == "ordered":
        return codec
    read = codec.read(values)
    new = factorize(values[np.isnan(read.numbers) & ~read.gaps])[1]
    levels = np.append(codec.levels, new)[: max(MAX_LEVELS, len(codec.levels))]
    return replace(codec, levels=pd.Index(levels, dtype=object, tupleize_cols=False))


def _infer(values: pd.Series, role: str) -> ColumnCodec:
    """The caller has named the column, so it is used even if it looks like ids or names."""
    codec = infer_codec(values)
    if codec.kind == "id":
        return infer_codec(values, kind="number")
    is_category = values.dtype == "category"
    if codec.kind == "text" and (is_category or len(factorize(values)[1]) <= MAX_LEVELS):
        return infer_codec(values, kind="category")
    if codec.kind in UNUSABLE:
        raise ValueError(
            f"Column {show(values.name)} is among the {role}_features, but {UNUSABLE[codec.kind]}."
        )
    return codec
