"""The times of events as numbers. Dates and durations are whole nanoseconds, in any unit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .ids import ZONED, type_name
from .numbers import read_numbers
from .times import NANOSECONDS, is_time, ticks
from .warn import show

# Beyond so many seconds from 1970, some 127 years, a step is a second. So any date fits in 64 bits,
# and so does the time between two.
MAX_SECONDS = 4 * 10**9

HOW_TO_PARSE = (
    "Text must be a number, or a date with the year first, as in '2024-03-31 18:00'. Convert other "
    "dates with pandas.to_datetime(..., format=...)."
)


class Times(NamedTuple):
    """Each row's time, and what kind they all are. Stored models hold the words."""

    values: np.ndarray
    kind: str  # "numbers", "dates", ZONED or "durations"

    def like(self, kind: str | None, where: str) -> np.ndarray:
        """Return the values, if they can be compared with times of that kind."""
        if len(self.values) and kind not in (None, self.kind):
            way = "tz_localize" if {kind, self.kind} == {"dates", ZONED} else "pandas.to_datetime"
            raise ValueError(
                f"{where} holds {self.kind}, but the model's times are {kind}. Give both the same "
                f"kind, for example with {way}."
            )
        return self.values


def read_times(column: pd.Series, where: str) -> Times:
    """A time that is missing or unreadable is an error. `where` opens its message."""
    _refuse(column, column.isna(), where, "has no time. Drop such rows, or give them one.")
    if len(column) == 0:
        return Times(np.empty(0, np.int64), "numbers")
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.dtype.categories.dtype)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if isinstance(column.iloc[0], str):
        column = _parsed(column, where)
    kind = _kind(column.iloc[0])
    if column.dtype == object:
        strays = np.array([_kind(time) != kind for time in column.tolist()])
        _refuse(column, strays, where, f"is not like the first row's {kind}.")
    column = column.infer_objects()
    if kind == "numbers":
        if column.dtype.kind in "iu" and column.max() < 2**63:
            return Times(column.to_numpy(np.int64), kind)
        return Times(read_numbers(column, where, advice=HOW_TO_PARSE).astype(float), kind)
    (counts, unit), second = ticks(pd.Index(column)), NANOSECONDS["s"]
    seconds, rest = counts // (second // unit), counts % (second // unit) * unit
    near = np.clip(seconds, -MAX_SECONDS, MAX_SECONDS)
    steps = near * second + np.where(abs(seconds) < MAX_SECONDS, rest, seconds - near)
    return Times(steps.astype(np.int64), kind)


def _kind(time: object) -> str:
    return type_name(time) if is_time(time) else "numbers"


def _parsed(column: pd.Series, where: str) -> pd.Series:
    """Whether 03/04 is in March or in April is never guessed."""
    text = column.astype(str).str.strip()
    problem = f"is not a time. {HOW_TO_PARSE}"
    if pd.notna(pd.to_numeric(text.iloc[0], errors="coerce")):
        numbers = pd.to_numeric(text, errors="coerce")
        _refuse(column, numbers.isna(), where, problem)
        return numbers
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    _refuse(column, dates.isna() | ~text.str.match(r"\d"), where, problem)  # pandas reads "now"
    zoned = text.str.contains(r"\d:\d\d.*(?:Z|[+-]\d\d(?::?\d\d)?)$").to_numpy(bool)
    _refuse(column, zoned != zoned[0], where, "differs from the first in having a time zone.")
    return dates if zoned[0] else dates.dt.tz_localize(None)


def _refuse(column: pd.Series, is_bad: np.ndarray | pd.Series, where: str, problem: str) -> None:
    if is_bad.any():
        at = int(np.argmax(np.asarray(is_bad)))
        raise ValueError(
            f"{where}, row {show(column.index[at])} ({show(column.iloc[at])}), {problem}"
        )
