"""One codec for each kind of column.

`read` gives a column's cells as one number each, and `expand` lays those out as `width` columns
of a numeric matrix. `likeliest` and `write` lead back from estimates of that matrix.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..numbers import float_dtype, read_numbers
from ..warn import show, warn
from .missing import find_gaps
from .retyping import as_number, find_levels

TEXT = "text"
# In fewer cells, new levels of the known type are no surprise.
MIN_CELLS_TO_WARN = 10
NOT_A_NUMBER = (
    "If it marks a gap, make it NaN. If the column holds levels, make it a category. TableImputer "
    "also takes missing_values, categorical and passthrough for this."
)


class Read(NamedTuple):
    numbers: np.ndarray  # NaN for a gap, and for a level that the codec does not know
    gaps: np.ndarray


@dataclass(frozen=True)
class Skipped:
    """A column that is not modelled."""

    kind: str  # why: "id", "text", "date", "empty" or "passthrough"
    codes: tuple  # the values that stand for a gap


@dataclass(frozen=True)
class Numbers:
    kind: str  # "number" or "integer"
    codes: tuple
    spread: float
    low: float = -np.inf
    high: float = np.inf
    held_as: str | None = None  # in fit: TEXT, or the name of the dtype; None if that is unknown

    width = 1

    def names(self, label: Any) -> list[str]:
        return [str(label)]

    def read(self, column: pd.Series) -> Read:
        numbers = read_coded_numbers(column, self.codes)
        return Read(numbers, np.isnan(numbers))

    def expand(self, numbers: np.ndarray) -> np.ndarray:
        return numbers[:, None]

    def likeliest(self, estimates: np.ndarray) -> np.ndarray:
        if self.kind == "integer":
            return np.rint(estimates[:, 0]).clip(np.ceil(self.low), np.floor(self.high)) + 0.0
        return estimates[:, 0].clip(self.low, self.high)

    def write(self, numbers: np.ndarray) -> np.ndarray:
        if self.kind == "integer" and np.abs(numbers).max(initial=0) < 2.0**63:
            return numbers.astype(np.int64)
        return numbers

    def errors(self, numbers: np.ndarray, truth: np.ndarray) -> np.ndarray:
        return (numbers - truth) / (self.spread or 1)


@dataclass(frozen=True)
class Levels:
    """Ordered levels are one column of ranks. Others have an indicator each, but for the first."""

    kind: str  # "boolean", "category" or "ordered"
    codes: tuple
    levels: pd.Index  # of objects; the commonest first, unless they are ordered

    held_as = None

    @property
    def width(self) -> int:
        return 1 if self.kind == "ordered" else max(len(self.levels) - 1, 1)

    def names(self, label: Any) -> list[str]:
        if self.kind == "ordered" or len(self.levels) == 1:
            return [str(label)]
        return [f"{label}={level}" for level in self.levels[1:]]

    def read(self, column: pd.Series) -> Read:
        places, distinct = factorize(column)
        known = find_levels(self.levels, distinct)
        numbers = np.append(np.where(known < 0, np.nan, known), np.nan)
        return Read(numbers[places], np.append(find_gaps(distinct, self.codes), True)[places])

    def expand(self, numbers: np.ndarray) -> np.ndarray:
        if self.kind == "ordered":
            return numbers[:, None]
        indicators = numbers[:, None] == np.arange(1, self.width + 1)
        return np.where(np.isnan(numbers)[:, None], np.nan, indicators)

    def likeliest(self, estimates: np.ndarray) -> np.ndarray:
        if self.kind == "ordered":
            return np.rint(estimates[:, 0]).clip(0, len(self.levels) - 1)
        return self.chances(estimates).argmax(axis=1)

    def chances(self, estimates: np.ndarray) -> np.ndarray:
        """The probability of each level that has no order."""
        chances = np.column_stack([1 - estimates.sum(axis=1), estimates])[:, : len(self.levels)]
        chances = np.maximum(chances, np.finfo(float).tiny)
        return chances / chances.sum(axis=1, keepdims=True)

    def write(self, numbers: np.ndarray) -> np.ndarray:
        return self.levels.to_numpy()[numbers.astype(int)]

    def errors(self, numbers: np.ndarray, truth: np.ndarray) -> np.ndarray:
        return (numbers != truth).astype(float)


ColumnCodec = Numbers | Levels | Skipped


def warn_of_new_levels(codec: Levels, column: pd.Series, read: Read) -> None:
    """If most are new, they are likely the old ones in another spelling or type."""
    new, n_given = np.isnan(read.numbers) & ~read.gaps, np.count_nonzero(~read.gaps)
    if 2 * new.sum() <= n_given:
        return
    example, level = column.iloc[new.argmax()], codec.levels[0]
    if n_given >= MIN_CELLS_TO_WARN or isinstance(example, str) != isinstance(level, str):
        warn(
            f"Most levels of column {show(column.name)} are new, so they say nothing of their "
            f"rows. It holds {show(example)}, where fit saw {show(level)}."
        )


def factorize(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Return each cell's place among the distinct values, or -1 for a null, and those values."""
    if column.dtype.kind == "f":  # pandas cannot hash float16
        column = pd.Series(column.to_numpy(float, na_value=np.nan), name=column.name)
    try:
        places, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise TypeError(
            f"X, column {show(column.name)}, cannot be read as levels: {error}."
        ) from None
    return places, pd.Index(distinct.tolist(), dtype=object, tupleize_cols=False)


def read_coded_numbers(column: pd.Series, codes: tuple) -> np.ndarray:
    """Return float64, with NaN for nulls and for the codes."""
    values: Any = column
    if codes and column.dtype.kind in "iuf":
        values = column.to_numpy(float_dtype(column.dtype), na_value=np.nan)
        with np.errstate(over="ignore"):
            coded = np.array([as_number(code) for code in codes], float).astype(values.dtype)
        values = np.where(np.isin(values, coded), np.nan, values)
    elif codes and column.dtype.kind not in "cmM":
        values = column.to_numpy(dtype=object)
        values = np.where(find_gaps(values, codes), np.nan, values)
    numbers = read_numbers(values, f"X, column {show(column.name)}", column.index, NOT_A_NUMBER)
    return numbers.astype(np.float64, copy=False)
